"""Builds and parses Sparkplug topics."""

from typing import NamedTuple

NAMESPACE = "spBv1.0"


class Topic(NamedTuple):
    """The topic of an edge node or of one of its devices. `str` gives the MQTT topic."""

    group: str
    message_type: str
    node: str
    device: str | None = None

    def __str__(self) -> str:
        levels = (NAMESPACE, self.group, self.message_type, self.node, self.device)
        return "/".join(level for level in levels if level)

    @classmethod
    def parse(cls, text: str) -> Topic | None:
        """Return the parts of a birth, data or death topic, or None for any other topic."""
        match text.split("/"):
            case [_, group, "NBIRTH" | "NDATA" | "NDEATH" as message_type, node] if node:
                return cls(group, message_type, node)
            case [_, group, "DBIRTH" | "DDATA" | "DDEATH" as message_type, node, device] if node and device:
                return cls(group, message_type, node, device)
        return None


def state_topic(host_id: str) -> str:
    """Return the topic on which a host application says whether it is online."""
    return f"{NAMESPACE}/STATE/{host_id}"
