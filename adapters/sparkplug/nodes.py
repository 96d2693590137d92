"""What a host knows of one edge node from its birth on: the sequence, and what each alias and name stands for."""

from collections.abc import Iterable

from .payload import BD_SEQ, CYCLE, DataSet, Metric, Payload, Scalar, signed
from .tags import SOFTWARE


class MetricTable:
    """The metrics of one birth, a node's or a device's, and their latest values."""

    def __init__(self, birth: Iterable[Metric]) -> None:
        named = [metric for metric in birth if metric.name]
        self._names = {metric.alias: metric.name for metric in named if metric.alias is not None}
        self.types = {f"{metric.name}{metric.member}": metric.type for metric in named}
        self.values: dict[str, Scalar] = dict.fromkeys(self.types)
        self.values.update(filter(None, map(self.resolve, (each for each in named if not each.historical))))

    def resolve(self, metric: Metric) -> tuple[str, Scalar] | None:
        """The full name and the value, or None if the birth has no such metric."""
        base = metric.name or (None if metric.alias is None else self._names.get(metric.alias))
        name = f"{base}{metric.member}"
        if base is None or name not in self.types:
            return None
        return name, None if isinstance(metric.value, DataSet) else signed(metric.value, self.types[name])


class NodeState:
    """`catalogues` has the node's own under None, and one for each living device."""

    def __init__(self, birth: Payload) -> None:
        self.is_daemon = birth.value_of(str(SOFTWARE.name)) == SOFTWARE.value
        self.catalogues: dict[str | None, MetricTable] = {None: MetricTable(birth.metrics)}
        self._bd_seq = birth.value_of(BD_SEQ)
        self._seq, self._timestamp = birth.seq, birth.timestamp

    def dies_by(self, death: Payload) -> bool:
        """The will of an earlier connection can arrive after the birth of this one."""
        return self._bd_seq in (death.value_of(BD_SEQ), None)

    def is_late(self, payload: Payload) -> bool:
        """Whether this is a repeat, or was overtaken. Its count, lower than the last, would read as a reset."""
        if payload.seq is None or self._seq is None or (self._seq - payload.seq) % CYCLE >= CYCLE // 2:
            return False
        # After a long gap the number looks just the same, but the time is later.
        return (payload.timestamp or 0) <= (self._timestamp or 0)

    def follows(self, payload: Payload) -> bool:
        """Count a message, and say whether none is missing before it."""
        last, self._seq, self._timestamp = self._seq, payload.seq, payload.timestamp
        return last is None or payload.seq is None or (payload.seq - last) % CYCLE == 1
