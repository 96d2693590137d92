"""The `[sparkplug]` section of a shop file."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field, ValidationInfo, field_validator, model_validator

from ..errors import StrictModel, quote_value
from ..values import Name, escape_name
from .signals import SignalOptions, normalise_value

VALUE_LISTS = ("up", "down", "unknown")


def _fit_for_a_topic(name: str) -> str:
    if escape_name(name) != name.replace("%", "%25"):
        raise ValueError(f"{quote_value(name)} is no Sparkplug id: it may not hold /, +, # or control characters")
    return name


def default_sparkplug_id(shop_name: str) -> str:
    """Of the host and of the edge node, unless the file gives one."""
    return f"flowdispatch-{escape_name(shop_name)}"


Id = Annotated[Name, AfterValidator(_fit_for_a_topic)]
MetricName = Annotated[str, Field(max_length=1000)]


class MetricOptions(SignalOptions):
    """A metric that is not named is looked for under its conventional names. One named "" is not read."""

    state: MetricName | None = None
    count: MetricName | None = None
    scrap: MetricName | None = None

    # This replaces the stricter rule of that name: what the file leaves open, the device's birth may settle.
    @model_validator(mode="after")
    def _readable(self) -> Self:
        seen: set[str] = set()
        for values in (self.up, self.down, self.unknown):
            if twice := [value for value in values if normalise_value(value) in seen]:
                raise ValueError(f"{quote_value(twice[0])} is in more than one of up, down and unknown")
            seen.update(map(normalise_value, values))
        return self


class DeviceOptions(MetricOptions):
    machine: Name
    node: Id | None = None
    device: Id | None = None

    @property
    def reads_nothing(self) -> bool:
        return self.state == self.count == self.scrap == ""

    def matches_device(self, node: str, device: str | None) -> bool:
        """An edge node that carries the metrics itself counts as a device of its own name."""
        names = (self.device,) if self.device else (self.machine, escape_name(self.machine))
        return self.node in (None, node) and (device or node) in names


class SparkplugOptions(StrictModel):
    group: Id
    host: bool = True
    edge: bool = True
    host_id: Id | None = None
    node_id: Id | None = None
    primary_host: Id | None = None
    next_jobs: int = Field(default=3, ge=0, le=100)
    datasets: bool = True
    rebirth_seconds: float = Field(default=5, ge=0.1, le=3600)
    metrics: MetricOptions = MetricOptions()
    machines: tuple[DeviceOptions, ...] = ()

    @field_validator("machines")
    @classmethod
    def _inherit(cls, machines: tuple[DeviceOptions, ...], info: ValidationInfo) -> tuple[DeviceOptions, ...]:
        """A machine's own keys go over those for all machines. Its lists of values replace theirs as a whole."""
        shared = info.data.get("metrics", MetricOptions()).model_dump()

        def completed(machine: DeviceOptions) -> DeviceOptions:
            own = machine.model_dump(exclude_unset=True)
            lists = dict.fromkeys(VALUE_LISTS, ()) if own.keys() & VALUE_LISTS else {}
            return DeviceOptions.model_validate(shared | lists | own)

        return tuple(map(completed, machines))

    @model_validator(mode="after")
    def _usable(self) -> Self:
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
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"machines: {quote_value(twice[0])} is there twice")
        return self

    def options_for_machine(self, machine: str) -> DeviceOptions:
        listed = next((each for each in self.machines if each.machine == machine), None)
        return listed or DeviceOptions.model_validate(self.metrics.model_dump() | {"machine": machine})
