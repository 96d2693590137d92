"""Runs the Sparkplug host application and edge node, each on its own connection to the daemon's broker."""

from contextlib import ExitStack
from typing import Self

from ...shop.settings.sparkplug import SparkplugOptions, default_sparkplug_id
from ..mqtt.client import stable_client_id
from ..ports.integration import IntegrationHost
from ..ports.published_plan import PublishedPlan
from ..signals.processor import SignalProcessor
from .edge import EdgeNode, MetricsByDevice
from .host import HostApplication
from .machines import MachineBindings
from .payload import DataType
from .session import Role, RoleConnection
from .tags import device_metrics, node_metrics


class SparkplugIntegration:
    """The integration for `[sparkplug]`. The roles that the options switch on run while the context is open."""

    def __init__(self, daemon: IntegrationHost, options: SparkplugOptions) -> None:
        self._daemon = daemon
        self._options = options
        self._processor = SignalProcessor(daemon, "sparkplug")
        self._sessions: list[RoleConnection] = []
        self._edge: EdgeNode | None = None
        default_id = default_sparkplug_id(daemon.floor.shop.name)
        host_id = options.host_id or default_id
        node_id = options.node_id or default_id
        if options.host:
            bindings = MachineBindings(options, self._processor, daemon.state_folder / "sparkplug-nodes.json")
            host = HostApplication(
                options, host_id, node_id, bindings, lambda: daemon.floor.shop.stage_of, self._report_bad_message
            )
            self._add_session("host", host, host_id)
        if options.edge:
            bd_seq_file = daemon.state_folder / "sparkplug-bdseq.json"
            self._edge = EdgeNode(options.group, node_id, options.primary_host, bd_seq_file, self._report_bad_message)
            self._add_session("edge", self._edge, f"{options.group}/{node_id}")

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            stack.enter_context(self._processor)
            for session in self._sessions:
                stack.enter_context(session)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        # The sessions disconnect in parallel, so a broker that does not answer is waited for only once.
        for session in self._sessions:
            session.stop()
        self._stack.close()

    def publish_plan(self, published: PublishedPlan) -> None:
        """Give the plan to the edge node. The host is woken too, because a new plan may come with new machines."""
        if self._edge:
            self._edge.metrics = self._build_metrics(published)
        for session in self._sessions:
            session.wake()

    def _build_metrics(self, published: PublishedPlan) -> MetricsByDevice:
        by_device: MetricsByDevice = {None: node_metrics(published.plan.workload.floor.shop, published.summary)}
        for dispatch_list in published.lists:
            by_device[dispatch_list["machine"]] = device_metrics(dispatch_list, self._options.next_jobs)
        if self._options.datasets:
            return by_device
        return {
            device: [metric for metric in metrics if metric.type != DataType.DATASET]
            for device, metrics in by_device.items()
        }

    def _add_session(self, role_name: str, role: Role, sparkplug_id: str) -> None:
        def raise_alarm(message: str) -> None:
            self._daemon.raise_alarm("integration", message)

        mqtt = self._daemon.settings.mqtt
        if mqtt.client_id:
            client_id = f"{mqtt.client_id}-{role_name}"
        else:
            # Two daemons that use the same Sparkplug id get the same client id, which is how they notice each other.
            client_id = stable_client_id(f"flowdispatch{role_name}", sparkplug_id)
        self._sessions.append(
            RoleConnection(role_name, role, self._daemon.endpoint, client_id, mqtt.keepalive, raise_alarm)
        )

    def _report_bad_message(self, topic: str, cause: str) -> None:
        self._processor.alarm_once(f"group {self._options.group}", f"{topic}: {cause}")
