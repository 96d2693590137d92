"""How searches came to their results, as a chart."""

from collections.abc import Sequence
from itertools import cycle
from typing import NamedTuple

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from .charts import FAINT, INK, new_figure

_COLOURS = ("#1f63b0", "#e8850c", "#2e9460", "#8a5cc2", "#d1495b", "#17a5b8", "#8c6244", "#d873b4", "#8a9412")
_MARKERS = "osD^vPX<>h"


class SearchCurve(NamedTuple):
    """`best` ends with the result. `mean` is a population's. `trials` stand alone, and no line joins them."""

    name: str
    best: Sequence[tuple[float, float]]
    mean: Sequence[tuple[float, float]] = ()
    trials: Sequence[tuple[float, float]] = ()


class ReferenceLine(NamedTuple):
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
    """`along` names the horizontal axis: "seconds", which is logarithmic for several curves, or what is counted."""
    figure = new_figure(10, 5.2, title)
    axes = figure.add_subplot(xlabel=along, ylabel=measure)
    axes.set_title("best so far; a marker is the result")
    axes.grid()
    for n, (curve, colour, marker) in enumerate(zip(curves, cycle(_COLOURS), cycle(_MARKERS))):
        # Earlier curves and markers are larger, so that they still show where a later one covers them.
        width = 2.6 - 1.4 * n / len(curves)
        axes.plot(
            *zip(*curve.best, strict=True),
            drawstyle="steps-post",
            color=colour,
            linewidth=width if len(curve.best) > 1 else 0,
            marker=marker,
            markevery=[-1],
            markersize=7 + 6 * (len(curves) - 1 - n) / len(curves),
            markeredgecolor="white",
            label=curve.name,
            zorder=4 if len(curve.best) == 1 else 3,
        )
        if curve.mean:
            axes.plot(*zip(*curve.mean, strict=True), color=_COLOURS[1], linewidth=1, label="mean of the population")
        if curve.trials:
            axes.plot(*zip(*curve.trials, strict=True), "o", color=_COLOURS[1], label=f"each {along}", zorder=2.5)
    values = [value for curve in curves for _, value in (*curve.best, *curve.mean, *curve.trials)]
    low, high = min(values), max(values)
    for level, dashes, colour in ((first_come, ":", FAINT), (bound, "--", INK)):
        # A line far away would flatten the curves.
        if low == high or low - 2 * (high - low) <= level.value <= high + 2 * (high - low):
            axes.axhline(level.value, linestyle=dashes, color=colour, linewidth=1.1, label=level.name)
        else:
            axes.plot([], [], " ", label=f"{level.name} ({'below' if level.value < low else 'above'} the chart)")
    if along != "seconds":
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    elif len(curves) > 1:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter(FuncFormatter(lambda seconds, _: f"{seconds:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
        left, right = axes.get_xlim()
        axes.set_xlim(min(left, right / 12), right)
    else:
        axes.set_xlim(left=0)
    if axes.get_ylim()[0] < 0:
        axes.set_ylim(bottom=-0.03 * axes.get_ylim()[1])
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), labelspacing=0.8)
    return figure
