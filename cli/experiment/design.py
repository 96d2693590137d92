"""Turns the conditions that the user gives to `flowdispatch simulate` into a scenario for a particular shop."""

from dataclasses import dataclass, replace
from math import ceil
from statistics import fmean

from pydantic import Field

from ...shop.errors import InputError, StrictModel
from ...shop.model import DEFAULT_DOWNTIME_SHARE, Shop
from ...shop.settings.sections import Settings
from ...shop.values import DAY_MS, YEAR_MS
from ...sim.scenario import MONDAY, Lot, Scenario, bottleneck_time, standard_step_times

WEEK_MS = 7 * DAY_MS
DEFAULT_ORDER_COUNT = 150
MAX_ORDER_COUNT = 100_000
MAX_WEEKS = 20 * YEAR_MS // WEEK_MS
"""Even with the warm-up and the time to finish the last orders, a run ends before 2100, which no message can name."""
WARM_UP_SHARE = 0.2
"""The length of the warm-up, as a share of the measured weeks."""
INITIAL_ORDER_COUNT = 4
SLIP_IN_MEAN_STEPS = 0.25
"""The default for `dispatch.slip`. With the daemon's five minutes, day-long steps cause hundreds of plans a day."""


class ExperimentConditions(StrictModel):
    """The options of `flowdispatch simulate`, whose help describes them.

    If `noise` or `downtime` is None, the shop file's values apply.
    """

    weeks: float | None = Field(default=None, gt=0, le=MAX_WEEKS)
    replications: int = Field(default=5, ge=1, le=1000)
    load: float = Field(default=0.9, ge=0.01, le=1.5)
    slack: float = Field(default=8, ge=0, le=1000)
    size_spread: float = Field(default=0.75, ge=0, le=0.99)
    rush: float = Field(default=0, ge=0, le=1)
    noise: float | None = Field(default=None, ge=0, le=1)
    downtime: float | None = Field(default=None, ge=0, le=0.5)
    scrap: float = Field(default=0, ge=0, le=0.25)
    seed: int = Field(default=1, ge=0)
    iterations: int = Field(default=4, ge=1)
    always_search: bool = False


@dataclass(frozen=True)
class Experiment:
    """Everything that a run needs, apart from its policy and its replication number.

    The warm-up lasts from `start` to `measure_from`. The orders that arrive from then until `measure_until` are
    measured. All three are in epoch milliseconds.
    """

    shop: Shop
    settings: Settings
    conditions: ExperimentConditions
    scenario: Scenario
    start: int
    measure_from: int
    measure_until: int

    @classmethod
    def from_conditions(
        cls, shop: Shop, settings: Settings, lots: list[Lot], conditions: ExperimentConditions
    ) -> Experiment:
        """Build an experiment whose orders arrive at the rate that gives the bottleneck the requested load."""
        start = MONDAY
        open_share = shop.calendar.open_time(start, start + 52 * WEEK_MS) / (52 * WEEK_MS)
        step_times = [time for lot in lots for time in standard_step_times(shop, lot) if time]
        if not open_share:
            raise InputError(f"{shop.name}: the calendar has no open time in 2027, when the simulation starts")
        if not step_times:
            raise InputError(f"{shop.name}: no step takes any time, so there is nothing to simulate")
        mean_step_ms = fmean(step_times)
        bottleneck_ms = bottleneck_time(shop, lots, start)

        has_failure_rates = shop.time_between_failures or any(
            machine.time_between_failures for machine in shop.machines
        )
        downtime = conditions.downtime
        if downtime is None and not has_failure_rates:
            downtime = DEFAULT_DOWNTIME_SHARE
        if downtime is None:
            bottleneck_with_repairs_ms = bottleneck_time(shop, lots, start, failing=True)
        else:
            bottleneck_with_repairs_ms = bottleneck_ms / (1 - downtime)
        order_gap_ms = bottleneck_with_repairs_ms / conditions.load
        weeks = _choose_weeks(conditions.weeks, orders_per_week=WEEK_MS * open_share / order_gap_ms)

        if not (shop.repair_time or has_failure_rates):
            # The shop file says nothing about breakdowns, so a repair takes as long as a mean step.
            shop = Shop.model_validate({**shop.model_dump(), "repair_time": mean_step_ms / shop.unit_ms})
        scenario = Scenario(
            lots=lots,
            size_spread=conditions.size_spread,
            backlog=INITIAL_ORDER_COUNT,
            order_gap=order_gap_ms,
            slack=conditions.slack * bottleneck_ms,
            rush_share=conditions.rush,
            noise=conditions.noise,
            downtime=downtime,
            scrap=conditions.scrap,
            reports=1,
        )
        # A search on one thread with an iteration limit gives the same result on every computer.
        solver_overrides = {"time_limit": None, "iterations": conditions.iterations, "threads": 1}
        slip = settings.dispatch.slip or SLIP_IN_MEAN_STEPS * mean_step_ms / shop.unit_ms
        measure_from = start + round(WARM_UP_SHARE * weeks * WEEK_MS)
        return cls(
            shop=shop,
            settings=Settings(
                solver=settings.solver.model_copy(update=solver_overrides),
                dispatch=settings.dispatch.model_copy(update={"slip": slip, "list_length": 4}),
            ),
            conditions=conditions.model_copy(update={"weeks": weeks, "downtime": downtime}),
            scenario=scenario,
            start=start,
            measure_from=measure_from,
            measure_until=measure_from + round(weeks * WEEK_MS),
        )

    def replication_scenario(self, replication: int) -> Scenario:
        """Return the scenario with one replication's seed, which is the same for every policy."""
        return replace(self.scenario, seed=self.conditions.seed * 1000 + replication)


def _choose_weeks(requested: float | None, orders_per_week: float) -> float:
    """Return the number of weeks to measure. The default is rounded up to whole weeks if it is more than one."""
    weeks = requested
    if not weeks:
        needed = DEFAULT_ORDER_COUNT / orders_per_week
        weeks = min(MAX_WEEKS, ceil(needed) if needed > 1 else needed)
    if weeks * orders_per_week > MAX_ORDER_COUNT:
        max_weeks = MAX_ORDER_COUNT / orders_per_week
        raise InputError(f"--weeks: at most {max_weeks:.3g} for this shop, or {MAX_ORDER_COUNT} orders")
    return weeks
