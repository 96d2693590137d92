"""The state of the floor: what was ordered, how far it has come, and which machines are down."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

from flowdispatch.shop.model import Shop


@dataclass(frozen=True, slots=True)
class Work:
    """How far one step of one order has come.

    `worked` is the open time spent since `done` last changed, counted up to `since`. The count runs on from
    `since`, which is None while the work stands still.
    """

    stage: str
    status: Literal["waiting", "running", "paused", "done"] = "waiting"
    machine: str | None = None
    started: int | None = None
    reported: int = 0
    done: float = 0
    worked: int = 0
    since: int | None = None


@dataclass(frozen=True, slots=True)
class Order:
    id: str
    product: str
    quantity: float
    received: int
    work: tuple[Work, ...]
    release: int | None = None
    due: int | None = None
    priority: int = 0
    stamp: int = field(default=0, compare=False)
    closed: int | None = None
    cancelled: bool = False

    @property
    def started(self) -> bool:
        return any(work.status != "waiting" for work in self.work)

    @property
    def weight(self) -> int:
        return 1 + self.priority

    def with_work(self, step: int, work: Work) -> "Order":
        return replace(self, work=(*self.work[:step], work, *self.work[step + 1 :]))


@dataclass(frozen=True, slots=True)
class MachineState:
    """`stamp` dates the newest state message. `running` names an order and a step."""

    down_since: int | None = None
    expected_up: int | None = None
    reason: str | None = None
    stamp: int = field(default=0, compare=False)
    running: tuple[str, int] | None = None

    @property
    def down(self) -> bool:
        return self.down_since is not None


@dataclass(frozen=True, slots=True)
class Floor:
    """Never changed in place. `orders` is in order of arrival, and holds closed ones until they are forgotten."""

    shop: Shop
    orders: Mapping[str, Order]
    machines: Mapping[str, MachineState]

    @classmethod
    def empty(cls, shop: Shop) -> "Floor":
        return cls(shop, {}, dict.fromkeys(shop.stage_of, MachineState()))

    def open_orders(self) -> Iterator[Order]:
        return (order for order in self.orders.values() if order.closed is None)

    def with_order(self, order: Order) -> "Floor":
        return replace(self, orders={**self.orders, order.id: order})

    def with_machine(self, name: str, state: MachineState) -> "Floor":
        return replace(self, machines={**self.machines, name: state})

    def up_at(self, machine: str, now: int) -> int:
        """When a machine is expected to work again. An overdue repair gets the usual repair time more, and again."""
        state = self.machines[machine]
        if state.down_since is None:
            return now
        usual = self.shop.usual_repair(machine)
        expected = state.down_since + usual if state.expected_up is None else state.expected_up
        return expected if expected > now else expected + ((now - expected) // usual + 1) * usual

    def worked(self, work: Work, now: int) -> int:
        """Open time spent on a step since its count last changed."""
        return work.worked + (0 if work.since is None else self.shop.calendar.open_time(work.since, now))
