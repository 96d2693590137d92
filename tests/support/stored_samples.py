"""A floor state, events and a plan in which every field has a value other than its default at least once.

tests/journals/format-1-all-fields.sqlite holds them as format 1 stores them, and the JSON file of that name shows
its contents. The values differ from field to field, so that two fields cannot be swapped unseen.
"""

from flowdispatch.adapters.journal.records import PlanRecord
from flowdispatch.shop.events import (
    CalendarEvent,
    ClockEvent,
    ForgetEvent,
    MachineEvent,
    OrderEvent,
    PlannerEvent,
    ProgressEvent,
    ShopEvent,
    UndoEvent,
)
from flowdispatch.shop.floor import (
    ActiveChangeover,
    CalendarException,
    Floor,
    MachineState,
    Order,
    StepProgress,
    UndoRecord,
)
from flowdispatch.shop.model import Shop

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
            {"name": "oven"},
        ],
        "products": [
            {
                "name": "pin",
                "family": "pins",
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
        "changeovers": [
            {"stage": "cutting", "from": "pins", "to": "bolt", "time": 0.5, "ahead": True},
            {"machine": "saw", "families": ["pins", "bolt"], "matrix": [[0, 0.6], [0.7, 0]]},
        ],
    }
)

BUSY_STEP = StepProgress(
    stage="cutting",
    status="paused",
    machine="saw",
    started=NOW + 1,
    reported=NOW + 2,
    done=3.5,
    worked_ms=4,
    working_since=NOW + 5,
    scrap=6.5,
    ended=NOW + 7,
    pinned_machine="laser",
    position_pinned=True,
)
FULL_ORDER = Order(
    id="A",
    product="pin",
    quantity=20.5,
    received=NOW + 11,
    steps=(BUSY_STEP, StepProgress(stage="baking")),
    release=NOW + 12,
    due=NOW + 13,
    priority=14,
    message_timestamp=NOW + 15,
    closed=NOW + 16,
    cancelled=True,
    held=False,
    rush=True,
)
HELD_ORDER = Order(
    id="B", product="bolt", quantity=1.0, received=NOW, steps=(StepProgress(stage="cutting"),), held=True, rush=True
)
PLAIN_ORDER = Order(
    id="C", product="bolt", quantity=2.0, received=NOW, steps=(StepProgress(stage="cutting", position_pinned=True),)
)
FULL_MACHINE = MachineState(
    down_since=NOW + 21,
    expected_up=NOW + 22,
    reason="blade",
    message_timestamp=NOW + 23,
    running=("A", 0),
    family="pins",
    changeover=ActiveChangeover(operation=("B", 0), remaining_ms=24, working_since=NOW + 25),
    queue=(("B", 0), ("C", 0)),
    unknown=True,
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

_COMMON = {"at": NOW + 41, "sent_after": NOW + 42}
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
    MachineEvent(machine="saw", state="up"),
    ProgressEvent(event_id="e4", machine="saw", order_id="A", action="finish", done=4.5, scrap=1, step=2, **_COMMON),
    ProgressEvent(machine="saw", order_id="A", action="start"),
    UndoEvent(event_id="e5", machine="saw", undoes="e4", **_COMMON),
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
]

PLAN = PlanRecord(
    plan_id=7,
    number=len(EVENTS),
    at=NOW + 51,
    reason="saw is down",
    last_event_id="e9",
    list_length=52,
    time_sum=53,
    lists={"saw": [("A", 0), ("B", 0)], "oven": []},
)
PLACEMENTS = [("A", 0, "saw"), ("B", 0, "saw")]
