"""Finds the machine, order and steps that an event names or affects."""

from collections.abc import Iterable

from ..errors import InputError, describe_unknown
from ..events import Event, OrderEvent, PlannerEvent, ProgressEvent, ShopEvent, UndoEvent
from ..floor import Floor, MachineState
from ..order import Order


def require_machine(floor: Floor, machine: str) -> MachineState:
    """Return the state of a machine. Raise InputError if it is unknown."""
    if machine not in floor.machines:
        raise InputError(f"machine: {describe_unknown('machine', machine, floor.machines)}")
    return floor.machines[machine]


def require_order(floor: Floor, order_id: str, *, may_be_cancelled: bool = False) -> Order:
    """Return an order. Raise InputError if it is unknown or cancelled."""
    order = floor.orders.get(order_id)
    if order is None:
        raise InputError(f"order_id: unknown order {order_id!r}")
    if order.cancelled and not may_be_cancelled:
        raise InputError(f"order_id: order {order.id!r} was cancelled")
    return order


def select_steps(order: Order, step_number: int | None) -> list[int]:
    """Return the index of the step that a message numbers from 1, or all indexes if it names no step."""
    if step_number and step_number > len(order.steps):
        raise InputError(f"step: the route of order {order.id!r} ends with step {len(order.steps)}")
    return [step_number - 1] if step_number else list(range(len(order.steps)))


def visits_to_stage(order: Order, stage: str, step_number: int | None) -> list[int]:
    """Return the steps of an order at a stage, or the numbered one. Raise InputError if that is at another stage."""
    steps = [step for step in select_steps(order, step_number) if order.steps[step].stage == stage]
    if step_number and not steps:
        named_stage = order.steps[step_number - 1].stage
        raise InputError(f"step: step {step_number} of order {order.id!r} is {named_stage}, not {stage}")
    return steps


def candidate_steps(floor: Floor, order: Order, machine: str, step_number: int | None) -> list[int]:
    """Return the steps of an order that a machine can do. Raise InputError if there are none."""
    require_machine(floor, machine)
    stage = floor.shop.stage_of[machine]
    steps = visits_to_stage(order, stage, step_number)
    if not steps:
        raise InputError(f"machine: the route of order {order.id!r} does not visit {stage}")
    eligible_steps = [step for step in steps if machine in floor.eligible_machines((order.id, step))]
    if not eligible_steps:
        alternatives = ", ".join(floor.eligible_machines((order.id, steps[0]))) or "no machine"
        raise InputError(f"machine: {machine!r} cannot make {order.product!r}; {alternatives} can")
    return eligible_steps


def affected_order_ids(before: Floor, event: Event) -> Iterable[str]:
    """Return the ids of the orders whose progress an event can change."""
    match event:
        case ProgressEvent():
            # A start also pauses the machine's other work.
            running = before.machines[event.machine].running
            return dict.fromkeys([event.order_id] + [order_id for order_id, _ in running])
        case OrderEvent() | PlannerEvent():
            return [event.order_id] if event.order_id else []
        case UndoEvent() | ShopEvent():
            return before.orders
    return ()
