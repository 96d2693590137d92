"""Two ways to show the board: a live picture on a terminal, and lines for a pipe."""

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

from ...shop.messages.dispatch import Item
from ...shop.values import parse_instant
from .display_state import MOVED, NEW, DisplayState, News, printable

TONES = {"order": "cyan", "done": "green", "down": "bold red", "up": "bold green", "plan": "", "warning": "yellow"}
TONES["answer"] = "magenta"
SIGNS = {NEW: "bold cyan", MOVED: "bold yellow"}
FRAME, GLOW = 0.125, 1.5
"""Real seconds between pictures, and for which a change stays marked."""


class View(Protocol):
    def update(self, now: int) -> None: ...


@contextmanager
def view_of(board: DisplayState, console: Console, intro: list[str]) -> Iterator[View]:
    # The introduction stays above the picture and is never redrawn, so that its commands can be copied.
    for line in intro:
        print(printable(line), flush=True)
    if not console.is_interactive:
        yield Lines(board)
        return
    with Live(console=console, auto_refresh=False, vertical_overflow="crop") as live:
        yield Picture(board, live, intro)


class Lines:
    """The news, and under each plan the lists that it has changed."""

    LISTS, ITEMS = 3, 8

    def __init__(self, board: DisplayState) -> None:
        self._board, self._shown = board, 0.0

    def update(self, now: int) -> None:
        board = self._board
        for news in board.news:
            clock = board.clock(news.at)
            lines = [f"{clock}  {news.text}" + (f" ({board.figures()})" if news.tone == "plan" else "")]
            lines += [f"{'':{len(clock)}}    {self._list(machine)}" for machine in news.machines[: self.LISTS]]
            if (more := len(news.machines) - self.LISTS) > 0:
                lines[-1] += f"  (and {more} more {'list' if more == 1 else 'lists'})"
            print(*map(printable, lines), sep="\n", flush=True)
        board.news.clear()
        self._shown = time.monotonic()

    def _list(self, machine: str) -> str:
        board, dispatch = self._board, self._board.lists[machine]
        words = ["DOWN"] if dispatch["state"] == "down" else []
        for item in dispatch["items"][: self.ITEMS]:
            name = item["order_id"]
            words.append(f"[{name}]" if _in_hand(item) else name + board.sign(machine, name, self._shown))
        words += ["..."] if len(dispatch["items"]) > self.ITEMS else []
        return f"{machine:{max(map(len, board.marks))}}  {' '.join(words) or '-'}"


class Picture:
    """One row a machine, and as much news as the window has room for."""

    def __init__(self, board: DisplayState, live: Live, intro: list[str]) -> None:
        self._board, self._live, self._intro = board, live, intro
        self._news: deque[News] = deque(maxlen=200)
        self._drawn = 0.0

    def update(self, now: int) -> None:
        self._news += self._board.news
        self._board.news.clear()
        if time.monotonic() - self._drawn >= FRAME:
            self._drawn = time.monotonic()
            width, height = self._live.console.size
            room = height - sum(max(1, -(-len(line) // width)) for line in self._intro)
            self._live.update(Group(*self._parts(now, room)), refresh=True)

    def _parts(self, now: int, room: int) -> Iterator[RenderableType]:
        board, machines = self._board, list(self._board.marks)
        is_open = board.shop.calendar.open_time(now, now + 1) > 0
        title = Table.grid(Column(no_wrap=True, ratio=1), Column(no_wrap=True), expand=True)
        clock = f" {board.shop.name}  {board.clock(now)}  {f'x{board.speed:.0f}' if is_open else 'closed'}"
        title.add_row(_line(clock), _line(board.figures() + " "), style="bold white on blue")
        yield title
        plan = next((news for news in reversed(self._news) if news.tone == "plan"), None)
        yield _line(f" {plan.text}" if plan else "", "bold")

        room -= 3
        roomy, hidden = room - len(machines) >= 7, 0
        if len(machines) >= room:
            wanted = set(sorted(machines, key=lambda machine: not self._down(machine))[: max(1, room - 3)])
            machines, hidden = [machine for machine in machines if machine in wanted], len(machines) - len(wanted)
        if roomy:
            yield Text()
        yield self._table(machines, now, is_open)
        if hidden:
            yield _line(f" and {hidden} more machines; a taller window shows them", "dim")
        if roomy:
            yield Text()
        room -= len(machines) + bool(hidden) + 2 * roomy
        news = [each for each in self._news if each.tone != "plan" or room >= 10]
        for each in news[-room:] if room > 0 else ():
            line = _line(f" {board.clock(each.at)}  ", "dim")
            yield line + Text.assemble((printable(each.text), f"not dim {TONES[each.tone]}"))

    def _down(self, machine: str) -> bool:
        return machine in self._board.lists and self._board.lists[machine]["state"] == "down"

    def _table(self, machines: list[str], now: int, is_open: bool) -> Table:
        board, wide = self._board, self._live.console.width >= 100
        legend = Text.assemble("next  ", (f"{NEW} new", SIGNS[NEW]), "  ", (f"{MOVED} moved", SIGNS[MOVED]))
        table = Table(
            Column(" machine", no_wrap=True, width=1 + min(20, max(7, *map(len, board.marks)))),
            Column("state", no_wrap=True, width=7),
            Column("now", no_wrap=True, width=16 if wide else 12),
            Column("", width=16 if wide else 8),
            Column(legend, no_wrap=True, ratio=1),
            box=None,
            expand=True,
            padding=(0, 2 if wide else 1, 0, 0),
        )
        for machine in machines:
            dispatch = board.lists.get(machine)
            items = dispatch["items"] if dispatch else []
            held = items[0] if items and _in_hand(items[0]) else None
            job: RenderableType = _line(f"{held['order_id']} {held['product']}" if held else "")
            bar: RenderableType = ""
            if self._down(machine):
                state = Text(" DOWN ", "bold white on red")
            elif not is_open:
                state = Text("closed", "dim")
            elif held and held["status"] == "paused":
                state = Text("paused", "yellow")
            elif held:
                state = Text("running", "green")
                start, end = (parse_instant(at, board.shop.zone) for at in (held["start"], held["end"]))
                bar = ProgressBar(max(1, end - start), now - start, complete_style="green", finished_style="yellow")
            else:
                state = Text("waiting" if items else "idle", "dim")
            table.add_row(_line(f" {machine}"), state, job, bar, self._queue(machine, items[bool(held) :]))
        return table

    def _queue(self, machine: str, items: list[Item]) -> Text:
        queue = _line("")
        for item in items:
            sign = self._board.sign(machine, item["order_id"], self._drawn - GLOW)
            style = SIGNS.get(sign, "dim" if item["status"] == "waiting" else "")
            queue.append(printable(item["order_id"]) + sign, style).append(" " if sign else "  ")
        queue.rstrip()
        return queue


def _in_hand(item: Item) -> bool:
    return item["status"] in ("running", "paused")


def _line(text: str, style: str = "") -> Text:
    return Text(printable(text), style, no_wrap=True, overflow="ellipsis")
