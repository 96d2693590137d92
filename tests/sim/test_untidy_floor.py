"""The untidy factory has a real floor's habits, and the dispatcher keeps the books of what it reports."""

import subprocess
import sys
from collections import Counter
from dataclasses import replace

import pytest

from benchmarks.untidy_floor import STYLES, Audit, audit_daemon, audit_style
from flowdispatch.adapters.journal.writer import Journal
from flowdispatch.sim.untidy.frequencies import measure_frequencies
from flowdispatch.sim.untidy.reporting import NO_MISTAKES, MistakeRates, write_messages
from flowdispatch.sim.untidy.simulation import simulate_history


@pytest.fixture(scope="module")
def history():
    return simulate_history(400, seed=1)


def test_each_habit_is_about_as_frequent_as_intended(history):
    assert len(history.shop.stage_of) == 27
    for habit, aim, measured in measure_frequencies(history):
        assert measured == pytest.approx(aim, abs=min(0.07, aim / 2)), habit


def test_no_piece_appears_vanishes_or_is_worked_on_before_it_arrives(history):
    for order in history.orders.values():
        for earlier, later in zip(order.visits, order.visits[1:], strict=False):
            supply = order.regular_stints(earlier)
            used = 0
            for stint in order.regular_stints(later):
                used += stint.good + stint.scrap
                assert used <= sum(each.good for each in supply if each.end <= stint.start)
            assert used == sum(each.good for each in supply)


def test_work_keeps_to_the_shifts_and_to_the_places_of_each_machine(history):
    running = Counter()
    changes = []
    for stint in history.stints:
        assert history.shop.calendar.open_time(stint.start, stint.end) == stint.end - stint.start
        changes += [(stint.start, 1, stint.machine), (stint.end, -1, stint.machine)]
    for _, change, machine in sorted(changes):
        running[machine] += change
        assert running[machine] <= history.shop.machine[machine].concurrent


def test_the_truth_does_not_come_from_the_transitions():
    modules = ", ".join(f"flowdispatch.sim.untidy.{name}" for name in ("simulation", "reporting", "frequencies"))
    code = f"import sys, {modules}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "flowdispatch.shop.transitions" not in loaded


def test_increments_never_finish_and_without_mistakes_give_every_piece_once():
    history = simulate_history(20, seed=2)
    messages = write_messages(history, STYLES["increments"], NO_MISTAKES, seed=2)
    reports = [message.event for message in messages if message.stint]
    assert {(each.action, each.at, each.step, each.done) for each in reports} == {("progress", None, None, None)}
    assert sum(each.made for each in reports) == sum(stint.good for stint in history.stints)

    untidy = write_messages(history, STYLES["increments"], MistakeRates(wrong_ticket=0.02), seed=2)
    assert {message.mistake for message in untidy} == {None, "late", "resent", "entered_twice", "wrong_ticket"}
    assert {message.stint for message in untidy} < {message.stint for message in messages}


@pytest.mark.parametrize("style", ["increments+starts+dated", "increments+steps", "totals+starts+dated"])
def test_the_reports_are_on_the_books_and_every_plan_passes(style):
    findings = audit_style(STYLES[style], 10, 1, MistakeRates(), plan_every=10)
    assert findings.counts["plans"] > 10
    assert findings.plan_faults == []
    assert [findings.counts[kind] for kind in ("rejected", "not_running", "silent")] == [0, 0, 0], findings.faults
    # A total for a pass that is not on the route looks like a repeated total.
    assert findings.share("booked", "reported") >= (1 if STYLES[style].counts == "increments" else 0.9)


def test_the_audit_notices_lost_pieces_and_a_rejected_report(tmp_path):
    history = simulate_history(3, seed=1)
    messages = write_messages(history, STYLES["increments"], NO_MISTAKES, seed=1)
    for order_id, change in (("J0001", {"made": 0}), ("J0002", {"machine": "nowhere"})):
        index = next(index for index, each in enumerate(messages) if each.good and each.event.order_id == order_id)
        messages[index] = replace(messages[index], event=messages[index].event.model_copy(update=change))
    with Journal(tmp_path) as journal:
        findings = Audit(history, messages, journal, plan_every=0).run()
    kinds = {order_id: [kind for kind, _ in faults] for order_id, faults in findings.faults.items()}
    assert kinds == {"J0001": ["pieces"], "J0002": ["rejected", "pieces"]}


def test_a_daemon_books_reports_that_are_months_old(tmp_path, mosquitto):
    findings = audit_daemon(tmp_path, mosquitto, 4, 1, MistakeRates())
    assert findings.counts["messages"] > 100
    assert (findings.faults, findings.plan_faults) == ({}, [])
