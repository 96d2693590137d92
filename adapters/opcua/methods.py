"""The OPC UA server's methods, through which clients report orders, machine states and progress.

Each method builds the message that MQTT would have carried, submits it, and returns its ack.
"""

import asyncio
from collections.abc import Awaitable, Callable, Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

from asyncua import Server, ua
from asyncua.ua import VariantType

from ...shop.errors import quote_value
from ..mqtt.codec import decode, encode
from ..ports.integration import IntegrationHost
from ..signals.processor import SignalProcessor
from .address_space import AddressSpace
from .variables import NULL_TIME


class Method(NamedTuple):
    """The definition of a method, in terms of the MQTT message that it stands for."""

    topic: str
    """The topic level after `in/`."""
    arguments: tuple[str, ...]
    """The fields of the message that the caller gives, in order."""
    fixed_fields: Mapping[str, str] = {}
    returns_note: bool = False
    """Whether the ack's note is a third result. Clients rely on the number of results, so a method keeps its own."""


METHODS = {
    "ReportOrder": Method("order", ("order_id", "product", "quantity", "due", "release", "priority", "event_id")),
    "CancelOrder": Method("order", ("order_id", "event_id"), {"action": "cancel"}),
    "ReportState": Method("machine", ("machine", "state", "reason", "expected_up", "event_id")),
    "ReportProgress": Method("progress", ("machine", "order_id", "action", "done", "scrap", "step", "event_id")),
    "ReportWork": Method(
        "progress",
        (
            "machine",
            "order_id",
            "action",
            "done",
            "scrap",
            "made",
            "scrapped",
            "step",
            "operator",
            "own_totals",
            "event_id",
        ),
        returns_note=True,
    ),
}
_TYPE_BY_FIELD = {
    **dict.fromkeys(("quantity", "done", "scrap", "made", "scrapped"), VariantType.Double),
    **dict.fromkeys(("priority", "step"), VariantType.UInt32),
    **dict.fromkeys(("due", "release", "expected_up"), VariantType.DateTime),
    "own_totals": VariantType.Boolean,
}
"""The fields that are not strings."""
_FIELDS_OMITTED_IF_ZERO = ("done", "scrap", "made", "scrapped", "step")


async def add_methods(server: Server, space: AddressSpace, host: IntegrationHost, processor: SignalProcessor) -> None:
    """Add the `Reports` object, with all methods, to the server."""
    parent = await server.nodes.objects.add_object_with_id(*space.id_and_name("Reports"))
    for name, method in METHODS.items():
        inputs = [_describe_argument(field) for field in method.arguments]
        outputs = [_describe_argument("status"), _describe_argument("error")]
        if method.returns_note:
            outputs.append(_describe_argument("note"))
        handler = _create_handler(name, host, processor)
        await parent.add_method_with_id(*space.id_and_name(f"Reports/{name}"), handler, inputs, outputs)


def _describe_argument(field: str) -> ua.Argument:
    argument = ua.Argument()
    argument.Name = ua.String(field.title().replace("_", ""))
    argument.DataType = ua.NodeId(ua.Int32(_TYPE_BY_FIELD.get(field, VariantType.String).value))
    argument.ValueRank = ua.Int32(ua.ValueRank.Scalar)
    return argument


def _create_handler(name: str, host: IntegrationHost, processor: SignalProcessor) -> Callable[..., Awaitable[object]]:
    method = METHODS[name]

    async def handle_call(_parent: ua.NodeId, *arguments: ua.Variant) -> object:
        values = [argument.Value for argument in arguments]
        refusal = _check_arguments(method, values)
        if refusal is not None:
            return refusal
        fields = {
            field: value for field, value in zip(method.arguments, values, strict=True) if not _is_omitted(field, value)
        }
        levels = ["in", method.topic]
        if method.topic != "order":
            levels.append(str(fields.pop("machine", "")))
        payload = encode({**fields, **method.fixed_fields})
        ack = await asyncio.wrap_future(host.submit(lambda floor: decode(levels, payload, floor.shop.zone), "opcua"))
        results = [ack["status"], ack["error"] or ""]
        if method.returns_note:
            results.append(ack.get("note", ""))
        else:
            about = f"order {quote_value(fields['order_id'])}: " if "order_id" in fields else ""
            processor.report_note(" ".join([name, *levels[2:]]), ack, about)
        return [ua.Variant(result, VariantType.String) for result in results]

    return handle_call


def _check_arguments(method: Method, values: Sequence[object]) -> ua.StatusCode | ua.CallMethodResult | None:
    """Return the OPC UA error for a wrong number of arguments or for one that is not a scalar, or else None."""
    if len(values) < len(method.arguments):
        return _status(ua.StatusCodes.BadArgumentsMissing)
    if len(values) > len(method.arguments):
        return _status(ua.StatusCodes.BadTooManyArguments)
    is_scalar = [isinstance(value, str | int | float | datetime | None) for value in values]
    if all(is_scalar):
        return None
    results = [_status(ua.StatusCodes.Good if valid else ua.StatusCodes.BadTypeMismatch) for valid in is_scalar]
    return ua.CallMethodResult(_status(ua.StatusCodes.BadInvalidArgument), results)


def _is_omitted(field: str, value: object) -> bool:
    """Return whether the value means "not given". OPC UA has no optional arguments, so an empty value stands in."""
    return value in (None, "", NULL_TIME) or (field in _FIELDS_OMITTED_IF_ZERO and value == 0)


def _status(code: int) -> ua.StatusCode:
    return ua.StatusCode(ua.UInt32(code))
