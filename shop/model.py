"""Defines the validated shop, and derives calendars, processing times and failure times from it."""

from collections.abc import Mapping
from functools import cached_property
from math import ceil
from typing import Any, Self

from pydantic import model_validator

from . import validation
from .calendar import Calendar
from .definitions import ShopDefinition, Step
from .values import HOUR_MS, SECOND_MS, tidy_number
from .working_hours import Break, Shift

DEFAULT_TIME_NOISE = 0.15
"""The spread of processing times that is assumed if the shop file gives none."""
DEFAULT_DOWNTIME_SHARE = 0.03
"""The share of its time that a machine is assumed to be down if the shop file gives no time between failures."""


class Shop(ShopDefinition):
    """A shop: its stages, machines, products, working hours and changeovers."""

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        validation.validate_names(self)
        validation.validate_routes(self)
        validation.validate_machines(self)
        self._check_failure_times()
        validation.validate_periods(self)
        validation.validate_changeovers(self)
        return self

    def _check_failure_times(self) -> None:
        """Refuse a machine that would be down most of the time, as when hours are written into a file of minutes."""
        for name, machine in self.machine.items():
            repair_ms = self.repair_time_ms(name)
            if round(self.mean_uptime_ms(name)) < repair_ms:
                place = f"machines[{name!r}]." if machine.time_between_failures else ""
                raise ValueError(
                    f"{place}time_between_failures: it is shorter than a repair of {name!r}, "
                    f"{tidy_number(repair_ms / self.unit_ms)} {self.time_unit}; "
                    "check it against time_unit and repair_time"
                )

    @cached_property
    def route_cache(self) -> dict[Any, Any]:
        """A cache for results that depend only on the shop. It is kept here so that it is freed with the shop."""
        return {}

    # Calendars

    @cached_property
    def calendar(self) -> Calendar:
        """The open time of the shop as a whole. A machine may have other hours."""
        return self._add_periods(self._weekly_calendar(self.shifts, self.breaks), stage="", machine="")

    def calendar_of(self, machine: str) -> Calendar:
        """Return a machine's open time according to the shop file. Machines with the same hours share one object."""
        return self._machine_calendars[machine]

    def weekly_calendar_of(self, machine: str) -> Calendar:
        """Return a machine's calendar of shifts, breaks and holidays, without overtime, closures and maintenance."""
        shifts = self.shifts
        breaks = self.breaks
        stage = next(stage for stage in self.stages if machine in stage.machines)
        for override in (stage, self.machine[machine]):
            if override.shifts is not None:
                shifts = override.shifts
                breaks = ()
            if override.breaks is not None:
                breaks = override.breaks
        return self._weekly_calendar(shifts, breaks)

    @cached_property
    def has_closed_time(self) -> bool:
        """Whether the shop file closes any machine at any time."""
        return not all(calendar.always_open for calendar in self._machine_calendars.values())

    @cached_property
    def _machine_calendars(self) -> Mapping[str, Calendar]:
        return {
            machine: self._add_periods(self.weekly_calendar_of(machine), stage, machine)
            for machine, stage in self.stage_of.items()
        }

    @cached_property
    def _weekly_calendars(self) -> dict[tuple[tuple[Shift, ...], tuple[Break, ...]], Calendar]:
        return {}

    def _weekly_calendar(self, shifts: tuple[Shift, ...], breaks: tuple[Break, ...]) -> Calendar:
        """Return the one calendar object for these shifts and breaks."""
        return self._weekly_calendars.setdefault((shifts, breaks), Calendar(self.zone, shifts, self.holidays, breaks))

    def _add_periods(self, weekly: Calendar, stage: str, machine: str) -> Calendar:
        """Return a weekly calendar with the overtime, closures and maintenance that cover a machine."""
        closed_periods = self.closures + self.maintenance
        opened = [period.window(self.zone) for period in self.overtime if period.covers(stage, machine)]
        closed = [period.window(self.zone) for period in closed_periods if period.covers(stage, machine)]
        return weekly.with_exceptions(opened, closed)

    # Times

    def duration(self, step: Step, quantity: float, machine: str | None = None, *, setup: bool = True) -> int:
        """Return the open time, in milliseconds, that `quantity` takes at a step. Without a machine, assume speed 1."""
        run_time = step.per_unit * quantity
        if step.per_load and (capacity := self.capacity(step, machine)):
            run_time += step.per_load * count_lots(quantity, capacity)
        if machine:
            run_time /= self.machine[machine].speed
        setup_time = step.setup if setup else 0.0
        return round((setup_time + run_time) * self.unit_ms)

    def repair_time_ms(self, machine: str) -> int:
        """Return how long a breakdown of unknown length is assumed to last."""
        stated = self.machine[machine].repair_time or self.repair_time
        return max(SECOND_MS, round(stated * self.unit_ms)) if stated else HOUR_MS

    def mean_uptime_ms(self, machine: str) -> float:
        """Return a machine's mean open time from a repair to its next breakdown."""
        stated = self.machine[machine].time_between_failures or self.time_between_failures
        return stated * self.unit_ms if stated else self.repair_time_ms(machine) * (1 / DEFAULT_DOWNTIME_SHARE - 1)

    def noise(self, step: Step) -> float:
        """Return the spread of a step's real times around its standard time."""
        if step.time_noise is not None:
            return step.time_noise
        return DEFAULT_TIME_NOISE if self.time_noise is None else self.time_noise


def count_lots(quantity: float, size: float) -> int:
    """Return how many loads or batches of `size` a quantity needs.

    Rounding errors are ignored, so 2.1 in lots of 0.7 needs three lots and not four.
    """
    return ceil(quantity / size * (1 - 1e-12))
