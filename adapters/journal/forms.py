"""The stored forms of the journal: every key, its type, and the value that an absent key stands for.

This module imports nothing from the shop, so no change to a class in memory can change what a journal means.
`conversion` translates between these forms and the classes. `format_1` has the forms that differed in format 1.

A key with a default is left out when it has that value. Any other key is required, and an unknown key is refused.
Instants are epoch milliseconds. Durations are milliseconds in the floor state, and shop time units in the shop.

A form may gain a key with a default, a key may gain further values, and there may be new kinds of event, as long as
all stored data keeps its meaning. Any other change needs a new FORMAT and a migration.
"""

from datetime import date
from typing import Annotated, Any, Literal, Required, TypedDict

from pydantic import ConfigDict, Field, with_config

FORMAT = 2
"""The format that is written."""

_CLOSED = ConfigDict(extra="forbid")

OptionalText = Annotated[str | None, Field(default=None)]
TextOrEmpty = Annotated[str, Field(default="")]
OptionalTexts = Annotated[tuple[str, ...] | None, Field(default=None)]
OptionalInt = Annotated[int | None, Field(default=None)]
OptionalFloat = Annotated[float | None, Field(default=None)]
IntOrZero = Annotated[int, Field(default=0)]
FloatOrZero = Annotated[float, Field(default=0)]
Flag = Annotated[bool, Field(default=False)]

StoredOperation = tuple[str, int]
"""An order's id and a step of its route, counted from 0."""


@with_config(_CLOSED)
class StoredForm(TypedDict):
    """The base of all forms with keys. It makes them refuse unknown keys."""


# The shop. Its keys are those of the shop file.


class StoredWeeklyHours(StoredForm):
    """A shift or a break."""

    days: Annotated[tuple[str, ...], Field(default=("mon", "tue", "wed", "thu", "fri", "sat", "sun"))]
    start: str
    end: str


class StoredPeriod(StoredForm):
    """Overtime, a closure or maintenance from the shop file. `start` and `end` are text on the shop's wall clock."""

    stage: OptionalTexts
    machine: OptionalTexts
    start: str
    end: OptionalText
    reason: OptionalText


class StoredStage(StoredForm):
    """A stage. Its hours are those of the shop where `shifts` or `breaks` is absent."""

    name: str
    machines: tuple[str, ...]
    shifts: Annotated[tuple[StoredWeeklyHours, ...] | None, Field(default=None)]
    breaks: Annotated[tuple[StoredWeeklyHours, ...] | None, Field(default=None)]


class StoredLimit(StoredForm):
    """The values of a product attribute that a machine accepts."""

    min: OptionalFloat
    max: OptionalFloat
    values: Annotated[tuple[bool | float | str, ...] | None, Field(default=None)]


class StoredMachine(StoredForm):
    """A machine as the shop file describes it. StoredMachineState has what it is doing."""

    name: str
    repair_time: OptionalFloat
    time_between_failures: OptionalFloat
    speed: Annotated[float, Field(default=1)]
    capacity: OptionalFloat
    accepts: Annotated[dict[str, StoredLimit], Field(default_factory=dict)]
    initial_family: OptionalText
    concurrent: Annotated[int, Field(default=1)]
    shifts: Annotated[tuple[StoredWeeklyHours, ...] | None, Field(default=None)]
    breaks: Annotated[tuple[StoredWeeklyHours, ...] | None, Field(default=None)]


class StoredStep(StoredForm):
    """A step of a product's route."""

    stage: str
    per_unit: float
    setup: FloatOrZero
    machines: OptionalTexts
    per_load: OptionalFloat
    capacity: OptionalFloat
    wait_after: FloatOrZero
    pausable: Annotated[bool, Field(default=True)]
    movable: Flag
    time_noise: OptionalFloat
    number: OptionalInt


class StoredProduct(StoredForm):
    """A product. Its `family` is stored even where it is the product's own name."""

    name: str
    route: tuple[StoredStep, ...]
    family: str
    transfer_batch: OptionalFloat
    attributes: Annotated[dict[str, bool | float | str], Field(default_factory=dict)]
    description: TextOrEmpty


# This form needs the call syntax because `from` is a Python keyword.
StoredChangeover = TypedDict(
    "StoredChangeover",
    {
        "stage": OptionalTexts,
        "machine": OptionalTexts,
        "from": OptionalTexts,
        "to": OptionalTexts,
        "time": OptionalFloat,
        "families": OptionalTexts,
        "matrix": Annotated[Any, Field(default=None)],  # Rows of numbers. It can be huge, so only the shop checks it.
        "ahead": Annotated[bool | None, Field(default=None)],
    },
)
with_config(_CLOSED)(StoredChangeover)


class StoredFloorOptions(StoredForm):
    """How reports from the floor are read."""

    unexpected: Annotated[str, Field(default="reject")]


class StoredShop(StoredForm):
    """The shop without the daemon's settings, which are not stored. A holiday is a date such as 2027-01-01."""

    name: str
    timezone: Annotated[str, Field(default="UTC")]
    time_unit: Annotated[str, Field(default="min")]
    repair_time: OptionalFloat
    repair_noise: Annotated[float, Field(default=0.4)]
    time_between_failures: OptionalFloat
    time_noise: OptionalFloat
    holidays: Annotated[tuple[date, ...], Field(default=())]
    shifts: Annotated[tuple[StoredWeeklyHours, ...], Field(default=())]
    breaks: Annotated[tuple[StoredWeeklyHours, ...], Field(default=())]
    overtime: Annotated[tuple[StoredPeriod, ...], Field(default=())]
    closures: Annotated[tuple[StoredPeriod, ...], Field(default=())]
    maintenance: Annotated[tuple[StoredPeriod, ...], Field(default=())]
    stages: tuple[StoredStage, ...]
    machines: Annotated[tuple[StoredMachine, ...], Field(default=())]
    products: tuple[StoredProduct, ...]
    changeovers: Annotated[tuple[StoredChangeover, ...], Field(default=())]
    floor: Annotated[StoredFloorOptions, Field(default={"unexpected": "reject"})]


# Events: the column `body` of the table `events`. Their keys are those of the inbound messages.


class StoredEvent(StoredForm):
    """The keys that every kind of event has."""

    event_id: OptionalText
    at: OptionalInt
    sent_after: OptionalInt
    author: OptionalText


class StoredOrderEvent(StoredEvent):
    """A new, changed, cancelled or closed order."""

    order_id: str
    action: Annotated[str, Field(default="upsert")]
    product: OptionalText
    quantity: OptionalFloat
    due: OptionalInt
    release: OptionalInt
    priority: IntOrZero
    if_known: Flag
    route: Annotated[tuple[StoredStep, ...] | None, Field(default=None)]
    customer: OptionalText
    reference: OptionalText
    note: OptionalText
    current_stage: OptionalText
    current_step: OptionalInt
    done: OptionalFloat
    remaining: OptionalFloat
    on_hold: Annotated[bool | None, Field(default=None)]
    sync: OptionalText


class StoredMachineEvent(StoredEvent):
    """A machine's report that it is up, down or out of reach."""

    machine: str
    state: str
    expected_up: OptionalInt
    reason: OptionalText
    assume: Annotated[str, Field(default="last")]
    operator: OptionalText


class StoredCounter(StoredForm):
    """How far one of a machine's piece counters has been followed."""

    name: str
    reading: float
    changed_at: int
    unbooked: FloatOrZero
    doubtful_reading: OptionalFloat


StoredCounters = Annotated[tuple[StoredCounter, ...], Field(default=())]


class StoredProgressEvent(StoredEvent):
    """A machine's report on an order. `step` counts from 1."""

    machine: str
    order_id: str
    action: str
    done: OptionalFloat
    scrap: OptionalFloat
    made: OptionalFloat
    scrapped: OptionalFloat
    step: OptionalInt
    operator: OptionalText
    own_totals: Flag
    counters: StoredCounters


class StoredCounterEvent(StoredEvent):
    """Readings of a machine's counters that book nothing to an order."""

    machine: str
    counters: StoredCounters
    good_without_order: FloatOrZero
    scrap_without_order: FloatOrZero


class StoredUndoEvent(StoredEvent):
    """The withdrawal of the report whose event id is `undoes`."""

    machine: str
    undoes: str
    operator: OptionalText


class StoredCalendarEvent(StoredEvent):
    """New, changed or cancelled overtime, closure or maintenance."""

    entry_id: str
    action: Annotated[str, Field(default="upsert")]
    type: OptionalText
    start: OptionalInt
    end: OptionalInt
    machine: OptionalText
    stage: OptionalText
    reason: OptionalText


class StoredPlannerEvent(StoredEvent):
    """A planner's action. `step` and `position` count from 1."""

    action: str
    order_id: OptionalText
    machine: OptionalText
    step: OptionalInt
    position: OptionalInt
    quantity: OptionalFloat
    done: OptionalFloat
    scrap: OptionalFloat
    stage: OptionalText
    per_unit: OptionalFloat
    setup: OptionalFloat
    until: OptionalInt
    operator: OptionalText
    ahead: Annotated[tuple[StoredOperation, ...], Field(default=())]


class StoredShopEvent(StoredEvent):
    """The shop that is in force from this event on."""

    shop: StoredShop


class StoredForgetEvent(StoredEvent):
    """The removal of orders and calendar entries that ended before an instant."""

    before: int


class StoredClockEvent(StoredEvent):
    """A jump of the host's clock, which showed `was` just before."""

    was: int


# The floor state: the column `body` of the table `snapshots`.


class StoredWork(StoredForm, total=False):
    """What one machine has reported about one step. WORK_DEFAULTS has the values of absent keys.

    Steps and their work are most of a snapshot, so `conversion` handles their defaults itself, which is twice as fast.
    """

    machine: Required[str]
    status: Literal["running", "paused", "ended"]
    good: float
    scrap: float
    started: int | None
    operator: str | None
    worked_ms: int
    working_since: int | None
    timestamp: int
    counted_at: int
    dated_start: int
    good_of_others: float
    scrap_of_others: float
    taken_over: bool
    assumed_quantity: float
    repeated: float


WORK_DEFAULTS: dict[str, Any] = {
    "status": "ended",
    "good": 0,
    "scrap": 0,
    "started": None,
    "operator": None,
    "worked_ms": 0,
    "working_since": None,
    "timestamp": 0,
    "counted_at": 0,
    "dated_start": 0,
    "good_of_others": 0,
    "scrap_of_others": 0,
    "taken_over": False,
    "assumed_quantity": 0,
    "repeated": 0,
}


class StoredProgress(StoredForm, total=False):
    """How far one step of one order has come. A step that nothing has happened to has no keys.

    An absent `stage` stands for that of the route's step, and an absent `id` or `origin` for the step's position.
    PROGRESS_DEFAULTS has the values of the other absent keys.
    """

    stage: str
    id: int
    origin: int | None
    work: tuple[StoredWork, ...]
    added_by_report: bool
    separate_totals: bool
    good_adjustment: float
    scrap_adjustment: float
    sent_back: float
    reopened_with: float
    finish: Literal["count", "all", "later_start", "later_finish", "stated", "closed"] | None
    finished_at: int
    doubtful: bool
    ended: int | None
    not_before: int | None
    pinned_machine: str | None
    position_pinned: bool
    status: Literal["waiting", "running", "paused", "done"]
    done: float
    scrap: float
    machine: str | None
    started: int | None


PROGRESS_DEFAULTS: dict[str, Any] = {
    "added_by_report": False,
    "separate_totals": False,
    "good_adjustment": 0,
    "scrap_adjustment": 0,
    "sent_back": 0,
    "reopened_with": 0,
    "finish": None,
    "finished_at": 0,
    "doubtful": False,
    "ended": None,
    "not_before": None,
    "pinned_machine": None,
    "position_pinned": False,
    "status": "waiting",
    "done": 0,
    "scrap": 0,
    "machine": None,
    "started": None,
}


class StoredOrderTerms(StoredForm):
    """The keys of an order that all formats have."""

    id: str
    quantity: float
    received: int
    release: OptionalInt
    due: OptionalInt
    priority: IntOrZero
    stamp: IntOrZero
    closed: OptionalInt
    cancelled: Flag
    held: Flag
    rush: Flag


class StoredOrder(StoredOrderTerms):
    """An order. It has the name of the shop's `product`, or its own `definition` where that differs from the shop's.

    `steps` has an entry for each step of its route. Each of the `removed_steps` has its `stage`. `stated_progress`
    holds a step's position, that step's good pieces, and the finished pieces.
    """

    product: OptionalText
    definition: Annotated[StoredProduct | None, Field(default=None)]
    steps: tuple[StoredProgress, ...]
    removed_steps: Annotated[tuple[StoredProgress, ...], Field(default=())]
    has_own_route: Flag
    updated: IntOrZero
    earlier_quantity: FloatOrZero
    customer: TextOrEmpty
    reference: TextOrEmpty
    note: TextOrEmpty
    stated_progress: Annotated[tuple[int, float, float] | None, Field(default=None)]
    stated_hold: Flag
    sync: Annotated[Literal["listed", "missing"] | None, Field(default=None)]


class StoredActiveChangeover(StoredForm):
    """A changeover that a machine has begun."""

    operation: StoredOperation | None
    left: int
    since: OptionalInt


class StoredMachineFacts(StoredForm):
    """The keys of a machine's state that all formats have."""

    down_since: OptionalInt
    expected_up: OptionalInt
    reason: OptionalText
    stamp: IntOrZero
    family: OptionalText
    changing: Annotated[StoredActiveChangeover | None, Field(default=None)]
    queue: Annotated[tuple[StoredOperation, ...], Field(default=())]
    unknown: Flag
    was_down: Flag


class StoredMachineState(StoredMachineFacts):
    """What is known of a machine, what it runs, and what is pinned to it."""

    running: Annotated[tuple[StoredOperation, ...], Field(default=())]
    counters: StoredCounters


class StoredCalendarException(StoredForm):
    """Overtime, a closure or maintenance that came as an event."""

    type: Literal["overtime", "closure", "maintenance"]
    start: int
    end: int
    machine: OptionalText
    stage: OptionalText
    reason: OptionalText
    stamp: IntOrZero


class StoredUndoRecord(StoredForm):
    """What one report changed: each order before and after, and each machine's name and state before and after."""

    event_id: str
    order_id: str | None
    orders: tuple[tuple[StoredOrder, StoredOrder], ...]
    machines: tuple[tuple[str, StoredMachineState, StoredMachineState], ...]


class StoredFloorFacts(StoredForm):
    """The keys of the floor state that all formats have. `dated` is by entry id."""

    shop: StoredShop
    dated: Annotated[dict[str, StoredCalendarException], Field(default_factory=dict)]
    paused: Flag


class StoredFloor(StoredFloorFacts):
    """The floor state. `orders` is in order of arrival, and `traces` is by machine."""

    orders: dict[str, StoredOrder]
    machines: dict[str, StoredMachineState]
    traces: Annotated[dict[str, tuple[StoredUndoRecord, ...]], Field(default_factory=dict)]


StoredSnapshot = tuple[int, str | None, StoredFloor]
"""The number of the last event, the last event id, and the floor state after that event."""


# Forgotten orders. The column `body` of the table `forgotten_orders` is a StoredOrder with its own definition.


class StoredRenames(StoredForm):
    """The column `body` of the table `renames`: the new names that a shop event brought, by the old ones."""

    stages: dict[str, str]
    machines: dict[str, str]
    products: dict[str, str]
    families: dict[str, str]


class StoredRecallEvent(StoredEvent):
    """The return of a forgotten order, which has its own definition."""

    order: StoredOrder


EVENT_FORMS: dict[str, type[StoredEvent]] = {
    "order": StoredOrderEvent,
    "machine": StoredMachineEvent,
    "progress": StoredProgressEvent,
    "undo": StoredUndoEvent,
    "calendar": StoredCalendarEvent,
    "planner": StoredPlannerEvent,
    "shop": StoredShopEvent,
    "forget": StoredForgetEvent,
    "recall": StoredRecallEvent,
    "clock": StoredClockEvent,
    "counter": StoredCounterEvent,
}
"""The form of an event's body, by the column `kind`."""


# Published plans.

StoredPlan = tuple[str, str | None, int, int, dict[str, list[StoredOperation]]]
"""The column `body` of the table `plans`.

It holds the reason, the last event id, the length of a published list, the sum of all starts and ends, and by machine
the lists that differ from the plan before. A row that is marked `whole` has all lists.
"""


class StoredCause(StoredForm):
    """One cause of a plan, as a code with its arguments by name."""

    code: str
    args: dict[str, str | int | float]


StoredCauses = list[StoredCause]
"""The causes of a plan. If it has any, they follow its `StoredPlan` in `body`, as a second zlib stream."""

StoredPlacements = list[tuple[str, int, str]]
"""The column `placements` of the table `latest_plan`: order id, step and machine of each operation, in start order."""


# The board's lists: the column `body` of the table `board_entries`. An absent key means that the entry has none.


# This form needs the call syntax because `from` is a Python keyword. A place is a machine and a position from 1.
StoredMove = TypedDict("StoredMove", {"order_id": str, "from": tuple[str, int], "to": tuple[str, int]})
with_config(_CLOSED)(StoredMove)


class StoredGain(StoredForm):
    """By how much a plan is better than the one before it."""

    late_orders: int
    tardiness: int
    end: int
    mean_end: int


class StoredHistoryEntry(StoredForm, total=False):
    """A published plan. The keys from `since` on compare it with the plan that has that id."""

    plan_id: Required[int]
    at: Required[int]
    reason: Required[str]
    authors: Required[list[str]]
    since: int
    added: int
    removed: int
    moved: int
    moves: list[StoredMove]
    now_late: list[str]
    now_on_time: list[str]
    gain: StoredGain


class StoredAlarm(StoredForm, total=False):
    """An alarm that was raised at `at`."""

    at: Required[int]
    kind: Required[str]
    message: Required[str]
    alarm_id: str
    order_id: str
    remedy: dict[str, str | int | float]
    cleared_at: int


BOARD_ENTRY_FORMS: dict[str, Any] = {"history": StoredHistoryEntry, "alarms": StoredAlarm}
"""The form of an entry's body, by the column `list`."""
