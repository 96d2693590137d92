"""The state of the floor: what was ordered, how far it has come, and which machines are down."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

from .calendar import Calendar
from .definitions import Step
from .model import Shop, count_lots
from .readonly import make_fields_read_only, read_only

RUSH_WEIGHT = 1024
"""The weight that rushing adds: more than any priority."""

OperationId = tuple[str, int]
"""An operation: the order's id and the step, counted from 0."""


@dataclass(frozen=True, slots=True)
class StepProgress:
    """How far one step of one order has come.

    `done` counts the good pieces and `scrap` the others. `worked` is the open time spent since either last changed,
    counted up to `since`. The count runs on from `since`, which is None while the work stands still; after a move
    it starts below zero, by the setup. `ended` is when the step's own finish was reported. `pin` is the machine that
    the planner chose, and `fixed` says that they chose its position in that machine's queue too.
    """

    stage: str
    status: Literal["waiting", "running", "paused", "done"] = "waiting"
    machine: str | None = None
    started: int | None = None
    reported: int = 0
    done: float = 0
    worked_ms: int = 0
    working_since: int | None = None
    scrap: float = 0
    ended: int | None = None
    pinned_machine: str | None = None
    position_pinned: bool = False

    def without_machine(self) -> "StepProgress":
        """The same work taken off its machine: only what was counted goes with it."""
        return replace(self, status="waiting", machine=None, started=None, worked_ms=0, working_since=None)


@dataclass(frozen=True, slots=True)
class Order:
    id: str
    product: str
    quantity: float
    received: int
    steps: tuple[StepProgress, ...]
    release: int | None = None
    due: int | None = None
    priority: int = 0
    message_timestamp: int = field(default=0, compare=False)
    closed: int | None = None
    cancelled: bool = False
    held: bool = False
    rush: bool = False

    @property
    def started(self) -> bool:
        return any(work.status != "waiting" or work.done or work.scrap for work in self.steps)

    @property
    def hold_in_effect(self) -> bool:
        """Whether a hold keeps it off the lists. It cannot while a machine is at work on it."""
        return self.held and all(work.status != "running" for work in self.steps)

    @property
    def weight(self) -> int:
        return 1 + self.priority + RUSH_WEIGHT * self.rush

    @property
    def shortfall(self) -> float:
        """How much less than was ordered will come out, after the scrap so far."""
        return self.quantity - self.quantity_reaching(len(self.steps))

    def quantity_reaching(self, step: int) -> float:
        """The good quantity that has reached a step or still will. Scrap that was made up for does not lower it."""
        quantity = self.quantity
        for work in self.steps[:step]:
            if work.scrap:
                quantity = max(quantity - work.scrap, min(work.done, quantity))
        return quantity

    def quantity_left(self, step: int) -> float:
        """What is still to be worked on at a step."""
        work = self.steps[step]
        return max(0, self.quantity_reaching(step) - work.done - work.scrap)

    def with_progress(self, step: int, work: StepProgress) -> "Order":
        return replace(self, steps=(*self.steps[:step], work, *self.steps[step + 1 :]))


@dataclass(frozen=True, slots=True)
class ActiveChangeover:
    """A changeover under way for an operation. It needs `left` of open time from `since`, or None if it stands."""

    operation: OperationId | None
    remaining_ms: int
    working_since: int | None = None


@dataclass(frozen=True, slots=True)
class MachineState:
    """`stamp` dates the newest state message. `family` is the one that ran last, or that it is being changed to.

    `queue` is what must follow the running work, in order: operations pinned to a position, those that stood ahead of
    them, and the one that a changeover is for. It holds nothing that is running, done or held, and never deadlocks.

    `down` is how the machine is planned. While its state is `unknown`, `was_down` is the last that was known of it.
    """

    down_since: int | None = None
    expected_up: int | None = None
    reason: str | None = None
    message_timestamp: int = field(default=0, compare=False)
    running: OperationId | None = None
    family: str | None = None
    changeover: ActiveChangeover | None = None
    queue: tuple[OperationId, ...] = ()
    unknown: bool = False
    was_down: bool = False

    @property
    def reported_down(self) -> bool:
        """Whether the last word from the machine was that it is down, whatever is assumed since."""
        return self.was_down if self.unknown else self.down

    @property
    def published_state(self) -> Literal["up", "down", "unknown"]:
        return "unknown" if self.unknown else "down" if self.down else "up"

    @property
    def down(self) -> bool:
        return self.down_since is not None

    @property
    def changeover_for(self) -> OperationId | None:
        """The operation for which a changeover was begun."""
        return self.changeover.operation if self.changeover else None

    def without_running(self, operation: OperationId) -> "MachineState":
        return replace(self, running=None) if self.running == operation else self


@dataclass(frozen=True, slots=True)
class CalendarException:
    """Overtime, a closure or maintenance that came as an event. With no machine and no stage it is for the shop."""

    type: Literal["overtime", "closure", "maintenance"]
    start: int
    end: int
    machine: str | None = None
    stage: str | None = None
    reason: str | None = None
    message_timestamp: int = field(default=0, compare=False)


@dataclass(frozen=True, slots=True)
class UndoRecord:
    """What one report changed: orders and machines, each as it was before and after. `order_id` is the one it named."""

    event_id: str
    order_id: str | None
    orders: tuple[tuple[Order, Order], ...]
    machines: tuple[tuple[str, MachineState, MachineState], ...]


@dataclass(frozen=True, slots=True)
class Floor:
    """Never changed in place. `orders` is in order of arrival, and holds closed ones until they are forgotten.

    `calendar_exceptions` is by id. `paused` says that the planner has stopped automatic resequencing.
    `traces` holds each machine's last reports, oldest first, so that they can be taken back.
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
    def empty(cls, shop: Shop) -> "Floor":
        return cls(shop, {}, dict.fromkeys(shop.stage_of, MachineState()))

    def open_orders(self) -> Iterator[Order]:
        return (order for order in self.orders.values() if order.closed is None)

    def with_order(self, order: Order) -> "Floor":
        return replace(self, orders=read_only(self.orders).with_item(order.id, order))

    def with_machine(self, name: str, state: MachineState) -> "Floor":
        return replace(self, machines=read_only(self.machines).with_item(name, state))

    def progress(self, operation: OperationId) -> StepProgress:
        return self.orders[operation[0]].steps[operation[1]]

    def with_progress(self, operation: OperationId, work: StepProgress) -> "Floor":
        return self.with_order(self.orders[operation[0]].with_progress(operation[1], work))

    def calendar(self, machine: str) -> Calendar:
        """A machine's open time, with the calendar events. Machines with the same hours share one object."""
        calendar, stage = self.shop.calendar_of(machine), self.shop.stage_of[machine]
        if not self.calendar_exceptions:
            return calendar
        own = [
            each
            for each in self.calendar_exceptions.values()
            if each.machine in (None, machine) and each.stage in (None, stage)
        ]
        opened = [(each.start, each.end) for each in own if each.type == "overtime"]
        return calendar.with_exceptions(opened, [(each.start, each.end) for each in own if each.type != "overtime"])

    def step(self, operation: OperationId) -> Step:
        return self.shop.product[self.orders[operation[0]].product].route[operation[1]]

    def eligible_machines(self, operation: OperationId) -> tuple[str, ...]:
        return self.shop.eligible_machines(self.step(operation), self.orders[operation[0]].product)

    def transfer_batch(self, order: Order) -> float | None:
        """The size of an order's transfer batches, or None if it moves whole."""
        size = self.shop.product[order.product].transfer_batch
        return size if size and count_lots(order.quantity, size) > 1 else None

    def family(self, order_id: str) -> str:
        return self.shop.product[self.orders[order_id].product].family

    def family_on(self, machine: str) -> str | None:
        """The family that a machine is set up for: the last it ran, or else the one that the shop file gives."""
        return self.machines[machine].family or self.shop.machine[machine].initial_family

    def up_at(self, machine: str, now: int) -> int:
        """When a machine is expected to work again. An overdue repair gets the usual repair time more, and again."""
        state = self.machines[machine]
        if state.down_since is None:
            return now
        usual = self.shop.repair_time_ms(machine)
        expected = state.down_since + usual if state.expected_up is None else state.expected_up
        return expected if expected > now else expected + ((now - expected) // usual + 1) * usual

    def worked_time(self, work: StepProgress, now: int) -> int:
        """Open time spent on a step since its count last changed."""
        if work.working_since is None or work.machine is None:
            return work.worked_ms
        return work.worked_ms + self.calendar(work.machine).open_time(work.working_since, now)

    def changeover_left(self, machine: str, now: int) -> int:
        """The open time that a changeover under way still needs, or 0."""
        changing = self.machines[machine].changeover
        if changing is None:
            return 0
        lately = 0 if changing.working_since is None else self.calendar(machine).open_time(changing.working_since, now)
        return max(0, changing.remaining_ms - lately)
