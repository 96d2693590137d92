"""Defines the shop as its file describes it: stages, machines, products and the steps of their routes.

The docstrings of these models are the descriptions in the published schema of the shop file.
"""

from collections.abc import Mapping
from datetime import date
from functools import cached_property
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import BeforeValidator, Field, StrictBool, StrictFloat, StrictStr, field_validator, model_validator

from .changeovers import Changeover, ChangeoverTable
from .errors import StrictModel, describe_unknown, quote_value
from .readonly import ReadOnlyDict
from .values import UNIT_MS, Amount, Count, Name, OperationNumber, Positive, Size, Text, TimeUnit
from .working_hours import Break, Period, Shift


def _check_scalar(value: object) -> object:
    if not isinstance(value, str | int | float):
        raise ValueError(f"should be a number, a text, true or false, not {quote_value(value)}")
    if isinstance(value, int | float) and not -1e15 < value < 1e15:
        raise ValueError(f"{quote_value(value)} is out of range")
    return value


def _expand_limit(value: object) -> object:
    """Expand the short forms of a limit, which are a list of values or a single value."""
    if isinstance(value, dict | Limit):
        return value
    return {"values": value if isinstance(value, list | tuple) else [value]}


Attribute = Annotated[StrictBool | StrictFloat | StrictStr, BeforeValidator(_check_scalar)]
Noise = Annotated[float, Field(ge=0, le=1, strict=True)]
"""The standard deviation of the logarithm of a time. Up to 0.5, it is close to the coefficient of variation."""


class Limit(StrictModel):
    """The values of one product attribute that a machine accepts.

    Give either a list of `values`, or a range with `min`, `max` or both. The range includes its ends.
    """

    min: StrictFloat | None = None
    max: StrictFloat | None = None
    values: tuple[Attribute, ...] | None = Field(default=None, min_length=1)

    @model_validator(mode="after")
    def _check_range_or_values(self) -> Self:
        if (self.min is None and self.max is None) == (self.values is None):
            raise ValueError("give a range, such as { min = 20, max = 60 }, or a list of values")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("min is more than max")
        return self

    def allows(self, value: Attribute) -> bool:
        if self.values is not None:
            return value in self.values
        if isinstance(value, str):
            return False
        return (self.min is None or self.min <= float(value)) and (self.max is None or float(value) <= self.max)


_LimitOrValues = Annotated[
    Limit, BeforeValidator(_expand_limit, json_schema_input_type=Limit | list[Attribute] | Attribute)
]


class Stage(StrictModel):
    """A group of parallel machines that do the same kind of work.

    Its `shifts` and `breaks` replace those of the shop. A stage with its own shifts does not take the shop's breaks.
    """

    name: Name
    machines: tuple[Name, ...] = Field(min_length=1)
    shifts: tuple[Shift, ...] | None = None
    breaks: tuple[Break, ...] | None = None


class Machine(StrictModel):
    """The properties of one machine, where they differ from the defaults of its stage and the shop.

    A `speed` of 2 halves the running time, but not setups or changeovers. `capacity` is the largest load. `accepts`
    limits the machine to products with certain attributes. `initial_family` is the product family that it is set up for
    until it reports work. `concurrent` is how many orders it can run at once. Times are in the shop's time unit.
    """

    name: Name
    repair_time: Positive | None = None
    time_between_failures: Positive | None = None
    speed: Size = 1
    capacity: Size | None = None
    accepts: dict[Name, _LimitOrValues] = Field(default_factory=dict)
    initial_family: Name | None = None
    concurrent: Count = 1
    shifts: tuple[Shift, ...] | None = None
    breaks: tuple[Break, ...] | None = None

    def accepts_attributes(self, attributes: Mapping[str, Attribute]) -> bool:
        """Return whether the attributes that a product has are within the machine's limits."""
        return all(limit.allows(attributes[name]) for name, limit in self.accepts.items() if name in attributes)


class Step(StrictModel):
    """One visit of a product to a stage.

    It lasts `setup + (per_unit * quantity + per_load * loads) / speed`, in the shop's time unit. `machines` limits it
    to some machines of the stage, and `capacity` is the largest load. `wait_after` must pass before the next step. A
    step that is not `pausable` must fit into one stretch of open time. The rest of a `movable` step may go to another
    machine while its own is down. `number` is the step's operation number in the ERP, such as 20.
    """

    stage: Name
    per_unit: Amount
    setup: Amount = 0
    machines: tuple[Name, ...] | None = Field(default=None, min_length=1)
    per_load: Amount | None = None
    capacity: Size | None = None
    wait_after: Amount = 0
    pausable: bool = True
    movable: bool = False
    time_noise: Noise | None = None
    number: OperationNumber | None = None

    @model_validator(mode="before")
    @classmethod
    def _default_per_unit_for_loads(cls, data: Any) -> Any:
        return {"per_unit": 0, **data} if isinstance(data, dict) and "per_load" in data else data


class Product(StrictModel):
    """Something that can be ordered, with its route through the stages.

    Products of one `family` need no changeover between them; by default each product is its own family. With
    `transfer_batch`, pieces go on to the next step in batches of that size. Machines accept or refuse a product by its
    `attributes`.
    """

    name: Name
    route: tuple[Step, ...] = Field(min_length=1)
    family: Name = Field(default_factory=lambda given: given.get("name", ""))
    transfer_batch: Size | None = None
    attributes: dict[Name, Attribute] = Field(default_factory=dict)
    description: Text = ""


class FloorOptions(StrictModel):
    """How reports from the floor are read.

    `unexpected` is for a report from a machine that is not on the order's route, and for a count above twice the
    ordered quantity. `reject` refuses such a report. `follow` takes it as true, and raises an alarm.
    """

    unexpected: Literal["reject", "follow"] = "reject"


class ShopDefinition(StrictModel):
    """The keys of a shop file that describe the shop, with look-ups by name.

    Each part is valid in itself, but the parts have not been checked against each other. `validation` does that.
    All other code uses `model.Shop`, which has passed those checks.
    """

    name: Name
    timezone: str = "UTC"
    time_unit: TimeUnit = "min"
    repair_time: Positive | None = None
    repair_noise: Noise = 0.4
    time_between_failures: Positive | None = None
    time_noise: Noise | None = None
    holidays: tuple[date, ...] = ()
    shifts: tuple[Shift, ...] = ()
    breaks: tuple[Break, ...] = ()
    overtime: tuple[Period, ...] = ()
    closures: tuple[Period, ...] = ()
    maintenance: tuple[Period, ...] = ()
    stages: tuple[Stage, ...] = ()
    machines: tuple[Machine, ...] = ()
    products: tuple[Product, ...] = ()
    changeovers: tuple[Changeover, ...] = ()
    floor: FloorOptions = FloorOptions()

    @field_validator("timezone")
    @classmethod
    def _check_timezone(cls, name: str) -> str:
        if name == "localtime":
            raise ValueError("'localtime' differs from host to host; name the shop's zone, such as 'Europe/Berlin'")
        try:
            ZoneInfo(name)
        except KeyError, ValueError, OSError:
            raise ValueError(describe_unknown("time zone", name, sorted(available_timezones()))) from None
        return name

    @cached_property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @cached_property
    def unit_ms(self) -> int:
        """The length of the shop's time unit in milliseconds."""
        return UNIT_MS[self.time_unit]

    @cached_property
    def machines_of(self) -> Mapping[str, tuple[str, ...]]:
        """The names of each stage's machines, by stage name."""
        return ReadOnlyDict({stage.name: stage.machines for stage in self.stages})

    @cached_property
    def stage_of(self) -> Mapping[str, str]:
        """The name of each machine's stage, by machine name, in the order of the file."""
        return ReadOnlyDict({machine: stage.name for stage in self.stages for machine in stage.machines})

    @cached_property
    def machine(self) -> Mapping[str, Machine]:
        """Every machine by name. One that has no `[[machines]]` entry has the default properties."""
        described = {machine.name: machine for machine in self.machines}
        return ReadOnlyDict({name: described.get(name) or Machine(name=name) for name in self.stage_of})

    @cached_property
    def product(self) -> Mapping[str, Product]:
        """Every product by name."""
        return ReadOnlyDict({product.name: product for product in self.products})

    def eligible_machines(self, step: Step, product: Product | str | None = None) -> tuple[str, ...]:
        """Return the machines that can do a step, in the order of their stage.

        With a product, or the name of one, leave out the machines that do not accept its attributes. An order's own
        step may name a stage that the shop no longer has. It then has no machine.
        """
        if isinstance(product, str):
            product = self.product[product]
        attributes = product.attributes if product else {}
        machines = self.machines_of.get(step.stage, ())
        if step.machines is None and not attributes:
            return machines
        return tuple(
            machine
            for machine in machines
            if (step.machines is None or machine in step.machines)
            and (not attributes or self.machine[machine].accepts_attributes(attributes))
        )

    def capacity(self, step: Step, machine: str | None) -> float | None:
        """Return the largest load: the lesser of the step's and the machine's capacity, or None if neither has one.

        Without a machine, return the smallest such load among the machines that can do the step.
        """
        machines = (machine,) if machine else self.eligible_machines(step)
        capacities = (step.capacity, *(self.machine[name].capacity for name in machines))
        return min(filter(None, capacities), default=None)

    def changeovers_of(self, machine: str) -> ChangeoverTable | None:
        """Return a machine's changeover times, or None if no entry covers it or it runs several orders at once.

        Machines that are covered by the same entries share one object.
        """
        return self._changeover_tables.get(machine)

    @cached_property
    def _changeover_tables(self) -> Mapping[str, ChangeoverTable]:
        table_by_entry_numbers: dict[tuple[int, ...], ChangeoverTable] = {}
        tables = {}
        for machine, stage in self.stage_of.items():
            entries = {
                number: entry for number, entry in enumerate(self.changeovers, 1) if entry.covers(stage, machine)
            }
            if entries and self.machine[machine].concurrent == 1:
                numbers = tuple(entries)
                if numbers not in table_by_entry_numbers:
                    table_by_entry_numbers[numbers] = ChangeoverTable(list(entries.items()), self.unit_ms)
                tables[machine] = table_by_entry_numbers[numbers]
        return tables
