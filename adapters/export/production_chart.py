"""Draws the production report as six charts on one page."""

from collections.abc import Sequence
from datetime import date
from math import ceil, nan

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from ...shop.messages.production import OUTSIDE_SHIFTS, PeriodFigures, ProductionReport
from ...shop.values import HOUR_MS, UNIT_MS
from .charts import ALARM_COLOUR, MUTED_COLOUR, new_figure, shorten_label

MAX_TICKS = 8
MAX_REASONS = 8
_BLUE = "#2f6fd0"
_GREEN = "#1f8f5a"
_AMBER = "#d9930d"
_GREY = "#a9b4c2"


def draw_production_report(report: ProductionReport) -> Figure:
    """Return a figure with output, delivery, scrap, downtime and plan adherence by period, and downtime by reason."""
    figure = new_figure(12, 10, f"{report['shop']}: production from {report['first_day']} to {report['last_day']}")
    output, delivery, scrap, adherence, downtime, reasons = figure.subplots(3, 2).flat
    periods = report["periods"]
    hours_per_unit = UNIT_MS[report["time_unit"]] / HOUR_MS

    _draw_bars(output, "Finished pieces", [("", _BLUE, [period["finished_pieces"] for period in periods])])
    undated = [period["finished_orders"] - period["on_time_orders"] - period["late_orders"] for period in periods]
    order_counts = [
        ("on time", _GREEN, [period["on_time_orders"] for period in periods]),
        ("late", ALARM_COLOUR, [period["late_orders"] for period in periods]),
        ("no due date", _GREY, undated),
    ]
    _draw_bars(delivery, "Finished orders", order_counts)
    spoilt_pieces = [
        ("scrap", _AMBER, [period["scrap"] for period in periods]),
        ("missing from a final count", _GREY, [period["missing"] for period in periods]),
    ]
    _draw_bars(scrap, "Scrap, in pieces", spoilt_pieces)
    _draw_adherence(adherence, periods)
    hours = [period["downtime"] * hours_per_unit for period in periods]
    _draw_bars(downtime, "Downtime, in hours", [("", ALARM_COLOUR, hours)])
    for axes in output, delivery, scrap:
        axes.yaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    for axes in output, delivery, scrap, adherence, downtime:
        _label_periods(axes, periods)
    _draw_reasons(reasons, report, hours_per_unit)
    return figure


def _draw_bars(axes: Axes, title: str, series: Sequence[tuple[str, str, Sequence[float]]]) -> None:
    """Draw stacked bars. Each series is a label, a colour and a value for each period."""
    axes.set_title(title, weight="bold")
    tops: list[float] = [0] * len(series[0][2])
    for label, colour, values in series:
        if any(values):
            axes.bar(range(len(values)), values, bottom=tops, color=colour, label=label)
            tops = [top + value for top, value in zip(tops, values, strict=True)]
    axes.set_ylim(0, 1.05 * max(tops, default=0) or 1)
    if any(tops) and len(series) > 1:
        _add_legend(axes)


def _draw_adherence(axes: Axes, periods: Sequence[PeriodFigures]) -> None:
    axes.set_title("Plan followed", weight="bold")
    for label, colour, marker, shares in (
        ("starts in sequence", _BLUE, "s", [period["sequence_adherence"] for period in periods]),
        ("schedule attainment", _GREEN, ".", [period["schedule_attainment"] for period in periods]),
    ):
        axes.plot([nan if share is None else share for share in shares], marker=marker, color=colour, label=label)
    axes.set_ylim(-0.03, 1.05)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    _add_legend(axes)


def _draw_reasons(axes: Axes, report: ProductionReport, hours_per_unit: float) -> None:
    axes.set_title("Downtime by reason, in hours", weight="bold")
    bars = [(shorten_label(row["reason"], 24), row["downtime"] * hours_per_unit) for row in report["total"]["reasons"]]
    if len(bars) > MAX_REASONS:
        others = bars[MAX_REASONS - 1 :]
        bars[MAX_REASONS - 1 :] = [(f"{len(others)} other reasons", sum(hours for _, hours in others))]
    if not bars:
        axes.text(0.5, 0.5, "No downtime", ha="center", color=MUTED_COLOUR, transform=axes.transAxes)
        axes.set_xticks([])
    drawn = axes.barh(range(len(bars)), [hours for _, hours in bars], color=ALARM_COLOUR)
    axes.bar_label(drawn, fmt="{:,.1f}", padding=3)
    axes.set_yticks(range(len(bars)), [reason for reason, _ in bars])
    axes.set_ylim(max(len(bars), 4) - 0.5, -0.5)
    axes.margins(x=0.12)


def _add_legend(axes: Axes) -> None:
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderaxespad=0)


def _label_periods(axes: Axes, periods: Sequence[PeriodFigures]) -> None:
    ticks = range(0, len(periods), ceil(len(periods) / MAX_TICKS) or 1)
    axes.set_xticks(ticks, [_name_period(periods[index]) for index in ticks])
    axes.set_xlim(-0.6, max(len(periods), 3) - 0.4)
    axes.grid(axis="y")


def _name_period(period: PeriodFigures) -> str:
    day = date.fromisoformat(period["day"])
    shift = period["shift"]
    second_line = f"{day:%a}" if shift is None else "outside" if shift == OUTSIDE_SHIFTS else shift[:5]
    return f"{day.day} {day:%b}\n{second_line}"
