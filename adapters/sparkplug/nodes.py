"""What the host application knows about one edge node since its birth: sequence numbers, metrics and aliases."""

from collections.abc import Iterable

from .payload import BD_SEQ, SEQ_MODULUS, DataSet, Metric, Payload, Scalar, to_signed
from .tags import SOFTWARE


class MetricTable:
    """The metrics that the birth of a node or device has declared: their `types` and latest `values`, by full name."""

    def __init__(self, birth_metrics: Iterable[Metric]) -> None:
        named = [metric for metric in birth_metrics if metric.name]
        self._name_by_alias = {metric.alias: metric.name for metric in named if metric.alias is not None}
        self.types = {f"{metric.name}{metric.member}": metric.type for metric in named}
        self.values: dict[str, Scalar] = dict.fromkeys(self.types)
        resolved = (self.resolve(metric) for metric in named if not metric.historical)
        self.values.update(name_and_value for name_and_value in resolved if name_and_value)

    def resolve(self, metric: Metric) -> tuple[str, Scalar] | None:
        """Return the metric's full name and its value, or None if the birth did not declare it."""
        name = metric.name
        if not name:
            name = None if metric.alias is None else self._name_by_alias.get(metric.alias)
        full_name = f"{name}{metric.member}"
        if name is None or full_name not in self.types:
            return None
        if isinstance(metric.value, DataSet):
            return full_name, None
        return full_name, to_signed(metric.value, self.types[full_name])


class NodeState:
    """An edge node that is online.

    `tables` holds the metrics of each device that is online, and under None those of the node itself. `is_daemon`
    says that the node is the edge node of a flowdispatch daemon.
    """

    def __init__(self, birth: Payload) -> None:
        self.is_daemon = birth.value_of(str(SOFTWARE.name)) == SOFTWARE.value
        self.tables: dict[str | None, MetricTable] = {None: MetricTable(birth.metrics)}
        self._bd_seq = birth.value_of(BD_SEQ)
        self._last_seq = birth.seq
        self._last_timestamp = birth.timestamp

    def matches_death(self, death: Payload) -> bool:
        """Return whether an NDEATH belongs to this birth. The will of an earlier connection can arrive after it."""
        return self._bd_seq is None or self._bd_seq == death.value_of(BD_SEQ)

    def is_late(self, payload: Payload) -> bool:
        """Return whether a message is a repeat, or was overtaken by a newer one.

        Such a message must not be applied: its counts are lower than the last ones, and would look like a reset.
        """
        if payload.seq is None or self._last_seq is None:
            return False
        steps_behind = (self._last_seq - payload.seq) % SEQ_MODULUS
        if steps_behind >= SEQ_MODULUS // 2:
            return False
        # After a long gap the sequence number also seems to be behind, but the timestamp is later.
        return (payload.timestamp or 0) <= (self._last_timestamp or 0)

    def advance_sequence(self, payload: Payload) -> bool:
        """Record a message as the newest, and return False if any message before it is missing."""
        previous_seq = self._last_seq
        self._last_seq = payload.seq
        self._last_timestamp = payload.timestamp
        return previous_seq is None or payload.seq is None or (payload.seq - previous_seq) % SEQ_MODULUS == 1
