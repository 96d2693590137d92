"""Turns a terminal's request for rework into the planner's event. No other action of the planner is open to it."""

from pydantic import ValidationError

from ...shop.errors import InputError, describe_validation_error, quote_value
from ...shop.events import BaseEvent, PlannerEvent
from ...shop.floor import Floor
from ...shop.transitions.lookup import require_machine, require_order
from ...shop.values import Name, Ordinal, Quantity
from ..mqtt.codec import BadMessageError, parse_json_object


class ReworkRequest(BaseEvent):
    """Sends `quantity` pieces of an order back to `step`, which counts from 1."""

    machine: Name
    order_id: Name
    step: Ordinal
    quantity: Quantity
    operator: Name | None = None


def read_rework_request(floor: Floor, machine: str, payload: bytes) -> PlannerEvent:
    """Return the event for a request's body. Raise BadMessageError if it is not valid, or not this machine's affair."""
    data = parse_json_object(payload)
    event_id = data.get("event_id") if isinstance(data.get("event_id"), str) else None
    try:
        request = ReworkRequest.model_validate({"machine": machine} | data, context={"zone": floor.shop.zone})
        if request.machine != machine:
            raise InputError(f"machine: {quote_value(request.machine)} is not the path's {quote_value(machine)}")
        _require_step_up_to_machine(floor, request)
    except ValidationError as error:
        raise BadMessageError(describe_validation_error(error), event_id) from None
    except InputError as error:
        raise BadMessageError(str(error), event_id) from None
    return PlannerEvent.model_construct(action="rework", **dict(request))


def _require_step_up_to_machine(floor: Floor, request: ReworkRequest) -> None:
    """Raise InputError unless the order passes the machine at the requested step or at a later one."""
    machine = request.machine
    require_machine(floor, machine)
    order = require_order(floor, request.order_id, may_be_cancelled=True)
    own_steps = [step + 1 for step in range(len(order.steps)) if machine in floor.eligible_machines((order.id, step))]
    if not own_steps:
        raise InputError(f"order_id: the route of order {order.id!r} does not pass {machine}")
    if request.step > own_steps[-1]:
        raise InputError(
            f"step: {machine} does step {own_steps[-1]} of order {order.id!r}, so it cannot send pieces to a later one"
        )
