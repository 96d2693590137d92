"""The host application: it says that it is there, and follows the births, data and deaths of a group's edge nodes."""

import time
from collections.abc import Callable, Collection

import structlog

from ...shop.errors import InputError
from ...shop.settings.sparkplug import SparkplugOptions
from .machines import MachineBindings
from .nodes import MetricTable, NodeState
from .payload import REBIRTH, DataType, HostState, Metric, Payload, decode, decode_state, encode, encode_state, utc_now
from .rebirths import RebirthThrottle
from .session import Line, Message
from .topics import NAMESPACE, Topic, state_topic

log = structlog.get_logger(__name__)


class HostApplication:
    """A role for a session. `shop_machines` gives the names in force, which a reload changes."""

    def __init__(
        self,
        options: SparkplugOptions,
        host_id: str,
        own_node: str,
        machines: MachineBindings,
        shop_machines: Callable[[], Collection[str]],
        complain: Callable[[str, str], object],
    ) -> None:
        self._options, self._own_node, self._complain = options, own_node, complain
        self._machines, self._shop_machines = machines, shop_machines
        self._state_topic = state_topic(host_id)
        self.filters = [f"{NAMESPACE}/{options.group}/#", self._state_topic]
        self._nodes: dict[str, NodeState] = {}
        self._rebirths = RebirthThrottle(options.rebirth_seconds)
        self._followed: Collection[str] = ()
        self._timestamp = 0

    def will(self) -> Message:
        # Edge nodes ignore a STATE that is older than the last, so this never goes back with the clock.
        self._timestamp = max(utc_now(), self._timestamp + 1)
        return self._state(online=False)

    def dialled(self) -> None:
        self._nodes, self._rebirths = {}, RebirthThrottle(self._options.rebirth_seconds)

    def farewell(self) -> Message:
        return Message(self._state_topic, encode_state(HostState(False, max(utc_now(), self._timestamp))), 1, True)

    def opened(self, line: Line) -> None:
        line.send(self._state(online=True))
        self._follow_shop()
        # A node that reports by exception may otherwise say nothing for hours.
        for node in self._machines.known_nodes():
            self._rebirths.want(node)

    def lost(self) -> None:
        self._nodes = {}
        self._follow_shop()
        self._machines.lose_all("no Sparkplug link to the broker")

    def work(self, line: Line) -> float | None:
        self._follow_shop()
        now = time.monotonic()
        for node in self._rebirths.take_due(now):
            log.info("asking a Sparkplug node for a rebirth", node=node)
            topic = Topic(self._options.group, "NCMD", node)
            line.send(Message(str(topic), encode([Metric(REBIRTH, DataType.BOOLEAN, True)])))
        deadlines = [*self._rebirths.deadlines(), *self._machines.give_up(now)]
        return min(deadlines) - now if deadlines else None

    def received(self, line: Line, message: Message) -> None:
        topic = Topic.parse(message.topic)
        try:
            if message.topic == self._state_topic:
                # What was retained has been replaced since. Anything else is a late will, or someone's slip.
                if not message.retain and not (message.payload and decode_state(message.payload).online):
                    line.send(self._state(online=True))
            elif topic and message.payload and topic.node != self._own_node:
                self._hear(topic, message)
        except InputError as error:
            self._complain(message.topic, f"a message is ignored: {error}")
            if topic:
                self._rebirths.want(topic.node)
            else:
                line.send(self._state(online=True))

    def _state(self, *, online: bool) -> Message:
        return Message(self._state_topic, encode_state(HostState(online, self._timestamp)), qos=1, retain=True)

    def _follow_shop(self) -> None:
        if (names := self._shop_machines()) is not self._followed:
            self._followed = names
            self._machines.follow_shop(names, self._nodes)

    def _hear(self, topic: Topic, message: Message) -> None:
        node = self._nodes.get(topic.node)
        if node and node.is_daemon and topic.kind not in ("NBIRTH", "NDEATH"):
            return
        if message.retain:
            # Sparkplug retains none of these, so there is no telling how old it is.
            self._rebirths.want(topic.node)
            return
        payload = decode(message.payload)
        if topic.kind == "NBIRTH":
            self._nodes[topic.node] = node = NodeState(payload)
            self._rebirths.settle(topic.node)
            if not node.is_daemon:
                self._machines.born(topic.node, None, node.catalogues[None])
        elif topic.kind == "NDEATH":
            if node and node.dies_by(payload):
                del self._nodes[topic.node]
                self._rebirths.settle(topic.node)
                self._machines.died(topic.node, None)
        elif node is None or node.is_late(payload):
            self._rebirths.want(topic.node)
        else:
            # What follows a gap is still the newest word, so a breakdown does not wait for the rebirth.
            in_sequence, understood = node.follows(payload), self._apply(topic, node, payload)
            if not (in_sequence and understood):
                self._rebirths.want(topic.node)

    def _apply(self, topic: Topic, node: NodeState, payload: Payload) -> bool:
        """False if the message holds something that no birth has announced."""
        if topic.kind == "DBIRTH":
            node.catalogues[topic.device] = MetricTable(payload.metrics)
            self._machines.born(topic.node, topic.device, node.catalogues[topic.device])
            return True
        if topic.kind == "DDEATH":
            node.catalogues.pop(topic.device, None)
            self._machines.died(topic.node, topic.device)
            return True
        if (catalogue := node.catalogues.get(topic.device)) is None:
            return False
        resolved = [catalogue.resolve(metric) for metric in payload.metrics if not metric.historical]
        values = [each for each in resolved if each]
        catalogue.values.update(values)
        self._machines.changed(catalogue, values)
        return len(values) == len(resolved)
