"""Draws plans as Gantt charts, with a row for each machine and a colour for each order."""

import math
from collections.abc import Mapping, Sequence
from datetime import tzinfo
from functools import cache
from itertools import groupby, pairwise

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
from ...shop.values import DAY_MS, SECOND_MS, to_datetime
from .bars import find_past_work, last_end
from .charts import ALARM_COLOUR, DPI, GRID_COLOUR, TEXT_COLOUR, new_figure, shorten_label
from .gantt_layout import Bar, BarKind, MachineRows, arrange_rows, list_bars

# There is no red, which marks what is late, and no grey, which marks closed time, changeovers and past work.
_ORDER_COLOURS = (
    *("#3f76b5", "#f2a03d", "#4c9f70", "#9571bd", "#56bfcf", "#e3cf4b", "#94684f", "#ec9fc5", "#a4cf6b", "#27496d"),
    *("#a9c8ec", "#b8741a", "#1f6b62", "#cbb6e6", "#f8d3a2", "#7d8524", "#a8e0cd", "#5d3f86", "#cfa98f", "#b04f94"),
)
_CLOSED_COLOUR = "#dfe3e8"
_CHANGEOVER_COLOUR = "#3b3f46"
_PAST_COLOUR = "#b4bcc6"
_MAX_ORDERS_WITHOUT_GRADIENT = 100
_MAX_PAST_SHARE = 0.25
"""The chart reaches back to past work by at most this share of the plan's length."""

_FIGURE_WIDTH_INCHES = 13.0
_ROW_INCHES = 0.42
_COMPACT_ROW_INCHES = 0.3
_COMPACT_ABOVE_ROWS = 20
_MAX_ALL_ROWS_INCHES = 24.0
_MACHINE_LABEL_INCHES = 0.14
_BAR_HALF_HEIGHT_ROWS = 0.34
_BAR_LABEL_POINTS = 8
_MIN_CLOSED_PIXELS = 3.5
_MIN_OUTLINED_BAR_PIXELS = 6
_LEGEND_WIDTH_CHARACTERS = 165

_Rectangle = list[tuple[float, float]]
"""Four corners in the coordinates of the axes."""
_ClosedTimes = Mapping[str, Sequence[Window]]
"""The periods in which a machine is closed, by machine."""


def draw_gantt(title: str, panels: Sequence[tuple[str, Plan]], zone: tzinfo | None = None) -> Figure:
    """Draw plans of one workload above each other, each with its caption, on the same time scale.

    With a `zone` the time axis shows its wall clock. Without one it shows the time since the start.
    """
    plans = [plan for _, plan in panels]
    start, end = _shown_period(plans)
    bars_by_plan = [list_bars(plan, start) for plan in plans]
    all_bars = [bar for bars in reversed(bars_by_plan) for bar in bars]
    rows = arrange_rows(list(plans[0].lists), all_bars)
    row_count = sum(machine_rows.height for machine_rows in rows.values())
    total_rows = row_count * len(plans)
    preferred_row_inches = _ROW_INCHES if total_rows <= _COMPACT_ABOVE_ROWS else _COMPACT_ROW_INCHES
    row_inches = min(preferred_row_inches, _MAX_ALL_ROWS_INCHES / total_rows)
    panel_inches = max(row_count * row_inches, 0.7) + 0.55
    figure = new_figure(_FIGURE_WIDTH_INCHES, 1.5 + len(plans) * panel_inches, title)
    colours = _assign_colours(all_bars)
    closed = {machine: _visible_closed_times(plans[0], machine, start, end) for machine in rows}
    gantt_panels = []
    for number, ((caption, plan), bars) in enumerate(zip(panels, bars_by_plan, strict=True), 1):
        axes = figure.add_subplot(len(plans), 1, number)
        axes.set_title(caption)
        panel = _GanttPanel(axes, plan, bars, rows, (start, end), zone, colours, closed)
        panel.draw_axes(rows_per_label=math.ceil(_MACHINE_LABEL_INCHES / row_inches))
        gantt_panels.append(panel)
    _draw_legend(figure, _order_legend_entries(colours) + _symbol_legend_entries(plans, all_bars, closed))
    # What fits into a bar is known only once the axes have their final size.
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    for panel in gantt_panels:
        panel.draw_plan()
    return figure


def _shown_period(plans: Sequence[Plan]) -> Window:
    """Return the period that holds all plans, and the latest of the past work."""
    now = plans[0].workload.now
    end = max(now + SECOND_MS, *map(last_end, plans))
    first_start = min([now, *(past.start for past in find_past_work(plans[0]))])
    return max(first_start, now - round(_MAX_PAST_SHARE * (end - now))), end


def _assign_colours(bars: Sequence[Bar]) -> dict[str, str]:
    """Return a colour for each order with work ahead, in the sequence of their first bars.

    Many orders get a gradient instead of repeating colours, which shows how they flow through the shop.
    """
    order_ids = list(dict.fromkeys(bar.operation.order_id for bar in bars if bar.kind != "past"))
    if len(order_ids) <= _MAX_ORDERS_WITHOUT_GRADIENT:
        return {order_id: _ORDER_COLOURS[index % len(_ORDER_COLOURS)] for index, order_id in enumerate(order_ids)}
    gradient = colormaps["viridis"]
    # Every second order is a little lighter, so that neighbours can be told apart.
    return {
        order_id: to_hex(gradient(0.08 + 0.84 * index / len(order_ids) + 0.05 * (index % 2)))
        for index, order_id in enumerate(order_ids)
    }


def _visible_closed_times(plan: Plan, machine: str, start: int, end: int) -> list[Window]:
    """Return the periods in which a machine is closed, without those that are too short to see."""
    open_windows = [(start, start), *plan.workload.floor.calendar(machine).windows(start, end), (end, end)]
    return [
        (closes, reopens)
        for (_, closes), (reopens, _) in pairwise(open_windows)
        if (reopens - closes) * _FIGURE_WIDTH_INCHES * DPI > _MIN_CLOSED_PIXELS * (end - start)
    ]


def _order_legend_entries(colours: Mapping[str, str]) -> list[tuple[str, str]]:
    """Return the text and colour of each order, or three points of the gradient, or nothing if colours repeat."""
    if len(colours) <= len(_ORDER_COLOURS):
        return [(shorten_label(order_id), colour) for order_id, colour in colours.items()]
    if len(colours) <= _MAX_ORDERS_WITHOUT_GRADIENT:
        return []
    gradient = list(colours.values())
    return [("first orders to start", gradient[0]), ("middle", gradient[len(gradient) // 2]), ("last", gradient[-1])]


def _symbol_legend_entries(plans: Sequence[Plan], bars: Sequence[Bar], closed: _ClosedTimes) -> list[tuple[str, str]]:
    """Return the text and colour for past work, changeovers, closed time and late orders, if the chart shows any."""
    entries = []
    if any(bar.kind == "past" for bar in bars):
        entries.append(("past work", _PAST_COLOUR))
    if any(operation.changeover for plan in plans for operation in plan.operations):
        entries.append(("changeover", _CHANGEOVER_COLOUR))
    if any(closed.values()):
        entries.append(("closed", _CLOSED_COLOUR))
    if any(plan.tardiness for plan in plans):
        entries.append(("underlined: late order", ALARM_COLOUR))
    return entries


def _draw_legend(figure: Figure, entries: Sequence[tuple[str, str]]) -> None:
    if not entries:
        return
    widths = [len(text) + 8 for text, _ in entries]  # The colour patch and the gap take about 8 characters.
    fits_one_row = sum(widths) <= _LEGEND_WIDTH_CHARACTERS
    columns = len(entries) if fits_one_row else max(1, _LEGEND_WIDTH_CHARACTERS // max(widths))
    # matplotlib fills a legend column by column, and this one is to be read row by row.
    entries = [entry for column in range(columns) for entry in entries[column::columns]]
    handles = [Patch(color=colour) for _, colour in entries]
    texts = [text for text, _ in entries]
    figure.legend(handles, texts, loc="outside lower center", ncols=columns, handlelength=1.2, columnspacing=1.5)


class _GanttPanel:
    """The chart of one plan. Call `draw_axes` first, and `draw_plan` once the figure's layout is final."""

    def __init__(
        self,
        axes: Axes,
        plan: Plan,
        bars: Sequence[Bar],
        rows: Mapping[str, MachineRows],
        period: Window,
        zone: tzinfo | None,
        colours: Mapping[str, str],
        closed: _ClosedTimes,
    ) -> None:
        self._axes = axes
        self._plan = plan
        self._bars = bars
        self._rows = rows
        self._row_count = sum(machine_rows.height for machine_rows in rows.values())
        self._start, end = period
        self._span_ms = (end - self._start) * 1.01  # This leaves a margin after the last bar.
        self._zone = zone
        self._colours = colours
        self._closed = closed
        # matplotlib's dates are days since the epoch.
        self._x_origin = 0 if zone else plan.workload.now
        self._x_unit_ms = DAY_MS if zone else plan.workload.floor.shop.unit_ms

    def draw_axes(self, rows_per_label: int) -> None:
        """Draw the time axis, the lines between stages, and the name of every `rows_per_label`-th machine."""
        axes = self._axes
        shop = self._plan.workload.floor.shop
        start = self._start
        axes.set(xlim=(self._x(start), self._x(start + self._span_ms)), ylim=(self._row_count - 0.5, -0.5))
        named = list(self._rows)[::rows_per_label]
        middles = [(self._rows[machine].top + self._rows[machine].bottom) / 2 for machine in named]
        axes.set_yticks(middles, [shorten_label(machine) for machine in named], color=TEXT_COLOUR)
        axes.tick_params(axis="y", length=0)
        axes.spines["left"].set_visible(False)
        axes.grid(axis="x")
        for stage in shop.stages[:-1]:
            axes.axhline(self._rows[stage.machines[-1]].bottom, color=GRID_COLOUR, linewidth=0.8, zorder=1)
        if start < self._plan.workload.now:
            axes.axvline(self._x(self._plan.workload.now), color=TEXT_COLOUR, linewidth=0.8, zorder=4)
        if self._zone:
            _use_date_axis(axes, self._zone)
            axes.set_xlabel(f"from {to_datetime(start, self._zone):%a %d %b %Y, %H:%M} ({self._zone})")
        else:
            axes.set_xlabel(f"{shop.time_unit} from the start")

    def draw_plan(self) -> None:
        """Draw the bars with everything that belongs to them."""
        frame = self._axes.get_window_extent()
        pixels_per_ms = frame.width / self._span_ms
        self._draw_bars("past", "past-work", pixels_per_ms)
        self._draw_bars("fixed", "fixed-runs", pixels_per_ms)
        self._draw_bars("planned", "operations", pixels_per_ms)
        self._draw_changeovers()
        self._draw_closed_times()
        self._underline_late_orders()
        self._label_bars(pixels_per_ms, 2 * _BAR_HALF_HEIGHT_ROWS * frame.height / self._row_count)

    def _draw_bars(self, kind: BarKind, name: str, pixels_per_ms: float) -> None:
        rectangles = []
        faces = []
        outlines = []
        for bar in self._bars:
            if bar.kind == kind:
                rectangles.append(self._bar_rectangle(bar, -_BAR_HALF_HEIGHT_ROWS, _BAR_HALF_HEIGHT_ROWS))
                faces.append(self._colour_of(bar))
                is_wide = (bar.operation.end - bar.operation.start) * pixels_per_ms > _MIN_OUTLINED_BAR_PIXELS
                outlines.append(0.5 if is_wide else 0)
        shapes = PolyCollection(rectangles, facecolors=faces, edgecolors="white", linewidths=outlines, zorder=2)
        self._add_shapes(shapes, name)

    def _colour_of(self, bar: Bar) -> str:
        return _PAST_COLOUR if bar.kind == "past" else self._colours[bar.operation.order_id]

    def _draw_changeovers(self) -> None:
        """Draw each changeover as a thin bar."""
        half_height = _BAR_HALF_HEIGHT_ROWS / 3
        bars = []
        for operation in self._plan.operations:
            if operation.changeover:
                end = self._changeover_end(operation)
                row = self._rows[operation.machine].first
                bars.append(self._rectangle(operation.changeover_start, end, row - half_height, row + half_height))
        self._add_shapes(PolyCollection(bars, facecolors=_CHANGEOVER_COLOUR, linewidths=0, zorder=2), "changeovers")

    def _changeover_end(self, operation: Operation) -> int:
        """Return when an operation's changeover ends. One that is done ahead may end long before the order arrives."""
        calendar = self._plan.workload.floor.calendar(operation.machine)
        remaining_ms = operation.changeover
        end = operation.start
        for opens, closes in calendar.windows(operation.changeover_start, operation.start):
            if remaining_ms > 0:
                end = min(closes, opens + remaining_ms)
                remaining_ms -= closes - opens
        return end

    def _draw_closed_times(self) -> None:
        """Shade closed time above the bars, so paused work looks pale. Adjacent rows that close alike share a shape."""
        areas = []
        for periods, machines in groupby(self._rows, key=self._closed.__getitem__):
            rows = [self._rows[machine] for machine in machines]
            areas += [self._rectangle(start, end, rows[0].top, rows[-1].bottom) for start, end in periods]
        self._add_shapes(PolyCollection(areas, facecolors=_CLOSED_COLOUR, alpha=0.82, linewidths=0, zorder=3), "closed")

    def _underline_late_orders(self) -> None:
        lines = [
            self._bar_rectangle(bar, _BAR_HALF_HEIGHT_ROWS + 0.02, _BAR_HALF_HEIGHT_ROWS + 0.13)
            for bar in self._bars
            if bar.kind != "past" and bar.operation.order_id in self._plan.tardiness
        ]
        self._add_shapes(PolyCollection(lines, color=ALARM_COLOUR, linewidths=0.3, zorder=2), "late")

    def _label_bars(self, pixels_per_ms: float, full_height_pixels: float) -> None:
        """Write each order's id along its bar if it fits, or else across it, or else not at all."""
        renderer = RendererAgg(1, 1, DPI)  # type: ignore[no-untyped-call]
        font = FontProperties(size=_BAR_LABEL_POINTS)
        line_height = 1.15 * _BAR_LABEL_POINTS * DPI / 72

        @cache
        def measure_text(text: str) -> float:
            width, _, _ = renderer.get_text_width_height_descent(text, font, False)  # type: ignore[no-untyped-call]
            return float(width) + 5

        for bar in self._bars:
            operation = bar.operation
            bar_height_pixels = full_height_pixels * self._rows[operation.machine].sub_row_height
            if (operation.end - operation.start) * pixels_per_ms < line_height or bar_height_pixels < line_height:
                continue
            text = shorten_label(operation.order_id)
            for start, end in _label_positions(operation, self._closed[operation.machine]):
                room = (end - start) * pixels_per_ms
                fits_along = measure_text(text) <= room
                fits_across = measure_text(text) <= bar_height_pixels and line_height <= room
                if fits_along or fits_across:
                    self._draw_label(bar, text, (start + end) / 2, rotation=0 if fits_along else 90)
                    break

    def _draw_label(self, bar: Bar, text: str, centre: float, rotation: int) -> None:
        machine = bar.operation.machine
        colour = self._colour_of(bar)
        # The bar's colour behind the text keeps it readable where closed time makes the bar pale.
        background = {"facecolor": colour, "linewidth": 0, "pad": 0.5} if self._closed[machine] else None
        self._axes.text(
            self._x(centre),
            self._rows[machine].middle_of(bar.sub_row),
            text,
            size=_BAR_LABEL_POINTS,
            color="white" if _is_dark(colour) else TEXT_COLOUR,
            rotation=rotation,
            ha="center",
            va="center_baseline",
            rotation_mode="anchor",
            zorder=5,
            bbox=background,
        )

    def _x(self, instant: float) -> float:
        """Return the position of an instant on the time axis."""
        return (instant - self._x_origin) / self._x_unit_ms

    def _rectangle(self, start: int, end: int, top: float, bottom: float) -> _Rectangle:
        """Return the rectangle between two instants. `top` and `bottom` count in rows."""
        left = self._x(start)
        right = self._x(end)
        return [(left, top), (right, top), (right, bottom), (left, bottom)]

    def _bar_rectangle(self, bar: Bar, top: float, bottom: float) -> _Rectangle:
        """Return a rectangle as long as a bar. `top` and `bottom` count in sub-rows from the bar's middle."""
        rows = self._rows[bar.operation.machine]
        middle = rows.middle_of(bar.sub_row)
        height = rows.sub_row_height
        return self._rectangle(bar.operation.start, bar.operation.end, middle + top * height, middle + bottom * height)

    def _add_shapes(self, shapes: PolyCollection, name: str) -> None:
        """Add shapes to the axes. In SVG their group's id is `name` and the panel's number, such as `late-1`."""
        shapes.set_gid(f"{name}-{self._axes.figure.axes.index(self._axes) + 1}")
        shapes.set_snap(False)  # Snapping to pixels would make thin bars vanish.
        self._axes.add_collection(shapes, autolim=False)


def _use_date_axis(axes: Axes, zone: tzinfo) -> None:
    """Label the time axis with a zone's wall clock."""
    locator = dates.AutoDateLocator(zone, minticks=5, maxticks=15)  # type: ignore[no-untyped-call]
    # The six formats are for ticks that are years, months, days, hours, minutes and seconds apart.
    formatter = dates.ConciseDateFormatter(  # type: ignore[no-untyped-call]
        locator,
        zone,
        formats=["%Y", "%b", "%a\n%d %b", "%H:%M", "%H:%M", "%H:%M:%S"],
        zero_formats=["%Y", "%b\n%Y", "%a\n%d %b", "%H:%M\n%a %d %b", "%H:%M", "%H:%M:%S"],
        show_offset=False,
    )
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(formatter)


def _label_positions(operation: Operation, closed: Sequence[Window]) -> list[Window]:
    """Return where a bar's label may stand, best first: its longest open piece, then all of it if it is mostly open."""
    pieces = []
    piece_start = operation.start
    for closes, reopens in closed:
        if operation.start <= closes and reopens <= operation.end:
            pieces.append((piece_start, closes))
            piece_start = reopens
    pieces.append((piece_start, operation.end))
    lengths = [end - start for start, end in pieces]
    positions = [pieces[lengths.index(max(lengths))]]
    if 2 * sum(lengths) > operation.end - operation.start:
        positions.append((operation.start, operation.end))
    return positions


def _is_dark(colour: str) -> bool:
    red, green, blue = to_rgb(colour)
    return 0.299 * red + 0.587 * green + 0.114 * blue < 0.55
