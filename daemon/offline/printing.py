"""A plan for people to read. No name is taken for markup or for a terminal's control code."""

from collections.abc import Iterable, Sequence
from datetime import tzinfo

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from flowdispatch.daemon.offline.figures import in_unit
from flowdispatch.shop.plan import Plan
from flowdispatch.shop.values import SECOND, to_datetime
from flowdispatch.solver.api import Result

_FIGURES = ("Start", "End", "Late by")


def print_result(result: Result, zone: tzinfo | None = None) -> None:
    """Each machine's list, the late orders, and last the figures, where they stay in view.

    With a `zone`, times are on its wall clock; without, in the shop's unit from the plan's start.
    """
    console, plan = Console(highlight=False), result.plan
    _print_table(console, ("Stage", "Machine", "Order", "Start", "End"), _lists(plan, zone))
    if plan.tardiness:
        _print_table(console, ("Late order", "Due", "End", "Late by"), _late_orders(plan, zone))
    for label, value in _summary(result, zone):
        console.print(Text.assemble((f"{label:<17}", "bold"), _printable(value)), soft_wrap=True)


def _lists(plan: Plan, zone: tzinfo | None) -> Iterable[Sequence[str]]:
    stage_of = plan.workload.floor.shop.stage_of
    return (
        (
            *((stage_of[machine], machine) if position == 0 else ("", "")),
            operation.order_id,
            _when(plan, operation.start, zone),
            _when(plan, operation.end, zone),
        )
        for machine, operations in plan.lists.items()
        for position, operation in enumerate(operations)
    )


def _late_orders(plan: Plan, zone: tzinfo | None) -> Iterable[Sequence[str]]:
    return (
        (name, _when(plan, plan.ends[name] - late, zone), _when(plan, plan.ends[name], zone), _length(plan, late))
        for name, late in sorted(plan.tardiness.items(), key=lambda each: -each[1])
    )


def _summary(result: Result, zone: tzinfo | None) -> list[tuple[str, str]]:
    plan = result.plan
    workload, end = plan.workload, plan.workload.now + plan.makespan
    calendar = workload.floor.shop.calendar
    lines = [("Method", result.method), ("Sequence", ", ".join(result.sequence))]
    if zone:
        lines.append(("Runs", f"{_when(plan, workload.now, zone)} to {_when(plan, end, zone)} ({zone})"))
    lines.append(("Makespan", _length(plan, plan.makespan)))
    if not calendar.always_open:
        lines.append(("Within shifts", _length(plan, calendar.open_time(workload.now, end))))
    lines.append(("Mean flow time", _length(plan, plan.mean_flow_time)))
    if any(job.order.due is not None for job in workload.jobs.values()):
        lines.append(("Late orders", f"{len(plan.tardiness)} of {len(workload.jobs)}"))
        lines.append(("Total tardiness", _length(plan, sum(plan.tardiness.values()))))
    return lines + [("Unplanned", f"{order_id}: {reason}") for order_id, reason in workload.unplanned.items()]


def _print_table(console: Console, titles: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Aligned here, since rich's tables cut columns off on a narrow terminal and take seconds for a large plan."""
    cells = [titles, *([_printable(cell) for cell in row] for row in rows)]
    columns = []
    for column in zip(*cells, strict=True):
        width, right = max(map(cell_len, column)), column[0] in _FIGURES
        pads = (" " * (width - cell_len(cell)) for cell in column)
        columns.append([pad + cell if right else cell + pad for pad, cell in zip(pads, column, strict=True)])
    header, *lines = map("   ".join, zip(*columns, strict=True))
    console.out(header, style="bold")
    console.out(("-" if console.options.ascii_only else "\u2500") * cell_len(header), style="dim")
    print(*lines, "", sep="\n", file=console.file)


def _printable(text: str) -> str:
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def _number(value: float) -> str:
    return f"{value:.4f}".rstrip("0").rstrip(".")


def _length(plan: Plan, milliseconds: float) -> str:
    return f"{_number(in_unit(plan, milliseconds))} {plan.workload.floor.shop.time_unit}"


def _when(plan: Plan, instant: int, zone: tzinfo | None) -> str:
    if zone is None:
        return _number(in_unit(plan, instant - plan.workload.now))
    seconds = ":%S" if plan.workload.floor.shop.unit == SECOND else ""
    return to_datetime(instant, zone).strftime(f"%Y-%m-%d %H:%M{seconds}")
