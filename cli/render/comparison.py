"""Several methods' results for people to read, within the terminal's width."""

import textwrap
from collections.abc import Iterator

from rich.console import Console

from ...analysis.comparison.results import MethodResults, format_number
from .plan import bound_line, has_due_times, unplanned_lines
from .text import listed, print_lines, print_table

_GAP, _SEQUENCE_LINES = 2, 2
Columns = dict[str, list[str]]


def print_comparison(study: MethodResults) -> None:
    console, methods = Console(highlight=False), [result.method for result in study.results]
    room = console.width - max(map(len, ["Method", *methods])) - _GAP
    # The beginning is all that can be taken in of a long sequence.
    whole = len(listed(study.best.sequence, room, _SEQUENCE_LINES + 1)) <= _SEQUENCE_LINES
    sequences = (
        ("" if position else result.method, line)
        for result in study.results
        for position, line in enumerate(listed(result.sequence, room, _SEQUENCE_LINES + 1 if whole else 1))
    )
    print_table(console, ("Method", "Sequence"), sequences, right=(), gap=_GAP)
    for columns in _blocks(*_columns(study), room):
        rows = zip(methods, *columns.values(), strict=True)
        print_table(console, ("Method", *columns), rows, right=columns, gap=_GAP)
    print_lines(console, _summary(study, console.width - 17))


def _columns(study: MethodResults) -> tuple[Columns, Columns]:
    """What each plan is like, and how its method did."""
    rows, shop = study.rows, study.problem.workload.floor.shop

    def shown(key: str, form: str) -> list[str]:
        return [form.format(row[key]) for row in rows]

    def times(key: str) -> list[str]:
        return shown(key, "{:.0f}" if all(row[key] % 1 == 0 for row in rows) else "{:.2f}")

    plans = {"Makespan": times("makespan")}
    if shop.has_closed_time:
        plans["Within\nshifts"] = times("working_time")
    plans |= {"Working\ndays": shown("working_days", "{}"), "Mean flow\ntime": times("mean_flow_time")}
    if has_due_times(study.best.plan):
        plans |= {"Late\norders": shown("late_orders", "{}"), "Total\ntardiness": times("total_tardiness")}
    plans["Utili-\nsation"] = shown("utilisation", "{:.1%}")
    return plans, {
        "Efficiency\nindex": shown("efficiency_index", "{:.2f}"),
        "Relative\nerror": shown("relative_error", "{:.2%}"),
        "Run\ntime": shown("seconds", "{:.3f} s"),
    }


def _blocks(plans: Columns, methods: Columns, room: int) -> Iterator[Columns]:
    """One table if it fits, and else as few as do."""
    if _width(plans | methods) <= room:
        yield plans | methods
        return
    for group in (plans, methods):
        block: Columns = {}
        for title, cells in group.items():
            if block and _width(block | {title: cells}) > room:
                yield block
                block = {}
            block[title] = cells
        yield block


def _width(columns: Columns) -> int:
    return sum(max(map(len, [*title.split("\n"), *cells])) + _GAP for title, cells in columns.items()) - _GAP


def _summary(study: MethodResults, room: int) -> Iterator[tuple[str, str]]:
    problem, best = study.problem, study.best
    shop, hours = problem.workload.floor.shop, problem.hours_per_day
    baseline = "time within shifts" if shop.has_closed_time else "makespan"
    days = "follow the shop's shifts" if hours is None else f"have {format_number(hours)} h"
    lines = [
        ("Times", f"are in {shop.time_unit}; working days {days}{' (--hours-per-day)' * (hours == 24)}"),
        ("Index and error", f"compare the {baseline} with first come's"),
        *[("Late orders", "none, since no order has a due time")] * (not has_due_times(best.plan)),
        ("Best", ", ".join(each.method for each in study.results if study.score(each) == study.score(best))),
        bound_line(best, study.bound, study.gap),
        *unplanned_lines(best.plan),
    ]
    for label, text in lines:
        for position, line in enumerate(textwrap.wrap(text, max(room, 20), break_on_hyphens=False)):
            yield "" if position else label, line
