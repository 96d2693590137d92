"""Draws plans as Gantt charts, with a row for each machine and a colour for each order."""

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
from ...shop.values import DAY_MS, SECOND_MS, to_datetime
from .charts import ALARM_COLOUR, DPI, GRID_COLOUR, TEXT_COLOUR, new_figure, shorten_label

# There is no red, which marks what is late, and no grey, which marks closed time and changeovers.
_ORDER_COLOURS = (
    *("#3f76b5", "#f2a03d", "#4c9f70", "#9571bd", "#56bfcf", "#e3cf4b", "#94684f", "#ec9fc5", "#a4cf6b", "#27496d"),
    *("#a9c8ec", "#b8741a", "#1f6b62", "#cbb6e6", "#f8d3a2", "#7d8524", "#a8e0cd", "#5d3f86", "#cfa98f", "#b04f94"),
)
_CLOSED_COLOUR = "#dfe3e8"
_CHANGEOVER_COLOUR = "#3b3f46"
_MAX_ORDERS_WITHOUT_GRADIENT = 100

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
    machine_count = len(plans[0].lists)
    total_rows = machine_count * len(plans)
    preferred_row_inches = _ROW_INCHES if total_rows <= _COMPACT_ABOVE_ROWS else _COMPACT_ROW_INCHES
    row_inches = min(preferred_row_inches, _MAX_ALL_ROWS_INCHES / total_rows)
    panel_inches = max(machine_count * row_inches, 0.7) + 0.55
    figure = new_figure(_FIGURE_WIDTH_INCHES, 1.5 + len(plans) * panel_inches, title)
    span_ms = max(*(plan.makespan for plan in plans), SECOND_MS)
    colours = _assign_colours(plans)
    closed = {machine: _visible_closed_times(plans[0], machine, span_ms) for machine in plans[0].lists}
    gantt_panels = []
    for number, (caption, plan) in enumerate(panels, 1):
        axes = figure.add_subplot(len(plans), 1, number)
        axes.set_title(caption)
        panel = _GanttPanel(axes, plan, span_ms, zone, colours, closed)
        panel.draw_axes(rows_per_label=math.ceil(_MACHINE_LABEL_INCHES / row_inches))
        gantt_panels.append(panel)
    _draw_legend(figure, _order_legend_entries(colours) + _symbol_legend_entries(plans, closed))
    # What fits into a bar is known only once the axes have their final size.
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    for panel in gantt_panels:
        panel.draw_plan()
    return figure


def _assign_colours(plans: Sequence[Plan]) -> dict[str, str]:
    """Return a colour for each order, in the sequence in which the last plan starts them.

    Many orders get a gradient instead of repeating colours, which shows how they flow through the shop.
    """
    order_ids = list(dict.fromkeys(operation.order_id for plan in reversed(plans) for operation in plan.operations))
    if len(order_ids) <= _MAX_ORDERS_WITHOUT_GRADIENT:
        return {order_id: _ORDER_COLOURS[index % len(_ORDER_COLOURS)] for index, order_id in enumerate(order_ids)}
    gradient = colormaps["viridis"]
    # Every second order is a little lighter, so that neighbours can be told apart.
    return {
        order_id: to_hex(gradient(0.08 + 0.84 * index / len(order_ids) + 0.05 * (index % 2)))
        for index, order_id in enumerate(order_ids)
    }


def _visible_closed_times(plan: Plan, machine: str, span_ms: int) -> list[Window]:
    """Return the periods in which a machine is closed, without those that are too short to see."""
    start = plan.workload.now
    end = start + span_ms
    open_windows = [(start, start), *plan.workload.floor.calendar(machine).windows(start, end), (end, end)]
    return [
        (closes, reopens)
        for (_, closes), (reopens, _) in pairwise(open_windows)
        if (reopens - closes) * _FIGURE_WIDTH_INCHES * DPI > _MIN_CLOSED_PIXELS * span_ms
    ]


def _order_legend_entries(colours: Mapping[str, str]) -> list[tuple[str, str]]:
    """Return the text and colour of each order, or three points of the gradient, or nothing if colours repeat."""
    if len(colours) <= len(_ORDER_COLOURS):
        return [(shorten_label(order_id), colour) for order_id, colour in colours.items()]
    if len(colours) <= _MAX_ORDERS_WITHOUT_GRADIENT:
        return []
    gradient = list(colours.values())
    return [("first orders to start", gradient[0]), ("middle", gradient[len(gradient) // 2]), ("last", gradient[-1])]


def _symbol_legend_entries(plans: Sequence[Plan], closed: _ClosedTimes) -> list[tuple[str, str]]:
    """Return the text and colour for changeovers, closed time and late orders, as far as the chart shows any."""
    entries = []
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
        span_ms: int,
        zone: tzinfo | None,
        colours: Mapping[str, str],
        closed: _ClosedTimes,
    ) -> None:
        self._axes = axes
        self._plan = plan
        self._span_ms = span_ms * 1.01  # This leaves a margin after the last bar.
        self._zone = zone
        self._colours = colours
        self._closed = closed
        self._row_of = {machine: row for row, machine in enumerate(plan.lists)}
        # matplotlib's dates are days since the epoch.
        self._x_origin = 0 if zone else plan.workload.now
        self._x_unit_ms = DAY_MS if zone else plan.workload.floor.shop.unit_ms

    def draw_axes(self, rows_per_label: int) -> None:
        """Draw the time axis, the lines between stages, and a machine's name on every `rows_per_label`-th row."""
        axes = self._axes
        shop = self._plan.workload.floor.shop
        start = self._plan.workload.now
        machines = list(self._row_of)
        axes.set(xlim=(self._x(start), self._x(start + self._span_ms)), ylim=(len(machines) - 0.5, -0.5))
        labels = [shorten_label(machine) for machine in machines[::rows_per_label]]
        axes.set_yticks(range(0, len(machines), rows_per_label), labels, color=TEXT_COLOUR)
        axes.tick_params(axis="y", length=0)
        axes.spines["left"].set_visible(False)
        axes.grid(axis="x")
        for row in accumulate(len(stage.machines) for stage in shop.stages[:-1]):
            axes.axhline(row - 0.5, color=GRID_COLOUR, linewidth=0.8, zorder=1)
        if self._zone:
            _use_date_axis(axes, self._zone)
            axes.set_xlabel(f"from {to_datetime(start, self._zone):%a %d %b %Y, %H:%M} ({self._zone})")
        else:
            axes.set_xlabel(f"{shop.time_unit} from the start")

    def draw_plan(self) -> None:
        """Draw the bars with everything that belongs to them."""
        frame = self._axes.get_window_extent()
        pixels_per_ms = frame.width / self._span_ms
        self._draw_bars(pixels_per_ms)
        self._draw_changeovers()
        self._draw_closed_times()
        self._underline_late_orders()
        self._label_bars(pixels_per_ms, 2 * _BAR_HALF_HEIGHT_ROWS * frame.height / len(self._row_of))

    def _draw_bars(self, pixels_per_ms: float) -> None:
        bars = []
        faces = []
        outlines = []
        for operation in self._plan.operations:
            bars.append(self._operation_rectangle(operation, -_BAR_HALF_HEIGHT_ROWS, _BAR_HALF_HEIGHT_ROWS))
            faces.append(self._colours[operation.order_id])
            is_wide = (operation.end - operation.start) * pixels_per_ms > _MIN_OUTLINED_BAR_PIXELS
            outlines.append(0.5 if is_wide else 0)
        shapes = PolyCollection(bars, facecolors=faces, edgecolors="white", linewidths=outlines, zorder=2)
        self._add_shapes(shapes, "operations")

    def _draw_changeovers(self) -> None:
        """Draw each changeover as a thin bar."""
        half_height = _BAR_HALF_HEIGHT_ROWS / 3
        bars = []
        for operation in self._plan.operations:
            if operation.changeover:
                end = self._changeover_end(operation)
                row = self._row_of[operation.machine]
                bars.append(self._rectangle(operation.changeover_start, end, row, -half_height, half_height))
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
        for periods, machines in groupby(self._row_of, key=self._closed.__getitem__):
            rows = [self._row_of[machine] for machine in machines]
            areas += [self._rectangle(start, end, rows[0], -0.5, len(rows) - 0.5) for start, end in periods]
        self._add_shapes(PolyCollection(areas, facecolors=_CLOSED_COLOUR, alpha=0.82, linewidths=0, zorder=3), "closed")

    def _underline_late_orders(self) -> None:
        lines = [
            self._operation_rectangle(operation, _BAR_HALF_HEIGHT_ROWS + 0.02, _BAR_HALF_HEIGHT_ROWS + 0.13)
            for operation in self._plan.operations
            if operation.order_id in self._plan.tardiness
        ]
        self._add_shapes(PolyCollection(lines, color=ALARM_COLOUR, linewidths=0.3, zorder=2), "late")

    def _label_bars(self, pixels_per_ms: float, bar_height_pixels: float) -> None:
        """Write each order's id along its bar if it fits, or else across it, or else not at all."""
        renderer = RendererAgg(1, 1, DPI)  # type: ignore[no-untyped-call]
        font = FontProperties(size=_BAR_LABEL_POINTS)
        line_height = 1.15 * _BAR_LABEL_POINTS * DPI / 72

        @cache
        def measure_text(text: str) -> float:
            width, _, _ = renderer.get_text_width_height_descent(text, font, False)  # type: ignore[no-untyped-call]
            return float(width) + 5

        for operation in self._plan.operations:
            if (operation.end - operation.start) * pixels_per_ms < line_height or bar_height_pixels < line_height:
                continue
            text = shorten_label(operation.order_id)
            for start, end in _label_positions(operation, self._closed[operation.machine]):
                room = (end - start) * pixels_per_ms
                fits_along = measure_text(text) <= room
                fits_across = measure_text(text) <= bar_height_pixels and line_height <= room
                if fits_along or fits_across:
                    self._draw_label(operation, text, (start + end) / 2, rotation=0 if fits_along else 90)
                    break

    def _draw_label(self, operation: Operation, text: str, centre: float, rotation: int) -> None:
        colour = self._colours[operation.order_id]
        # The bar's colour behind the text keeps it readable where closed time makes the bar pale.
        background = {"facecolor": colour, "linewidth": 0, "pad": 0.5} if self._closed[operation.machine] else None
        self._axes.text(
            self._x(centre),
            self._row_of[operation.machine],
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

    def _rectangle(self, start: int, end: int, row: int, top: float, bottom: float) -> _Rectangle:
        """Return the rectangle between two instants. `top` and `bottom` count in rows from the middle of `row`."""
        left = self._x(start)
        right = self._x(end)
        return [(left, row + top), (right, row + top), (right, row + bottom), (left, row + bottom)]

    def _operation_rectangle(self, operation: Operation, top: float, bottom: float) -> _Rectangle:
        return self._rectangle(operation.start, operation.end, self._row_of[operation.machine], top, bottom)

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
