"""A floor state, events and a plan in which every field has a value other than its default at least once.

tests/journals/format-2-all-fields.json shows how they are stored. The values differ from field to field, so that two
fields cannot be swapped unseen. A new field gets a value here, and a new sample goes last.
"""

from flowdispatch.adapters.journal.records import PlanRecord
from flowdispatch.shop.definitions import Product, Step
from flowdispatch.shop.events import (
    CalendarEvent,
    ClockEvent,
    CounterEvent,
    ForgetEvent,
    MachineEvent,
    OrderEvent,
    PlannerEvent,
    ProgressEvent,
    RecallEvent,
    ShopEvent,
    UndoEvent,
)
from flowdispatch.shop.floor import ActiveChangeover, CalendarException, CounterState, Floor, MachineState, UndoRecord
from flowdispatch.shop.model import Shop
from flowdispatch.shop.order import MachineWork, Order, StatedProgress, StepProgress, steps_for_route

NOW = 1_800_000_000_000

SHOP = Shop.model_validate(
    {
        "name": "Werk Süd",
        "timezone": "Europe/Berlin",
        "time_unit": "h",
        "repair_time": 1.5,
        "repair_noise": 0.25,
        "time_between_failures": 80,
        "time_noise": 0.1,
        "holidays": ["2027-01-01"],
        "shifts": [{"days": ["mon", "tue"], "start": "06:00", "end": "22:00"}],
        "breaks": [{"days": ["mon"], "start": "12:00", "end": "12:30"}],
        "overtime": [{"stage": "cutting", "start": "2027-03-06T08:00", "end": "2027-03-06T12:00", "reason": "peak"}],
        "closures": [{"start": "2027-03-08"}],
        "maintenance": [{"machine": "saw", "start": "2027-03-09", "end": "2027-03-10"}],
        "stages": [
            {
                "name": "cutting",
                "machines": ["saw", "laser"],
                "shifts": [{"start": "05:00", "end": "21:00"}],
                "breaks": [{"start": "09:00", "end": "09:15"}],
            },
            {"name": "baking", "machines": ["oven"]},
        ],
        "machines": [
            {
                "name": "saw",
                "repair_time": 2.5,
                "time_between_failures": 90,
                "speed": 1.25,
                "capacity": 40,
                "accepts": {"length": {"min": 10, "max": 60}, "steel": ["S235", "S355"], "coated": True},
                "initial_family": "pins",
                "shifts": [{"start": "04:00", "end": "20:00"}],
                "breaks": [{"start": "10:00", "end": "10:20"}],
            },
            {"name": "oven", "concurrent": 3},
        ],
        "products": [
            {
                "name": "pin",
                "family": "pins",
                "description": "Dowel pin",
                "transfer_batch": 5,
                "attributes": {"length": 20, "steel": "S235", "coated": True},
                "route": [
                    {
                        "stage": "cutting",
                        "per_unit": 0.01,
                        "setup": 0.2,
                        "machines": ["saw"],
                        "per_load": 0.3,
                        "capacity": 30,
                        "wait_after": 0.4,
                        "pausable": False,
                        "movable": True,
                        "time_noise": 0.05,
                        "number": 10,
                    },
                    {"stage": "baking", "per_unit": 0.02},
                ],
            },
            {
                "name": "bolt",
                "attributes": {"length": 30, "steel": "S355", "coated": True},
                "route": [{"stage": "cutting", "per_unit": 0.03}],
            },
        ],
        "floor": {"unexpected": "follow"},
        "changeovers": [
            {"stage": "cutting", "from": "pins", "to": "bolt", "time": 0.5, "ahead": True},
            {"machine": "saw", "families": ["pins", "bolt"], "matrix": [[0, 0.6], [0.7, 0]]},
        ],
    }
)

BUSY_WORK = MachineWork(
    machine="saw",
    status="paused",
    good=61.5,
    scrap=62.5,
    started=NOW + 63,
    operator="Ayu",
    worked_ms=4,
    working_since=NOW + 5,
    timestamp=NOW + 2,
    counted_at=NOW + 64,
    dated_start=NOW + 65,
    good_of_others=66.5,
    scrap_of_others=67.5,
    taken_over=True,
    assumed_quantity=68.5,
    repeated=69.5,
)
BUSY_STEP = StepProgress(
    stage="cutting",
    id=71,
    origin=72,
    work=(MachineWork("laser"), BUSY_WORK),
    separate_totals=True,
    good_adjustment=73.5,
    scrap_adjustment=74.5,
    sent_back=75.5,
    reopened_with=76.5,
    finish="count",
    finished_at=NOW + 77,
    ended=NOW + 7,
    not_before=NOW + 78,
    pinned_machine="laser",
    position_pinned=True,
    status="paused",
    done=3.5,
    scrap=6.5,
    machine="saw",
    started=NOW + 1,
)
OWN_ROUTE = (Step(stage="cutting", per_unit=0.5, machines=("laser",)), Step(stage="baking", per_unit=0.25))
FULL_ORDER = Order(
    id="A",
    definition=Product(name="pin", route=OWN_ROUTE),
    quantity=20.5,
    received=NOW + 11,
    steps=(BUSY_STEP, StepProgress(stage="baking", added_by_report=True, separate_totals=True)),
    removed_steps=(StepProgress(stage="baking", id=79, doubtful=True, separate_totals=True),),
    has_own_route=True,
    updated=NOW + 17,
    release=NOW + 12,
    due=NOW + 13,
    priority=14,
    message_timestamp=NOW + 15,
    closed=NOW + 16,
    cancelled=True,
    held=False,
    rush=True,
    earlier_quantity=101.5,
    customer="Acme",
    reference="SO-1",
    note="fragile",
    stated_progress=StatedProgress(step=1, done=97.5, finished=98.5),
    stated_hold=True,
    sync="missing",
)
BOLT = SHOP.product["bolt"]
HELD_ORDER = Order(
    id="B", definition=BOLT, quantity=1.0, received=NOW, steps=steps_for_route(BOLT.route), held=True, rush=True
)
PLAIN_ORDER = Order(
    id="C", definition=BOLT, quantity=2.0, received=NOW, steps=(StepProgress(stage="cutting", position_pinned=True),)
)
COUNTERS = (CounterState(name="good", reading=91.5, changed_at=NOW + 92, unbooked=93.5, doubtful_reading=94.5),)
FULL_MACHINE = MachineState(
    down_since=NOW + 21,
    expected_up=NOW + 22,
    reason="blade",
    message_timestamp=NOW + 23,
    running=(("A", 0), ("A", 1)),
    family="pins",
    changeover=ActiveChangeover(operation=("B", 0), remaining_ms=24, working_since=NOW + 25),
    queue=(("B", 0), ("C", 0)),
    unknown=True,
    counters=COUNTERS,
)
FLOOR = Floor(
    shop=SHOP,
    orders={"C": PLAIN_ORDER, "A": FULL_ORDER, "B": HELD_ORDER},
    machines={
        "saw": FULL_MACHINE,
        "laser": MachineState(changeover=ActiveChangeover(operation=None, remaining_ms=26), was_down=True),
        "oven": MachineState(),
    },
    calendar_exceptions={
        "M": CalendarException(
            type="maintenance", start=NOW + 31, end=NOW + 32, machine="saw", reason="oil", message_timestamp=NOW + 33
        ),
        "O": CalendarException(type="overtime", start=NOW + 34, end=NOW + 35, stage="baking"),
    },
    paused=True,
    undo_records={
        "saw": (
            UndoRecord(
                event_id="r1",
                order_id="A",
                orders=((PLAIN_ORDER, FULL_ORDER),),
                machines=(("saw", MachineState(), FULL_MACHINE),),
            ),
            UndoRecord(event_id="r2", order_id=None, orders=(), machines=()),
        )
    },
)

_COMMON = {"at": NOW + 41, "sent_after": NOW + 42, "author": "day shift"}
EVENTS = [
    ShopEvent(event_id="e1", shop=SHOP, **_COMMON),
    OrderEvent(
        event_id="e2",
        order_id="A",
        product="pin",
        quantity=20.5,
        due=NOW + 43,
        release=NOW + 44,
        priority=45,
        if_known=True,
        **_COMMON,
    ),
    OrderEvent(order_id="A", action="cancel"),
    MachineEvent(
        event_id="e3", machine="saw", state="unknown", expected_up=NOW + 46, reason="link", assume="down", **_COMMON
    ),
    MachineEvent(machine="saw", state="up", operator="0101"),
    ProgressEvent(event_id="e4", machine="saw", order_id="A", action="finish", done=4.5, scrap=1, step=2, **_COMMON),
    ProgressEvent(machine="saw", order_id="A", action="start"),
    UndoEvent(event_id="e5", machine="saw", undoes="e4", operator="0102", **_COMMON),
    CalendarEvent(
        event_id="e6", entry_id="M", type="closure", start=NOW + 47, end=NOW + 48, machine="saw", reason="x", **_COMMON
    ),
    CalendarEvent(entry_id="M", action="cancel", stage="baking"),
    PlannerEvent(
        event_id="e7", action="pin", order_id="A", machine="saw", step=1, position=2, ahead=(("B", 0),), **_COMMON
    ),
    PlannerEvent(action="pause"),
    ForgetEvent(event_id="e8", before=NOW + 49, **_COMMON),
    ClockEvent(event_id="e9", was=NOW + 50, **_COMMON),
    OrderEvent(order_id="D", quantity=81.5, route=OWN_ROUTE),
    ProgressEvent(machine="saw", order_id="A", action="pause", made=82.5, scrapped=83.5, operator="Budi"),
    ProgressEvent(machine="saw", order_id="A", action="progress", done=84.5, own_totals=True, counters=COUNTERS),
    PlannerEvent(action="rework", order_id="A", step=1, quantity=85.5, operator="0103"),
    PlannerEvent(action="correct_count", order_id="A", step=1, done=86.5, scrap=87.5),
    PlannerEvent(action="add_step", order_id="A", stage="baking", per_unit=88.5, setup=89.5),
    PlannerEvent(action="not_before", order_id="A", until=NOW + 90),
    RecallEvent(event_id="e10", order=FULL_ORDER, **_COMMON),
    CounterEvent(
        event_id="e11", machine="saw", counters=COUNTERS, good_without_order=95.5, scrap_without_order=96.5, **_COMMON
    ),
    OrderEvent(order_id="E", action="close", customer="Acme", reference="SO-2", note="", on_hold=False, sync="listed"),
    OrderEvent(order_id="E", product="pin", remaining=99.5, current_stage="baking", current_step=20, done=100.5),
]

PLAN = PlanRecord(
    plan_id=7,
    number=14,
    at=NOW + 51,
    reason="saw is down",
    last_event_id="e9",
    list_length=52,
    time_sum=53,
    lists={"saw": [("A", 0), ("B", 0)], "oven": []},
)
PLACEMENTS = [("A", 0, "saw"), ("B", 0, "saw")]
