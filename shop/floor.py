"""Defines the floor state: the orders, and the state of each machine.

All records are immutable; `transitions` derives each new state from an event. Instants are epoch milliseconds.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Literal

from .calendar import Calendar
from .copying import replace
from .definitions import Step
from .model import Shop
from .order import MachineWork, OperationId, Order, StepProgress
from .readonly import layered, make_fields_read_only, read_only


@dataclass(frozen=True, slots=True)
class ActiveChangeover:
    """A changeover that has begun.

    It needs `remaining_ms` of open time from `working_since`, which is None while the machine is down. `operation` is
    what it prepares for, or None if that operation no longer exists.
    """

    operation: OperationId | None
    remaining_ms: int
    working_since: int | None = None


@dataclass(frozen=True, slots=True)
class CounterState:
    """How far one of a machine's piece counters has been followed.

    - `name`: identifies the counter among those of its machine.
    - `reading`, `changed_at`: the last reading that was believed, and when the counter reached it.
    - `unbooked`: the pieces up to that reading which are still to be booked.
    - `doubtful_reading`: a later reading that is believed only if the following ones go on from it.
    """

    name: str
    reading: float
    changed_at: int
    unbooked: float = 0
    doubtful_reading: float | None = None


@dataclass(frozen=True, slots=True)
class MachineState:
    """The state of one machine.

    - `down_since`, `expected_up`, `reason`: the breakdown that plans assume, if any.
    - `message_timestamp`: the ordering timestamp of the newest state message.
    - `running`: the operations that it works on, in the order in which it began them.
    - `family`: the product family that ran last, or that the machine is being changed to.
    - `queue`: the operations that must follow the running work, in order. They are those pinned to a position, those
      that stood ahead of them, and the one whose changeover has begun. A queue holds nothing that is running, done or
      on hold, and the queues never deadlock.
    - `unknown`: whether the machine cannot be reached. `was_down` is then its last known state.
    - `counters`: the piece counters that the daemon reads. They have no bearing on plans.
    """

    down_since: int | None = None
    expected_up: int | None = None
    reason: str | None = None
    message_timestamp: int = field(default=0, compare=False)
    running: tuple[OperationId, ...] = ()
    family: str | None = None
    changeover: ActiveChangeover | None = None
    queue: tuple[OperationId, ...] = ()
    unknown: bool = False
    was_down: bool = False
    counters: tuple[CounterState, ...] = field(default=(), compare=False)

    @property
    def reported_down(self) -> bool:
        """Whether the machine last reported that it is down, whatever has been assumed since."""
        return self.was_down if self.unknown else self.down

    @property
    def published_state(self) -> Literal["up", "down", "unknown"]:
        """The state that messages show."""
        if self.unknown:
            return "unknown"
        return "down" if self.down else "up"

    @property
    def down(self) -> bool:
        """Whether plans treat the machine as down. While its state is unknown, this is an assumption."""
        return self.down_since is not None

    @property
    def changeover_for(self) -> OperationId | None:
        """The operation for which a changeover was begun."""
        return self.changeover.operation if self.changeover else None


@dataclass(frozen=True, slots=True)
class CalendarException:
    """Overtime, a closure or maintenance from a calendar event. Without a machine or stage it is for the whole shop."""

    type: Literal["overtime", "closure", "maintenance"]
    start: int
    end: int
    machine: str | None = None
    stage: str | None = None
    reason: str | None = None
    message_timestamp: int = field(default=0, compare=False)


@dataclass(frozen=True, slots=True)
class UndoRecord:
    """What one report changed, so that the report can be taken back.

    `order_id` is the order that the report named. `orders` holds (before, after) for each changed order, and `machines`
    holds (name, before, after) for each changed machine.
    """

    event_id: str
    order_id: str | None
    orders: tuple[tuple[Order, Order], ...]
    machines: tuple[tuple[str, MachineState, MachineState], ...]


@dataclass(frozen=True, slots=True)
class Floor:
    """The state of the whole shop floor at one point in the journal.

    - `orders`: by id, in order of arrival. Closed orders stay until a `ForgetEvent` drops them.
    - `calendar_exceptions`: by entry id.
    - `paused`: whether the planner has paused automatic resequencing.
    - `undo_records`: the last reports of each machine, oldest first.
    """

    shop: Shop
    orders: Mapping[str, Order]
    machines: Mapping[str, MachineState]
    calendar_exceptions: Mapping[str, CalendarException] = field(default_factory=dict)
    paused: bool = False
    undo_records: Mapping[str, tuple[UndoRecord, ...]] = field(default_factory=dict, compare=False, repr=False)

    def __post_init__(self) -> None:
        make_fields_read_only(self, "orders", "machines", "calendar_exceptions")

    @classmethod
    def empty(cls, shop: Shop) -> Floor:
        """Return a floor with no orders, on which every machine is up and idle."""
        return cls(shop, {}, dict.fromkeys(shop.stage_of, MachineState()))

    def open_orders(self) -> Iterator[Order]:
        return (order for order in self.orders.values() if order.closed is None)

    def with_order(self, order: Order) -> Floor:
        return replace(self, orders=layered(self.orders).with_item(order.id, order))

    def with_machine(self, name: str, state: MachineState) -> Floor:
        return replace(self, machines=read_only(self.machines).with_item(name, state))

    def progress(self, operation: OperationId) -> StepProgress:
        order_id, step = operation
        return self.orders[order_id].steps[step]

    def with_progress(self, operation: OperationId, progress: StepProgress) -> Floor:
        order_id, step = operation
        return self.with_order(self.orders[order_id].with_progress(step, progress))

    def calendar(self, machine: str) -> Calendar:
        """Return a machine's open time, including calendar events. Machines with the same hours share one object."""
        calendar = self.shop.calendar_of(machine)
        if not self.calendar_exceptions:
            return calendar
        stage = self.shop.stage_of[machine]
        entries = [
            entry
            for entry in self.calendar_exceptions.values()
            if entry.machine in (None, machine) and entry.stage in (None, stage)
        ]
        opened = [(entry.start, entry.end) for entry in entries if entry.type == "overtime"]
        closed = [(entry.start, entry.end) for entry in entries if entry.type != "overtime"]
        return calendar.with_exceptions(opened, closed)

    def step(self, operation: OperationId) -> Step:
        """Return the definition of an operation's step."""
        order_id, step = operation
        return self.orders[order_id].route[step]

    def eligible_machines(self, operation: OperationId) -> tuple[str, ...]:
        """Return the machines that can do an operation, without regard to pins or progress.

        A machine of the stage that has reported work on the operation can do it, whatever the shop file says.
        """
        order_id, step = operation
        order = self.orders[order_id]
        progress = order.steps[step]
        eligible = self.shop.eligible_machines(order.route[step], order.definition)
        for work in progress.work:
            if work.machine not in eligible and self.shop.stage_of.get(work.machine) == progress.stage:
                eligible += (work.machine,)
        return eligible

    def family(self, order_id: str) -> str:
        """Return the family of an order's product."""
        return self.orders[order_id].definition.family

    def family_on(self, machine: str) -> str | None:
        """Return the family that a machine is set up for: the last that it ran, or else its initial family."""
        return self.machines[machine].family or self.shop.machine[machine].initial_family

    def expected_up_at(self, machine: str, now: int) -> int:
        """Return when a machine is expected to work again, or `now` if it is up.

        An overdue repair is extended by the usual repair time as often as needed to end in the future.
        """
        state = self.machines[machine]
        if state.down_since is None:
            return now
        repair_ms = self.shop.repair_time_ms(machine)
        expected = state.down_since + repair_ms if state.expected_up is None else state.expected_up
        if expected > now:
            return expected
        extensions = (now - expected) // repair_ms + 1
        return expected + extensions * repair_ms

    def worked_time(self, work: MachineWork, now: int) -> int:
        """Return the open time, in milliseconds, that a machine has spent on a step since its counts last changed."""
        if work.working_since is None:
            return work.worked_ms
        return work.worked_ms + self.calendar(work.machine).open_time(work.working_since, now)

    def with_work(self, operation: OperationId, work: MachineWork) -> Floor:
        """Return the floor with a machine's record of an operation replaced. Only its times may differ."""
        return self.with_progress(operation, self.progress(operation).with_work(work))

    def changeover_left(self, machine: str, now: int) -> int:
        """Return the open time, in milliseconds, that a machine's active changeover still needs, or 0 without one."""
        changeover = self.machines[machine].changeover
        if changeover is None:
            return 0
        since = changeover.working_since
        elapsed = 0 if since is None else self.calendar(machine).open_time(since, now)
        return max(0, changeover.remaining_ms - elapsed)
