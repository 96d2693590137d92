"""Prints the result of `flowdispatch compare` within the width of the terminal."""

import textwrap
from collections.abc import Iterator

from ...analysis.comparison.results import MethodResults, format_number
from .plan import has_due_times, lower_bound_line, unplanned_lines
from .text import LABEL_WIDTH, make_console, print_labelled, print_table, wrap_names

_COLUMN_GAP = 2
_MAX_SEQUENCE_LINES = 2
_MIN_SUMMARY_WIDTH = 20

Columns = dict[str, list[str]]
"""The cells of each column, one for each method, by the column's title."""


def print_comparison(results: MethodResults) -> None:
    """Print each method's sequence, then each method's figures, and then a summary."""
    console = make_console()
    methods = [result.method for result in results.results]
    free_width = console.width - max(map(len, ["Method", *methods])) - _COLUMN_GAP
    print_table(console, ("Method", "Sequence"), _sequence_rows(results, free_width), gap=_COLUMN_GAP)
    for columns in _split_to_fit(_plan_columns(results), _method_columns(results), free_width):
        rows = zip(methods, *columns.values(), strict=True)
        print_table(console, ("Method", *columns), rows, right=columns, gap=_COLUMN_GAP)
    print_labelled(console, _summary_lines(results, console.width - LABEL_WIDTH))


def _sequence_rows(results: MethodResults, width: int) -> Iterator[tuple[str, str]]:
    """Yield the rows of the table of sequences. A long sequence is cut to one line, since nobody could read it all."""
    # One spare line shows whether the sequence fits, and leaves room for a sequence that wraps less well.
    max_lines = _MAX_SEQUENCE_LINES + 1
    if len(wrap_names(results.best.sequence, width, max_lines)) > _MAX_SEQUENCE_LINES:
        max_lines = 1
    for result in results.results:
        for position, line in enumerate(wrap_names(result.sequence, width, max_lines)):
            yield (result.method if position == 0 else ""), line


def _format_cells(results: MethodResults, key: str, template: str) -> list[str]:
    return [template.format(row[key]) for row in results.rows]


def _format_times(results: MethodResults, key: str) -> list[str]:
    """Return a column of times with two decimals, or with none if all are whole numbers."""
    all_whole = all(row[key] % 1 == 0 for row in results.rows)
    return _format_cells(results, key, "{:.0f}" if all_whole else "{:.2f}")


def _plan_columns(results: MethodResults) -> Columns:
    """Return the columns that describe each method's plan."""
    columns = {"Makespan": _format_times(results, "makespan")}
    if results.problem.workload.floor.shop.has_closed_time:
        columns["Within\nshifts"] = _format_times(results, "working_time")
    columns["Working\ndays"] = _format_cells(results, "working_days", "{}")
    columns["Mean flow\ntime"] = _format_times(results, "mean_flow_time")
    if has_due_times(results.best.plan):
        columns["Late\norders"] = _format_cells(results, "late_orders", "{}")
        columns["Total\ntardiness"] = _format_times(results, "total_tardiness")
    columns["Utili-\nsation"] = _format_cells(results, "utilisation", "{:.1%}")
    return columns


def _method_columns(results: MethodResults) -> Columns:
    """Return the columns that say how well and how fast each method did."""
    return {
        "Efficiency\nindex": _format_cells(results, "efficiency_index", "{:.2f}"),
        "Relative\nerror": _format_cells(results, "relative_error", "{:.2%}"),
        "Run\ntime": _format_cells(results, "seconds", "{:.3f} s"),
    }


def _split_to_fit(plan_columns: Columns, method_columns: Columns, width: int) -> Iterator[Columns]:
    """Yield all columns as one table if that fits. Otherwise split each of the two groups into tables that fit."""
    if _table_width(plan_columns | method_columns) <= width:
        yield plan_columns | method_columns
        return
    for group in (plan_columns, method_columns):
        table: Columns = {}
        for title, cells in group.items():
            if table and _table_width(table | {title: cells}) > width:
                yield table
                table = {}
            table[title] = cells
        yield table


def _table_width(columns: Columns) -> int:
    widths = [max(map(len, [*title.split("\n"), *cells])) for title, cells in columns.items()]
    return sum(widths) + _COLUMN_GAP * (len(widths) - 1)


def _summary_lines(results: MethodResults, width: int) -> Iterator[tuple[str, str]]:
    """Yield the labelled lines below the tables, wrapped to `width`."""
    best = results.best
    shop = results.problem.workload.floor.shop
    hours = results.problem.hours_per_day
    working_days = "follow the shop's shifts" if hours is None else f"have {format_number(hours)} h"
    if hours == 24:
        working_days += " (--hours-per-day)"
    compared_figure = "time within shifts" if shop.has_closed_time else "makespan"
    best_methods = [result.method for result in results.results if results.score(result) == results.score(best)]

    lines = [
        ("Times", f"are in {shop.time_unit}; working days {working_days}"),
        ("Index and error", f"compare the {compared_figure} with first come's"),
    ]
    if not has_due_times(best.plan):
        lines.append(("Late orders", "none, since no order has a due time"))
    lines.append(("Best", ", ".join(best_methods)))
    lines.append(lower_bound_line(best, results.bound, results.gap))
    lines += unplanned_lines(best.plan)
    for label, text in lines:
        wrapped = textwrap.wrap(text, max(width, _MIN_SUMMARY_WIDTH), break_on_hyphens=False)
        for position, line in enumerate(wrapped):
            yield (label if position == 0 else ""), line
