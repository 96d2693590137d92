"""The parts of a shop as its file describes them: stages, machines, products and the steps of their routes."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, StrictBool, StrictFloat, StrictStr, model_validator

from .errors import StrictModel, quote_value
from .values import Amount, Name, Positive, Size
from .working_hours import Break, Shift


def _scalar(value: object) -> object:
    if not isinstance(value, str | int | float):
        raise ValueError(f"should be a number, a text, true or false, not {quote_value(value)}")
    if isinstance(value, int | float) and not -1e15 < value < 1e15:
        raise ValueError(f"{quote_value(value)} is out of range")
    return value


def _limit(value: object) -> object:
    """A list, or one value, is short for the table that holds it."""
    if isinstance(value, dict | Limit):
        return value
    return {"values": value if isinstance(value, list | tuple) else [value]}


Attribute = Annotated[StrictBool | StrictFloat | StrictStr, BeforeValidator(_scalar)]
Noise = Annotated[float, Field(ge=0, le=1, strict=True)]
"""The standard deviation of the logarithm of a time. Up to 0.5 that is close to its deviation over its mean."""


class Limit(StrictModel):
    """The values of one product attribute that a machine takes: some `values`, or a range with both ends in it."""

    min: StrictFloat | None = None
    max: StrictFloat | None = None
    values: tuple[Attribute, ...] | None = Field(default=None, min_length=1)

    @model_validator(mode="after")
    def _range_or_list(self) -> Self:
        if (self.min is None and self.max is None) == (self.values is None):
            raise ValueError("give a range, such as { min = 20, max = 60 }, or a list of values")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("min is more than max")
        return self

    def allows(self, value: Attribute) -> bool:
        if self.values is not None:
            return value in self.values
        return (self.min is None or self.min <= float(value)) and (self.max is None or float(value) <= self.max)


_AnyLimit = Annotated[Limit, BeforeValidator(_limit, json_schema_input_type=Limit | list[Attribute] | Attribute)]


class Stage(StrictModel):
    name: Name
    machines: tuple[Name, ...] = Field(min_length=1)
    shifts: tuple[Shift, ...] | None = None
    breaks: tuple[Break, ...] | None = None


class Machine(StrictModel):
    """What sets one machine apart from the others."""

    name: Name
    repair_time: Positive | None = None
    time_between_failures: Positive | None = None
    speed: Size = 1
    capacity: Size | None = None
    accepts: dict[Name, _AnyLimit] = Field(default_factory=dict)
    initial_family: Name | None = None
    shifts: tuple[Shift, ...] | None = None
    breaks: tuple[Break, ...] | None = None

    def accepts_attributes(self, attributes: Mapping[str, Attribute]) -> bool:
        return all(limit.allows(attributes[name]) for name, limit in self.accepts.items())


class Step(StrictModel):
    """One visit of a product to a stage. It lasts `setup + (per_unit * quantity + per_load * loads) / speed`."""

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

    @model_validator(mode="before")
    @classmethod
    def _loads_need_no_unit_time(cls, data: Any) -> Any:
        return {"per_unit": 0, **data} if isinstance(data, dict) and "per_load" in data else data


class Product(StrictModel):
    name: Name
    route: tuple[Step, ...] = Field(min_length=1)
    family: Name = Field(default_factory=lambda given: given.get("name", ""))
    transfer_batch: Size | None = None
    attributes: dict[Name, Attribute] = Field(default_factory=dict)
