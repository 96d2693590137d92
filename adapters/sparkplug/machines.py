"""Binds Sparkplug devices to the shop's machines, and passes their metrics on as those machines' signals."""

import time
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import NamedTuple

import structlog
from pydantic import TypeAdapter

from ...shop.errors import quote_value
from ...shop.settings.sparkplug import DeviceOptions, SparkplugOptions
from ..signals.processor import SignalProcessor
from .conventions import resolve_metrics
from .json_store import JsonStore
from .nodes import MetricTable, NodeState
from .payload import Scalar

log = structlog.get_logger(__name__)


class _Binding(NamedTuple):
    """The device that reports for a machine. `device` is None if the node itself does."""

    node: str
    device: str | None
    table: MetricTable
    resolved_options: DeviceOptions
    """The machine's options, with the names of the metrics that this device's birth has."""


class _LastNode(NamedTuple):
    """The node that last reported for a machine. It is stored as a JSON array, so the fields must keep their order."""

    node: str
    alive: bool


class MachineBindings:
    """Tracks which device reports for each machine.

    When a machine's birth is expected, the machine keeps its state for `rebirth_seconds`, and its link counts as lost
    only if the birth has not come by then. `nodes_file` keeps each machine's last node across restarts.
    """

    def __init__(self, options: SparkplugOptions, processor: SignalProcessor, nodes_file: Path) -> None:
        self._options = options
        self._processor = processor
        self._last_nodes = JsonStore(nodes_file, TypeAdapter(dict[str, _LastNode]), dict[str, _LastNode]())
        self._machine_options: dict[str, DeviceOptions] = {}
        self._bindings: dict[str, _Binding] = {}
        self._birth_deadlines: dict[str, float] = {}

    def known_nodes(self) -> set[str]:
        """Return the nodes that the shop file names, and those that have reported for a machine in any run."""
        configured = {options.node for options in self._machine_options.values() if options.node}
        seen = {last.node for machine, last in self._last_nodes.value.items() if machine in self._machine_options}
        return configured | seen

    def set_machines(self, machines: Collection[str], nodes: Mapping[str, NodeState]) -> None:
        """Forget the machines that have left the shop, and bind new ones to devices of the nodes that are online."""
        for machine in self._machine_options.keys() - machines:
            del self._machine_options[machine]
            self._unbind(machine)
        for machine in machines:
            if machine not in self._machine_options:
                self._add_machine(machine, nodes)

    def on_birth(self, node: str, device: str | None, table: MetricTable) -> None:
        """Bind a newborn node or device to the machines that it matches. A node's birth voids those of its devices."""
        for machine in self._machines_bound_to(node, device):
            del self._bindings[machine]
            self._expect_birth(machine)
        for machine in self._machine_options:
            self._try_to_bind(machine, node, device, table)

    def on_data(self, table: MetricTable, values: list[tuple[str, Scalar]]) -> None:
        """Pass new values, as pairs of metric name and value, to the machines that are bound to `table`."""
        for machine, binding in self._bindings.items():
            if binding.table is table:
                self._pass_on_values(machine, binding, values)

    def on_death(self, node: str, device: str | None) -> None:
        """Mark as lost the machines of a device, or of a whole node."""
        reason = f"the Sparkplug {'device' if device else 'node'} {device or node} is offline"
        for machine in self._machines_bound_to(node, device):
            self._mark_lost(machine, reason)

    def mark_all_lost(self, reason: str) -> None:
        for machine in [*self._bindings, *self._birth_deadlines]:
            self._mark_lost(machine, reason)

    def expire_overdue_births(self, now: float) -> None:
        """Mark as lost every machine whose expected birth has not come in time."""
        for machine, deadline in list(self._birth_deadlines.items()):
            if deadline <= now:
                self._mark_lost(machine, "no Sparkplug birth")

    def deadlines(self) -> list[float]:
        """Return the times at which expected births become overdue, by `time.monotonic`."""
        return list(self._birth_deadlines.values())

    def _add_machine(self, machine: str, nodes: Mapping[str, NodeState]) -> None:
        options = self._options.options_for_machine(machine)
        if options.reads_nothing:
            return
        self._machine_options[machine] = options
        last = self._last_nodes.value.get(machine)
        is_configured = any(entry.machine == machine for entry in self._options.machines)
        if is_configured or (last and last.alive):
            self._expect_birth(machine)
        for node_id, node in nodes.items():
            if not node.is_daemon:
                for device, table in node.tables.items():
                    self._try_to_bind(machine, node_id, device, table)

    def _machines_bound_to(self, node: str, device: str | None) -> list[str]:
        """Return the machines bound to a device, or with `device` None to the node or any of its devices."""
        return [
            machine
            for machine, binding in self._bindings.items()
            if binding.node == node and device in (None, binding.device)
        ]

    def _expect_birth(self, machine: str) -> None:
        self._birth_deadlines[machine] = time.monotonic() + self._options.rebirth_seconds

    def _unbind(self, machine: str) -> None:
        self._bindings.pop(machine, None)
        self._birth_deadlines.pop(machine, None)

    def _mark_lost(self, machine: str, reason: str) -> None:
        self._unbind(machine)
        self._processor.mark_lost(self._machine_options[machine], reason)
        if last := self._last_nodes.value.get(machine):
            self._save_last_node(machine, _LastNode(last.node, alive=False))

    def _save_last_node(self, machine: str, last: _LastNode) -> None:
        self._last_nodes.save(self._last_nodes.value | {machine: last})

    def _try_to_bind(self, machine: str, node: str, device: str | None, table: MetricTable) -> None:
        """Bind the device to the machine if it matches, has something to read, and no other node has the machine."""
        options = self._machine_options[machine]
        if not options.matches_device(node, device):
            return

        def report_problem(cause: str) -> None:
            # A node is often named after its machine and leaves the metrics to a device, which is no mistake.
            if device or options.device:
                self._processor.alarm_once(machine, cause)

        current = self._bindings.get(machine)
        if current and current.node != node:
            both = f"{quote_value(current.node)} and {quote_value(node)}"
            report_problem(f"both {both} have its device; choose one with node")
            return
        # Only the machine's own options have the timeout, so that a birth with other metrics leaves none running.
        resolved = resolve_metrics(options, table.types, report_problem).model_copy(update={"timeout": None})
        if not (resolved.state or resolved.count or resolved.scrap):
            report_problem(
                f"the birth of {quote_value(device or node)} has no state or count to read; name the metrics"
            )
            return
        binding = _Binding(node, device, table, resolved)
        self._bindings[machine] = binding
        self._birth_deadlines.pop(machine, None)
        self._save_last_node(machine, _LastNode(node, alive=True))
        metric_names = {"state": resolved.state, "count": resolved.count, "scrap": resolved.scrap}
        log.info("a Sparkplug device is born", machine=machine, node=node, device=device, **metric_names)
        self._pass_on_values(machine, binding, list(table.values.items()))

    def _pass_on_values(self, machine: str, binding: _Binding, values: list[tuple[str, Scalar]]) -> None:
        resolved = binding.resolved_options
        good_values = [(name, value) for name, value in values if value is not None]
        # Counts go first, because pieces that arrive together with a stop were made before it.
        for name, value in good_values:
            if name in (resolved.count, resolved.scrap):
                self._processor.record_count(resolved, value, "count" if name == resolved.count else "scrap")
        for name, value in good_values:
            if name == resolved.state:
                self._processor.record_state(resolved, value)
        options = self._machine_options[machine]
        if resolved.state and binding.table.values[resolved.state] is None:
            self._processor.mark_lost(options, f"the metric {resolved.state} has no good value")
        else:
            self._processor.mark_alive(options)
