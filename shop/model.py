"""The shop as its file describes it, and what follows from that for each machine and step."""

from collections.abc import Mapping
from datetime import date
from functools import cached_property
from math import ceil
from typing import Any, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import Field, field_validator, model_validator

from .calendar import Calendar
from .changeovers import Changeover, ChangeoverTable
from .definitions import Machine, Noise, Product, Stage, Step
from .errors import StrictModel, describe_unknown
from .readonly import ReadOnlyDict
from .validation import validate_shop
from .values import HOUR, SECOND, UNIT_MS, Name, Positive, TimeUnit
from .working_hours import Break, Period, Shift

DEFAULT_TIME_NOISE, DEFAULT_DOWNTIME_SHARE = 0.15, 0.03
"""What is assumed where the file is silent: the spread of working times, and a machine's share of time in repair."""


class Shop(StrictModel):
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
    stages: tuple[Stage, ...] = Field(min_length=1)
    machines: tuple[Machine, ...] = ()
    products: tuple[Product, ...] = Field(min_length=1)
    changeovers: tuple[Changeover, ...] = ()

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        if name == "localtime":
            raise ValueError("'localtime' differs from host to host; name the shop's zone, such as 'Europe/Berlin'")
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            raise ValueError(describe_unknown("time zone", name, sorted(available_timezones()))) from None
        return name

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        validate_shop(self)
        return self

    @cached_property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @cached_property
    def unit_ms(self) -> int:
        """Milliseconds in the shop's time unit."""
        return UNIT_MS[self.time_unit]

    @cached_property
    def machines_of(self) -> Mapping[str, tuple[str, ...]]:
        return ReadOnlyDict({stage.name: stage.machines for stage in self.stages})

    @cached_property
    def stage_of(self) -> Mapping[str, str]:
        """Every machine, in the file's order, with its stage."""
        return ReadOnlyDict({machine: stage.name for stage in self.stages for machine in stage.machines})

    @cached_property
    def machine(self) -> Mapping[str, Machine]:
        described = {machine.name: machine for machine in self.machines}
        return ReadOnlyDict({name: described.get(name) or Machine(name=name) for name in self.stage_of})

    @cached_property
    def product(self) -> Mapping[str, Product]:
        return ReadOnlyDict({product.name: product for product in self.products})

    @cached_property
    def route_cache(self) -> dict[Any, Any]:
        """Room for results that depend on the shop alone, so that they go when it does."""
        return {}

    @cached_property
    def _weeks(self) -> dict[tuple[tuple[Shift, ...], tuple[Break, ...]], Calendar]:
        return {}

    def _week(self, shifts: tuple[Shift, ...], breaks: tuple[Break, ...]) -> Calendar:
        return self._weeks.setdefault((shifts, breaks), Calendar(self.zone, shifts, self.holidays, breaks))

    def weekly_calendar_of(self, machine: str) -> Calendar:
        """A machine's shifts, breaks and holidays, without overtime, closures and maintenance."""
        shifts, breaks = self.shifts, self.breaks
        stage = next(each for each in self.stages if machine in each.machines)
        for own in (stage, self.machine[machine]):
            if own.shifts is not None:
                shifts, breaks = own.shifts, ()
            if own.breaks is not None:
                breaks = own.breaks
        return self._week(shifts, breaks)

    def _hours(self, week: Calendar, stage: str, machine: str) -> Calendar:
        opened, closed = (
            [period.window(self.zone) for period in periods if period.covers(stage, machine)]
            for periods in (self.overtime, self.closures + self.maintenance)
        )
        return week.with_exceptions(opened, closed)

    @cached_property
    def calendar(self) -> Calendar:
        """The hours of the shop as a whole. A machine may have others."""
        return self._hours(self._week(self.shifts, self.breaks), "", "")

    @cached_property
    def _calendars(self) -> Mapping[str, Calendar]:
        return {
            machine: self._hours(self.weekly_calendar_of(machine), stage, machine)
            for machine, stage in self.stage_of.items()
        }

    @cached_property
    def has_closed_time(self) -> bool:
        return not all(calendar.always_open for calendar in self._calendars.values())

    def calendar_of(self, machine: str) -> Calendar:
        """One object for all machines with the same hours."""
        return self._calendars[machine]

    @cached_property
    def _changeovers(self) -> Mapping[str, ChangeoverTable]:
        shared: dict[tuple[int, ...], ChangeoverTable] = {}
        found = {}
        for machine, stage in self.stage_of.items():
            if entries := {n: entry for n, entry in enumerate(self.changeovers, 1) if entry.covers(stage, machine)}:
                if tuple(entries) not in shared:
                    shared[tuple(entries)] = ChangeoverTable(list(entries.items()), self.unit_ms)
                found[machine] = shared[tuple(entries)]
        return found

    def changeovers_of(self, machine: str) -> ChangeoverTable | None:
        """One object for all machines that the same entries cover."""
        return self._changeovers.get(machine)

    def eligible_machines(self, step: Step, product: str | None = None) -> tuple[str, ...]:
        """The machines that can do a step of a product, in their stage's order."""
        attributes = {} if product is None else self.product[product].attributes
        return tuple(
            machine
            for machine in self.machines_of[step.stage]
            if (step.machines is None or machine in step.machines)
            and (not attributes or self.machine[machine].accepts_attributes(attributes))
        )

    def capacity(self, step: Step, machine: str | None) -> float | None:
        """The largest load: the lesser of the step's and the machine's. With no machine, the stage's least."""
        machines = (machine,) if machine else self.eligible_machines(step)
        return min(filter(None, (step.capacity, *(self.machine[each].capacity for each in machines))), default=None)

    def duration(self, step: Step, quantity: float, machine: str | None = None, *, setup: bool = True) -> int:
        """Milliseconds of open time that `quantity` takes at a step, on a machine or else at speed 1."""
        running = step.per_unit * quantity
        if step.per_load and (capacity := self.capacity(step, machine)):
            running += step.per_load * count_lots(quantity, capacity)
        if machine:
            running /= self.machine[machine].speed
        return round((step.setup * setup + running) * self.unit_ms)

    def repair_time_ms(self, machine: str) -> int:
        """Milliseconds that a stop of unknown length is assumed to last."""
        stated = self.machine[machine].repair_time or self.repair_time
        return max(SECOND, round(stated * self.unit_ms)) if stated else HOUR

    def mean_uptime_ms(self, machine: str) -> float:
        """The mean milliseconds of a machine's open time from a repair to its next breakdown."""
        stated = self.machine[machine].time_between_failures or self.time_between_failures
        return stated * self.unit_ms if stated else self.repair_time_ms(machine) * (1 / DEFAULT_DOWNTIME_SHARE - 1)

    def noise(self, step: Step) -> float:
        """The spread of a step's real times round its standard time."""
        return next(each for each in (step.time_noise, self.time_noise, DEFAULT_TIME_NOISE) if each is not None)


def count_lots(quantity: float, size: float) -> int:
    """How many loads or batches a quantity makes. 2.1 in lots of 0.7 makes three, whatever the floats say."""
    return ceil(quantity / size * (1 - 1e-12))
