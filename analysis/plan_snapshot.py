"""A plan on its way to a worker. Packing is the daemon's share of each job, so only what has changed is packed anew."""

import pickle
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

from ..shop.floor import Floor, Order
from ..shop.model import Shop
from ..shop.plan import Operation, Placement, Plan
from ..shop.workload import Workload

ORDERS_AT_A_TIME = 25
"""About a millisecond's work."""


class PlanSnapshot(NamedTuple):
    """The shop is JSON, since its caches are large and the decision loop may be filling them. The rest is pickled."""

    plan_id: int
    shop: str
    orders: list[bytes]
    bare_floor: bytes
    operations: bytes
    unplanned: dict[str, str]
    now: int
    reserve: float

    def floor(self) -> Floor:
        orders = {order.id: order for order in map(pickle.loads, self.orders)}
        floor: Floor = pickle.loads(self.bare_floor)
        return replace(floor, shop=unpack_shop(self.shop), orders=orders)

    def placements(self) -> list[Placement]:
        return [operation[:3] for operation in pickle.loads(self.operations)]

    def plan(self) -> Plan:
        workload = replace(Workload.of(self.floor(), self.now), reserve=self.reserve).without(self.unplanned)
        return Plan(workload, tuple(map(Operation._make, pickle.loads(self.operations))))


@lru_cache(maxsize=2)  # One job after another finds the shop's calendars and routes worked out.
def unpack_shop(text: str) -> Shop:
    return Shop.model_validate_json(text)


class SnapshotPacker:
    """For any thread. `give_way` is called between the parts of the work."""

    def __init__(self) -> None:
        self._shop: tuple[Shop | None, str] = None, ""
        self._orders: dict[str, tuple[Order, bytes]] = {}
        self._last: PlanSnapshot | None = None

    def pack_shop(self, shop: Shop) -> str:
        known = self._shop
        if known[0] is not shop:
            self._shop = known = shop, shop.model_dump_json(exclude_unset=True)
        return known[1]

    def pack(self, plan_id: int, plan: Plan, give_way: Callable[[], object]) -> PlanSnapshot:
        if (last := self._last) and last.plan_id == plan_id:
            return last
        workload, floor, known = plan.workload, plan.workload.floor, self._orders
        orders, fresh = {}, 0
        for name, order in floor.orders.items():
            if (packed := known.get(name)) is None or packed[0] is not order:
                packed, fresh = (order, pickle.dumps(order)), fresh + 1
                if fresh % ORDERS_AT_A_TIME == 0:
                    give_way()
            orders[name] = packed
        give_way()
        nothing: Any = None
        self._orders = orders
        self._last = parcel = PlanSnapshot(
            plan_id,
            self.pack_shop(floor.shop),
            [data for _, data in orders.values()],
            pickle.dumps(replace(floor, shop=nothing, orders={}, undo_records={})),
            pickle.dumps(list(map(tuple, plan.operations))),
            dict(workload.unplanned),
            workload.now,
            workload.reserve,
        )
        return parcel
