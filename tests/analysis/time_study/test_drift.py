"""The review of times: only work is timed, drift is found with its value, and nothing is found where there is none."""

import json
import pickle
import re
import tomllib
from contextlib import suppress
from dataclasses import replace
from itertools import count

import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowdispatch.adapters.shop_file.edits import EditTarget, apply_value_edits
from flowdispatch.adapters.shop_file.reader import parse_shop_file
from flowdispatch.adapters.shop_file.time_edits import apply_findings
from flowdispatch.analysis.time_study.review import build_evidence, review_times
from flowdispatch.analysis.time_study.step_runs import MAX_OBSERVATIONS
from flowdispatch.shop.errors import InputError
from flowdispatch.shop.events import CalendarEvent, ForgetEvent, MachineEvent, ShopEvent, UndoEvent
from flowdispatch.shop.model import Shop
from flowdispatch.shop.values import HOUR_MS, MINUTE_MS
from flowdispatch.sim.scenario import Lot, Scenario, bottleneck_time
from tests.support.builders import cancel, down, make_shop, minute, order, report, up
from tests.support.learning import Learner, extend_reports, factory_reports, scale_step_times
from tests.support.strategies import events, property_settings, shops

SHOP_FILE = """# Every rule of the floor at once
name = "works"
repair_time = 40  # as the fitters say
time_between_failures = 1500

# Two shifts
[[shifts]]
days = ["mon", "tue", "wed", "thu", "fri"]
start = "06:00"
end = "22:00"

[[breaks]]
start = "12:00"
end = "12:30"

[[stages]]
name = "cutting"
machines = ["saw-1", "saw-2"]

[[stages]]
name = "baking"
machines = ["oven"]

[[stages]]
name = "packing"
machines = ["packer"]

[[machines]]
name = "saw-2"
speed = 1.6  # the new one

[[changeovers]]
stage = "cutting"
time = 15

# What we make
[[products]]
name = "pin"
transfer_batch = 10
route = [
    { stage = "cutting", per_unit = 2.0, setup = 10, movable = true },  # dry
    { stage = "packing", per_unit = 0.5 },
]

[[products]]
name = "bolt"
route = [
    { stage = "cutting", per_unit = 1, setup = 12 },
    { stage = "baking", per_load = 20, capacity = 25, pausable = false, wait_after = 10 },
    { stage = "cutting", per_unit = 0.5 },
]
"""


def shop_of(text):
    return parse_shop_file(text.encode(), "shop.toml")[0]


SHOP = shop_of(SHOP_FILE)
LOTS = [Lot("pin", 60), Lot("bolt", 60)]
SCENARIO = Scenario(
    seed=1, lots=LOTS, size_spread=0.75, order_gap=bottleneck_time(SHOP, LOTS) / 0.7, noise=None, downtime=None
)


def with_keys(shop=SHOP, **keys):
    """Return the shop with some keys of its file replaced."""
    return Shop.model_validate(shop.model_dump() | keys)


def proposed_values(findings):
    """Return the first proposed value of each finding, by its key, its product or machine, and its step."""
    return {
        (each["key"], each["product"] or each["machine"], each["step"]): each["changes"][0]["new"] for each in findings
    }


@pytest.fixture(scope="module")
def steady_reports():
    return factory_reports(SHOP, SCENARIO, 200)


def test_with_no_noise_every_run_in_the_factory_measures_the_standard_time():
    learner = Learner(SHOP).add_reports(factory_reports(SHOP, replace(SCENARIO, noise=0, scrap=0.03, reports=3), 80))
    times = [each for each in learner.review()["findings"] if each["kind"] == "time"]
    assert len(times) == 5
    for found in times:
        values = [point["value"] for point in build_evidence(learner.observations, SHOP, found["id"])["points"]]
        assert len(values) >= 10 and values == pytest.approx([found["stated"]] * len(values), rel=1e-3)


def test_where_nothing_has_drifted_nothing_is_ever_proposed(steady_reports):
    learner = Learner(SHOP)
    for start in range(0, len(steady_reports), 100):
        assert learner.add_reports(steady_reports[start : start + 100]).proposals() == []
    assert [each["status"] for each in learner.review()["findings"]] == ["steady"] * 15


def test_planted_drifts_are_found_and_are_gone_once_accepted():
    true_shop = scale_step_times(scale_step_times(SHOP, "pin", 2, per_unit=1.3), "bolt", 2, per_load=0.8)
    true_shop = with_keys(
        scale_step_times(true_shop, "bolt", 1, setup=3),
        machines=[
            *true_shop.model_dump()["machines"],
            {"name": "oven", "repair_time": 100},
            {"name": "saw-1", "time_between_failures": 400},
        ],
        time_noise=0.08,
    )
    learner = Learner(SHOP).add_reports(factory_reports(true_shop, SCENARIO, 300))
    proposals = learner.proposals()
    assert proposed_values(proposals) == {
        ("per_unit", "pin", 2): pytest.approx(0.65, rel=0.03),
        ("per_load", "bolt", 2): pytest.approx(16, rel=0.03),
        ("setup", "bolt", 1): pytest.approx(36, rel=0.06),
        ("repair_time", "oven", None): pytest.approx(100, rel=0.2),
        ("time_between_failures", "saw-1", None): pytest.approx(400, rel=0.25),
        ("time_noise", None, None): pytest.approx(0.08, abs=0.011),
    }
    text = apply_findings(SHOP_FILE, json.loads(json.dumps(proposals, allow_nan=False)), "min")
    assert re.findall("#.*", text) == re.findall("#.*", SHOP_FILE) and "# Two shifts\n[[shifts]]" in text
    # The same reports agree with the new values, whether or not they are known to be older than the edit.
    assert {each["status"] for each in review_times(learner.observations, shop_of(text))["findings"]} == {"steady"}
    learner.change_shop(shop_of(text))
    assert learner.proposals() == []


def test_recent_reports_overrule_old_ones_either_way(steady_reports):
    slow = extend_reports(steady_reports, scale_step_times(SHOP, "bolt", 3, per_unit=1.4), SCENARIO, 60)
    learner = Learner(SHOP).add_reports(slow)
    [found] = learner.proposals()
    assert found["low"] < 0.7 < found["high"] and found["older"] > 2 * found["count"]
    shown = build_evidence(learner.observations, SHOP, found["id"])
    assert [point["use"] for point in shown["points"]] == ["older"] * found["older"] + ["used"] * found["count"]
    assert shown["statistics"]["mean"] == pytest.approx(found["observed"], rel=0.01)
    assert learner.add_reports(extend_reports(slow, SHOP, SCENARIO, 40)[len(slow) :]).proposals() == []


def test_observations_can_be_stored_at_any_event(steady_reports):
    learner = Learner(SHOP)
    for start in range(0, len(steady_reports), 37):
        learner.add_reports(steady_reports[start : start + 37])
        learner.observations = pickle.loads(pickle.dumps(learner.observations))
    assert learner.review() == Learner(SHOP).add_reports(steady_reports).review()


LINE = make_shop(
    {"cut": 2, "pack": 1},
    {"A": {"cut": 1, "pack": 1}, "B": {"cut": 1, "pack": 1, "transfer_batch": 10}},
    shifts=[{"start": "08:00", "end": "16:00"}],
    changeovers=[{"machine": "cut-2", "time": 20}],
)
START = report("cut-1", "a", "start")
FINISH = report("cut-1", "a", "finish")
LINK_LOST = MachineEvent(machine="cut-1", state="unknown", assume="down")
OVERTIME = CalendarEvent(entry_id="late", type="overtime", start=minute(480), end=minute(540))


def learner_after(*timed, shop=LINE):
    """Return a learner after some events, each of which follows its minute after 08:00 in the arguments.

    The orders a and b are for product A, and c is for B.
    """
    learner = Learner(shop)
    for event in (order("a", "A", 30), order("b", "A", 30), order("c", "B", 30)):
        learner.add_event(event, minute(0))
    for at, event in zip(timed[::2], timed[1::2], strict=True):
        learner.add_event(event, minute(at))
    return learner


def with_id(event, name="x"):
    return event.model_copy(update={"event_id": name})


def undo(name="x"):
    return UndoEvent(machine="cut-1", undoes=name)


def pack(action, done=None):
    return report("pack-1", "c", action, done)


CUT_C = 0, report("cut-1", "c", "start"), 10, report("cut-1", "c", "progress", 10)
# Each case has its timed events, and the minutes and pieces of each run that they measure.
RUN_CASES = {
    "plain": ([0, START, 45, FINISH], [(45, 30)]),
    "dated": ([50, report("cut-1", "a", "start", at=minute(5)), 60, FINISH], [(55, 30)]),
    "breakdown": ([0, START, 10, down("cut-1"), 70, up("cut-1"), 100, FINISH], [(40, 30)]),
    "night": ([470, START, 1470, FINISH], [(40, 30)]),
    "other work between": ([0, START, 10, report("cut-1", "b", "start"), 50, START, 75, FINISH], [(35, 30)]),
    "taken up unreported": ([0, START, 10, report("cut-1", "b", "start"), 75, FINISH], []),
    "lost link": ([0, START, 10, LINK_LOST, 20, up("cut-1"), 45, FINISH], [(45, 30)]),
    "broke while the link was lost": ([0, START, 10, LINK_LOST, 20, down("cut-1"), 30, up("cut-1"), 45, FINISH], []),
    "finished while down": ([0, START, 10, down("cut-1"), 45, FINISH], []),
    "finished after hours": ([470, START, 520, FINISH], []),
    "overtime, since forgotten": (
        [0, OVERTIME, 470, START, 1441, ForgetEvent(before=minute(600)), 1450, FINISH],
        [(80, 30)],
    ),
    "no start": ([45, FINISH], []),
    "counts but no start": ([5, report("cut-1", "a", "progress", 4), 44, FINISH], [(39, 26)]),
    "start and finish at once": ([45, START, 45.02, FINISH], []),
    "inferred finish": ([0, START, 300, report("pack-1", "a", "start"), 310, FINISH], []),
    "scrap": ([0, START, 45, report("cut-1", "a", "finish", 20, scrap=10)], [(45, 30)]),
    "ended short": ([0, START, 45, report("cut-1", "a", "finish", 20)], []),
    "moved": ([0, START, 10, report("cut-2", "a", "start"), 45, report("cut-2", "a", "finish")], []),
    "cancelled and sent again": ([0, START, 5, cancel("a"), 6, order("a", "A", 30), 45, FINISH], []),
    "finish undone": ([0, START, 5, with_id(FINISH), 6, undo()], []),
    "start undone": ([0, with_id(START), 1, undo(), 20, START, 50, FINISH], [(30, 30)]),
    "new shop file": (
        [0, START, 10, ShopEvent(shop=with_keys(LINE, breaks=[{"start": "08:05", "end": "08:20"}])), 45, FINISH],
        [(35, 30)],
    ),
    "waiting for batches": (
        [*CUT_C, 10, pack("start"), 22, pack("progress", 10), 200, pack("finish")],
        [(10, 10), (12, 10)],
    ),
    "batches that were there": (
        [
            *CUT_C,
            10,
            pack("start"),
            21,
            report("cut-1", "c", "progress", 20),
            22,
            pack("progress", 10),
            33,
            pack("progress", 20),
            200,
            pack("finish"),
        ],
        [(21, 20), (23, 20)],
    ),
    "waits that cannot be told": ([*CUT_C, 10, pack("start"), 200, pack("finish")], [(10, 10)]),
}


@pytest.mark.parametrize("case", RUN_CASES)
def test_only_work_is_timed(case):
    events, measured = RUN_CASES[case]
    runs = [run for series in learner_after(*events).observations.runs.by_step.values() for run in series.runs]
    assert [(run.worked_ms / MINUTE_MS, run.pieces) for run in runs] == measured


@pytest.mark.parametrize(("start", "measured"), [(31, []), (50, [40])])
def test_a_run_that_must_hold_an_unreported_changeover_is_left_out(start, measured):
    reports = [report("cut-2", each, action) for each in "ac" for action in ("start", "finish")]
    series = learner_after(0, reports[0], 30, reports[1], start, reports[2], 90, reports[3]).observations.runs.by_step[
        "B", "cut", 0
    ]
    assert ([run.worked_ms / MINUTE_MS for run in series.runs], len(series.left_out)) == (measured, 1 - len(measured))


DOWN = down("cut-1")
UP = up("cut-1")
# Each case has its timed events, and the uptimes and repairs that they measure, in minutes.
BREAKDOWN_CASES = {
    "plain": ([100, DOWN, 110, DOWN, 130, UP, 200, DOWN], [100, 70], [30]),
    "over the night": ([470, DOWN, 600, UP, 1450, DOWN], [470, 10], [130]),
    "switched off at night": ([500, DOWN, 1440, UP, 1450, DOWN], [490], []),
    "lost link": ([100, LINK_LOST, 160, UP, 200, DOWN], [140], []),
    "repaired while the link was lost": ([100, DOWN, 110, LINK_LOST, 300, UP], [100], []),
    "still down after it": ([100, DOWN, 110, LINK_LOST, 120, DOWN, 130, UP], [100], [30]),
    "at work while down": ([100, DOWN, 110, START, 400, UP], [100], []),
    "breakdown undone": ([100, with_id(DOWN), 105, undo(), 200, DOWN], [200], []),
    "repair undone": ([100, DOWN, 101, with_id(UP), 105, undo(), 140, UP], [100], [40]),
}


@pytest.mark.parametrize("case", BREAKDOWN_CASES)
def test_only_breakdowns_count_as_breakdowns(case):
    events, uptimes, repairs = BREAKDOWN_CASES[case]
    recorder = learner_after(0, UP, *events).observations.breakdowns["cut-1"]
    assert [period.length / MINUTE_MS for period in recorder.uptimes] == uptimes
    assert [period.length / MINUTE_MS for period in recorder.repairs] == repairs


def measurements(observations):
    """Return all measured runs, and all uptimes and repairs."""
    runs = [run for series in observations.runs.by_step.values() for run in series.runs]
    return runs, [
        period for recorder in observations.breakdowns.values() for period in (*recorder.uptimes, *recorder.repairs)
    ]


@property_settings(25)
@given(shops(max_stages=2, max_machines=2), shops(max_stages=2, max_machines=2), st.data())
def test_any_history_can_be_reviewed_and_what_is_undone_leaves_nothing(shop, other, data):
    learner = Learner(shop)
    now = minute(0)
    for number in range(30):
        now += data.draw(st.sampled_from((HOUR_MS, MINUTE_MS, 0, 20 * HOUR_MS)))
        event = with_id(data.draw(events(learner.floor, now)), str(number))
        variation = data.draw(st.sampled_from(("none", "none", "undo", "late", "lost", "shop", "forget")))
        before = measurements(learner.observations)
        with suppress(InputError):
            learner.add_event(event.model_copy(update={"at": now - 2 * HOUR_MS}) if variation == "late" else event, now)
            if variation == "undo" and event.kind in ("machine", "progress"):
                learner.add_event(UndoEvent(machine=event.machine, undoes=str(number)), now)
                assert measurements(learner.observations) == before
            elif variation == "lost" and event.kind in ("machine", "progress"):
                learner.add_event(MachineEvent(machine=event.machine, state="unknown"), now)
            elif variation == "forget":
                learner.add_event(ForgetEvent(before=now), now)
        if variation == "shop" and number == 20:
            learner.change_shop(other)
            floor = learner.floor
            for each in floor.open_orders():
                if not all(floor.eligible_machines((each.id, step)) for step in range(len(each.steps))):
                    learner.add_event(cancel(each.id), now)
    runs, periods = measurements(learner.observations)
    longest = now - minute(0) + 2 * HOUR_MS
    assert all(0 < run.worked_ms <= longest and run.pieces > 0 for run in runs)
    assert all(0 <= period.length <= longest for period in periods)
    json.dumps(learner.review(), allow_nan=False)


ONE_SAW_FILE = 'name = "one"\n[[stages]]\nname = "cut"\nmachines = ["saw"]\n'
ONE_SAW_FILE += '[[products]]\nname = "A"\n[[products.route]]\nstage = "cut"\nper_unit = 10\n\n# The end\n'
ORDER_NUMBERS = count()


def add_runs(learner, *lengths):
    """Report one order on the saw for each length, in minutes, and return the learner."""
    for length in lengths:
        name = str(next(ORDER_NUMBERS))
        at = learner.observations.until or minute(0)
        learner.add_reports([(order(name), at), (report("saw", name, "start"), at)])
        learner.add_event(report("saw", name, "finish"), at + round(length * MINUTE_MS))
    return learner


def add_breakdowns(learner, *periods):
    """Report a breakdown of the saw for each pair of uptime and repair, in minutes, and return the learner."""
    learner.add_event(up("saw"), learner.observations.until or minute(0))
    for uptime, repair in periods:
        learner.add_event(down("saw"), learner.observations.until + uptime * MINUTE_MS)
        learner.add_event(up("saw"), learner.observations.until + repair * MINUTE_MS)
    return learner


def test_a_forgotten_finish_is_named_and_does_not_move_the_value():
    learner = add_runs(Learner(shop_of(ONE_SAW_FILE)), 14, 15, 16, 15, 900, 14, 16, 15)
    [found] = learner.proposals()
    assert found["summary"] == (
        "A, step 1 (cut): 7 runs since 2027-03-01 give a per_unit of 15 min (95%: 13.4 to 16.8), "
        "against the 10 min in force; proposed: per_unit = 15"
    )
    points = build_evidence(learner.observations, learner.floor.shop, found["id"])["points"]
    assert [point["value"] for point in points if point["use"] == "outlier"] == [900] and found["left_out"] == 1


@pytest.mark.parametrize(("lengths", "status"), [([15] * 4, "thin"), ([15] * 5, "drifted"), ([10.3] * 15, "steady")])
def test_a_proposal_takes_five_runs_and_a_difference_worth_an_edit(lengths, status):
    assert add_runs(Learner(shop_of(ONE_SAW_FILE)), *lengths).finding("time")["status"] == status


def test_runs_that_agree_better_than_the_shop_expects_prove_little_until_its_noise_is_lowered():
    runs = [9.2, 9.3, 9.1] * 4
    assert add_runs(Learner(shop_of(ONE_SAW_FILE)), *runs).finding("time")["status"] == "steady"
    assert (
        add_runs(Learner(shop_of("time_noise = 0.02\n" + ONE_SAW_FILE)), *runs).finding("time")["status"] == "drifted"
    )


def test_only_later_reports_speak_against_an_edit():
    learner = add_runs(Learner(shop_of(ONE_SAW_FILE)), *[10] * 20)
    learner.change_shop(shop_of(ONE_SAW_FILE.replace("10", "6")))
    assert (learner.finding("time")["status"], learner.finding("time")["older"]) == ("thin", 20)
    assert add_runs(learner, *[10] * 5).finding("time")["changes"] == [{"key": "per_unit", "old": 6, "new": 10}]

    learner = add_breakdowns(Learner(shop_of(ONE_SAW_FILE)), *[(100, 60)] * 20)
    assert learner.finding("failures")["observed"] == 100
    learner.change_shop(shop_of("time_between_failures = 5000\n" + ONE_SAW_FILE))
    assert learner.finding("failures")["status"] == "thin"
    assert add_breakdowns(learner, *[(100, 60)] * 6).finding("failures")["changes"][0]["new"] == 100


def test_a_long_uptime_overrules_the_breakdowns_before_it():
    learner = add_breakdowns(Learner(shop_of("time_between_failures = 100\n" + ONE_SAW_FILE)), *[(100, 60)] * 50)
    assert learner.finding("failures")["status"] == "steady"
    learner.add_event(order("late"), learner.observations.until + 50 * HOUR_MS)
    assert "no breakdown in 3000 min of open time" in learner.finding("failures")["summary"]
    assert learner.finding("failures")["changes"][0]["new"] == 3000


@pytest.mark.parametrize(
    ("head", "period"), [("", (30, 2)), ("", (1940, 10)), ("time_between_failures = 90\n", (90, 200))]
)
def test_any_one_proposal_on_a_machine_leaves_a_valid_file_and_brings_no_new_one(head, period):
    learner = add_breakdowns(Learner(shop_of(head + ONE_SAW_FILE)), *[period] * 12)
    proposals = learner.proposals()
    assert proposals
    for found in proposals:
        after = review_times(learner.observations, shop_of(apply_findings(head + ONE_SAW_FILE, [found], "min")))[
            "findings"
        ]
        assert {each["id"] for each in after if each["changes"]} <= {each["id"] for each in proposals} - {found["id"]}


def test_a_step_with_a_noise_of_its_own_is_judged_by_itself():
    text = apply_value_edits(ONE_SAW_FILE, {EditTarget("A", 1): {"time_noise": 0.5}})
    assert text.endswith("per_unit = 10\ntime_noise = 0.5\n\n# The end\n")
    [found] = add_runs(Learner(shop_of(text)), *[9, 10, 11] * 10).proposals()
    assert tomllib.loads(apply_findings(text, [found], "min"))["products"][0]["route"][0]["time_noise"] == 0.08


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [("10", "12", "changed since"), ('"A"', '"B"', "no longer in"), ('"one"', '"one"\ntime_unit = "s"', "time_unit")],
)
def test_a_proposal_is_not_applied_to_a_file_that_has_changed(old, new, cause):
    with pytest.raises(InputError, match=cause):
        apply_findings(
            ONE_SAW_FILE.replace(old, new), add_runs(Learner(shop_of(ONE_SAW_FILE)), *[15] * 5).proposals(), "min"
        )


def test_memory_stops_growing():
    learner = Learner(shop_of(ONE_SAW_FILE))
    sizes = []
    for _ in range(3):
        add_breakdowns(add_runs(learner, *[10] * 2 * MAX_OBSERVATIONS), *[(100, 60)] * 2 * MAX_OBSERVATIONS)
        sizes.append(len(pickle.dumps(learner.observations)))
    assert sizes[2] < sizes[0] * 1.05
    learner.change_shop(shop_of(ONE_SAW_FILE.replace('"A"', '"B"').replace("10", "5").replace('"saw"', '"x", "y"')))
    assert len(pickle.dumps(learner.observations)) < 1000
