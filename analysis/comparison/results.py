"""Results as plain data: numbers in the shop's time unit, counted from the plan's start."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta, tzinfo
from functools import cached_property
from typing import Any

from ...shop.calendar import Window, clip_windows, merge_windows, subtract_windows
from ...shop.plan import Operation, Plan
from ...shop.settings.sections import Objective
from ...shop.values import HOUR, format_instant, tidy_number, to_datetime, to_ms
from ...shop.working_hours import WEEKDAYS
from ...solver.api import SolveResult
from ...solver.objectives import plan_score
from ..kpis import changeover_time, utilisation
from .problem import StaticProblem

CRITERION_LABELS = {"tardiness": "weighted tardiness", "makespan": "makespan", "flow-time": "mean flow time"}


def format_number(value: float, digits: int = 4) -> str:
    return f"{value:.{digits}f}".rstrip("0").rstrip(".")


def to_shop_unit(plan: Plan, milliseconds: float) -> float:
    return tidy_number(milliseconds / plan.workload.floor.shop.unit_ms)


def _open_windows(plan: Plan) -> list[Window]:
    """When any machine is open, up to the plan's end."""
    now, floor = plan.workload.now, plan.workload.floor
    calendars = set(map(floor.calendar, floor.machines))
    return merge_windows(window for calendar in calendars for window in calendar.windows(now, now + plan.makespan))


def working_time(plan: Plan) -> int:
    """The makespan without the time in which every machine is closed."""
    return sum(closes - opens for opens, closes in _open_windows(plan))


def working_days(plan: Plan, hours_per_day: float | None) -> int:
    """Days of so many hours, or else the days whose shifts the plan reaches into. A day begun counts whole."""
    if hours_per_day:
        return -(-working_time(plan) // round(hours_per_day * HOUR))
    shop, start = plan.workload.floor.shop, plan.workload.now
    if not shop.shifts:
        return 0
    windows, holidays = _open_windows(plan), set(shop.holidays)
    first, last = (to_datetime(instant, shop.zone).date() for instant in (start, start + plan.makespan))
    # The plan may start within the night shift of the day before.
    days = [first + timedelta(n) for n in range(-1, (last - first).days + 1)]
    spans = [(shift.days, *shift.span()) for shift in shop.shifts]

    def on(day: date, opens: timedelta, closes: timedelta) -> Window:
        midnight = datetime.combine(day, time(), shop.zone)
        return to_ms(midnight + opens), to_ms(midnight + closes)

    shifts = [
        (day, on(day, opens, closes))
        for day in days
        for weekdays, opens, closes in spans
        if WEEKDAYS[day.weekday()] in weekdays and day not in holidays
    ]
    # Overtime and a machine's own shifts count for the dates on which they lie.
    extra = subtract_windows(windows, merge_windows(window for _, window in shifts))
    return len(
        {day for day, window in shifts if clip_windows(windows, *window)}
        | {day for day in days if clip_windows(extra, *on(day, timedelta(), timedelta(days=1)))}
    )


def changeover_columns(plan: Plan, operation: Operation) -> dict[str, float | None]:
    """Only for a shop that has changeovers."""
    if not plan.workload.floor.shop.changeovers:
        return {}
    start = to_shop_unit(plan, operation.changeover_start - plan.workload.now) if operation.changeover else None
    return {"changeover": to_shop_unit(plan, operation.changeover), "changeover_start": start}


def operation_rows(plan: Plan, zone: tzinfo | None = None) -> list[dict[str, Any]]:
    """The operations in start order. With a `zone` they also carry their times on its wall clock."""
    now = plan.workload.now
    return [
        {
            "order_id": operation.order_id,
            "stage": plan.task(operation).stage,
            "machine": operation.machine,
            "start": to_shop_unit(plan, operation.start - now),
            "end": to_shop_unit(plan, operation.end - now),
        }
        | (
            {"start_at": format_instant(operation.start, zone), "end_at": format_instant(operation.end, zone)}
            if zone
            else {}
        )
        | changeover_columns(plan, operation)
        for operation in plan.operations
    ]


def measures(problem: StaticProblem, result: SolveResult) -> dict[str, Any]:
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
    """What `solve --json` prints."""
    figures, shop = measures(problem, result), problem.workload.floor.shop
    return {key: figures[key] for key in ("method", "makespan", "mean_flow_time", "total_tardiness")} | {
        "criterion": result.criterion,
        "lower_bound": tidy_number(result.bound),
        "gap": tidy_number(result.gap),
        **({"changeover_time": to_shop_unit(result.plan, changeover_time(result.plan))} if shop.changeovers else {}),
        "sequence": list(result.sequence),
        "operations": operation_rows(result.plan, problem.zone if problem.start_given else None),
        **_unplanned(result.plan),
    }


def _unplanned(plan: Plan) -> dict[str, Any]:
    entries = [{"order_id": order_id, "reason": reason} for order_id, reason in plan.workload.unplanned.items()]
    return {"unplanned": entries} if entries else {}


@dataclass(frozen=True)
class MethodResults:
    """The checked results of one or more methods on a problem, and the first-come plan they are measured against."""

    problem: StaticProblem
    objective: Objective
    results: Sequence[SolveResult]
    first_come: Callable[[], SolveResult]
    """Made only if something asks for it."""

    def score(self, result: SolveResult) -> tuple[float, ...]:
        """Lower is better. A plan gains nothing by leaving orders out."""
        return len(result.plan.workload.unplanned), *plan_score(result.plan, self.objective)

    @cached_property
    def best(self) -> SolveResult:
        """Of equals, the first."""
        return min(self.results, key=self.score)

    @cached_property
    def bound(self) -> float:
        """The highest that any method found, since each holds for all."""
        return min(max(each.bound for each in self.results), self.best.value)

    @property
    def gap(self) -> float:
        return replace(self.best, bound=self.bound).gap

    @cached_property
    def rows(self) -> list[dict[str, Any]]:
        """The ratios are of working time, since a weekend that one plan just misses is no measure of its method."""
        baseline, rows = working_time(self.first_come().plan), []
        for result in self.results:
            index = baseline / taken if (taken := working_time(result.plan)) else 1
            ratios = {"efficiency_index": tidy_number(index), "relative_error": tidy_number(index - 1)}
            rest = {"seconds": round(result.seconds, 4), "sequence": list(result.sequence)}
            rows.append(measures(self.problem, result) | ratios | rest)
        return rows

    def as_json(self) -> dict[str, Any]:
        """What `compare --json` prints."""
        return {
            "best": self.best.method,
            "criterion": self.best.criterion,
            "lower_bound": tidy_number(self.bound),
            "gap": tidy_number(self.gap),
            "methods": [dict(row) for row in self.rows],
            **_unplanned(self.best.plan),
        }
