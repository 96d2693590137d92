"""What is simulated: the conditions that a user states, turned into a scenario in the shop's own times."""

from dataclasses import dataclass, replace
from math import ceil
from statistics import fmean

from pydantic import Field

from ...shop.errors import InputError, StrictModel
from ...shop.model import DEFAULT_DOWNTIME_SHARE, Shop
from ...shop.settings.sections import Settings
from ...shop.values import DAY, YEAR
from ...sim.scenario import MONDAY, Lot, Scenario, bottleneck_time, standard_step_times

WEEK = 7 * DAY
USUAL_ORDERS, MOST_ORDERS = 150, 100_000
LONGEST = 20 * YEAR
"""With the warm-up and the run-out, this ends before 2100, the last year that a message can name."""
WARM_UP, BACKLOG = 0.2, 4
"""The warm-up, as a share of the measured weeks, and the orders with which it begins."""
SLIP = 0.25
"""In mean steps. The daemon's own five minutes would slide a plan of day-long steps hundreds of times a day."""


class ExperimentConditions(StrictModel):
    """The fields are the options of `flowdispatch simulate`, which describes them.

    With no `noise` or `downtime`, the shop file's keys count.
    """

    weeks: float | None = Field(default=None, gt=0, le=LONGEST // WEEK)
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
    """Orders that arrive from `begin` until `end` are measured. `start` to `begin` is the warm-up."""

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
    ) -> "Experiment":
        start, given = MONDAY, conditions
        open_share = shop.calendar.open_time(start, start + 52 * WEEK) / (52 * WEEK)
        times = [time for lot in lots for time in standard_step_times(shop, lot) if time]
        if not open_share:
            raise InputError(f"{shop.name}: the calendar has no open time in 2027, when the simulation starts")
        if not times:
            raise InputError(f"{shop.name}: no step takes any time, so there is nothing to simulate")
        step, bottleneck = fmean(times), bottleneck_time(shop, lots, start)
        stated = shop.time_between_failures or any(machine.time_between_failures for machine in shop.machines)
        downtime = DEFAULT_DOWNTIME_SHARE if given.downtime is None and not stated else given.downtime
        busy = bottleneck_time(shop, lots, start, failing=True) if downtime is None else bottleneck / (1 - downtime)
        gap = busy / given.load
        per_week = WEEK * open_share / gap
        weeks = given.weeks or min(LONGEST // WEEK, ceil(w) if (w := USUAL_ORDERS / per_week) > 1 else w)
        if weeks * per_week > MOST_ORDERS:
            raise InputError(f"--weeks: at most {MOST_ORDERS / per_week:.3g} for this shop, or {MOST_ORDERS} orders")

        if not (shop.repair_time or stated):
            shop = Shop.model_validate({**shop.model_dump(), "repair_time": step / shop.unit_ms})
        scenario = Scenario(
            lots=lots,
            size_spread=given.size_spread,
            backlog=BACKLOG,
            order_gap=gap,
            slack=given.slack * bottleneck,
            rush_share=given.rush,
            noise=given.noise,
            downtime=downtime,
            scrap=given.scrap,
            reports=1,
        )
        solver = settings.solver.model_copy(update={"time_limit": None, "iterations": given.iterations, "threads": 1})
        slip = settings.dispatch.slip or SLIP * step / shop.unit_ms
        dispatch = settings.dispatch.model_copy(update={"slip": slip, "list_length": 4})
        begin = start + round(WARM_UP * weeks * WEEK)
        return cls(
            shop,
            Settings(solver=solver, dispatch=dispatch),
            given.model_copy(update={"weeks": weeks, "downtime": downtime}),
            scenario,
            start,
            begin,
            begin + round(weeks * WEEK),
        )

    def replication_scenario(self, replication: int) -> Scenario:
        return replace(self.scenario, seed=self.conditions.seed * 1000 + replication)
