"""The edge node role: it publishes each machine as a Sparkplug device, and after the births sends only changes."""

from collections.abc import Callable
from pathlib import Path

import structlog
from pydantic import TypeAdapter

from ...shop.errors import InputError
from ...shop.values import escape_name
from .json_store import JsonStore
from .payload import BD_SEQ, REBIRTH, SEQ_MODULUS, DataType, Metric, decode, decode_state, encode
from .session import Connection, SparkplugMessage
from .topics import Topic, state_topic

log = structlog.get_logger(__name__)

CONGESTION_PAUSE_S = 0.05

MetricsByDevice = dict[str | None, list[Metric]]
"""The metrics of each machine, and under None those of the node. A list always has the same names in the same order."""


class EdgeNode:
    """The `Role` of an edge node. To publish new values, set `metrics` from any thread and then wake the session.

    With a `primary_host`, the node publishes only while that host is online. `bd_seq_file` keeps the birth/death
    sequence number (bdSeq) across restarts. `report_problem` gets the topic and the cause of a bad message.
    """

    def __init__(
        self,
        group: str,
        node: str,
        primary_host: str | None,
        bd_seq_file: Path,
        report_problem: Callable[[str, str], object],
    ) -> None:
        self._group = group
        self._node = node
        self._report_problem = report_problem
        self._primary_host_topic = state_topic(primary_host) if primary_host else None
        self._primary_host_online_since: int | None = None
        self.topic_filters = [self._topic("NCMD")]
        if self._primary_host_topic:
            self.topic_filters.append(self._primary_host_topic)
        self.metrics: MetricsByDevice | None = None
        # None means that the births are due.
        self._sent_metrics: MetricsByDevice | None = None
        self._stored_bd_seq = JsonStore(bd_seq_file, TypeAdapter(int), -1)
        self._bd_seq = (self._stored_bd_seq.value + 1) % SEQ_MODULUS
        self._bd_seq_used = False
        self._seq = 0

    def prepare_will(self) -> SparkplugMessage:
        if self._bd_seq_used:
            self._bd_seq = (self._bd_seq + 1) % SEQ_MODULUS
            self._bd_seq_used = False
        return self.death_message()

    def on_connect_sent(self) -> None:
        self._bd_seq_used = True
        self._stored_bd_seq.save(self._bd_seq)

    def death_message(self) -> SparkplugMessage:
        return SparkplugMessage(self._topic("NDEATH"), encode([self._bd_seq_metric()]), qos=1)

    def on_open(self, connection: Connection) -> None:
        self._sent_metrics = None
        self._primary_host_online_since = None
        if self._primary_host_topic:
            log.info("the Sparkplug edge node waits for its primary host", topic=self._primary_host_topic)

    def on_connection_lost(self) -> None:
        self._sent_metrics = None

    def on_message(self, connection: Connection, message: SparkplugMessage) -> None:
        if not message.payload:
            return
        try:
            if message.topic == self._primary_host_topic:
                self._on_primary_host_state(connection, message.payload)
            elif not message.retain and decode(message.payload).value_of(REBIRTH) is True:
                self._sent_metrics = None
        except InputError as error:
            self._report_problem(message.topic, f"a message is ignored: {error}")

    def do_pending_work(self, connection: Connection) -> float | None:
        metrics = self.metrics
        waiting_for_host = self._primary_host_topic and self._primary_host_online_since is None
        if metrics is None or metrics is self._sent_metrics or waiting_for_host:
            return None
        if connection.congested:
            return CONGESTION_PAUSE_S
        sent = self._sent_metrics
        if sent is None:
            self._send_node_birth(connection, metrics[None])
            sent = {None: metrics[None]}
        self._send_changes(connection, sent, metrics)
        self._sent_metrics = metrics
        return None

    def _on_primary_host_state(self, connection: Connection, payload: bytes) -> None:
        state = decode_state(payload)
        online_since = self._primary_host_online_since
        # The will of the host's earlier connection can arrive after the birth of its current one.
        if online_since is not None and state.timestamp < online_since:
            return
        if state.online:
            self._primary_host_online_since = state.timestamp
        elif online_since is not None:
            log.warning("the Sparkplug primary host has gone offline", topic=self._primary_host_topic)
            connection.request_reconnect()

    def _send_node_birth(self, connection: Connection, node_metrics: list[Metric]) -> None:
        self._seq = 0
        required = [self._bd_seq_metric(), Metric(REBIRTH, DataType.BOOLEAN, False)]
        self._send(connection, "NBIRTH", None, required + node_metrics)

    def _send_changes(self, connection: Connection, old: MetricsByDevice, new: MetricsByDevice) -> None:
        """Send a death for each removed machine, a birth for each new one, and the changed metrics of the rest."""
        for machine in old.keys() - new.keys():
            self._send(connection, "DDEATH", machine, [])
        # The node comes last, so that whoever sees the new plan id already has that plan's lists.
        for machine in (*filter(None, new), None):
            if machine not in old:
                self._send(connection, "DBIRTH", machine, new[machine])
                continue
            changed = [now for now, before in zip(new[machine], old[machine], strict=True) if now != before]
            if changed:
                self._send(connection, "DDATA" if machine else "NDATA", machine, changed)

    def _send(self, connection: Connection, message_type: str, machine: str | None, metrics: list[Metric]) -> None:
        connection.send(SparkplugMessage(self._topic(message_type, machine), encode(metrics, self._seq)))
        self._seq = (self._seq + 1) % SEQ_MODULUS

    def _bd_seq_metric(self) -> Metric:
        return Metric(BD_SEQ, DataType.INT64, self._bd_seq)

    def _topic(self, message_type: str, machine: str | None = None) -> str:
        device = escape_name(machine) if machine else None
        return str(Topic(self._group, message_type, self._node, device))
