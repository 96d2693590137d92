"""The host application role: it publishes its STATE, and follows the births, data and deaths of a group's nodes."""

import time
from collections.abc import Callable, Collection

import structlog

from ...shop.errors import InputError
from ...shop.settings.sparkplug import SparkplugOptions
from .machines import MachineBindings
from .nodes import MetricTable, NodeState
from .payload import (
    REBIRTH,
    DataType,
    HostState,
    Metric,
    Payload,
    decode,
    decode_state,
    encode,
    encode_state,
    utc_now_ms,
)
from .rebirths import RebirthThrottle
from .session import Connection, SparkplugMessage
from .topics import NAMESPACE, Topic, state_topic

log = structlog.get_logger(__name__)


class HostApplication:
    """The `Role` of a host application. It passes what the edge nodes publish to `bindings`.

    `own_node` is this daemon's edge node, which is ignored. `get_shop_machines` returns the current machine names,
    and a new object after each reload. `report_problem` gets the topic and the cause of a bad message.
    """

    def __init__(
        self,
        options: SparkplugOptions,
        host_id: str,
        own_node: str,
        bindings: MachineBindings,
        get_shop_machines: Callable[[], Collection[str]],
        report_problem: Callable[[str, str], object],
    ) -> None:
        self._options = options
        self._own_node = own_node
        self._bindings = bindings
        self._get_shop_machines = get_shop_machines
        self._report_problem = report_problem
        self._state_topic = state_topic(host_id)
        self._state_timestamp = 0
        self.topic_filters = [f"{NAMESPACE}/{options.group}/#", self._state_topic]
        self._nodes: dict[str, NodeState] = {}
        self._rebirths = RebirthThrottle(options.rebirth_seconds)
        self._shop_machines: Collection[str] = ()

    def prepare_will(self) -> SparkplugMessage:
        # Edge nodes ignore a STATE that is older than the last, so the timestamp grows even if the clock is set back.
        self._state_timestamp = max(utc_now_ms(), self._state_timestamp + 1)
        return self._state_message(HostState(online=False, timestamp=self._state_timestamp))

    def on_connect_sent(self) -> None:
        self._nodes = {}
        self._rebirths = RebirthThrottle(self._options.rebirth_seconds)

    def death_message(self) -> SparkplugMessage:
        return self._state_message(HostState(online=False, timestamp=max(utc_now_ms(), self._state_timestamp)))

    def on_open(self, connection: Connection) -> None:
        self._send_online_state(connection)
        self._sync_shop_machines()
        # A node that reports only changes might otherwise send nothing for hours.
        for node_id in self._bindings.known_nodes():
            self._rebirths.request(node_id)

    def on_connection_lost(self) -> None:
        self._nodes = {}
        self._sync_shop_machines()
        self._bindings.mark_all_lost("no Sparkplug link to the broker")

    def on_message(self, connection: Connection, message: SparkplugMessage) -> None:
        topic = Topic.parse(message.topic)
        try:
            if message.topic == self._state_topic:
                self._on_own_state(connection, message)
            elif topic and message.payload and topic.node != self._own_node:
                self._on_node_message(topic, message)
        except InputError as error:
            self._report_problem(message.topic, f"a message is ignored: {error}")
            if topic:
                self._rebirths.request(topic.node)
            else:
                self._send_online_state(connection)

    def do_pending_work(self, connection: Connection) -> float | None:
        self._sync_shop_machines()
        now = time.monotonic()
        for node_id in self._rebirths.take_due(now):
            log.info("asking a Sparkplug node for a rebirth", node=node_id)
            topic = Topic(self._options.group, "NCMD", node_id)
            connection.send(SparkplugMessage(str(topic), encode([Metric(REBIRTH, DataType.BOOLEAN, True)])))
        self._bindings.expire_overdue_births(now)
        deadlines = [*self._rebirths.deadlines(), *self._bindings.deadlines()]
        return min(deadlines) - now if deadlines else None

    def _state_message(self, state: HostState) -> SparkplugMessage:
        return SparkplugMessage(self._state_topic, encode_state(state), qos=1, retain=True)

    def _send_online_state(self, connection: Connection) -> None:
        connection.send(self._state_message(HostState(online=True, timestamp=self._state_timestamp)))

    def _sync_shop_machines(self) -> None:
        """Update the bindings if the shop file has been reloaded."""
        machines = self._get_shop_machines()
        if machines is not self._shop_machines:
            self._shop_machines = machines
            self._bindings.set_machines(machines, self._nodes)

    def _on_own_state(self, connection: Connection, message: SparkplugMessage) -> None:
        """Correct a STATE that does not say that this host is online: a late will, or another client's mistake."""
        if message.retain:
            return  # It dates from before this connection, and has been replaced since.
        if not (message.payload and decode_state(message.payload).online):
            self._send_online_state(connection)

    def _on_node_message(self, topic: Topic, message: SparkplugMessage) -> None:
        """Handle a birth, data or death, and request a rebirth whenever the node's state is in doubt."""
        node = self._nodes.get(topic.node)
        if node and node.is_daemon and topic.message_type not in ("NBIRTH", "NDEATH"):
            return
        if message.retain:
            # Sparkplug never retains these messages, so there is no way to know how old this one is.
            self._rebirths.request(topic.node)
            return
        payload = decode(message.payload)
        if topic.message_type == "NBIRTH":
            node = NodeState(payload)
            self._nodes[topic.node] = node
            self._rebirths.mark_answered(topic.node)
            if not node.is_daemon:
                self._bindings.on_birth(topic.node, None, node.tables[None])
        elif topic.message_type == "NDEATH":
            if node and node.matches_death(payload):
                del self._nodes[topic.node]
                self._rebirths.mark_answered(topic.node)
                self._bindings.on_death(topic.node, None)
        elif node is None or node.is_late(payload):
            self._rebirths.request(topic.node)
        else:
            # A message after a gap is still the newest, so it is applied: a breakdown must not wait for the rebirth.
            in_sequence = node.advance_sequence(payload)
            understood = self._apply_message(topic, node, payload)
            if not (in_sequence and understood):
                self._rebirths.request(topic.node)

    def _apply_message(self, topic: Topic, node: NodeState, payload: Payload) -> bool:
        """Apply data, or a device's birth or death. Return False if it holds something that no birth has declared."""
        if topic.message_type == "DBIRTH":
            node.tables[topic.device] = MetricTable(payload.metrics)
            self._bindings.on_birth(topic.node, topic.device, node.tables[topic.device])
            return True
        if topic.message_type == "DDEATH":
            node.tables.pop(topic.device, None)
            self._bindings.on_death(topic.node, topic.device)
            return True
        table = node.tables.get(topic.device)
        if table is None:
            return False
        resolved = [table.resolve(metric) for metric in payload.metrics if not metric.historical]
        values = [name_and_value for name_and_value in resolved if name_and_value]
        table.values.update(values)
        self._bindings.on_data(table, values)
        return len(values) == len(resolved)
