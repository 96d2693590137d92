"""Defines a small case for each constraint, with its optimal plan and with plans that violate the constraint.

Rows are as `plan_of` takes them, in minutes after Monday 08:00.
"""

from typing import Any, NamedTuple

from flowdispatch.shop.workload import Workload
from tests.support.builders import down, floor_after, make_shop, minute, order, plan_of, planner_event, report

DAY_MIN = 24 * 60
MORNING_SHIFT = [{"start": "08:00", "end": "10:00"}]


class Case(NamedTuple):
    """A workload and the `rows` of its optimal plan.

    `faults` maps a part of a violation's message to the rows that cause that violation.
    """

    workload: Workload
    rows: list[tuple[Any, ...]]
    faults: dict[str, list[tuple[Any, ...]]]

    def plan(self, changed_rows=()):
        """Return the optimal plan, in which each of `changed_rows` replaces the row of the same order and step."""
        row_by_operation = {}
        for row in (*self.rows, *changed_rows):
            order_id, step, *_ = row
            row_by_operation[order_id, step] = row
        return plan_of(self.workload, *row_by_operation.values())


def workload_after(shop, *script):
    """Return the workload after a script of events. A number in the script sets the clock to that minute."""
    floor = floor_after(shop)
    now = minute(0)
    for entry in script:
        if isinstance(entry, int):
            now = minute(entry)
        else:
            floor = floor_after(floor, entry, now=now)
    return Workload.from_floor(floor, now)


def paint_shop(*changeovers, **keys):
    """Return a shop that paints the products A and C white, and B black. Only A is cut first."""
    products = {
        "A": {"cut": 20, "paint": 10, "family": "white"},
        "B": {"paint": 10, "family": "black"},
        "C": {"paint": 10, "family": "white"},
    }
    return make_shop({"cut": 1, "paint": 1}, products, changeovers=changeovers, **keys)


SET_UP_FOR_BLACK = [{"name": "paint-1", "initial_family": "black"}]
PAINT_CHANGEOVER = {"stage": "paint", "time": 15}
TWO_STAGES = {"cut": 1, "weld": 1}
BATCHED_PRODUCT = {"cut": 2, "weld": 1, "transfer_batch": 10}
MOVABLE_SHOP = make_shop({"cut": 2}, {"A": {"cut": {"per_unit": 1, "setup": 5, "movable": True}}})
PARTLY_CUT = order("a", quantity=34), report("cut-1", "a", "start"), 19, report("cut-1", "a", "progress", 14)
OVEN_SHOP = make_shop(
    {"cut": 1, "bake": 1},
    {"A": {"cut": 10, "bake": 30}, "B": {"bake": 10}},
    machines=[{"name": "bake-1", "concurrent": 2}],
)
"""The oven `bake-1` holds two orders at once."""

CASES = {
    "families are grouped, in the cheaper order": Case(
        workload_after(
            paint_shop({"families": ["white", "black"], "matrix": [[0, 5], [40, 0]]}),
            *(order("b", "B"), order("c1", "C"), order("c2", "C", release=minute(5))),
        ),
        [("c1", 0, "paint-1", 0, 10), ("c2", 0, "paint-1", 10, 20), ("b", 0, "paint-1", 25, 35, 5, 20)],
        {
            "needs a changeover of 5 min from 'white' to 'black'": [("b", 0, "paint-1", 20, 30)],
            "needs a changeover of 0 min": [("c2", 0, "paint-1", 11, 21, 1, 10), ("b", 0, "paint-1", 26, 36, 5, 21)],
            "no room for its changeover": [("b", 0, "paint-1", 20, 30, 5, 15)],
        },
    ),
    "a changeover waits for the order": Case(
        workload_after(paint_shop(PAINT_CHANGEOVER, machines=SET_UP_FOR_BLACK), order("a")),
        [("a", 0, "cut-1", 0, 20), ("a", 1, "paint-1", 35, 45, 15, 20)],
        {
            "changeover before the order arrives": [("a", 1, "paint-1", 20, 30, 15, 0)],
            "needs no changeover": [("a", 0, "cut-1", 0, 20, 5, 0)],
        },
    ),
    "a changeover may be done ahead": Case(
        workload_after(paint_shop({**PAINT_CHANGEOVER, "ahead": True}, machines=SET_UP_FOR_BLACK), order("a")),
        [("a", 0, "cut-1", 0, 20), ("a", 1, "paint-1", 20, 30, 15, 0)],
        {"needs a changeover of 15 min": [("a", 1, "paint-1", 20, 30)]},
    ),
    "a changeover follows the family that really ran last": Case(
        workload_after(
            paint_shop(PAINT_CHANGEOVER), order("c", "C"), order("b", "B"), report("paint-1", "b", "finish")
        ),
        [("c", 0, "paint-1", 15, 25, 15, 0)],
        {"from 'black' to 'white'": [("c", 0, "paint-1", 0, 10)]},
    ),
    "a changeover under way is finished first": Case(
        workload_after(
            paint_shop(PAINT_CHANGEOVER, machines=SET_UP_FOR_BLACK),
            order("c", "C"),
            report("paint-1", "c", "changeover"),
            6,
        ),
        [("c", 0, "paint-1", 15, 25)],
        {"before the changeover under way is over": [("c", 0, "paint-1", 6, 16)]},
    ),
    "a changeover pauses outside shifts": Case(
        workload_after(
            paint_shop(PAINT_CHANGEOVER, machines=SET_UP_FOR_BLACK, shifts=MORNING_SHIFT), order("c", "C"), 110
        ),
        [("c", 0, "paint-1", DAY_MIN + 5, DAY_MIN + 15, 15, 110)],
        {"within the shifts for its changeover": [("c", 0, "paint-1", DAY_MIN, DAY_MIN + 10, 15, 110)]},
    ),
    "a faster step starts on the first batch and waits for the others": Case(
        workload_after(make_shop(TWO_STAGES, {"A": BATCHED_PRODUCT}), order("a", quantity=25)),
        [("a", 0, "cut-1", 0, 50), ("a", 1, "weld-1", 20, 55)],
        {
            "before its first batch arrives": [("a", 1, "weld-1", 19, 55)],
            "runs ahead of its supply": [("a", 1, "weld-1", 20, 50)],
        },
    ),
    "batches that have passed are there at once": Case(
        workload_after(
            make_shop(TWO_STAGES, {"A": BATCHED_PRODUCT}),
            *(order("a", quantity=30), report("cut-1", "a", "start"), 28, report("cut-1", "a", "progress", 14)),
        ),
        [("a", 0, "cut-1", 28, 60), ("a", 1, "weld-1", 28, 70)],
        {"runs ahead of its supply": [("a", 1, "weld-1", 28, 58)]},
    ),
    "a batch that has passed still has its transport": Case(
        workload_after(
            make_shop(TWO_STAGES, {"A": {**BATCHED_PRODUCT, "cut": {"per_unit": 2, "wait_after": 7}}}),
            *(order("a", quantity=30), report("cut-1", "a", "start"), 20, report("cut-1", "a", "progress", 10)),
        ),
        [("a", 0, "cut-1", 20, 60), ("a", 1, "weld-1", 27, 77)],
        {"before its first batch arrives": [("a", 1, "weld-1", 20, 77)]},
    ),
    "a load waits for all its batches": Case(
        workload_after(
            make_shop(TWO_STAGES, {"A": {**BATCHED_PRODUCT, "weld": {"per_load": 5, "capacity": 30}}}),
            order("a", quantity=30),
        ),
        [("a", 0, "cut-1", 0, 60), ("a", 1, "weld-1", 60, 65)],
        {"before the step before it ends": [("a", 1, "weld-1", 20, 65)]},
    ),
    "a batch leaves with its load, and the last load is not full": Case(
        workload_after(
            make_shop(TWO_STAGES, {"A": {**BATCHED_PRODUCT, "cut": {"per_load": 30, "capacity": 10}}}),
            order("a", quantity=25),
        ),
        [("a", 0, "cut-1", 0, 90), ("a", 1, "weld-1", 30, 95)],
        {"before its first batch arrives": [("a", 1, "weld-1", 29, 95)]},
    ),
    "speed shortens the work but not the setup": Case(
        workload_after(
            make_shop(
                {"cut": 2}, {"A": {"cut": {"per_unit": 6, "setup": 5}}}, machines=[{"name": "cut-2", "speed": 2}]
            ),
            order("a", quantity=10),
        ),
        [("a", 0, "cut-2", 0, 35)],
        {"too little time": [("a", 0, "cut-1", 0, 35)]},
    ),
    "a part load takes as long as a full one": Case(
        workload_after(
            make_shop({"mix": 1}, {"A": {"mix": {"per_load": 30}}}, machines=[{"name": "mix-1", "capacity": 200}]),
            order("a", quantity=450),
        ),
        [("a", 0, "mix-1", 0, 90)],
        {"too little time": [("a", 0, "mix-1", 0, 67.5)]},
    ),
    "a machine takes only the sizes it accepts": Case(
        workload_after(
            make_shop(
                {"cut": 2},
                {"A": {"cut": 10, "attributes": {"size": 61}}},
                machines=[{"name": "cut-1", "speed": 2, "accepts": {"size": {"max": 60}}}],
            ),
            order("a"),
        ),
        [("a", 0, "cut-2", 0, 10)],
        {"not eligible": [("a", 0, "cut-1", 0, 5)]},
    ),
    "a route visits a stage again, and one step takes no time": Case(
        workload_after(
            make_shop(TWO_STAGES, {"A": {"weld": 10, "cut": 5, "weld again": 20, "cut again": 0}}), order("a")
        ),
        [("a", 0, "weld-1", 0, 10), ("a", 1, "cut-1", 10, 15), ("a", 2, "weld-1", 15, 35), ("a", 3, "cut-1", 35, 35)],
        {"before the step before it ends": [("a", 2, "weld-1", 10, 30), ("a", 3, "cut-1", 30, 30)]},
    ),
    "a wait runs on through the night": Case(
        workload_after(
            make_shop(
                TWO_STAGES,
                {"A": {"cut": {"per_unit": 60, "wait_after": DAY_MIN - 30}, "weld": 10}},
                shifts=MORNING_SHIFT,
            ),
            order("a"),
        ),
        [("a", 0, "cut-1", 0, 60), ("a", 1, "weld-1", DAY_MIN + 30, DAY_MIN + 40)],
        {"the wait after the step before": [("a", 1, "weld-1", 60, 70)]},
    ),
    "a wait counts from the reported finish": Case(
        workload_after(
            make_shop(TWO_STAGES, {"A": {"cut": {"per_unit": 60, "wait_after": 30}, "weld": 10}}),
            *(order("a"), 50, report("cut-1", "a", "finish"), 55),
        ),
        [("a", 1, "weld-1", 80, 90)],
        {"the wait after the step before": [("a", 1, "weld-1", 55, 65)]},
    ),
    "a step that must not pause waits for the next shift": Case(
        workload_after(
            make_shop({"cut": 1}, {"A": {"cut": {"per_unit": 120, "pausable": False}}}, shifts=MORNING_SHIFT),
            order("a"),
            1,
        ),
        [("a", 0, "cut-1", DAY_MIN, DAY_MIN + 120)],
        {"pauses, which the step must not": [("a", 0, "cut-1", 1, DAY_MIN + 1)]},
    ),
    "a remainder moves after a breakdown, with a fresh setup": Case(
        workload_after(MOVABLE_SHOP, *PARTLY_CUT, down("cut-1")),
        [("a", 0, "cut-2", 19, 44)],
        {"too little time": [("a", 0, "cut-2", 19, 39)]},
    ),
    "a remainder stays while its machine works": Case(
        workload_after(MOVABLE_SHOP, *PARTLY_CUT),
        [("a", 0, "cut-1", 19, 39)],
        {"it was started on cut-1": [("a", 0, "cut-2", 19, 44)]},
    ),
    "scrap shortens the steps that follow": Case(
        workload_after(
            make_shop(TWO_STAGES, {"A": {"cut": 1, "weld": 2}}),
            *(order("a", quantity=34), report("cut-1", "a", "progress", 14, scrap=4)),
        ),
        [("a", 0, "cut-1", 0, 16), ("a", 1, "weld-1", 16, 76)],
        {"too little time": [("a", 1, "weld-1", 16, 48)]},
    ),
    "a stage has its own shifts, and the shop a break": Case(
        workload_after(
            make_shop(
                {"cut": 1, "weld": {"machines": 1, "shifts": [{"start": "11:00", "end": "13:00"}]}},
                {"A": {"cut": 60, "weld": 60}},
                breaks=[{"start": "08:30", "end": "08:45"}, {"start": "11:30", "end": "11:45"}],
            ),
            order("a"),
        ),
        [("a", 0, "cut-1", 0, 75), ("a", 1, "weld-1", 180, 240)],
        {"outside the shifts": [("a", 1, "weld-1", 75, 135)], "too little time": [("a", 0, "cut-1", 0, 60)]},
    ),
    "overtime opens, and closures and maintenance close": Case(
        workload_after(
            make_shop(
                TWO_STAGES,
                {"A": {"cut": 150, "weld": 30}},
                shifts=MORNING_SHIFT,
                overtime=[{"stage": "cut", "start": "2027-03-01T10:00", "end": "2027-03-01T11:00"}],
                closures=[{"start": "2027-03-02"}],
                maintenance=[{"machine": "weld-1", "start": "2027-03-03T07:00", "end": "2027-03-03T08:20"}],
            ),
            order("a"),
        ),
        [("a", 0, "cut-1", 0, 150), ("a", 1, "weld-1", 2 * DAY_MIN + 20, 2 * DAY_MIN + 50)],
        {
            "on weld-1 lies outside the shifts": [("a", 1, "weld-1", 150, 180)],
            "lies outside the shifts": [("a", 1, "weld-1", DAY_MIN, DAY_MIN + 30)],
            "outside the shifts": [("a", 1, "weld-1", 2 * DAY_MIN, 2 * DAY_MIN + 30)],
        },
    ),
    "pins hold a machine and a position": Case(
        workload_after(
            make_shop({"cut": 2}, {"A": {"cut": 10}}),
            *(order("a"), order("b", quantity=2), order("held"), planner_event("hold", "held")),
            *(planner_event("pin", "a", machine="cut-2"), planner_event("pin", "b", machine="cut-2", position=1)),
        ),
        [("b", 0, "cut-2", 0, 20), ("a", 0, "cut-2", 20, 30)],
        {
            "it is pinned to cut-2": [("a", 0, "cut-1", 0, 10)],
            "not at its pinned position 1": [("a", 0, "cut-2", 0, 10), ("b", 0, "cut-2", 10, 30)],
            "on hold": [("held", 0, "cut-1", 0, 10)],
        },
    ),
    "a concurrent machine takes an order when one of its places is free": Case(
        workload_after(OVEN_SHOP, order("long", "B", 5), order("short", "B", 2), order("next", "B", 3, priority=1)),
        [("next", 0, "bake-1", 0, 30), ("long", 0, "bake-1", 0, 50), ("short", 0, "bake-1", 30, 50)],
        {"overlaps order 'next'": [("short", 0, "bake-1", 29, 49)]},
    ),
    "a concurrent machine starts its list in order": Case(
        workload_after(OVEN_SHOP, order("a"), order("b", "B"), planner_event("pin", "a", machine="bake-1", position=1)),
        [("a", 0, "cut-1", 0, 10), ("a", 1, "bake-1", 10, 40), ("b", 0, "bake-1", 10, 20)],
        {"not at its pinned position 1": [("b", 0, "bake-1", 0, 10)]},
    ),
    "orders on a concurrent machine pause together outside the shifts": Case(
        workload_after(
            make_shop(
                {"bake": 1}, {"A": {"bake": 10}}, machines=[{"name": "bake-1", "concurrent": 2}], shifts=MORNING_SHIFT
            ),
            *(order("a", quantity=20), order("b", quantity=3), order("c", quantity=10)),
            *(report("bake-1", "a", "start"), report("bake-1", "b", "start"), 10),
        ),
        [("a", 0, "bake-1", 10, DAY_MIN + 80), ("b", 0, "bake-1", 10, 30), ("c", 0, "bake-1", 30, DAY_MIN + 10)],
        {
            "overlaps order 'b'": [("c", 0, "bake-1", 10, 110)],
            "lies outside the shifts": [("c", 0, "bake-1", 30, 130)],
        },
    ),
    "a second machine on a step is busy with its part": Case(
        # The 30 pieces take 20 minutes: 20 on the fast machine and 10 on the other.
        workload_after(
            make_shop(
                {"cut": 2},
                {"A": {"cut": 2}, "B": {"cut": {"per_unit": 5, "machines": ["cut-1"]}}},
                machines=[{"name": "cut-2", "speed": 2}],
            ),
            *(order("a", quantity=30), order("b", "B"), report("cut-1", "a", "start"), report("cut-2", "a", "start")),
        ),
        [("a", 0, "cut-2", 0, 20), ("b", 0, "cut-1", 20, 25)],
        {"overlaps order 'a'": [("b", 0, "cut-1", 19, 24)]},
    ),
    "a step whose supply stands still first does the pieces that have arrived": Case(
        # The 10 pieces that are cut are welded until minute 30, and the other 5 after that.
        workload_after(
            make_shop(TWO_STAGES, {"A": {"cut": 1, "weld": 3}}),
            *(order("a", quantity=15), report("cut-1", "a", "pause", 10), report("weld-1", "a", "start")),
        ),
        [("a", 0, "cut-1", 0, 5), ("a", 1, "weld-1", 30, 45)],
        {"overlaps order 'a'": [("a", 1, "weld-1", 5, 20)]},
    ),
    "a fixed run takes one place, and waits for the repair of its machine": Case(
        # The 4 pieces of "a" that are cut hold one place from minute 5 to 125.
        workload_after(
            OVEN_SHOP,
            *(order("a", quantity=5), order("b", "B", 1), order("c", "B", 2)),
            *(report("cut-1", "a", "pause", 4), report("bake-1", "a", "start"), down("bake-1", expected_up=minute(5))),
        ),
        [("a", 0, "cut-1", 0, 10), ("b", 0, "bake-1", 5, 15), ("c", 0, "bake-1", 15, 35), ("a", 1, "bake-1", 35, 65)],
        {"overlaps order 'b'": [("c", 0, "bake-1", 5, 25)], "machine is down": [("b", 0, "bake-1", 0, 10)]},
    ),
    "a step waits for its date, and another order overtakes": Case(
        workload_after(
            make_shop(TWO_STAGES, {"A": {"cut": 10, "weld": 20}}),
            *(order("a"), order("b", quantity=2), planner_event("not_before", "a", step=2, until=minute(70))),
        ),
        [("b", 0, "cut-1", 0, 20), ("a", 0, "cut-1", 20, 30), ("b", 1, "weld-1", 20, 60), ("a", 1, "weld-1", 70, 90)],
        {"before the date that it must wait for": [("a", 1, "weld-1", 60, 80)]},
    ),
    "transfer batches and the changeover wait for a step's date": Case(
        workload_after(
            make_shop(
                TWO_STAGES,
                {"A": BATCHED_PRODUCT, "B": {"weld": 1}},
                changeovers=[{"time": 5}],
                machines=[{"name": "weld-1", "initial_family": "B"}],
            ),
            *(order("a", quantity=30), planner_event("not_before", "a", step=2, until=minute(45))),
        ),
        [("a", 0, "cut-1", 0, 60), ("a", 1, "weld-1", 50, 80, 5, 45)],
        {"before the date that it must wait for": [("a", 1, "weld-1", 25, 70, 5, 20)]},
    ),
    "an order follows its own route": Case(
        workload_after(
            make_shop(TWO_STAGES, {"A": {"cut": 10, "weld": 20}}),
            order("a", route=[{"stage": "weld", "per_unit": 7}, {"stage": "cut", "per_unit": 3}]),
        ),
        [("a", 0, "weld-1", 0, 7), ("a", 1, "cut-1", 7, 10)],
        {"not eligible": [("a", 0, "cut-1", 0, 10), ("a", 1, "weld-1", 10, 30)]},
    ),
}
