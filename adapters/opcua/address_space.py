"""The server's variables: the plan's figures and each machine's list, under node ids made from their names."""

from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from typing import Any

from asyncua import Node, Server, ua

from ...shop.messages.dispatch import DispatchList, Item
from ...shop.values import escape_name
from ..mqtt.codec import encode
from ..ports.published_plan import PublishedPlan

NAMESPACE = "urn:flowdispatch"
NO_TIME = datetime(1601, 1, 1, tzinfo=UTC)
"""OPC UA's null DateTime (OPC 10000-6, 5.2.2.5)."""

Type = ua.VariantType
Variables = Mapping[str, tuple[ua.VariantType, Callable[[Any], object]]]


def _time(text: str | None) -> datetime:
    return datetime.fromisoformat(text).astimezone(UTC) if text else NO_TIME


def _current(listed: DispatchList) -> Item | None:
    return next((item for item in listed["items"][:1] if item["status"] in ("running", "paused")), None)


def _next(listed: DispatchList) -> Item | None:
    return next(iter(listed["items"][bool(_current(listed)) :]), None)


def _of(which: Callable[[DispatchList], Any], key: str, nothing: str | float) -> Callable[[DispatchList], object]:
    return lambda listed: type(nothing)(item[key]) if (item := which(listed)) else nothing


def _column(key: str, convert: Callable[[Any], object] = str) -> Callable[[Any], object]:
    return lambda listed: [convert(item[key]) for item in listed["items"]]


# PlanId comes last, so whoever sees it change finds the rest up to date.
PLAN: Variables = {
    "Reason": (Type.String, lambda plan: plan["reason"]),
    "GeneratedAt": (Type.DateTime, lambda plan: _time(plan["generated_at"])),
    "OpenOrders": (Type.UInt32, lambda plan: plan["open_orders"]),
    "LateOrders": (Type.UInt32, lambda plan: plan["late_orders"]),
    "UnplannedOrders": (Type.UInt32, lambda plan: len(plan["unplanned"])),
    "Makespan": (Type.Double, lambda plan: float(plan["makespan"])),
    "Paused": (Type.Boolean, lambda plan: plan["paused"]),
    "PlanId": (Type.UInt64, lambda plan: plan["plan_id"]),
}
MACHINE: Variables = {
    "State": (Type.String, lambda listed: listed["state"]),
    "ExpectedUp": (Type.DateTime, lambda listed: _time(listed["expected_up"])),
    "CurrentOrder": (Type.String, _of(_current, "order_id", "")),
    "CurrentProduct": (Type.String, _of(_current, "product", "")),
    "CurrentDone": (Type.Double, _of(_current, "done", 0.0)),
    "CurrentLeft": (Type.Double, _of(_current, "quantity", 0.0)),
    "NextOrder": (Type.String, _of(_next, "order_id", "")),
    "NextProduct": (Type.String, _of(_next, "product", "")),
    "Json": (Type.String, lambda listed: encode(listed).decode()),
}
COLUMNS: Variables = {
    "Orders": (Type.String, _column("order_id")),
    "Products": (Type.String, _column("product")),
    "Quantities": (Type.Double, _column("quantity", float)),
    "Starts": (Type.DateTime, _column("start", _time)),
    "Ends": (Type.DateTime, _column("end", _time)),
    "Statuses": (Type.String, _column("status")),
}


class AddressSpace:
    """A variable has the status BadWaitingForInitialData until the first plan."""

    def __init__(self, server: Server, namespace: int) -> None:
        self._server, self._namespace = server, namespace
        self._made, self._listed = set[str](), set[str]()
        self._written: dict[str, object] = {}

    def named(self, path: str, name: str | None = None) -> tuple[ua.NodeId, ua.QualifiedName]:
        node_id = ua.NodeId(ua.String(path), ua.Int16(self._namespace))
        return node_id, ua.QualifiedName(name or path.rpartition("/")[2], self._namespace)

    async def build(self, machines: list[str]) -> None:
        objects = self._server.nodes.objects
        await self._add(await objects.add_object(*self.named("Plan")), "Plan", PLAN)
        self._folder = await objects.add_folder(*self.named("Machines"))
        await self._keep(machines)

    async def show(self, published: PublishedPlan) -> None:
        await self._keep([listed["machine"] for listed in published.lists])
        for listed in published.lists:
            await self._write(_path(listed["machine"]), {**COLUMNS, **MACHINE}, listed)
        await self._write("Plan", PLAN, published.summary)

    async def _keep(self, machines: list[str]) -> None:
        """A machine that has left is only unlisted, since asyncua deletes nodes without telling their subscribers."""
        for name in self._listed - set(machines):
            await self._folder.delete_reference(self.named(_path(name))[0], ua.ObjectIds.Organizes)
            await self._blank(_path(name), {**COLUMNS, **MACHINE}, ua.StatusCodes.BadOutOfService)
        for name in machines:
            if name not in self._made:
                node = await self._folder.add_object(*self.named(_path(name), name))
                await self._add(node, _path(name), MACHINE)
                await self._add(node, _path(name), COLUMNS, arrays=True)
            elif name not in self._listed:
                await self._folder.add_reference(self.named(_path(name))[0], ua.ObjectIds.Organizes)
        self._listed = set(machines)
        self._made |= self._listed

    async def _add(self, parent: Node, path: str, variables: Variables, *, arrays: bool = False) -> None:
        for name, (kind, _) in variables.items():
            empty = ua.Variant([] if arrays else ua.get_default_value(kind), kind)
            node = await parent.add_variable(*self.named(f"{path}/{name}"), empty)
            if arrays:
                await node.write_value_rank(ua.ValueRank.OneDimension)
                await node.write_array_dimensions([0])  # type: ignore[arg-type]
        await self._blank(path, variables, ua.StatusCodes.BadWaitingForInitialData)

    async def _blank(self, path: str, variables: Variables, why: int) -> None:
        for place in (f"{path}/{name}" for name in variables):
            data = ua.DataValue(StatusCode=ua.StatusCode(ua.UInt32(why)))
            await self._server.write_attribute_value(self.named(place)[0], data)
            self._written.pop(place, None)

    async def _write(self, path: str, variables: Variables, source: object) -> None:
        now: Any = datetime.now(UTC)
        for name, (kind, read) in variables.items():
            if (value := read(source)) != self._written.get(place := f"{path}/{name}"):
                data = ua.DataValue(ua.Variant(value, kind), SourceTimestamp=now, ServerTimestamp=now)
                await self._server.write_attribute_value(self.named(place)[0], data)
                self._written[place] = value


def _path(machine: str) -> str:
    return f"Machines/{escape_name(machine)}"
