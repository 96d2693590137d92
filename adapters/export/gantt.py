"""Plans as Gantt charts: a row for each machine and a colour for each order."""

import math
from collections.abc import Mapping, Sequence
from datetime import tzinfo
from functools import cache
from itertools import accumulate, groupby, pairwise

from matplotlib import colormaps, dates
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.patches import Patch

from ...shop.calendar import Window
from ...shop.plan import Operation, Plan
from ...shop.values import DAY, SECOND, to_datetime
from .charts import ALARM, DPI, INK, RULE, label, new_figure

# No red, which marks what is late, and no grey, which marks closed time and changeovers.
_COLOURS = (
    "#3f76b5 #f2a03d #4c9f70 #9571bd #56bfcf #e3cf4b #94684f #ec9fc5 #a4cf6b #27496d "
    "#a9c8ec #b8741a #1f6b62 #cbb6e6 #f8d3a2 #7d8524 #a8e0cd #5d3f86 #cfa98f #b04f94"
)
PALETTE = _COLOURS.split()
_CLOSED, _CHANGEOVER = "#dfe3e8", "#3b3f46"
_WIDTH, _ROW, _TALLEST = 13.0, 0.42, 24.0
"""Inches: of the figure, of a row where there is room, and of all rows together."""
_BAR, _LABEL_POINTS = 0.34, 8
_MOST_CYCLED = 100
Closed = Mapping[str, Sequence[Window]]
"""By machine."""


def draw_gantt(title: str, panels: Sequence[tuple[str, Plan]], zone: tzinfo | None = None) -> Figure:
    """Captioned plans of one workload, one above the other. With a `zone` the axis shows its wall clock."""
    plans = [plan for _, plan in panels]
    rows = len(plans[0].lists)
    row_height = min(_ROW if rows * len(plans) <= 20 else 0.3, _TALLEST / (rows * len(plans)))
    figure = new_figure(_WIDTH, 1.5 + len(plans) * (max(rows * row_height, 0.7) + 0.55), title)
    span = max(*(plan.makespan for plan in plans), SECOND)
    colours = _colours(plans)
    charts = []
    for number, (caption, plan) in enumerate(panels, 1):
        axes = figure.add_subplot(len(plans), 1, number)
        axes.set_title(caption)
        charts.append(_Chart(axes, plan, span, zone, math.ceil(0.14 / row_height)))
    closed = {machine: _closed(plans[0], machine, span) for machine in plans[0].lists}
    marks = (
        ("changeover", _CHANGEOVER, any(each.changeover for plan in plans for each in plan.operations)),
        ("closed", _CLOSED, any(closed.values())),
        ("underlined: late order", ALARM, any(plan.tardiness for plan in plans)),
    )
    _legend(figure, colours, [(text, colour) for text, colour, shown in marks if shown])
    # What fits into a bar is known only once the axes have their size.
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    for chart in charts:
        chart.draw(colours, closed)
    return figure


def _colours(plans: Sequence[Plan]) -> dict[str, str]:
    """In the order in which the last plan starts them. Many orders get a gradient, which shows how they flow."""
    orders = list(dict.fromkeys(each.order_id for plan in reversed(plans) for each in plan.operations))
    if len(orders) <= _MOST_CYCLED:
        return {order: PALETTE[n % len(PALETTE)] for n, order in enumerate(orders)}
    shades = colormaps["viridis"]
    return {order: to_hex(shades(0.08 + 0.84 * n / len(orders) + 0.05 * (n % 2))) for n, order in enumerate(orders)}


def _closed(plan: Plan, machine: str, span: int) -> list[Window]:
    """The closed times that are wide enough to see."""
    start, calendar = plan.workload.now, plan.workload.floor.calendar(machine)
    windows = [(start, start), *calendar.windows(start, start + span), (start + span,) * 2]
    gaps = ((before[1], after[0]) for before, after in pairwise(windows))
    return [(closes, opens) for closes, opens in gaps if (opens - closes) * _WIDTH * DPI > 3.5 * span]


def _legend(figure: Figure, colours: Mapping[str, str], marks: Sequence[tuple[str, str]]) -> None:
    orders, entries = list(colours), []
    if len(orders) <= len(PALETTE):
        entries = [(label(order), colour) for order, colour in colours.items()]
    elif len(orders) > _MOST_CYCLED:
        places = {"first orders to start": 0, "middle": len(orders) // 2, "last": -1}
        entries = [(text, colours[orders[place]]) for text, place in places.items()]
    entries += marks
    if entries:
        lengths = [len(text) + 8 for text, _ in entries]
        columns = len(entries) if sum(lengths) <= 165 else max(1, 165 // max(lengths))
        # A legend fills its columns first, and this one is to be read along its rows.
        entries = [entry for column in range(columns) for entry in entries[column::columns]]
        handles = [Patch(color=colour) for _, colour in entries]
        texts = [text for text, _ in entries]
        figure.legend(handles, texts, loc="outside lower center", ncols=columns, handlelength=1.2, columnspacing=1.5)


class _Chart:
    def __init__(self, axes: Axes, plan: Plan, span: int, zone: tzinfo | None, every: int) -> None:
        """Sets up the axes, with a name on `every` so many rows."""
        self._axes, self._plan, self._span = axes, plan, span * 1.01
        shop, start = plan.workload.floor.shop, plan.workload.now
        self._row = {machine: row for row, machine in enumerate(plan.lists)}
        self._origin, self._unit = (0, DAY) if zone else (start, shop.unit_ms)
        axes.set(xlim=(self._x(start), self._x(start + self._span)), ylim=(len(self._row) - 0.5, -0.5))
        axes.set_yticks(range(0, len(self._row), every), [label(name) for name in list(self._row)[::every]], color=INK)
        axes.tick_params(axis="y", length=0)
        axes.spines["left"].set_visible(False)
        axes.grid(axis="x")
        for row in accumulate(len(stage.machines) for stage in shop.stages[:-1]):
            axes.axhline(row - 0.5, color=RULE, linewidth=0.8, zorder=1)
        if zone:
            _date_axis(axes, zone)
            axes.set_xlabel(f"from {to_datetime(start, zone):%a %d %b %Y, %H:%M} ({zone})")
        else:
            axes.set_xlabel(f"{shop.time_unit} from the start")

    def draw(self, colours: Mapping[str, str], closed: Closed) -> None:
        operations, frame = self._plan.operations, self._axes.get_window_extent()
        pixels = [(each.end - each.start) * frame.width / self._span for each in operations]
        bars = [self._box(each.start, each.end, self._row[each.machine], -_BAR, _BAR) for each in operations]
        faces = [colours[each.order_id] for each in operations]
        edges = [0.5 if width > 6 else 0 for width in pixels]
        self._add(PolyCollection(bars, facecolors=faces, edgecolors="white", linewidths=edges, zorder=2), "operations")
        changes = [self._changeover(each) for each in operations if each.changeover]
        self._add(PolyCollection(changes, facecolors=_CHANGEOVER, linewidths=0, zorder=2), "changeovers")
        # Over the bars, so that work looks pale while it pauses.
        shades = []
        for gaps, machines in groupby(self._row, key=closed.__getitem__):
            rows = [self._row[machine] for machine in machines]
            shades += [self._box(start, end, rows[0], -0.5, len(rows) - 0.5) for start, end in gaps]
        self._add(PolyCollection(shades, facecolors=_CLOSED, alpha=0.82, linewidths=0, zorder=3), "closed")
        late = [each for each in operations if each.order_id in self._plan.tardiness]
        lines = [self._box(each.start, each.end, self._row[each.machine], _BAR + 0.02, _BAR + 0.13) for each in late]
        self._add(PolyCollection(lines, color=ALARM, linewidths=0.3, zorder=2), "late")
        self._name_bars(colours, frame.width / self._span, 2 * _BAR * frame.height / len(self._row), closed)

    def _changeover(self, operation: Operation) -> list[tuple[float, float]]:
        """A thin bar. One done ahead may end long before its order comes."""
        start, left, end = operation.changeover_start, operation.changeover, operation.start
        for opens, closes in self._plan.workload.floor.calendar(operation.machine).windows(start, end):
            if left > 0:
                end, left = min(closes, opens + left), left - (closes - opens)
        return self._box(start, end, self._row[operation.machine], -_BAR / 3, _BAR / 3)

    def _name_bars(self, colours: Mapping[str, str], scale: float, height: float, closed: Closed) -> None:
        """Along the bar, or else across it, or else not at all. `scale` is in pixels a millisecond."""
        renderer = RendererAgg(1, 1, DPI)  # type: ignore[no-untyped-call]
        font, thickness = FontProperties(size=_LABEL_POINTS), 1.15 * _LABEL_POINTS * DPI / 72

        @cache
        def length(text: str) -> float:
            return float(renderer.get_text_width_height_descent(text, font, False)[0]) + 5  # type: ignore[no-untyped-call]

        for order, _, machine, begins, ends, _, _ in self._plan.operations:
            if (ends - begins) * scale < thickness or height < thickness:
                continue
            text, colour = label(order), colours[order]
            for start, end in _places(begins, ends, closed[machine]):
                width = (end - start) * scale
                if length(text) <= width or (length(text) <= height and thickness <= width):
                    self._axes.text(
                        self._x((start + end) / 2),
                        self._row[machine],
                        text,
                        size=_LABEL_POINTS,
                        color="white" if _is_dark(colour) else INK,
                        rotation=0 if length(text) <= width else 90,
                        ha="center",
                        va="center_baseline",
                        rotation_mode="anchor",
                        zorder=5,
                        bbox={"facecolor": colour, "linewidth": 0, "pad": 0.5} if closed[machine] else None,
                    )
                    break

    def _x(self, instant: float) -> float:
        return (instant - self._origin) / self._unit

    def _box(self, start: int, end: int, row: int, top: float, bottom: float) -> list[tuple[float, float]]:
        left, right = self._x(start), self._x(end)
        return [(left, row + top), (right, row + top), (right, row + bottom), (left, row + bottom)]

    def _add(self, shapes: PolyCollection, name: str) -> None:
        shapes.set_gid(f"{name}-{self._axes.figure.axes.index(self._axes) + 1}")
        shapes.set_snap(False)  # Snapping to pixels would make thin bars vanish.
        self._axes.add_collection(shapes, autolim=False)


def _date_axis(axes: Axes, zone: tzinfo) -> None:
    """The formats are for ticks that are years, months, days, hours, minutes and seconds apart."""
    locator = dates.AutoDateLocator(zone, minticks=5, maxticks=15)  # type: ignore[no-untyped-call]
    formatter = dates.ConciseDateFormatter(  # type: ignore[no-untyped-call]
        locator,
        zone,
        formats=["%Y", "%b", "%a\n%d %b", "%H:%M", "%H:%M", "%H:%M:%S"],
        zero_formats=["%Y", "%b\n%Y", "%a\n%d %b", "%H:%M\n%a %d %b", "%H:%M", "%H:%M:%S"],
        show_offset=False,
    )
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(formatter)


def _places(start: int, end: int, closed: Sequence[Window]) -> list[Window]:
    """Where a bar's name may stand: on its longest open piece, or on all of it unless it mostly pauses."""
    edges = [start, *(edge for gap in closed if start <= gap[0] and gap[1] <= end for edge in gap), end]
    pieces = list(zip(edges[::2], edges[1::2], strict=True))
    mostly_open = 2 * sum(closes - opens for opens, closes in pieces) > end - start
    return [max(pieces, key=lambda piece: piece[1] - piece[0]), *[(start, end)] * mostly_open]


def _is_dark(colour: str) -> bool:
    red, green, blue = to_rgb(colour)
    return 0.299 * red + 0.587 * green + 0.114 * blue < 0.55
