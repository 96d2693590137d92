"""Finds the work that a machine's counted pieces belong to, and how fast the machine can make them."""

import math
from collections.abc import Iterator

from ...shop.definitions import Step
from ...shop.floor import Floor
from ...shop.model import Shop
from ...shop.order import MAX_OVERRUN_FACTOR, OperationId
from ..ports.published_plan import PublishedPlan


def find_last_operation(floor: Floor, machine: str) -> OperationId | None:
    """Return the operation that an idle machine ran last, if it can still take pieces.

    It cannot once somebody has finished or cancelled it, or the machine is being changed over.
    """
    reports = [
        ((work.timestamp, work.started or 0), order.id, step)
        for order in floor.orders.values()
        for step, progress in enumerate(order.steps)
        for work in progress.work
        if work.machine == machine
    ]
    if not reports or floor.machines[machine].changeover:
        return None
    _, order_id, step = max(reports)
    order = floor.orders[order_id]
    return None if order.cancelled or order.steps[step].finish in ("count", "all") else (order_id, step)


def find_next_operation(floor: Floor, published: PublishedPlan | None, machine: str) -> OperationId | None:
    """Return the first operation on the machine's dispatch list that can be started."""
    for (order_id, step), status in _list_open_items(floor, published, machine):
        if status != "waiting" and floor.progress((order_id, step)).status != "running":
            return order_id, step
    return None


def _list_open_items(floor: Floor, published: PublishedPlan | None, machine: str) -> Iterator[tuple[OperationId, str]]:
    """Yield the operation and status of each item on the machine's list that is still open on the floor."""
    lists = published.lists if published else ()
    for item in (item for each in lists if each["machine"] == machine for item in each["items"]):
        order = floor.orders.get(item["order_id"])
        step = item["step"] - 1
        is_open = order and order.closed is None and step < len(order.steps) and order.quantity_left(step) > 0
        if order and is_open and order.steps[step].stage == item["stage"]:
            yield (order.id, step), item["status"]


def estimate_standard_output(
    floor: Floor, published: PublishedPlan | None, machine: str, elapsed_ms: float, *, follow_list: bool
) -> float:
    """Return the pieces that a machine makes in some time at its standard pace, without any setup.

    Orders that run at once add up. Of those that it may have run instead, the fastest counts.
    """
    shop = floor.shop

    def output_of(operation: OperationId) -> float:
        order_id, _ = operation
        output = _output_of_step(shop, floor.step(operation), machine, elapsed_ms)
        # A step without a running time has no pace, so only the order's size limits it.
        return output if math.isfinite(output) else MAX_OVERRUN_FACTOR * floor.orders[order_id].quantity

    if machine not in floor.machines:
        return 0
    running = floor.machines[machine].running
    outputs = [sum(map(output_of, running))] if running else []
    if follow_list:
        outputs += [output_of(operation) for operation, _ in _list_open_items(floor, published, machine)]
    if not running and (last := find_last_operation(floor, machine)):
        outputs.append(output_of(last))
    if outputs:
        return max(outputs)
    steps = [step for product in shop.products for step in product.route if step.stage == shop.stage_of[machine]]
    return max(filter(math.isfinite, (_output_of_step(shop, step, machine, elapsed_ms) for step in steps)), default=0)


def _output_of_step(shop: Shop, step: Step, machine: str, elapsed_ms: float) -> float:
    """Return the pieces that a step yields in some time. A whole load may come out at any moment, so one is added."""
    load = (shop.capacity(step, machine) or 0) if step.per_load else 0
    time_per_piece = step.per_unit + (step.per_load / load if step.per_load and load else 0)
    if not time_per_piece:
        return math.inf
    return load + elapsed_ms / shop.unit_ms * shop.machine[machine].speed / time_per_piece
