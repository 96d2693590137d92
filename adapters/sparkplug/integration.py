"""The wiring: the host application and the edge node, each on a connection of its own to the daemon's broker."""

from contextlib import ExitStack
from typing import Self

from ...shop.settings.sparkplug import SparkplugOptions, default_sparkplug_id
from ..mqtt.client import stable_client_id
from ..ports.integration import IntegrationHost
from ..ports.published_plan import PublishedPlan
from ..signals.processor import SignalProcessor
from .edge import EdgeNode, Offer
from .host import HostApplication
from .machines import MachineBindings
from .payload import DataType
from .session import Role, Session
from .tags import device_metrics, node_metrics


class SparkplugIntegration:
    def __init__(self, daemon: IntegrationHost, options: SparkplugOptions) -> None:
        self._daemon, self._options = daemon, options
        self._signals = SignalProcessor(daemon, "sparkplug")
        self._sessions: list[Session] = []
        self._edge: EdgeNode | None = None
        usual, folder = default_sparkplug_id(daemon.floor.shop.name), daemon.state_folder
        host_id, node_id = options.host_id or usual, options.node_id or usual
        if options.host:
            machines = MachineBindings(options, self._signals, folder / "sparkplug-nodes.json")
            host = HostApplication(
                options, host_id, node_id, machines, lambda: daemon.floor.shop.stage_of, self._complain
            )
            self._add("host", host, host_id)
        if options.edge:
            file = folder / "sparkplug-bdseq.json"
            self._edge = EdgeNode(options.group, node_id, options.primary_host, file, self._complain)
            self._add("edge", self._edge, f"{options.group}/{node_id}")

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            stack.enter_context(self._signals)
            for session in self._sessions:
                stack.enter_context(session)
            self._running = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        # They say goodbye side by side, so a broker that does not answer is waited for only once.
        for session in self._sessions:
            session.stop()
        self._running.close()

    def publish_plan(self, published: PublishedPlan) -> None:
        if self._edge:
            offer: Offer = {None: node_metrics(published.plan.workload.floor.shop, published.summary)}
            for each in published.lists:
                offer[each["machine"]] = device_metrics(each, self._options.next_jobs)
            if not self._options.datasets:
                offer = {name: [it for it in metrics if it.type != DataType.DATASET] for name, metrics in offer.items()}
            self._edge.offer = offer
        for session in self._sessions:
            session.wake()

    def _add(self, title: str, role: Role, identity: str) -> None:
        def alarm(fault: str) -> None:
            self._daemon.raise_alarm("integration", fault)

        # Two daemons that claim one Sparkplug id get one client id, and so find out.
        mqtt = self._daemon.settings.mqtt
        client_id = (
            f"{mqtt.client_id}-{title}" if mqtt.client_id else stable_client_id(f"flowdispatch{title}", identity)
        )
        self._sessions.append(Session(title, role, self._daemon.endpoint, client_id, mqtt.keepalive, alarm))

    def _complain(self, topic: str, cause: str) -> None:
        self._signals.complain(f"group {self._options.group}", f"{topic}: {cause}")
