"""Prints the production report of `flowdispatch report`."""

from collections.abc import Iterator, Sequence
from datetime import date

from ...shop.messages.production import Figures, PeriodFigures, ProductionReport
from ...shop.values import UNIT_MS, format_duration
from .text import format_due, format_minute, make_console, print_labelled, print_table

MAX_LISTED = 10
"""How many products, causes of downtime and late orders are printed. The JSON and the exports have all."""

_PERIOD_TITLES = (
    "Pieces\nfinished",
    "Orders\nfinished",
    "On\ntime",
    "Scrap",
    "Downtime",
    "Starts in\nsequence",
    "Plan\nattained",
)
_MACHINE_TITLES = ("Good", "Scrap", "Downtime", "Available", "Starts in\nsequence")
_RIGHT_ALIGNED = {*_PERIOD_TITLES, *_MACHINE_TITLES, "Stops", "Late by"}


def print_report(report: ProductionReport) -> None:
    """Print the tables that have any rows. The periods and the summary come last, so that they stay on the screen."""
    total = report["total"]
    unit_ms = UNIT_MS[report["time_unit"]]
    products = [
        (row["product"], _number(row["finished_pieces"]), str(row["finished_orders"]), _number(row["scrap"]))
        for row in total["products"]
    ]
    machines = [
        (
            row["machine"] or "(planner)",
            row["stage"],
            _number(row["good"]),
            _number(row["scrap"]),
            _hours(row["downtime"] * unit_ms),
            _percent(row["availability"]),
            _percent(row["sequence_adherence"]),
        )
        for row in total["machines"]
    ]
    stops = [
        (row["reason"], row["machine"], _hours(row["downtime"] * unit_ms), str(row["stops"]))
        for row in total["machine_reasons"]
    ]
    late_orders = [
        (row["order_id"], row["customer"], format_due(row["due"]), format_duration(round(tardiness * unit_ms)))
        for row in report["orders"]
        if (tardiness := row["tardiness"])
    ]
    periods = [(_name_period(period), *_period_cells(period, unit_ms)) for period in report["periods"]]
    tables: list[tuple[Sequence[str], Sequence[Sequence[str]]]] = [
        (("Product", *_PERIOD_TITLES[:2], "Scrap"), _shorten(products)),
        (("Machine", "Stage", *_MACHINE_TITLES), machines),
        (("Reason", "Machine", "Downtime", "Stops"), _shorten(stops)),
        (("Late order", "Customer", "Due", "Late by"), _shorten(late_orders)),
        ((report["by"].capitalize(), *_PERIOD_TITLES), [*periods, ("Total", *_period_cells(total, unit_ms))]),
    ]
    console = make_console()
    for titles, rows in tables:
        if rows:
            print_table(console, titles, rows, right=_RIGHT_ALIGNED, gap=2)
    print_labelled(console, _summary_lines(report))


def _summary_lines(report: ProductionReport) -> Iterator[tuple[str, str]]:
    total = report["total"]
    yield "Shop", report["shop"]
    yield "Days", f"{report['first_day']} to {report['last_day']}, as of {format_minute(report['as_of'])}"
    if dated_count := total["on_time_orders"] + total["late_orders"]:
        yield "On time", f"{total['on_time_orders']} of {dated_count} finished orders with a due date"
    if total["overdue_orders"]:
        yield "Overdue", f"{total['overdue_orders']} still open at the end"
    if total["scrap"]:
        yield "Scrap", f"{_number(total['scrap'])}, which is {total['scrap_share']:.1%} of the pieces at all steps"
    if total["missing"]:
        yield "Missing", f"{_number(total['missing'])} from final counts, and not reported as scrap"
    if total["starts"]:
        yield "In sequence", f"{total['starts_in_sequence']} of {total['starts']} starts were next on their list"
    if total["planned_steps"]:
        yield "Plan attained", f"{total['attained_steps']} of {total['planned_steps']} steps were done in their period"
    for stop in report["ongoing_stops"]:
        yield "Still down", f"{stop['machine']} since {format_minute(stop['since'])}: {stop['reason']}"
    for note in report["notes"]:
        yield "Note", note


def _name_period(period: PeriodFigures) -> str:
    parts = [f"{date.fromisoformat(period['day']):%a %Y-%m-%d}", period["shift"], not period["complete"] and "so far"]
    return " ".join(part for part in parts if isinstance(part, str))


def _period_cells(figures: Figures, unit_ms: int) -> Sequence[str]:
    return (
        _number(figures["finished_pieces"]),
        str(figures["finished_orders"]),
        _percent(figures["on_time_share"]),
        _number(figures["scrap"]),
        _hours(figures["downtime"] * unit_ms),
        _percent(figures["sequence_adherence"]),
        _percent(figures["schedule_attainment"]),
    )


def _shorten(rows: Sequence[Sequence[str]]) -> Sequence[Sequence[str]]:
    if len(rows) <= MAX_LISTED:
        return rows
    return [*rows[:MAX_LISTED], [f"and {len(rows) - MAX_LISTED} more", *[""] * (len(rows[0]) - 1)]]


def _number(value: float) -> str:
    return f"{value:,.2f}".rstrip("0").removesuffix(".")


def _percent(share: float | None) -> str:
    return "-" if share is None else f"{share:.0%}"


def _hours(length_ms: float) -> str:
    """Return a length of open time in hours and minutes. Days would be misread as working days."""
    hours, minutes = divmod(round(length_ms / UNIT_MS["min"]), 60)
    return f"{hours}:{minutes:02} h" if length_ms else "-"
