"""The shop as its file describes it: stages, machines, products and their routes."""

from collections import Counter
from collections.abc import Iterable, Mapping
from datetime import date
from functools import cached_property
from typing import Any, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import Field, field_validator, model_validator

from flowdispatch.shop.calendar import Calendar, Shift
from flowdispatch.shop.errors import Strict, unknown
from flowdispatch.shop.values import HOUR, SECOND, UNIT_MS, Amount, Name, Positive, TimeUnit


class Stage(Strict):
    name: Name
    machines: tuple[Name, ...] = Field(min_length=1)


class Machine(Strict):
    """What sets one machine apart from the others."""

    name: Name
    repair_time: Positive | None = None


class Step(Strict):
    """One visit of a product to a stage. It lasts `setup + per_unit * quantity`."""

    stage: Name
    per_unit: Amount
    setup: Amount = 0
    machines: tuple[Name, ...] | None = Field(default=None, min_length=1)


class Product(Strict):
    name: Name
    route: tuple[Step, ...] = Field(min_length=1)


class Shop(Strict):
    name: Name
    timezone: str = "UTC"
    time_unit: TimeUnit = "min"
    repair_time: Positive | None = None
    holidays: tuple[date, ...] = ()
    shifts: tuple[Shift, ...] = ()
    stages: tuple[Stage, ...] = Field(min_length=1)
    machines: tuple[Machine, ...] = ()
    products: tuple[Product, ...] = Field(min_length=1)

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        if name == "localtime":
            raise ValueError("'localtime' differs from host to host; name the shop's zone, such as 'Europe/Berlin'")
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            raise ValueError(unknown("time zone", name, sorted(available_timezones()))) from None
        return name

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        _once("stages", "stage", (stage.name for stage in self.stages))
        _once("stages", "machine", (machine for stage in self.stages for machine in stage.machines))
        _once("machines", "machine", (machine.name for machine in self.machines))
        _once("products", "product", (product.name for product in self.products))
        for machine in self.machines:
            if machine.name not in self.stage_of:
                raise ValueError(f"machines: {unknown('machine', machine.name, self.stage_of)}")
        for product in self.products:
            self._check_route(product)
        return self

    def _check_route(self, product: Product) -> None:
        stages, previous = list(self.machines_of), -1
        for number, step in enumerate(product.route, 1):
            place = f"products[{product.name!r}].route[{number}]"
            if step.stage not in stages:
                raise ValueError(f"{place}.stage: {unknown('stage', step.stage, stages)}")
            for machine in step.machines or ():
                if machine not in self.machines_of[step.stage]:
                    cause = unknown(f"{step.stage} machine", machine, self.machines_of[step.stage])
                    raise ValueError(f"{place}.machines: {cause}")
            if stages.index(step.stage) <= previous:
                raise ValueError(f"{place}: {step.stage!r} is out of turn; a route follows the order of the stages")
            previous = stages.index(step.stage)

    @cached_property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @cached_property
    def unit(self) -> int:
        """Milliseconds in the shop's time unit."""
        return UNIT_MS[self.time_unit]

    @cached_property
    def machines_of(self) -> Mapping[str, tuple[str, ...]]:
        return {stage.name: stage.machines for stage in self.stages}

    @cached_property
    def stage_of(self) -> Mapping[str, str]:
        """Every machine, in the file's order, with its stage."""
        return {machine: stage.name for stage in self.stages for machine in stage.machines}

    @cached_property
    def machine(self) -> Mapping[str, Machine]:
        described = {machine.name: machine for machine in self.machines}
        return {name: described.get(name) or Machine(name=name) for name in self.stage_of}

    @cached_property
    def product(self) -> Mapping[str, Product]:
        return {product.name: product for product in self.products}

    @cached_property
    def calendar(self) -> Calendar:
        return Calendar(self.zone, self.shifts, self.holidays)

    @cached_property
    def memo(self) -> dict[Any, Any]:
        """Room for results that depend on the shop alone, so that they go when it does."""
        return {}

    def eligible(self, step: Step) -> tuple[str, ...]:
        """The machines that can do a step, in their stage's order."""
        machines = self.machines_of[step.stage]
        return machines if step.machines is None else tuple(each for each in machines if each in step.machines)

    def duration(self, step: Step, quantity: float, *, setup: bool = True) -> int:
        """Milliseconds of open time that `quantity` takes at a step."""
        return round((step.setup * setup + step.per_unit * quantity) * self.unit)

    def usual_repair(self, machine: str) -> int:
        """Milliseconds that a stop of unknown length is assumed to last."""
        stated = self.machine[machine].repair_time or self.repair_time
        return max(SECOND, round(stated * self.unit)) if stated else HOUR


def _once(place: str, what: str, names: Iterable[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise ValueError(f"{place}: the {what} {name!r} is named {count} times")
