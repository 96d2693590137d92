"""Sparkplug's topics."""

from typing import NamedTuple

NAMESPACE = "spBv1.0"


class Topic(NamedTuple):
    group: str
    kind: str
    node: str
    device: str | None = None

    def __str__(self) -> str:
        return "/".join([NAMESPACE, *filter(None, self)])

    @classmethod
    def parse(cls, text: str) -> "Topic | None":
        """None unless it is an edge node's own topic, or one of its devices'."""
        match text.split("/"):
            case [_, group, "NBIRTH" | "NDATA" | "NDEATH" as kind, node] if node:
                return cls(group, kind, node)
            case [_, group, "DBIRTH" | "DDATA" | "DDEATH" as kind, node, device] if node and device:
                return cls(group, kind, node, device)
        return None


def state_topic(host_id: str) -> str:
    return f"{NAMESPACE}/STATE/{host_id}"
