"""Tests the ways in which real floors report: overlaps, shared steps, increments, surplus, mistakes and late news."""

import pytest

from flowdispatch.shop.alarms import standing_alarms
from flowdispatch.shop.errors import InputError
from flowdispatch.shop.events import Format1ProgressEvent, UndoEvent
from flowdispatch.shop.values import YEAR_MS
from tests.support.builders import down, minute, order
from tests.support.gate_shop import FOLLOW, GATES_TOML, GateFloor

pytestmark = pytest.mark.usefixtures("kernels")

ALL_WORK = [("cut", 100), ("weld", 100), ("paint", 100)]


def test_a_pallet_sent_ahead_leaves_the_saw_its_rest_and_the_welder_waits_for_its_supply():
    floor = GateFloor(1000).report("saw-1", "progress", 200).report("welder", "start").report("saw-1", "progress", 300)
    assert floor.listed("saw-1") == [("A", "running", 700)]
    assert floor.listed("welder") == [("A", "running", 1000)]
    assert floor.minutes("welder", "end") == 2000
    floor.report("welder", "progress", 290).report("saw-1", "progress", 310).send(
        down("saw-1", expected_up=minute(5000))
    )
    assert floor.minutes("welder", "end") > floor.minutes("saw-1", "end") == 5690


def test_a_first_piece_inspection_finishes_nothing_and_does_not_block_its_machine():
    floor = GateFloor().report("saw-1", "progress", 1).report("booth", "start").report("saw-1", "progress", 18)
    assert floor.left == [("cut", 82), ("weld", 100), ("paint", 100)]
    assert floor.listed("booth") == [("A", "running", 100)]
    floor.send(order("B", "one-off", 10, route=[{"stage": "paint", "per_unit": 1}], due=minute(20)))
    assert floor.minutes("booth", "start", index=1) == 1


def test_a_start_finishes_earlier_steps_that_never_reported_until_they_do():
    floor = GateFloor().report("booth", "start")
    assert floor.left == [("paint", 100)]
    assert floor.report("saw-1", "progress", 18).left == [("cut", 82), ("weld", 100), ("paint", 100)]


def test_a_floor_that_reports_only_starts_moves_on_when_the_machine_does():
    floor = GateFloor().send(order("B", "gate", 5)).report("saw-1", "start").wait(80).report("welder", "start")
    assert floor.listed("saw-1")[0] == ("A", "running", 100)
    assert floor.report("saw-1", "start", order_id="B").left == [("weld", 100), ("paint", 100)]


def test_after_a_shift_handover_nothing_stays_scrapped_and_the_alarm_clears():
    floor = GateFloor().report("saw-1", "finish", 60)
    [shortfall] = floor.alarms
    assert shortfall["remedy"] == {"action": "reopen", "order_id": "A", "step": 1}
    floor.report("saw-1", "start")
    assert [(alarm["kind"], alarm["alarm_id"]) for alarm in floor.alarms] == [("cleared", shortfall["alarm_id"])]
    assert floor.listed("saw-1") == [("A", "running", 40)]
    assert floor.report("saw-1", "finish", 100).listed("welder") == [("A", "ready", 100)]


def test_the_next_shift_may_count_from_zero():
    floor = GateFloor().report("saw-1", "finish", 60).report("saw-1", "start").report("saw-1", "finish", 40)
    assert (floor.left, floor.reported) == ([("weld", 100), ("paint", 100)], [100, 0, 0])
    assert "since the step was reopened" in floor.notes[0]


def test_later_steps_that_had_finished_the_first_lot_get_the_second():
    floor = GateFloor().report("saw-1", "finish", 60).report("welder", "finish").report("booth", "finish", 60)
    assert floor.status["status"] == "done"
    assert floor.report("saw-1", "finish", 100).left == [("weld", 40), ("paint", 40)]


def test_a_partial_shipment_is_completed_a_day_later():
    floor = GateFloor().report("booth", "finish", 40)
    assert (floor.status["status"], floor.status["shortfall"]) == ("done", 60)
    floor.wait(24 * 60).report("booth", "finish", 100)
    assert (floor.status["status"], floor.status["shortfall"], floor.reported) == ("done", 0, [0, 0, 100])
    assert floor.order.closed == floor.now


@pytest.mark.parametrize("counts", [{}, {"done": 100}, {"made": 100}])
@pytest.mark.parametrize("remedy", ["start", "finish", "reopen"])
def test_a_wrong_ticket_raises_an_alarm_and_all_the_work_comes_back(counts, remedy):
    floor = GateFloor().report("booth", "finish", **counts)
    [alarm] = floor.alarms
    assert (alarm["kind"], alarm["remedy"]) == ("doubtful_finish", {"action": "reopen", "order_id": "A"})
    if remedy == "reopen":
        floor.decide("reopen")
    else:
        floor.report("saw-1", remedy)
    assert floor.left == ALL_WORK[remedy == "finish" :]
    assert floor.alarm_kinds == ["cleared"]


def test_reports_that_are_dated_before_a_finish_confirm_it():
    floor = GateFloor().wait(500).report("booth", "finish", 100, at=minute(400))
    assert floor.report("saw-1", "start", at=minute(0)).alarm_kinds == ["cleared"]
    floor.report("saw-1", "finish", 100, at=minute(100))
    assert (floor.status["status"], floor.reported) == ("done", [100, 0, 100])


def test_a_complete_count_needs_no_finish():
    floor = GateFloor(20).send(order("B", "gate", 600)).report("saw-1", "progress", 20)
    floor.report("saw-1", "start", order_id="B")
    assert floor.listed("welder")[0] == ("A", "ready", 20)
    assert floor.minutes("welder", "start") == 0


def test_two_saws_share_a_step_and_their_totals_add_up():
    floor = GateFloor(600).report("saw-1", "start").report("saw-2", "start")
    assert floor.listed("saw-1") == floor.listed("saw-2") == [("A", "running", 300)]
    floor.report("saw-1", "progress", 200).report("saw-2", "progress", 150)
    assert floor.listed("saw-1") == floor.listed("saw-2") == [("A", "running", 125)]
    assert floor.minutes("welder", "start") == 125
    floor.report("saw-1", "finish", 320)
    assert (floor.listed("saw-1"), floor.listed("saw-2")) == ([], [("A", "running", 130)])
    floor.report("saw-2", "finish", 280)
    assert (floor.listed("welder"), floor.status["shortfall"]) == ([("A", "ready", 600)], 0)


@pytest.mark.parametrize(
    "reports",
    [
        "1 progress 200, 2 start, 2 progress 350, 2 finish 600",
        "1 start, 2 start, 2 progress 100, 2 finish 600",
        "1 progress 200, 1 pause, 2 progress 350, 2 pause, 1 start, 1 progress 500, 1 finish 600",
        "1 progress 200, 2 start, 2 progress 250, 1 progress 300, 2 finish 280, 1 finish 320",
        "1 progress 200, 2 start, 2 finish 280, 1 finish 320",
        "1 finish 280, 2 start, 2 finish 320",
        "1 finish 320, 2 start, 2 progress 100, 2 finish 280",
    ],
)
def test_totals_are_the_steps_when_work_moves_and_the_machines_when_they_share_it(reports):
    floor = GateFloor(600)
    for saw, action, *done in map(str.split, reports.split(", ")):
        floor.report(f"saw-{saw}", action, *map(float, done))
    assert (floor.reported[0], floor.left[0]) == (600, ("weld", 600))
    assert floor.listed("saw-1") == floor.listed("saw-2") == []


def test_a_sender_can_say_that_its_totals_are_its_own():
    floor = GateFloor(600).report("saw-1", "pause", 200).report("saw-2", "progress", 350, own_totals=True)
    assert (floor.reported[0], floor.notes) == (550, [])


def test_a_surplus_makes_up_for_later_scrap():
    floor = (
        GateFloor()
        .report("saw-1", "progress", 104)
        .report("saw-1", "finish", 110)
        .report("welder", "progress", scrap=8)
    )
    assert (floor.status["shortfall"], floor.alarms, floor.left) == (0, [], [("weld", 100), ("paint", 100)])
    floor.report("welder", "progress", 100).report("booth", "progress", 90, scrap=5)
    assert (floor.status["shortfall"], floor.left) == (3, [("weld", 2), ("paint", 7)])


def test_unplanned_rework_keeps_its_machine_busy_until_the_planner_plans_it():
    floor = GateFloor().send(order("B", "one-off", 5, route=[{"stage": "weld", "per_unit": 1}]))
    floor.report("welder", "finish", 100).report("booth", "progress", 60).report("welder", "start")
    assert floor.listed("welder") == [("A", "running", 0), ("B", "ready", 5)]
    assert floor.minutes("welder", "start", index=1) > 0
    floor.decide("rework", step=2, quantity=40)
    assert (floor.listed("welder")[0], floor.minutes("welder", "end")) == (("A", "running", 40), 80)
    assert floor.listed("booth") == [("A", "running", 40)]
    assert floor.minutes("booth", "end") == 120


def test_a_report_off_the_route_is_refused_unless_the_shop_follows_it():
    with pytest.raises(InputError, match="machine: the route of order 'A' does not visit grind"):
        GateFloor().report("bench", "start")
    floor = GateFloor(text=GATES_TOML + FOLLOW).send(order("B", "gate", 1)).report("welder", "finish", 100)
    floor.report("bench", "start", event_id="scan")
    assert (floor.left, floor.listed("bench")) == ([("grind", 100), ("paint", 100)], [("A", "running", 100)])
    assert floor.minutes("bench", "end") == 300, "it takes the time of the other products at that stage"
    assert floor.alarms[0]["remedy"] == {"action": "skip_step", "order_id": "A", "step": 3}
    assert len(floor.dispatcher.floor.orders["B"].steps) == 3
    floor.send(UndoEvent(machine="bench", undoes="scan"))
    assert (floor.left, floor.alarm_kinds) == ([("paint", 100)], ["cleared"])


def test_a_step_is_found_by_its_old_number_after_the_route_has_changed():
    floor = GateFloor().decide("add_step", step=1, stage="grind", per_unit=1).report("booth", "progress", 5, step=3)
    assert (floor.reported, floor.notes) == (
        [0, 0, 0, 5],
        [
            "step: the route has changed, so step 3 was read as step 4",
            "order_id: nothing was known of the steps before step 4, so they are taken as done",
        ],
    )


def test_steps_that_are_done_in_another_order_are_all_planned():
    floor = GateFloor().report("saw-1", "finish", 100).report("booth", "start").report("booth", "progress", made=100)
    floor.report("welder", "start")
    assert [progress.stage for progress in floor.order.steps] == ["cut", "paint", "weld"]
    assert (floor.status["status"], floor.listed("welder")) == ("running", [("A", "running", 100)])


def test_a_count_above_twice_the_order_is_refused_unless_the_shop_follows_it():
    floor = GateFloor().report("saw-1", "progress", made=150)
    with pytest.raises(InputError, match="made: a total of 201 is more than twice the 100 ordered"):
        floor.report("saw-1", "progress", made=51)
    floor = GateFloor(text=GATES_TOML + FOLLOW).report("saw-1", "progress", 1000)
    assert (floor.reported[0], floor.alarms[0]["remedy"]["action"]) == (1000, "correct_count")
    floor.decide("correct_count", step=1, done=10)
    assert (floor.reported[0], floor.left[0], floor.alarm_kinds) == (1000, ("cut", 90), ["cleared"])


def test_a_new_release_date_makes_the_open_steps_of_a_started_order_wait():
    floor = GateFloor(product="rail", due=minute(5 * 1440)).report("welder", "finish")
    assert (floor.minutes("booth", "start"), floor.status["late"]) == (4320, False)
    floor.send(order("A", "rail", 100, due=minute(5 * 1440), release=minute(10 * 1440)))
    assert (floor.minutes("booth", "start"), floor.status["late"]) == (10 * 1440, True)
    assert floor.send(order("A", "rail", 100)).minutes("booth", "start") == 4320


def test_paused_work_keeps_its_count_and_frees_the_machine():
    floor = GateFloor().report("saw-1", "progress", 30).report("saw-1", "pause")
    assert (floor.listed("saw-1"), floor.dispatcher.floor.machines["saw-1"].running) == ([("A", "paused", 70)], ())


def test_a_bench_runs_several_orders_and_pauses_the_oldest_when_it_is_full():
    floor = GateFloor(10, "hinge")
    for order_id in "BCD":
        floor.send(order(order_id, "hinge", 10))
    assert sorted(floor.minutes("bench", "start", index) for index in range(4)) == [0, 0, 0, 30]
    for order_id in "ABC":
        floor.report("bench", "start", order_id=order_id)
    assert [status for _, status, _ in floor.listed("bench")] == ["running", "running", "running", "ready"]
    assert floor.report("bench", "start", order_id="D").listed("bench")[3] == ("A", "paused", 10)


def test_increments_alone_carry_an_order_through():
    floor = GateFloor().report("saw-1", "progress", made=30, operator="7").report("welder", "progress", made=10)
    assert floor.left == [("cut", 70), ("weld", 90), ("paint", 100)]
    floor.report("saw-2", "progress", made=70).report("welder", "progress", made=88, scrapped=2)
    floor.report("booth", "progress", made=50).report("booth", "progress", made=48)
    assert (floor.status["status"], floor.status["shortfall"], floor.reported) == ("done", 2, [100, 98, 98])
    assert [(work.machine, work.good, work.operator) for work in floor.order.steps[0].work] == [
        ("saw-1", 30, "7"),
        ("saw-2", 70, None),
    ]


def test_a_late_increment_is_booked_but_does_not_take_the_machine():
    floor = GateFloor().send(order("B", "gate", 50)).wait(60).report("saw-1", "start", order_id="B", at=minute(50))
    floor.report("saw-1", "progress", made=30, at=minute(40))
    assert floor.listed("saw-1") == [("B", "running", 50), ("A", "paused", 70)]


def test_the_finish_of_one_pallet_leaves_the_step_open_for_those_to_come():
    floor = GateFloor(1000).report("saw-1", "progress", 200).report("welder", "finish", 200)
    assert (floor.left[:2], floor.status["shortfall"]) == ([("cut", 800), ("weld", 800)], 0)
    assert "more pieces are to come from step 1" in floor.notes[0]


def test_a_lower_total_without_a_date_says_that_it_was_not_booked():
    floor = GateFloor().report("saw-1", "progress", 30).report("saw-1", "progress", 20)
    assert floor.notes[0].startswith("done: 20 is less than the known 30")


@pytest.mark.parametrize(
    ("route", "reports", "reported"),
    [
        ("cut grind weld paint", "saw-1 +19 x1, bench +1, bench +19, welder +19, booth +19", [19, 20, 19, 19]),
        ("cut grind weld paint", "saw-1 +20, bench +19 x1, welder +19, bench +19, booth +19", [20, 38, 19, 19]),
        ("cut grind weld paint grind", "saw-1 +20, bench +20, welder +20, bench +20", [20, 20, 20, 0, 20]),
        ("cut weld paint", "welder finish 20, welder start, welder 8, welder finish 20, booth 20", [0, 40, 20]),
    ],
    ids=["a sample is counted twice", "a second pass after scrap", "a step is left out", "a second pass in totals"],
)
def test_pieces_that_are_seen_twice_are_booked_but_make_no_new_pieces(route, reports, reported):
    floor = GateFloor(20, route=[{"stage": stage, "per_unit": 1} for stage in route.split()])
    for machine, *words in map(str.split, reports.split(", ")):
        action = words.pop(0) if words[0].isalpha() else "progress"
        counts = {{"+": "made", "x": "scrapped"}.get(word[0], "done"): float(word.lstrip("+x")) for word in words}
        floor.report(machine, action, **counts)
    assert (floor.status["status"], floor.reported) == ("done", reported)
    assert floor.status["shortfall"] == 20 - reported[-1]


def test_a_log_from_years_ago_is_read_in_its_own_order():
    floor = GateFloor(20, route=[{"stage": stage, "per_unit": 1} for stage in ("grind", "weld", "grind")])
    for hour, machine in enumerate(("bench", "welder", "bench")):
        floor.report(machine, "start", at=minute(60 * hour) - 5 * YEAR_MS)
        assert floor.listed(machine)[0] == ("A", "running", 20)
        floor.report(machine, "progress", made=20, at=minute(60 * hour + 30) - 5 * YEAR_MS)
    assert (floor.status["status"], floor.reported) == ("done", [20, 20, 20])


@pytest.mark.parametrize("totals", [(4, 8, 12), (6, 6), (6, 12), (8, 4)])
def test_lots_that_are_each_finished_add_up_to_the_order(totals):
    floor = GateFloor(12, "hinge")
    for total in totals:
        floor.report("bench", "start").report("bench", "progress", 0, at=floor.now).report("bench", "finish", total)
        floor.wait(60)
    assert (floor.status["status"], floor.status["shortfall"], floor.reported) == ("done", 0, [12])


def test_the_rest_of_a_shared_step_waits_on_the_machine_that_still_works():
    floor = GateFloor(600).report("saw-1", "progress", made=100, scrapped=5).report("saw-2", "progress", made=80)
    assert "scrap on saw-1" in standing_alarms(floor.dispatcher.floor.shop, floor.order)["shortfall/A"]["message"]
    floor.send(down("saw-1")).report("saw-2", "pause")
    assert (floor.listed("saw-1"), floor.listed("saw-2")) == ([], [("A", "paused", 415)])


def test_a_stray_start_ends_when_the_order_does():
    floor = GateFloor().report("saw-1", "finish", 100).report("welder", "finish", 100).report("saw-1", "start")
    assert (floor.report("booth", "finish", 100).status["status"], floor.listed("saw-1")) == ("done", [])


def test_a_correction_and_late_scrap_say_how_they_were_read_and_the_alarm_follows():
    floor = GateFloor().report("saw-1", "finish", 40).wait(1)
    floor.report("saw-1", "finish", 30, at=floor.now)
    assert floor.notes == ["done: 30 was taken as a correction of the total 40"]
    assert "is 5 short" in floor.report("saw-1", "finish", 95).alarms[0]["message"]
    assert "taken from the pieces counted as good" in floor.report("saw-1", "progress", scrapped=10).notes[0]


def test_a_wrong_ticket_from_before_an_upgrade_gives_way_too():
    floor = GateFloor().send(Format1ProgressEvent(machine="booth", order_id="A", action="finish"))
    assert floor.report("saw-1", "start").left == ALL_WORK


def test_a_wrong_ticket_that_is_started_and_finished_at_once_is_doubted_each_time():
    floor = GateFloor()
    for _ in range(2):
        assert floor.report("booth", "start").report("booth", "finish", 100).alarm_kinds == ["doubtful_finish"]
        assert floor.decide("reopen").left == ALL_WORK
    floor.report("booth", "start").report("booth", "finish", 100)
    assert floor.report("saw-1", "start").left == ALL_WORK


def test_a_floor_on_which_only_the_last_machine_reports_gets_no_alarm():
    assert GateFloor().report("booth", "start").wait(90).report("booth", "finish", 100).alarms == []


def test_a_finish_that_skipped_a_step_gives_way_to_its_start_but_not_to_its_late_finish():
    def skipped():
        return GateFloor().report("saw-1", "finish", 100).report("booth", "finish", 100)

    assert skipped().report("welder", "start").left == ALL_WORK[1:]
    assert skipped().report("welder", "finish", 100).left == []


@pytest.mark.parametrize("counts", [{"made": (18, 100, 10)}, {"done": (18, 100, 28)}])
def test_a_wrong_ticket_is_doubted_also_when_it_comes_as_a_complete_count(counts):
    [(field, (first, wrong, second))] = counts.items()
    floor = GateFloor().report("saw-1", "progress", **{field: first}).report("booth", "progress", **{field: wrong})
    assert floor.alarm_kinds == ["doubtful_finish"]
    floor.report("saw-1", "progress", **{field: second})
    assert (floor.left, floor.alarm_kinds) == ([("cut", 72), ("weld", 100), ("paint", 100)], ["cleared"])


@pytest.mark.parametrize("reports", [[("welder", "finish")], [("booth", "start"), ("booth", "pause")]])
def test_a_wrong_ticket_on_an_untouched_order_gets_a_note_and_an_alarm_whose_remedy_brings_the_work_back(reports):
    floor = GateFloor().report(*reports[0])
    assert "are taken as done" in floor.notes[-1]
    for later in reports[1:]:
        floor.report(*later)
    [alarm] = floor.alarms
    floor.decide(**{key: value for key, value in alarm["remedy"].items() if key != "order_id"})
    assert (floor.left, floor.alarm_kinds) == ([("cut", 100), ("weld", 100), ("paint", 100)], ["cleared"])


def test_a_finish_at_the_step_that_an_order_was_stated_to_be_at_is_not_doubted():
    assert GateFloor(current_stage="paint").report("booth", "finish").alarms == []


def test_a_mistaken_close_is_undone_whole_by_a_reopen_or_by_a_report():
    def closed():
        return GateFloor().report("saw-1", "progress", 30).decide("close")

    everything = [("cut", 70), ("weld", 100), ("paint", 100)]
    assert closed().decide("reopen").left == closed().report("saw-1", "start").left == everything


def test_reworked_pieces_may_be_counted_from_zero_at_every_step():
    floor = GateFloor().report("saw-1", "finish", 100).report("welder", "finish", 100).report("booth", "progress", 60)
    floor.decide("rework", step=2, quantity=40).report("welder", "start").report("welder", "finish", 40)
    floor.report("booth", "finish", 40)
    assert (floor.status["status"], floor.status["shortfall"]) == ("done", 0)


def test_lowering_the_quantity_casts_no_doubt_on_true_counts():
    floor = GateFloor().report("saw-1", "finish", 100).send(order("A", "gate", 40))
    assert floor.alarms == []
    assert floor.report("welder", "finish", 100).reported == [100, 100, 0]


def test_a_finish_with_an_increment_of_nothing_says_how_it_was_read():
    assert GateFloor().report("saw-1", "finish", made=0).notes[0].startswith("made: a final count of 0")
