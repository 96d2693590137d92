"""Which device speaks for which machine, and its metrics handed on as that machine's signals."""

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


class Source(NamedTuple):
    node: str
    device: str | None
    catalogue: MetricTable
    metrics: DeviceOptions


class Seen(NamedTuple):
    node: str
    alive: bool


class MachineBindings:
    """A machine is awaited while a birth is due for it, and its link is lost only if that fails to come."""

    def __init__(self, options: SparkplugOptions, signals: SignalProcessor, file: Path) -> None:
        self._options, self._signals = options, signals
        self._seen = JsonStore(file, TypeAdapter(dict[str, Seen]), dict[str, Seen]())
        self._links: dict[str, DeviceOptions] = {}
        self._sources: dict[str, Source] = {}
        self._awaited: dict[str, float] = {}

    def known_nodes(self) -> set[str]:
        """Those that the shop file names, or that have spoken for a machine, also before a restart."""
        named = {link.node for link in self._links.values() if link.node}
        return named | {seen.node for machine, seen in self._seen.value.items() if machine in self._links}

    def follow_shop(self, machines: Collection[str], nodes: Mapping[str, NodeState]) -> None:
        for machine in self._links.keys() - machines:
            del self._links[machine]
            self._sources.pop(machine, None)
            self._awaited.pop(machine, None)
        for machine in [each for each in machines if each not in self._links]:
            if (link := self._options.options_for_machine(machine)).reads_nothing:
                continue
            self._links[machine] = link
            seen = self._seen.value.get(machine)
            if (seen and seen.alive) or any(each.machine == machine for each in self._options.machines):
                self._await(machine)
            for name, node in nodes.items():
                for device, catalogue in () if node.is_daemon else node.catalogues.items():
                    self._offer(machine, name, device, catalogue)

    def born(self, node: str, device: str | None, catalogue: MetricTable) -> None:
        """A node's birth voids the births of its devices."""
        for machine, source in list(self._sources.items()):
            if source.node == node and device in (None, source.device):
                del self._sources[machine]
                self._await(machine)
        for machine in self._links:
            self._offer(machine, node, device, catalogue)

    def changed(self, catalogue: MetricTable, values: list[tuple[str, Scalar]]) -> None:
        for machine, source in self._sources.items():
            if source.catalogue is catalogue:
                self._read(machine, source, values)

    def died(self, node: str, device: str | None) -> None:
        why = f"the Sparkplug {'device' if device else 'node'} {device or node} is offline"
        for machine, source in list(self._sources.items()):
            if source.node == node and device in (None, source.device):
                self._lose(machine, why)

    def lose_all(self, why: str) -> None:
        for machine in [*self._sources, *self._awaited]:
            self._lose(machine, why)

    def give_up(self, now: float) -> list[float]:
        """Stop waiting for births that are overdue, and give the deadlines of the rest."""
        for machine in [each for each, deadline in self._awaited.items() if deadline <= now]:
            self._lose(machine, "no Sparkplug birth")
        return list(self._awaited.values())

    def _await(self, machine: str) -> None:
        self._awaited[machine] = time.monotonic() + self._options.rebirth_seconds

    def _lose(self, machine: str, why: str) -> None:
        self._sources.pop(machine, None)
        self._awaited.pop(machine, None)
        self._signals.lost(self._links[machine], why)
        if seen := self._seen.value.get(machine):
            self._seen.keep(self._seen.value | {machine: Seen(seen.node, alive=False)})

    def _offer(self, machine: str, node: str, device: str | None, catalogue: MetricTable) -> None:
        link = self._links[machine]
        if not link.matches_device(node, device):
            return

        def complain(cause: str) -> None:
            # A node is often named after its machine, and leaves the metrics to a device.
            if device or link.device:
                self._signals.complain(machine, cause)

        if (holder := self._sources.get(machine)) and holder.node != node:
            complain(f"both {quote_value(holder.node)} and {quote_value(node)} have its device; choose one with node")
            return
        # The link's own options keep the time, so that a birth with other metrics leaves no timeout running.
        metrics = resolve_metrics(link, catalogue.types, complain).model_copy(update={"timeout": None})
        if not (metrics.state or metrics.count or metrics.scrap):
            complain(f"the birth of {quote_value(device or node)} has no state or count to read; name the metrics")
            return
        self._sources[machine] = source = Source(node, device, catalogue, metrics)
        self._awaited.pop(machine, None)
        self._seen.keep(self._seen.value | {machine: Seen(node, alive=True)})
        names = {"state": metrics.state, "count": metrics.count, "scrap": metrics.scrap}
        log.info("a Sparkplug device is born", machine=machine, node=node, device=device, **names)
        self._read(machine, source, list(catalogue.values.items()))

    def _read(self, machine: str, source: Source, values: list[tuple[str, Scalar]]) -> None:
        metrics, present = source.metrics, [(name, value) for name, value in values if value is not None]
        # Pieces that come with a stop were made before it.
        for name, value in present:
            if name in (metrics.count, metrics.scrap):
                self._signals.count(metrics, value, "count" if name == metrics.count else "scrap")
        for name, value in present:
            if name == metrics.state:
                self._signals.state(metrics, value)
        if metrics.state and source.catalogue.values[metrics.state] is None:
            self._signals.lost(self._links[machine], f"the metric {metrics.state} has no good value")
        else:
            self._signals.heard(self._links[machine])
