"""Serialises a plan for a worker process.

The packing runs in the daemon's own process, so only what has changed since the last snapshot is packed again.
"""

import pickle
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

from ..shop.floor import Floor
from ..shop.model import Shop
from ..shop.order import Order
from ..shop.plan import Operation, Placement, Plan
from ..shop.workload import Workload

ORDERS_BETWEEN_PAUSES = 25
"""Packing so many orders takes about a millisecond."""


class PlanSnapshot(NamedTuple):
    """A serialised plan. Its methods rebuild the objects anew on each call."""

    plan_id: int
    shop: str
    """The shop as JSON. A pickle would hold its caches, which are large and which the decision loop may be filling."""
    orders: list[bytes]
    """Each order, pickled."""
    bare_floor: bytes
    """The pickled floor without its shop, orders and undo records."""
    operations: bytes
    """The operations, pickled as plain tuples."""
    unplanned: dict[str, str]
    now: int
    reserve: float

    def floor(self) -> Floor:
        """Rebuild the floor. It has no undo records."""
        orders = {order.id: order for order in map(pickle.loads, self.orders)}
        floor: Floor = pickle.loads(self.bare_floor)
        return replace(floor, shop=unpack_shop(self.shop), orders=orders)

    def placements(self) -> list[Placement]:
        """Rebuild the order of work, without its times."""
        return [(order_id, step, machine) for order_id, step, machine, *_ in pickle.loads(self.operations)]

    def plan(self) -> Plan:
        """Rebuild the whole plan."""
        workload = replace(Workload.from_floor(self.floor(), self.now), reserve=self.reserve).with_unplanned(
            self.unplanned
        )
        return Plan(workload, tuple(map(Operation._make, pickle.loads(self.operations))))


@lru_cache(maxsize=2)  # Later jobs then find the shop's calendars and routes already worked out.
def unpack_shop(text: str) -> Shop:
    """Rebuild a shop from the result of `SnapshotPacker.pack_shop`."""
    return Shop.model_validate_json(text)


class _PackedShop(NamedTuple):
    shop: Shop
    text: str


class _PackedOrder(NamedTuple):
    order: Order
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
        """Pickle the floor's orders. Orders are immutable, so the same object needs no new pickle."""
        cached = self._orders
        orders = {}
        newly_packed = 0
        for order_id, order in floor.orders.items():
            packed = cached.get(order_id)
            if packed is None or packed.order is not order:
                packed = _PackedOrder(order, pickle.dumps(order))
                newly_packed += 1
                if newly_packed % ORDERS_BETWEEN_PAUSES == 0:
                    pause()
            orders[order_id] = packed
        self._orders = orders
        return [packed.data for packed in orders.values()]
