"""Creates the OPC UA server's nodes for the plan and the machines, and writes each new plan into them."""

from datetime import UTC, datetime
from typing import Any

from asyncua import Node, Server, ua

from ...shop.values import escape_name
from ..ports.published_plan import PublishedPlan
from .variables import MACHINE_ARRAYS, MACHINE_SCALARS, MACHINE_VARIABLES, PLAN_VARIABLES, Variables

NAMESPACE = "urn:flowdispatch"
_ORGANIZES = ua.NodeId(ua.Int32(ua.ObjectIds.Organizes))


class AddressSpace:
    """The server's nodes. The id of a node is its path, such as `Machines/lathe/State`.

    Until the first plan, every variable has the status BadWaitingForInitialData.
    """

    def __init__(self, server: Server, namespace_index: int) -> None:
        self._server = server
        self._namespace_index = namespace_index
        self._created_machines: set[str] = set()
        self._listed_machines: set[str] = set()
        self._value_by_path: dict[str, object] = {}

    def node_id(self, path: str) -> ua.NodeId:
        return ua.NodeId(ua.String(path), ua.Int16(self._namespace_index))

    def id_and_name(self, path: str, name: str | None = None) -> tuple[ua.NodeId, ua.QualifiedName]:
        """Return the id and the browse name for a new node. The name defaults to the last level of the path."""
        return self.node_id(path), ua.QualifiedName(name or path.rpartition("/")[2], self._namespace_index)

    async def create_nodes(self, machines: list[str]) -> None:
        """Create the nodes of the plan and of the machines. This must be called before `write_plan`."""
        objects = self._server.nodes.objects
        plan_node = await objects.add_object_with_id(*self.id_and_name("Plan"))
        await self._add_variables(plan_node, "Plan", PLAN_VARIABLES)
        self._machines_folder = await objects.add_folder_with_id(*self.id_and_name("Machines"))
        await self._set_machines(machines)

    async def write_plan(self, published: PublishedPlan) -> None:
        """Write the machines' lists, and after them the plan's figures."""
        await self._set_machines([dispatch_list["machine"] for dispatch_list in published.lists])
        for dispatch_list in published.lists:
            await self._write_changes(_machine_path(dispatch_list["machine"]), MACHINE_VARIABLES, dispatch_list)
        await self._write_changes("Plan", PLAN_VARIABLES, published.summary)

    async def _set_machines(self, machines: list[str]) -> None:
        """Make the Machines folder list exactly these machines.

        A machine that has left the shop keeps its nodes, with a bad status, because asyncua would delete them without
        telling their subscribers.
        """
        folder = self._machines_folder
        for machine in self._listed_machines - set(machines):
            path = _machine_path(machine)
            await folder.delete_reference(self.node_id(path), _ORGANIZES)
            await self._clear_values(path, MACHINE_VARIABLES, ua.StatusCodes.BadOutOfService)
        for machine in machines:
            path = _machine_path(machine)
            if machine not in self._created_machines:
                node = await folder.add_object_with_id(*self.id_and_name(path, machine))
                await self._add_variables(node, path, MACHINE_SCALARS)
                await self._add_variables(node, path, MACHINE_ARRAYS, arrays=True)
            elif machine not in self._listed_machines:
                await folder.add_reference(self.node_id(path), _ORGANIZES)
        self._listed_machines = set(machines)
        self._created_machines |= self._listed_machines

    async def _add_variables(
        self, parent: Node, parent_path: str, variables: Variables, *, arrays: bool = False
    ) -> None:
        for name, variable in variables.items():
            empty = ua.Variant([] if arrays else ua.get_default_value(variable.type), variable.type)
            node = await parent.add_variable_with_id(*self.id_and_name(f"{parent_path}/{name}"), empty)
            if arrays:
                await node.write_value_rank(ua.ValueRank.OneDimension)
                await node.write_array_dimensions([0])  # type: ignore[arg-type]
        await self._clear_values(parent_path, variables, ua.StatusCodes.BadWaitingForInitialData)

    async def _clear_values(self, parent_path: str, variables: Variables, status_code: int) -> None:
        """Replace the values of the variables with a bad status."""
        for name in variables:
            path = f"{parent_path}/{name}"
            data = ua.DataValue(StatusCode=ua.StatusCode(ua.UInt32(status_code)))
            await self._server.write_attribute_value(self.node_id(path), data)
            self._value_by_path.pop(path, None)

    async def _write_changes(self, parent_path: str, variables: Variables, source: object) -> None:
        """Read each variable's value from `source`, and write those that have changed."""
        now: Any = datetime.now(UTC)
        for name, variable in variables.items():
            path = f"{parent_path}/{name}"
            value = variable.read(source)
            if value != self._value_by_path.get(path):
                data = ua.DataValue(ua.Variant(value, variable.type), SourceTimestamp=now, ServerTimestamp=now)
                await self._server.write_attribute_value(self.node_id(path), data)
                self._value_by_path[path] = value


def _machine_path(machine: str) -> str:
    return f"Machines/{escape_name(machine)}"
