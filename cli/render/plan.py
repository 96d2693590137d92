"""Prints the result of `flowdispatch solve`."""

from collections.abc import Iterator, Sequence
from datetime import tzinfo

from rich.console import Console

from ...analysis.comparison.results import CRITERION_LABELS, format_number, to_shop_unit, working_days, working_time
from ...analysis.kpis import changeover_time
from ...shop.plan import Plan
from ...shop.values import SECOND_MS, to_datetime
from ...solver.api import SolveResult
from .text import make_console, print_labelled, print_table

_RIGHT_ALIGNED = ("Start", "End", "Late by", "Changeover", "From")


def print_result(result: SolveResult, zone: tzinfo | None = None, hours_per_day: float | None = None) -> None:
    """Print each machine's list and the late orders. The summary comes last, so that it stays on the screen.

    With a `zone`, times are dates and clock times in it. Without one, they count from the start of the plan.
    """
    console = make_console()
    plan = result.plan
    _print_machine_lists(console, plan, zone)
    if plan.tardiness:
        titles = ("Late order", "Due", "End", "Late by")
        print_table(console, titles, _late_order_rows(plan, zone), right=_RIGHT_ALIGNED)
    if result.method == "cds" and result.history:
        _print_cds_trials(console, result)
    print_labelled(console, _summary_lines(result, zone, hours_per_day))


def has_due_times(plan: Plan) -> bool:
    """Return whether any order in the plan has a due time."""
    return any(job.order.due is not None for job in plan.workload.jobs.values())


def lower_bound_line(result: SolveResult, bound: float, gap: float) -> tuple[str, str]:
    """Return the labelled line that gives the lower bound, and how far the plan is from it."""
    if gap <= 0:
        distance = "reached"
    elif gap < 0.0001:
        distance = "gap under 0.01%"
    else:
        distance = f"gap {gap:.2%}"
    unit = result.plan.workload.floor.shop.time_unit
    return "Lower bound", f"{format_number(bound)} {unit} of {CRITERION_LABELS[result.criterion]}; {distance}"


def unplanned_lines(plan: Plan) -> list[tuple[str, str]]:
    """Return a labelled line for each order that could not be planned."""
    return [("Unplanned", f"{order_id}: {reason}") for order_id, reason in plan.workload.unplanned.items()]


def describe_unplanned_orders(plan: Plan) -> list[str]:
    """Return a note for each order that could not be planned. With `--json`, these replace `unplanned_lines`."""
    return [f"order {order_id!r} is not planned: {reason}" for order_id, reason in plan.workload.unplanned.items()]


def _print_machine_lists(console: Console, plan: Plan, zone: tzinfo | None) -> None:
    titles = ["Stage", "Machine", "Order", "Start", "End"]
    has_changeovers = bool(changeover_time(plan))
    if has_changeovers:
        titles += ["Changeover", "From"]
    stage_of = plan.workload.floor.shop.stage_of
    rows = []
    for machine, operations in plan.lists.items():
        for position, operation in enumerate(operations):
            row = [stage_of[machine], machine] if position == 0 else ["", ""]
            row.append(operation.order_id)
            row.append(_format_time(plan, operation.start, zone))
            row.append(_format_time(plan, operation.end, zone))
            if has_changeovers and operation.changeover:
                row.append(_format_length(plan, operation.changeover))
                row.append(_format_time(plan, operation.changeover_start, zone))
            elif has_changeovers:
                row += ["", ""]
            rows.append(row)
    print_table(console, titles, rows, right=_RIGHT_ALIGNED)


def _late_order_rows(plan: Plan, zone: tzinfo | None) -> Iterator[Sequence[str]]:
    """Yield a row for each late order, with the greatest tardiness first."""
    for order_id in sorted(plan.tardiness, key=plan.tardiness.__getitem__, reverse=True):
        tardiness = plan.tardiness[order_id]
        end = plan.ends[order_id]
        due = end - tardiness
        yield order_id, _format_time(plan, due, zone), _format_time(plan, end, zone), _format_length(plan, tardiness)


def _print_cds_trials(console: Console, result: SolveResult) -> None:
    """Print the result for each of the two-machine problems, numbered k, that the CDS method solves."""
    titles = ("k", CRITERION_LABELS[result.criterion].capitalize())
    unit = result.plan.workload.floor.shop.time_unit
    rows = [(str(point.iteration), f"{format_number(point.best)} {unit}") for point in result.history]
    print_table(console, titles, rows, right=titles)


def _summary_lines(result: SolveResult, zone: tzinfo | None, hours_per_day: float | None) -> Iterator[tuple[str, str]]:
    plan = result.plan
    shop = plan.workload.floor.shop
    yield "Method", result.method
    yield "Sequence", ", ".join(result.sequence)
    if zone:
        start = plan.workload.now
        yield "Runs", f"{_format_time(plan, start, zone)} to {_format_time(plan, start + plan.makespan, zone)} ({zone})"
    yield "Makespan", _format_length(plan, plan.makespan)
    if shop.has_closed_time:
        yield "Within shifts", _format_length(plan, working_time(plan))
    if hours_per_day or shop.shifts:
        yield "Working days", str(working_days(plan, hours_per_day))
    yield "Mean flow time", _format_length(plan, plan.mean_flow_time)
    if shop.changeovers:
        count = sum(operation.changeover > 0 for operation in plan.operations)
        yield "Changeovers", f"{count}, taking {_format_length(plan, changeover_time(plan))} of machine time"
    if has_due_times(plan):
        yield "Late orders", f"{len(plan.tardiness)} of {len(plan.workload.jobs)}"
        yield "Total tardiness", _format_length(plan, sum(plan.tardiness.values()))
    yield lower_bound_line(result, result.bound, result.gap)
    yield from unplanned_lines(plan)


def _format_length(plan: Plan, milliseconds: float) -> str:
    """Return a length of time in the shop's unit, such as "12.5 min"."""
    return f"{format_number(to_shop_unit(plan, milliseconds))} {plan.workload.floor.shop.time_unit}"


def _format_time(plan: Plan, instant: int, zone: tzinfo | None) -> str:
    """Return an instant as a date and time in `zone`. Without a zone, return the time since the plan's start."""
    if zone is None:
        return format_number(to_shop_unit(plan, instant - plan.workload.now))
    shows_seconds = plan.workload.floor.shop.unit_ms == SECOND_MS
    return to_datetime(instant, zone).strftime("%Y-%m-%d %H:%M:%S" if shows_seconds else "%Y-%m-%d %H:%M")
