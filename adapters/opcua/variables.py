"""Defines the OPC UA server's variables: the name and type of each, and how its value is read from a plan."""

from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from typing import Any, NamedTuple

from asyncua.ua import VariantType

from ...shop.messages.dispatch import DispatchItem, DispatchList
from ..mqtt.codec import encode

NULL_TIME = datetime(1601, 1, 1, tzinfo=UTC)
"""OPC UA's null DateTime (OPC 10000-6, 5.2.2.5)."""


class Variable(NamedTuple):
    """The type of a variable, and the function that reads its value from a plan summary or a dispatch list."""

    type: VariantType
    read: Callable[[Any], object]


Variables = Mapping[str, Variable]
"""Variables by their browse name, in the order in which they are written."""


def _parse_time(text: str | None) -> datetime:
    return datetime.fromisoformat(text).astimezone(UTC) if text else NULL_TIME


def _current_item(dispatch_list: DispatchList) -> DispatchItem | None:
    """Return the item that the machine has started, if any. Of several, it is the first on the list."""
    items = dispatch_list["items"]
    return items[0] if items and items[0]["status"] in ("running", "paused") else None


def _next_item(dispatch_list: DispatchList) -> DispatchItem | None:
    """Return the first item after the current one that is not running too, if any."""
    later_items = dispatch_list["items"][1 if _current_item(dispatch_list) else 0 :]
    return next((item for item in later_items if item["status"] != "running"), None)


def _list_running_orders(dispatch_list: DispatchList) -> list[str]:
    return [item["order_id"] for item in dispatch_list["items"] if item["status"] == "running"]


def _item_text(find_item: Callable[[DispatchList], Any], key: str) -> Variable:
    """Return the variable for a text field of one item. It is empty if there is no such item."""

    def read(dispatch_list: DispatchList) -> str:
        item = find_item(dispatch_list)
        return str(item[key]) if item else ""

    return Variable(VariantType.String, read)


def _item_number(find_item: Callable[[DispatchList], Any], key: str) -> Variable:
    """Return the variable for a numeric field of one item. It is 0 if there is no such item."""

    def read(dispatch_list: DispatchList) -> float:
        item = find_item(dispatch_list)
        return float(item[key]) if item else 0.0

    return Variable(VariantType.Double, read)


def _column(variant_type: VariantType, key: str, convert: Callable[[Any], object]) -> Variable:
    """Return the array variable that holds one field of every item on the list."""
    return Variable(variant_type, lambda dispatch_list: [convert(item[key]) for item in dispatch_list["items"]])


# PlanId comes last, so that a client which sees it change finds all other variables up to date.
PLAN_VARIABLES: Variables = {
    "Reason": Variable(VariantType.String, lambda summary: summary["reason"]),
    "GeneratedAt": Variable(VariantType.DateTime, lambda summary: _parse_time(summary["generated_at"])),
    "OpenOrders": Variable(VariantType.UInt32, lambda summary: summary["open_orders"]),
    "LateOrders": Variable(VariantType.UInt32, lambda summary: summary["late_orders"]),
    "UnplannedOrders": Variable(VariantType.UInt32, lambda summary: len(summary["unplanned"])),
    "Makespan": Variable(VariantType.Double, lambda summary: float(summary["makespan"])),
    "Paused": Variable(VariantType.Boolean, lambda summary: summary["paused"]),
    "PlanId": Variable(VariantType.UInt64, lambda summary: summary["plan_id"]),
}
MACHINE_SCALARS: Variables = {
    "State": Variable(VariantType.String, lambda dispatch_list: dispatch_list["state"]),
    "ExpectedUp": Variable(VariantType.DateTime, lambda dispatch_list: _parse_time(dispatch_list["expected_up"])),
    "CurrentOrder": _item_text(_current_item, "order_id"),
    "CurrentProduct": _item_text(_current_item, "product"),
    "CurrentDone": _item_number(_current_item, "done"),
    "CurrentLeft": _item_number(_current_item, "quantity"),
    "NextOrder": _item_text(_next_item, "order_id"),
    "NextProduct": _item_text(_next_item, "product"),
    "Json": Variable(VariantType.String, lambda dispatch_list: encode(dispatch_list).decode()),
}
MACHINE_ARRAYS: Variables = {
    "Orders": _column(VariantType.String, "order_id", str),
    "Products": _column(VariantType.String, "product", str),
    "Quantities": _column(VariantType.Double, "quantity", float),
    "Starts": _column(VariantType.DateTime, "start", _parse_time),
    "Ends": _column(VariantType.DateTime, "end", _parse_time),
    "Statuses": _column(VariantType.String, "status", str),
    "Steps": _column(VariantType.UInt32, "step", int),
    "Done": _column(VariantType.Double, "done", float),
    "RunningOrders": Variable(VariantType.String, _list_running_orders),
}
MACHINE_VARIABLES: Variables = {**MACHINE_ARRAYS, **MACHINE_SCALARS}
