"""Serialises a plan for a worker process.

The packing runs in the daemon's own process, so only what has changed since the last snapshot is packed again.
"""

import pickle
from collections.abc import Callable
from dataclasses import fields, replace
from functools import lru_cache
from operator import attrgetter
from typing import Any, NamedTuple

from ..shop.floor import Floor
from ..shop.model import Shop
from ..shop.order import Order, StepProgress
from ..shop.plan import Operation, Placement, Plan
from ..shop.workload import Workload

ORDERS_BETWEEN_PAUSES = 25
"""Packing so many orders takes about a millisecond."""

_ORDER_FIELDS = tuple(field.name for field in fields(Order))
_DEFINITION_INDEX = _ORDER_FIELDS.index("definition")
_STEPS_INDEX = _ORDER_FIELDS.index("steps")
_order_values = attrgetter(*_ORDER_FIELDS)
_step_values = attrgetter(*(field.name for field in fields(StepProgress)))


class PlanSnapshot(NamedTuple):
    """A serialised plan. Its methods rebuild the objects anew on each call."""

    plan_id: int
    shop: str
    """The shop as JSON. A pickle would hold its caches, which are large and which the decision loop may be filling."""
    orders: list[bytes]
    """Each order, as `_pack_order` returns it."""
    bare_floor: bytes
    """The pickled floor without its shop, orders and undo records."""
    operations: bytes
    """The operations, pickled as plain tuples."""
    unplanned: dict[str, str]
    now: int
    reserve: float

    def floor(self) -> Floor:
        """Rebuild the floor. It has no undo records."""
        shop = unpack_shop(self.shop)
        orders = (_unpack_order(data, shop) for data in self.orders)
        floor: Floor = pickle.loads(self.bare_floor)
        return replace(floor, shop=shop, orders={order.id: order for order in orders})

    def placements(self) -> list[Placement]:
        """Rebuild the order of work, without its times."""
        return [(order_id, step, machine) for order_id, step, machine, *_ in pickle.loads(self.operations)]

    def plan(self) -> Plan:
        """Rebuild the whole plan. Its tasks and fixed runs follow from the floor."""
        workload = replace(Workload.from_floor(self.floor(), self.now), reserve=self.reserve).with_unplanned(
            self.unplanned
        )
        return Plan(workload, tuple(map(Operation._make, pickle.loads(self.operations))))


@lru_cache(maxsize=2)  # Later jobs then find the shop's calendars and routes already worked out.
def unpack_shop(text: str) -> Shop:
    """Rebuild a shop from the result of `SnapshotPacker.pack_shop`."""
    return Shop.model_validate_json(text)


def _pack_order(order: Order, shop: Shop) -> bytes:
    """Return an order as pickled plain values, which is several times faster than pickling its records.

    A product of the shop is given by its name, so that its orders share it again, and with it their cached tasks.
    """
    values = list(_order_values(order))
    product = shop.product.get(order.product)
    if order.definition is product or order.definition == product:
        values[_DEFINITION_INDEX] = order.product
    values[_STEPS_INDEX] = list(map(_step_values, order.steps))
    return pickle.dumps(values)


def _unpack_order(data: bytes, shop: Shop) -> Order:
    values = pickle.loads(data)
    if isinstance(values[_DEFINITION_INDEX], str):
        values[_DEFINITION_INDEX] = shop.product[values[_DEFINITION_INDEX]]
    values[_STEPS_INDEX] = tuple(map(_unpack_step, values[_STEPS_INDEX]))
    return Order(*values)


@lru_cache(maxsize=4096)  # Most steps have not begun, and are the same for every order of their product.
def _unpack_step(values: tuple[Any, ...]) -> StepProgress:
    return StepProgress(*values)


class _PackedShop(NamedTuple):
    shop: Shop
    text: str


class _PackedOrder(NamedTuple):
    order: Order
    shop: Shop
    data: bytes


class SnapshotPacker:
    """Makes plan snapshots, and reuses the parts that have not changed.

    Any thread may call it without a lock, because each cache is read once and replaced whole.
    """

    def __init__(self) -> None:
        self._shop: _PackedShop | None = None
        self._orders: dict[str, _PackedOrder] = {}
        self._last_snapshot: PlanSnapshot | None = None

    def pack_shop(self, shop: Shop) -> str:
        """Return a shop as JSON."""
        packed = self._shop
        if packed is None or packed.shop is not shop:
            packed = _PackedShop(shop, shop.model_dump_json(exclude_unset=True))
            self._shop = packed
        return packed.text

    def pack(self, plan_id: int, plan: Plan, pause: Callable[[], object]) -> PlanSnapshot:
        """Return the snapshot of a plan. `pause` is called between parts of the work, to let other threads run."""
        snapshot = self._last_snapshot
        if snapshot and snapshot.plan_id == plan_id:
            return snapshot
        workload = plan.workload
        orders = self._pack_orders(workload.floor, pause)
        pause()
        no_shop: Any = None
        snapshot = PlanSnapshot(
            plan_id=plan_id,
            shop=self.pack_shop(workload.floor.shop),
            orders=orders,
            bare_floor=pickle.dumps(replace(workload.floor, shop=no_shop, orders={}, undo_records={})),
            operations=pickle.dumps(list(map(tuple, plan.operations))),
            unplanned=dict(workload.unplanned),
            now=workload.now,
            reserve=workload.reserve,
        )
        self._last_snapshot = snapshot
        return snapshot

    def _pack_orders(self, floor: Floor, pause: Callable[[], object]) -> list[bytes]:
        """Pack the floor's orders. Orders are immutable, so the same object in the same shop is not packed again."""
        cached = self._orders
        orders = {}
        newly_packed = 0
        for order_id, order in floor.orders.items():
            packed = cached.get(order_id)
            if packed is None or packed.order is not order or packed.shop is not floor.shop:
                packed = _PackedOrder(order, floor.shop, _pack_order(order, floor.shop))
                newly_packed += 1
                if newly_packed % ORDERS_BETWEEN_PAUSES == 0:
                    pause()
            orders[order_id] = packed
        self._orders = orders
        return [packed.data for packed in orders.values()]
