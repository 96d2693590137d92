"""Turns the results of methods into plain data. Times are in the shop's unit, counted from the plan's start."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta, tzinfo
from functools import cached_property
from math import ceil
from typing import Any

from ...shop.calendar import Window, clip_windows, merge_windows, subtract_windows
from ...shop.plan import Operation, Plan
from ...shop.settings.sections import Objective
from ...shop.values import HOUR_MS, format_instant, tidy_number, to_datetime, to_ms
from ...shop.working_hours import WEEKDAYS
from ...solver.api import SolveResult
from ...solver.objectives import plan_score
from ..formatting import in_time_unit
from ..kpis import changeover_time, utilisation
from .problem import StaticProblem

CRITERION_LABELS = {"tardiness": "weighted tardiness", "makespan": "makespan", "flow-time": "mean flow time"}


def format_number(value: float, digits: int = 4) -> str:
    """Return a number with at most `digits` decimals, and without trailing zeros."""
    return f"{value:.{digits}f}".rstrip("0").rstrip(".")


def to_shop_unit(plan: Plan, milliseconds: float) -> float:
    """Return a length of time in the time unit of a plan's shop."""
    return in_time_unit(plan.workload.floor.shop, milliseconds)


def _open_windows(plan: Plan) -> list[Window]:
    """Return the windows in which any machine is open, up to the plan's end."""
    now = plan.workload.now
    floor = plan.workload.floor
    calendars = set(map(floor.calendar, floor.machines))
    return merge_windows(window for calendar in calendars for window in calendar.windows(now, now + plan.makespan))


def working_time(plan: Plan) -> int:
    """Return the makespan without the time in which every machine is closed."""
    return sum(closes - opens for opens, closes in _open_windows(plan))


def working_days(plan: Plan, hours_per_day: float | None) -> int:
    """Return the working days that a plan takes. A day that is begun counts whole.

    With `hours_per_day`, the working time is divided into days of that length. Otherwise the days are those into whose
    shifts the plan reaches, which is 0 for a shop without shifts.
    """
    if hours_per_day:
        return ceil(working_time(plan) / round(hours_per_day * HOUR_MS))
    shop = plan.workload.floor.shop
    if not shop.shifts:
        return 0
    first_day = to_datetime(plan.workload.now, shop.zone).date()
    last_day = to_datetime(plan.workload.now + plan.makespan, shop.zone).date()
    # The plan may start within the night shift of the day before.
    days = [first_day + timedelta(offset) for offset in range(-1, (last_day - first_day).days + 1)]
    holidays = set(shop.holidays)

    def window_on(day: date, opens: timedelta, closes: timedelta) -> Window:
        midnight = datetime.combine(day, time(), shop.zone)
        return to_ms(midnight + opens), to_ms(midnight + closes)

    shifts = [
        (day, window_on(day, *shift.span()))
        for day in days
        for shift in shop.shifts
        if WEEKDAYS[day.weekday()] in shift.days and day not in holidays
    ]
    open_windows = _open_windows(plan)
    shift_days = {day for day, window in shifts if clip_windows(open_windows, *window)}
    # Overtime and a machine's own shifts count for the dates on which they lie.
    extra_windows = subtract_windows(open_windows, merge_windows(window for _, window in shifts))
    extra_days = {day for day in days if clip_windows(extra_windows, *window_on(day, timedelta(), timedelta(days=1)))}
    return len(shift_days | extra_days)


def changeover_columns(plan: Plan, operation: Operation) -> dict[str, float | None]:
    """Return the length and start of an operation's changeover, or no columns if the shop has no changeovers."""
    if not plan.workload.floor.shop.changeovers:
        return {}
    start = to_shop_unit(plan, operation.changeover_start - plan.workload.now) if operation.changeover else None
    return {"changeover": to_shop_unit(plan, operation.changeover), "changeover_start": start}


def _operation_row(plan: Plan, operation: Operation, zone: tzinfo | None) -> dict[str, Any]:
    """Return an operation as plain data. With a `zone`, it also has its times on that wall clock."""
    row: dict[str, Any] = {
        "order_id": operation.order_id,
        "stage": plan.task(operation).stage,
        "machine": operation.machine,
        "start": to_shop_unit(plan, operation.start - plan.workload.now),
        "end": to_shop_unit(plan, operation.end - plan.workload.now),
    }
    if zone:
        row["start_at"] = format_instant(operation.start, zone)
        row["end_at"] = format_instant(operation.end, zone)
    return row | changeover_columns(plan, operation)


def _result_figures(problem: StaticProblem, result: SolveResult) -> dict[str, Any]:
    plan = result.plan
    return {
        "method": result.method,
        "makespan": to_shop_unit(plan, plan.makespan),
        "working_time": to_shop_unit(plan, working_time(plan)),
        "working_days": working_days(plan, problem.hours_per_day),
        "mean_flow_time": to_shop_unit(plan, plan.mean_flow_time),
        "late_orders": len(plan.tardiness),
        "total_tardiness": to_shop_unit(plan, sum(plan.tardiness.values())),
        "utilisation": tidy_number(utilisation(plan)),
    }


def result_as_json(problem: StaticProblem, result: SolveResult) -> dict[str, Any]:
    """Return what `solve --json` prints."""
    plan = result.plan
    figures = _result_figures(problem, result)
    data = {key: figures[key] for key in ("method", "makespan", "mean_flow_time", "total_tardiness")}
    data["criterion"] = result.criterion
    data["lower_bound"] = tidy_number(result.bound)
    data["gap"] = tidy_number(result.gap)
    if problem.workload.floor.shop.changeovers:
        data["changeover_time"] = to_shop_unit(plan, changeover_time(plan))
    data["sequence"] = list(result.sequence)
    zone = problem.zone if problem.start_given else None
    data["operations"] = [_operation_row(plan, operation, zone) for operation in plan.operations]
    return data | _unplanned_field(plan)


def _unplanned_field(plan: Plan) -> dict[str, Any]:
    """Return the JSON field that lists the unplanned orders, or no field if there are none."""
    entries = [{"order_id": order_id, "reason": reason} for order_id, reason in plan.workload.unplanned.items()]
    return {"unplanned": entries} if entries else {}


@dataclass(frozen=True)
class MethodResults:
    """The checked results of one or more methods on a problem, and the first-come plan they are measured against."""

    problem: StaticProblem
    objective: Objective
    results: Sequence[SolveResult]
    first_come: Callable[[], SolveResult]
    """Returns the first-come result, which is solved on the first call."""

    def score(self, result: SolveResult) -> tuple[float, ...]:
        """Return a result's rank, where lower is better. A plan gains nothing by leaving orders out."""
        return len(result.plan.workload.unplanned), *plan_score(result.plan, self.objective)

    @cached_property
    def best(self) -> SolveResult:
        """The result with the lowest score, and the first of them in a tie."""
        return min(self.results, key=self.score)

    @cached_property
    def bound(self) -> float:
        """The highest lower bound that any method found. Each bound holds for all methods."""
        return min(max(each.bound for each in self.results), self.best.value)

    @property
    def gap(self) -> float:
        """The relative gap between the best result and `bound`."""
        return replace(self.best, bound=self.bound).gap

    @cached_property
    def rows(self) -> list[dict[str, Any]]:
        """The figures of each method, with its efficiency against first come.

        The ratios are of working time, because a weekend that one plan just misses says nothing about its method.
        """
        baseline = working_time(self.first_come().plan)
        rows = []
        for result in self.results:
            time_taken = working_time(result.plan)
            efficiency = baseline / time_taken if time_taken else 1
            row = _result_figures(self.problem, result)
            row["efficiency_index"] = tidy_number(efficiency)
            row["relative_error"] = tidy_number(efficiency - 1)
            row["seconds"] = round(result.seconds, 4)
            row["sequence"] = list(result.sequence)
            rows.append(row)
        return rows

    def as_json(self) -> dict[str, Any]:
        """Return what `compare --json` prints."""
        return {
            "best": self.best.method,
            "criterion": self.best.criterion,
            "lower_bound": tidy_number(self.bound),
            "gap": tidy_number(self.gap),
            "methods": [dict(row) for row in self.rows],
            **_unplanned_field(self.best.plan),
        }
