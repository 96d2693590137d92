"""TODO: say what this module is for."""

from ..errors import InputError, describe_unknown
from ..floor import Floor, MachineState, Order


def require_machine(floor: Floor, machine: str) -> MachineState:
    if machine not in floor.machines:
        raise InputError(f"machine: {describe_unknown('machine', machine, floor.machines)}")
    return floor.machines[machine]


def require_order(floor: Floor, order_id: str) -> Order:
    order = floor.orders.get(order_id)
    if order is None:
        raise InputError(f"order_id: unknown order {order_id!r}")
    if order.cancelled:
        raise InputError(f"order_id: order {order.id!r} was cancelled")
    return order


def select_steps(order: Order, number: int | None) -> list[int]:
    """The step that a message numbers from 1, or else all."""
    if number and number > len(order.steps):
        raise InputError(f"step: the route of order {order.id!r} ends with step {len(order.steps)}")
    return [number - 1] if number else list(range(len(order.steps)))


def candidate_steps(floor: Floor, order: Order, machine: str, number: int | None) -> list[int]:
    """The steps of an order that a message about a machine can mean. There is at least one."""
    require_machine(floor, machine)
    if order.product not in floor.shop.product:
        raise InputError(f"order_id: the product of order {order.id!r} is no longer in the shop file")
    stage = floor.shop.stage_of[machine]
    steps = [step for step in select_steps(order, number) if order.steps[step].stage == stage]
    if number and not steps:
        raise InputError(f"step: step {number} of order {order.id!r} is {order.steps[number - 1].stage}, not {stage}")
    if not steps:
        raise InputError(f"machine: the route of order {order.id!r} does not visit {stage}")
    if order.closed is not None:
        return steps
    eligible = {step: floor.eligible_machines((order.id, step)) for step in steps}
    if able := [step for step in steps if machine in eligible[step]]:
        return able
    raise InputError(f"machine: {machine!r} cannot make {order.product!r}; {', '.join(eligible[steps[0]])} can")
