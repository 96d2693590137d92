"""Draws a convergence chart: how the best value of each search improved over time or over its iterations."""

from collections.abc import Sequence
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from .charts import MUTED_COLOUR, TEXT_COLOUR, new_figure

_CURVE_COLOURS = ("#1f63b0", "#e8850c", "#2e9460", "#8a5cc2", "#d1495b", "#17a5b8", "#8c6244", "#d873b4", "#8a9412")
_DETAIL_COLOUR = _CURVE_COLOURS[1]
_MARKERS = "osD^vPX<>h"


class SearchCurve(NamedTuple):
    """The course of one search, as points of position and value.

    `best` is the best value so far, and ends with the result. `mean` is the mean of a population. `trials` are
    independent attempts, which no line joins.
    """

    name: str
    best: Sequence[tuple[float, float]]
    mean: Sequence[tuple[float, float]] = ()
    trials: Sequence[tuple[float, float]] = ()


class ReferenceLine(NamedTuple):
    """A value to compare the searches with, and its text in the legend."""

    name: str
    value: float


def draw_convergence(
    title: str,
    curves: Sequence[SearchCurve],
    *,
    along: str,
    measure: str,
    first_come: ReferenceLine,
    bound: ReferenceLine,
) -> Figure:
    """Draw the curves of some searches, with the first-come plan's value and the lower bound for comparison.

    `along` names the horizontal axis: "seconds", or what the search counts. `measure` names the vertical axis.
    """
    figure = new_figure(10, 5.2, title)
    axes = figure.add_subplot(xlabel=along, ylabel=measure)
    axes.set_title("best so far; a marker is the result")
    axes.grid()
    for index, curve in enumerate(curves):
        _draw_curve(axes, curve, index, len(curves), along)
    values = [value for curve in curves for _, value in (*curve.best, *curve.mean, *curve.trials)]
    _draw_reference_line(axes, first_come, ":", MUTED_COLOUR, values)
    _draw_reference_line(axes, bound, "--", TEXT_COLOUR, values)
    _scale_horizontal_axis(axes, along, len(curves))
    bottom, top = axes.get_ylim()
    if bottom < 0:
        axes.set_ylim(bottom=-0.03 * top)
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), labelspacing=0.8)
    return figure


def _draw_curve(axes: Axes, curve: SearchCurve, index: int, curve_count: int, along: str) -> None:
    """Draw one search. Earlier ones get wider lines and larger markers, so they show where a later one covers them."""
    axes.plot(
        *zip(*curve.best, strict=True),
        drawstyle="steps-post",
        color=_CURVE_COLOURS[index % len(_CURVE_COLOURS)],
        linewidth=2.6 - 1.4 * index / curve_count if len(curve.best) > 1 else 0,
        marker=_MARKERS[index % len(_MARKERS)],
        markevery=[-1],
        markersize=7 + 6 * (curve_count - 1 - index) / curve_count,
        markeredgecolor="white",
        label=curve.name,
        zorder=4 if len(curve.best) == 1 else 3,
    )
    if curve.mean:
        axes.plot(*zip(*curve.mean, strict=True), color=_DETAIL_COLOUR, linewidth=1, label="mean of the population")
    if curve.trials:
        axes.plot(*zip(*curve.trials, strict=True), "o", color=_DETAIL_COLOUR, label=f"each {along}", zorder=2.5)


def _draw_reference_line(axes: Axes, line: ReferenceLine, style: str, colour: str, values: Sequence[float]) -> None:
    """Draw a horizontal line. One that is far from the curves' `values` would flatten them, so it is only listed."""
    low = min(values)
    high = max(values)
    margin = 2 * (high - low)
    if low == high or low - margin <= line.value <= high + margin:
        axes.axhline(line.value, linestyle=style, color=colour, linewidth=1.1, label=line.name)
    else:
        side = "below" if line.value < low else "above"
        axes.plot([], [], " ", label=f"{line.name} ({side} the chart)")


def _scale_horizontal_axis(axes: Axes, along: str, curve_count: int) -> None:
    """Use whole numbers for a count, and a logarithmic scale for the seconds of several searches."""
    if along != "seconds":
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    elif curve_count > 1:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter(FuncFormatter(lambda seconds, _: f"{seconds:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
        left, right = axes.get_xlim()
        axes.set_xlim(min(left, right / 12), right)  # More than a decade always includes a labelled tick.
    else:
        axes.set_xlim(left=0)
