"""Defines the `[sparkplug]` section of a shop file."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field, ValidationInfo, field_validator, model_validator

from ..errors import StrictModel, quote_value
from ..values import Name, escape_name
from .signals import SignalOptions

_VALUE_LIST_KEYS = ("up", "down", "unknown")


def _validate_id(name: str) -> str:
    if escape_name(name) != name.replace("%", "%25"):
        raise ValueError(f"{quote_value(name)} is no Sparkplug id: it may not hold /, +, # or control characters")
    return name


def default_sparkplug_id(shop_name: str) -> str:
    """Return the id of the host and of the edge node for a shop file that gives none."""
    return f"flowdispatch-{escape_name(shop_name)}"


_SparkplugId = Annotated[Name, AfterValidator(_validate_id)]
MetricName = Annotated[str, Field(max_length=1000)]


class MetricOptions(SignalOptions):
    """The Sparkplug metrics that hold a machine's state and counters, and how to read them.

    A metric that is left out is looked for under its conventional names. A metric named "" is not read.
    """

    state: MetricName | None = None
    count: MetricName | None = None
    scrap: MetricName | None = None

    def _check_state_is_explained(self) -> None:
        """Require nothing: the device's birth message may settle what the file leaves open."""


class DeviceOptions(MetricOptions):
    """The Sparkplug device of one machine, and the keys in which it differs from `[sparkplug.metrics]`."""

    machine: Name
    node: _SparkplugId | None = None
    device: _SparkplugId | None = None

    @property
    def reads_nothing(self) -> bool:
        return self.state == self.count == self.scrap == ""

    def matches_device(self, node: str, device: str | None) -> bool:
        """Return whether a device is this machine's. A node's own metrics count as a device with the node's name."""
        names = (self.device,) if self.device else (self.machine, escape_name(self.machine))
        return self.node in (None, node) and (device or node) in names


class SparkplugOptions(StrictModel):
    """Sparkplug B: the daemon reads machines as a `host`, publishes the plan as an `edge` node, or does both.

    `metrics` applies to all machines, and `machines` holds the exceptions.
    """

    group: _SparkplugId
    host: bool = True
    edge: bool = True
    host_id: _SparkplugId | None = None
    node_id: _SparkplugId | None = None
    primary_host: _SparkplugId | None = None
    next_jobs: int = Field(default=3, ge=0, le=100)
    datasets: bool = True
    rebirth_seconds: float = Field(default=5, ge=0.1, le=3600)
    metrics: MetricOptions = MetricOptions()
    machines: tuple[DeviceOptions, ...] = ()

    @field_validator("machines")
    @classmethod
    def _inherit_shared_metrics(
        cls, machines: tuple[DeviceOptions, ...], info: ValidationInfo
    ) -> tuple[DeviceOptions, ...]:
        """Complete each machine's keys from `metrics`. If it has any list of values, it inherits none of the lists."""
        shared = info.data.get("metrics", MetricOptions()).model_dump()

        completed = []
        for machine in machines:
            own = machine.model_dump(exclude_unset=True)
            cleared_lists = dict.fromkeys(_VALUE_LIST_KEYS, ()) if own.keys() & _VALUE_LIST_KEYS else {}
            completed.append(DeviceOptions.model_validate(shared | cleared_lists | own))
        return tuple(completed)

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if self.group == "STATE":
            raise ValueError("group: 'STATE' is kept for the topics of hosts")
        if not (self.host or self.edge):
            raise ValueError("host and edge are both false; to switch Sparkplug off, remove the section")
        if self.primary_host and not self.edge:
            raise ValueError("primary_host: only the edge node waits for one, and edge is false")
        if (self.machines or self.metrics != MetricOptions()) and not self.host:
            raise ValueError("metrics and machines are read by the host, and host is false")
        if self.metrics.machine:
            raise ValueError("metrics.machine: these keys hold for all machines; name one under [[sparkplug.machines]]")
        names = [each.machine for each in self.machines]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"machines: {quote_value(name)} is there twice")
        return self

    def options_for_machine(self, machine: str) -> DeviceOptions:
        """Return a machine's own entry, or else one made from the keys for all machines."""
        listed = next((each for each in self.machines if each.machine == machine), None)
        return listed or DeviceOptions.model_validate(self.metrics.model_dump() | {"machine": machine})
