"""A plan for people to read."""

from collections.abc import Iterable, Sequence
from datetime import tzinfo

from rich.console import Console

from ...analysis.comparison.results import CRITERION_LABELS, format_number, to_shop_unit, working_days, working_time
from ...analysis.kpis import changeover_time
from ...shop.plan import Plan
from ...shop.values import SECOND, to_datetime
from ...solver.api import SolveResult
from .text import print_lines, print_table

_FIGURES = ("Start", "End", "Late by", "Changeover", "From")


def print_result(result: SolveResult, zone: tzinfo | None = None, hours_per_day: float | None = None) -> None:
    """Each machine's list, the late orders, and last the figures, where they stay in view.

    With a `zone`, times are on its wall clock; without, in the shop's unit from the plan's start.
    """
    console, plan = Console(highlight=False), result.plan
    columns = ("Stage", "Machine", "Order", "Start", "End", "Changeover", "From")[: 7 if changeover_time(plan) else 5]
    print_table(console, columns, (row[: len(columns)] for row in _lists(plan, zone)), right=_FIGURES)
    if plan.tardiness:
        print_table(console, ("Late order", "Due", "End", "Late by"), _late_orders(plan, zone), right=_FIGURES)
    if result.method == "cds" and result.history:
        titles = ("k", CRITERION_LABELS[result.criterion].capitalize())
        unit = plan.workload.floor.shop.time_unit
        trials = ((str(point.iteration), f"{format_number(point.best)} {unit}") for point in result.history)
        print_table(console, titles, trials, right=titles)
    print_lines(console, _summary(result, zone, hours_per_day))


def _lists(plan: Plan, zone: tzinfo | None) -> Iterable[Sequence[str]]:
    stage_of = plan.workload.floor.shop.stage_of
    return (
        (
            *((stage_of[machine], machine) if position == 0 else ("", "")),
            operation.order_id,
            _when(plan, operation.start, zone),
            _when(plan, operation.end, zone),
            _length(plan, operation.changeover) if operation.changeover else "",
            _when(plan, operation.changeover_start, zone) if operation.changeover else "",
        )
        for machine, operations in plan.lists.items()
        for position, operation in enumerate(operations)
    )


def _late_orders(plan: Plan, zone: tzinfo | None) -> Iterable[Sequence[str]]:
    return (
        (name, _when(plan, plan.ends[name] - late, zone), _when(plan, plan.ends[name], zone), _length(plan, late))
        for name, late in sorted(plan.tardiness.items(), key=lambda each: -each[1])
    )


def _summary(result: SolveResult, zone: tzinfo | None, hours_per_day: float | None) -> list[tuple[str, str]]:
    plan = result.plan
    workload, end = plan.workload, plan.workload.now + plan.makespan
    lines = [("Method", result.method), ("Sequence", ", ".join(result.sequence))]
    if zone:
        lines.append(("Runs", f"{_when(plan, workload.now, zone)} to {_when(plan, end, zone)} ({zone})"))
    lines.append(("Makespan", _length(plan, plan.makespan)))
    if workload.floor.shop.has_closed_time:
        lines.append(("Within shifts", _length(plan, working_time(plan))))
    if hours_per_day or workload.floor.shop.shifts:
        lines.append(("Working days", str(working_days(plan, hours_per_day))))
    lines.append(("Mean flow time", _length(plan, plan.mean_flow_time)))
    if workload.floor.shop.changeovers:
        count = sum(operation.changeover > 0 for operation in plan.operations)
        lines.append(("Changeovers", f"{count}, taking {_length(plan, changeover_time(plan))} of machine time"))
    if has_due_times(plan):
        lines.append(("Late orders", f"{len(plan.tardiness)} of {len(workload.jobs)}"))
        lines.append(("Total tardiness", _length(plan, sum(plan.tardiness.values()))))
    return [*lines, bound_line(result, result.bound, result.gap), *unplanned_lines(plan)]


def has_due_times(plan: Plan) -> bool:
    return any(job.order.due is not None for job in plan.workload.jobs.values())


def bound_line(result: SolveResult, bound: float, gap: float) -> tuple[str, str]:
    unit = result.plan.workload.floor.shop.time_unit
    distance = "reached" if gap <= 0 else "gap under 0.01%" if gap < 0.0001 else f"gap {gap:.2%}"
    return "Lower bound", f"{format_number(bound)} {unit} of {CRITERION_LABELS[result.criterion]}; {distance}"


def unplanned_lines(plan: Plan) -> list[tuple[str, str]]:
    return [("Unplanned", f"{order_id}: {reason}") for order_id, reason in plan.workload.unplanned.items()]


def _length(plan: Plan, milliseconds: float) -> str:
    return f"{format_number(to_shop_unit(plan, milliseconds))} {plan.workload.floor.shop.time_unit}"


def _when(plan: Plan, instant: int, zone: tzinfo | None) -> str:
    if zone is None:
        return format_number(to_shop_unit(plan, instant - plan.workload.now))
    seconds = ":%S" if plan.workload.floor.shop.unit_ms == SECOND else ""
    return to_datetime(instant, zone).strftime(f"%Y-%m-%d %H:%M{seconds}")
