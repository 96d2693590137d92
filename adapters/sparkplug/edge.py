"""The edge node: it offers each machine as a device, and after the births sends only what has changed."""

from collections.abc import Callable
from pathlib import Path

import structlog
from pydantic import TypeAdapter

from ...shop.errors import InputError
from ...shop.values import escape_name
from .json_store import JsonStore
from .payload import BD_SEQ, CYCLE, REBIRTH, DataType, Metric, decode, decode_state, encode
from .session import Line, Message
from .topics import Topic, state_topic

log = structlog.get_logger(__name__)

CONGESTION_PAUSE = 0.05

Offer = dict[str | None, list[Metric]]
"""The metrics of each machine, and under None the node's own. Each always has the same names in the same order."""


class EdgeNode:
    """A role for a session. Set `offer` from any thread, and then wake the session."""

    def __init__(
        self, group: str, node: str, primary_host: str | None, file: Path, complain: Callable[[str, str], object]
    ) -> None:
        self._group, self._node, self._complain = group, node, complain
        self._commands = self._topic("NCMD")
        self._host_topic = state_topic(primary_host) if primary_host else None
        self.filters = [self._commands, *filter(None, [self._host_topic])]
        self.offer: Offer | None = None
        self._last_bd_seq = JsonStore(file, TypeAdapter(int), -1)
        self._bd_seq = (self._last_bd_seq.value + 1) % CYCLE
        self._spent = False
        self._seq = 0
        self._sent: Offer | None = None
        self._host_online_since: int | None = None

    def will(self) -> Message:
        if self._spent:
            self._bd_seq, self._spent = (self._bd_seq + 1) % CYCLE, False
        return self.farewell()

    def dialled(self) -> None:
        self._spent = True
        self._last_bd_seq.keep(self._bd_seq)

    def farewell(self) -> Message:
        return Message(self._topic("NDEATH"), encode([Metric(BD_SEQ, DataType.INT64, self._bd_seq)]), qos=1)

    def opened(self, line: Line) -> None:
        self._sent = self._host_online_since = None
        if self._host_topic:
            log.info("the Sparkplug edge node waits for its primary host", topic=self._host_topic)

    def lost(self) -> None:
        self._sent = None

    def received(self, line: Line, message: Message) -> None:
        if not message.payload:
            return
        try:
            if message.topic == self._host_topic:
                self._hear_host(line, message.payload)
            elif not message.retain and decode(message.payload).value_of(REBIRTH) is True:
                self._sent = None
        except InputError as error:
            self._complain(message.topic, f"a message is ignored: {error}")

    def _hear_host(self, line: Line, payload: bytes) -> None:
        online, timestamp = decode_state(payload)
        since = self._host_online_since
        # The will of the host's earlier connection can arrive after the birth of its present one.
        if since is not None and timestamp < since:
            return
        if online:
            self._host_online_since = timestamp
        elif since is not None:
            log.warning("the Sparkplug primary host has gone offline", topic=self._host_topic)
            line.hang_up()

    def work(self, line: Line) -> float | None:
        offer, sent = self.offer, self._sent
        if offer is None or offer is sent or (self._host_topic and self._host_online_since is None):
            return None
        if line.congested:
            return CONGESTION_PAUSE
        if sent is None:
            self._seq, sent = 0, {None: offer[None]}
            own = [Metric(BD_SEQ, DataType.INT64, self._bd_seq), Metric(REBIRTH, DataType.BOOLEAN, False)]
            self._send(line, "NBIRTH", None, own + offer[None])
        for machine in sent.keys() - offer.keys():
            self._send(line, "DDEATH", machine, [])
        # The node comes last: whoever sees the plan's id has its lists.
        for machine in (*filter(None, offer), None):
            if machine not in sent:
                self._send(line, "DBIRTH", machine, offer[machine])
            elif changed := [new for new, old in zip(offer[machine], sent[machine], strict=True) if new != old]:
                self._send(line, "DDATA" if machine else "NDATA", machine, changed)
        self._sent = offer
        return None

    def _send(self, line: Line, kind: str, machine: str | None, metrics: list[Metric]) -> None:
        line.send(Message(self._topic(kind, machine), encode(metrics, self._seq)))
        self._seq = (self._seq + 1) % CYCLE

    def _topic(self, kind: str, machine: str | None = None) -> str:
        return str(Topic(self._group, kind, self._node, machine and escape_name(machine)))
