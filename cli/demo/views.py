"""The two displays of the demo: a live view for a terminal, and a plain log for a pipe."""

import math
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Column, Table
from rich.text import Text

from ...shop.messages.dispatch import DispatchItem
from ...shop.values import parse_instant
from ..render.text import mask_unprintable
from .display_state import MOVED_SIGN, NEW_SIGN, DisplayState, Notice, NoticeKind

STYLE_BY_NOTICE_KIND: dict[NoticeKind, str] = {
    "order": "cyan",
    "done": "green",
    "down": "bold red",
    "up": "bold green",
    "plan": "",
    "warning": "yellow",
    "answer": "magenta",
}
STYLE_BY_SIGN = {NEW_SIGN: "bold cyan", MOVED_SIGN: "bold yellow"}
FRAME_INTERVAL_S = 0.125
HIGHLIGHT_S = 1.5
"""How long a changed order stays marked in the live view."""


class View(Protocol):
    """A display of the demo's state."""

    def update(self, now: int) -> None:
        """Show what has changed. `now` is the time of the shop's clock."""


@contextmanager
def open_view(state: DisplayState, console: Console, intro: list[str]) -> Iterator[View]:
    """Print the introduction, and yield the view that suits the console."""
    # The introduction stays above the live view and is never redrawn, so that its commands can be copied.
    for line in intro:
        print(mask_unprintable(line), flush=True)
    if not console.is_interactive:
        yield LogView(state)
        return
    with Live(console=console, auto_refresh=False, vertical_overflow="crop") as live:
        yield LiveView(state, live, intro)


class LogView:
    """Prints each notice as a line. Below a new plan, it prints the lists that have changed."""

    MAX_LISTS_PER_PLAN = 3
    MAX_ITEMS_PER_LIST = 8

    def __init__(self, state: DisplayState) -> None:
        self._state = state
        self._updated_at_s = 0.0

    def update(self, now: int) -> None:
        for notice in self._state.take_notices():
            print(*map(mask_unprintable, self._format_notice(notice)), sep="\n", flush=True)
        self._updated_at_s = time.monotonic()

    def _format_notice(self, notice: Notice) -> list[str]:
        timestamp = self._state.format_time(notice.at)
        figures = f" ({self._state.format_plan_figures()})" if notice.kind == "plan" else ""
        lines = [f"{timestamp}  {notice.text}{figures}"]
        indent = " " * (len(timestamp) + 4)
        lines += [indent + self._format_list(machine) for machine in notice.machines[: self.MAX_LISTS_PER_PLAN]]
        omitted = len(notice.machines) - self.MAX_LISTS_PER_PLAN
        if omitted > 0:
            lines[-1] += f"  (and {omitted} more {'list' if omitted == 1 else 'lists'})"
        return lines

    def _format_list(self, machine: str) -> str:
        state = self._state
        items = state.lists[machine]["items"]
        words = ["DOWN"] if state.is_down(machine) else []
        for item in items[: self.MAX_ITEMS_PER_LIST]:
            order_id = item["order_id"]
            if _has_started(item):
                words.append(f"[{order_id}]")
            else:
                words.append(order_id + state.change_sign(machine, order_id, self._updated_at_s))
        if len(items) > self.MAX_ITEMS_PER_LIST:
            words.append("...")
        name_width = max(map(len, state.machines))
        return f"{machine:{name_width}}  {' '.join(words) or '-'}"


class LiveView:
    """Redraws a table with one row for each machine, and below it as many recent notices as fit."""

    HEADER_ROWS = 3
    """The title bar, the latest plan and the table's column titles."""
    SPARE_ROWS_FOR_PADDING = 7
    """With at least this many rows left below the machines, the table gets an empty line above and below."""
    ROWS_FOR_PLAN_NOTICES = 10
    """Plans are frequent, so they appear among the notices only if there are at least this many rows for them."""
    WIDE_TERMINAL_COLUMNS = 100
    MIN_JOB_COLUMNS = 12

    def __init__(self, state: DisplayState, live: Live, intro: list[str]) -> None:
        self._state = state
        self._live = live
        self._intro = intro
        self._notices: deque[Notice] = deque(maxlen=200)
        self._drawn_at_s = 0.0
        self._job_width = self.MIN_JOB_COLUMNS  # It only grows, so that the table does not jump.

    def update(self, now: int) -> None:
        self._notices.extend(self._state.take_notices())
        if time.monotonic() - self._drawn_at_s < FRAME_INTERVAL_S:
            return
        self._drawn_at_s = time.monotonic()
        size = self._live.console.size
        intro_rows = sum(max(1, math.ceil(len(line) / size.width)) for line in self._intro)
        self._live.update(Group(*self._render_frame(now, size.height - intro_rows)), refresh=True)

    def _render_frame(self, now: int, height: int) -> Iterator[RenderableType]:
        """Yield the parts of the view from top to bottom, in at most `height` rows."""
        is_open = self._state.shop.calendar.open_time(now, now + 1) > 0
        yield self._render_title_bar(now, is_open)
        latest_plan = next((notice for notice in reversed(self._notices) if notice.kind == "plan"), None)
        yield _single_line(f" {latest_plan.text}" if latest_plan else "", "bold")

        free_rows = height - self.HEADER_ROWS
        is_padded = free_rows - len(self._state.machines) >= self.SPARE_ROWS_FOR_PADDING
        machines = self._select_machines(free_rows)
        hidden_count = len(self._state.machines) - len(machines)
        if is_padded:
            yield Text()
        yield self._render_machine_table(machines, now, is_open)
        free_rows -= len(machines)
        if hidden_count:
            yield _single_line(f" and {hidden_count} more machines; a taller window shows them", "dim")
            free_rows -= 1
        if is_padded:
            yield Text()
            free_rows -= 2
        if free_rows > 0:
            yield from self._render_notices(free_rows)

    def _render_title_bar(self, now: int, is_open: bool) -> Table:
        state = self._state
        speed = f"x{state.speed:.0f}" if is_open else "closed"
        title_bar = Table.grid(Column(no_wrap=True, ratio=1), Column(no_wrap=True), expand=True)
        title_bar.add_row(
            _single_line(f" {state.shop.name}  {state.format_time(now)}  {speed}"),
            _single_line(state.format_plan_figures() + " "),
            style="bold white on blue",
        )
        return title_bar

    def _select_machines(self, free_rows: int) -> list[str]:
        """Return the machines to show, in the shop's order. If not all fit, prefer those that are down."""
        machines = self._state.machines
        if len(machines) < free_rows:
            return machines
        down_first = sorted(machines, key=lambda machine: not self._state.is_down(machine))
        # Three rows are kept for the number of hidden machines and for the latest notices.
        selected = set(down_first[: max(1, free_rows - 3)])
        return [machine for machine in machines if machine in selected]

    def _render_notices(self, rows: int) -> Iterator[Text]:
        notices = [notice for notice in self._notices if notice.kind != "plan" or rows >= self.ROWS_FOR_PLAN_NOTICES]
        for notice in notices[-rows:]:
            timestamp = _single_line(f" {self._state.format_time(notice.at)}  ", "dim")
            style = f"not dim {STYLE_BY_NOTICE_KIND[notice.kind]}"
            yield timestamp + Text.assemble((mask_unprintable(notice.text), style))

    def _render_machine_table(self, machines: list[str], now: int, is_open: bool) -> Table:
        is_wide = self._live.console.width >= self.WIDE_TERMINAL_COLUMNS
        name_width = min(20, max(len("machine"), *map(len, self._state.machines)))
        legend = Text.assemble(
            "next  ",
            (f"{NEW_SIGN} new", STYLE_BY_SIGN[NEW_SIGN]),
            "  ",
            (f"{MOVED_SIGN} moved", STYLE_BY_SIGN[MOVED_SIGN]),
        )
        rows = [self._render_machine_row(machine, now, is_open) for machine in machines]
        table = Table(
            Column(" machine", no_wrap=True, width=1 + name_width),
            Column("state", no_wrap=True, width=7),
            Column("now", no_wrap=True, width=min(self._job_width, self._live.console.width // 3)),
            Column("", width=16 if is_wide else 6),
            Column(legend, no_wrap=True, ratio=1),
            box=None,
            expand=True,
            padding=(0, 2 if is_wide else 1, 0, 0),
        )
        for row in rows:
            table.add_row(*row)
        return table

    def _render_machine_row(self, machine: str, now: int, is_open: bool) -> list[RenderableType]:
        """Return the cells for a machine's name, state, current job, progress and queue."""
        dispatch = self._state.lists.get(machine)
        items = dispatch["items"] if dispatch else []
        current = items[0] if items and (_has_started(items[0]) or _is_changing_over(items[0])) else None
        progress: RenderableType = ""
        if self._state.is_down(machine):
            status = Text(" DOWN ", "bold white on red")
        elif not is_open:
            status = Text("closed", "dim")
        elif current is None:
            status = Text("waiting" if items else "idle", "dim")
        elif not _has_started(current):
            status = Text("setup", "yellow")
        elif current["status"] == "paused":
            status = Text("paused", "yellow")
        else:
            status = Text("running", "green")
            start = parse_instant(current["start"], self._state.shop.zone)
            end = parse_instant(current["end"], self._state.shop.zone)
            progress = ProgressBar(max(1, end - start), now - start, complete_style="green", finished_style="yellow")
        job = _single_line(f"{current['order_id']} {current['product']}" if current else "")
        self._job_width = max(self._job_width, job.cell_len)
        queue = self._render_queue(machine, items[1:] if current else items)
        return [_single_line(f" {machine}"), status, job, progress, queue]

    def _render_queue(self, machine: str, items: list[DispatchItem]) -> Text:
        """Return the order ids of a list. Further work that has begun, as on a bench, stands in brackets."""
        queue = _single_line("")
        for item in items:
            if _has_started(item):
                queue.append(
                    f"[{mask_unprintable(item['order_id'])}] ", "green" if item["status"] == "running" else "yellow"
                )
                continue
            sign = self._state.change_sign(machine, item["order_id"], self._drawn_at_s - HIGHLIGHT_S)
            style = STYLE_BY_SIGN.get(sign, "dim" if item["status"] == "waiting" else "")
            queue.append(mask_unprintable(item["order_id"]) + sign, style)
            queue.append(" " if sign else "  ")
        queue.rstrip()
        return queue


def _has_started(item: DispatchItem) -> bool:
    return item["status"] in ("running", "paused")


def _is_changing_over(item: DispatchItem) -> bool:
    """Return whether an item's changeover is under way. A list then no longer names the family before it."""
    return item["changeover"] is not None and item["changeover"]["from"] is None


def _single_line(text: str, style: str = "") -> Text:
    """Return text that is cut off at the end of the line instead of wrapping."""
    return Text(mask_unprintable(text), style, no_wrap=True, overflow="ellipsis")
