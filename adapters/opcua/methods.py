"""The server's methods. Each makes the message that MQTT would have carried, and returns its ack."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping
from datetime import datetime
from typing import NamedTuple

from asyncua import Server, ua

from ..mqtt.codec import decode, encode
from ..ports.integration import IntegrationHost
from .address_space import NO_TIME, AddressSpace, Type


class Method(NamedTuple):
    topic: str
    arguments: tuple[str, ...]
    fixed: Mapping[str, str] = {}


METHODS = {
    "ReportOrder": Method("order", ("order_id", "product", "quantity", "due", "release", "priority", "event_id")),
    "CancelOrder": Method("order", ("order_id", "event_id"), {"action": "cancel"}),
    "ReportState": Method("machine", ("machine", "state", "reason", "expected_up", "event_id")),
    "ReportProgress": Method("progress", ("machine", "order_id", "action", "done", "scrap", "step", "event_id")),
}
_TYPES = {
    **dict.fromkeys(("quantity", "done", "scrap"), Type.Double),
    **dict.fromkeys(("priority", "step"), Type.UInt32),
    **dict.fromkeys(("due", "release", "expected_up"), Type.DateTime),
}
_ZERO_IS_NONE = ("done", "scrap", "step")


async def add_methods(server: Server, space: AddressSpace, host: IntegrationHost) -> None:
    parent = await server.nodes.objects.add_object(*space.named("Reports"))
    for name, method in METHODS.items():
        inputs, outputs = map(_argument, method.arguments), map(_argument, ("status", "error"))
        await parent.add_method(*space.named(f"Reports/{name}"), _handler(method, host), list(inputs), list(outputs))


def _argument(key: str) -> ua.Argument:
    argument = ua.Argument()
    argument.Name = ua.String(key.title().replace("_", ""))
    argument.DataType = ua.NodeId(ua.Int32(_TYPES.get(key, Type.String).value))
    argument.ValueRank = ua.Int32(ua.ValueRank.Scalar)
    return argument


def _handler(method: Method, host: IntegrationHost) -> Callable[..., Awaitable[object]]:
    async def call(_: ua.NodeId, *given: ua.Variant) -> object:
        if len(given) != len(method.arguments):
            few = len(given) < len(method.arguments)
            return _status(ua.StatusCodes.BadArgumentsMissing if few else ua.StatusCodes.BadTooManyArguments)
        fits = [isinstance(each.Value, str | int | float | datetime | None) for each in given]
        if not all(fits):
            results = [_status(ua.StatusCodes.Good if fit else ua.StatusCodes.BadTypeMismatch) for fit in fits]
            return ua.CallMethodResult(_status(ua.StatusCodes.BadInvalidArgument), results)
        data = {key: each.Value for key, each in zip(method.arguments, given, strict=True) if _given(key, each.Value)}
        levels = ["in", method.topic, *([] if method.topic == "order" else [str(data.pop("machine", ""))])]
        payload = encode({**data, **method.fixed})
        answer = host.submit(lambda floor: decode(levels, payload, floor.shop.zone), "opcua")
        ack = await asyncio.wrap_future(answer)
        return [ua.Variant(ack["status"], Type.String), ua.Variant(ack["error"] or "", Type.String)]

    return call


def _given(key: str, value: object) -> bool:
    """A method has no optional arguments, so each type's empty value stands for none."""
    return value not in (None, "", NO_TIME) and not (key in _ZERO_IS_NONE and value == 0)


def _status(code: int) -> ua.StatusCode:
    return ua.StatusCode(ua.UInt32(code))
