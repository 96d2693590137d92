"""A dispatch list in a text terminal, in the words of the terminal page."""

import json
import time
from collections.abc import Iterator
from datetime import datetime
from importlib.resources import files

from rich import box
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Column, Table
from rich.text import Text

from ...adapters.mqtt.list_watcher import ListWatcher
from ...shop.errors import InputError, describe_unknown
from ...shop.messages.dispatch import DispatchList, Item
from ...shop.messages.reasons import PlanCause
from ...shop.values import tidy_number
from ..demo.display_state import printable

PATIENCE, GATHER = 5.0, 0.2
_STYLES = {"running": "bold blue", "paused": "yellow", "ready": "green", "waiting": "dim"}


class Words:
    def __init__(self, language: str) -> None:
        folder = files("flowdispatch.adapters.web") / "static/messages"
        known = sorted(each.name.removesuffix(".json") for each in folder.iterdir())
        if language not in known:
            raise InputError(f"--language: {describe_unknown('language', language, known)}")
        self._english: dict[str, str] = json.loads((folder / "en.json").read_bytes())
        self._own: dict[str, str] = json.loads((folder / f"{language}.json").read_bytes())

    def __call__(self, key: str, **values: object) -> str:
        return self._own[key].format(**values)

    def why(self, dispatch: DispatchList) -> str:
        """Return the reason for a list in this language, or in English if it has no codes or an unknown one."""
        try:
            return "; ".join(self._word_cause(cause) for cause in dispatch["reasons"])
        except KeyError:
            return dispatch["reason"]

    def _word_cause(self, cause: PlanCause) -> str:
        args = dict(cause["args"])
        if "type" in args:
            args["type"] = self._own[f"calendar.{args['type']}"]
        text = self._own[f"why.{cause['code']}"].format_map(args)
        if "reason" not in args:
            return text
        # The terminal's stock reasons for a stop travel in English. Any other text stays as it is.
        stock = {english: self._own[key] for key, english in self._english.items() if key.startswith("reason.")}
        reason = str(args["reason"])
        return f"{text} ({stock.get(reason, reason)})"


def first_list(watcher: ListWatcher, machine: str, broker: str) -> DispatchList:
    deadline = time.monotonic() + PATIENCE
    while watcher.dispatch_list is None and not watcher.fault and time.monotonic() < deadline:
        watcher.poll(0.1)
    if watcher.fault:
        raise InputError(f"{broker}: {watcher.fault}")
    watcher.listen(GATHER)
    if found := watcher.dispatch_list:
        return found
    if others := watcher.discover_machines():
        raise InputError(describe_unknown("machine", machine, sorted(others)))
    raise InputError(f"{broker}: there is no list for {machine!r}; is the daemon running, and under this --prefix?")


def follow(watcher: ListWatcher, shown: DispatchList, words: Words, console: Console, *, once: bool) -> None:
    """Redraw in place on a terminal; otherwise print each new list, and each change of the connection."""
    before, heard, printed = shown, time.monotonic(), None
    in_place = console.is_interactive and not once
    with Live(console=console, auto_refresh=False, vertical_overflow="crop") as live:
        while True:
            newest = watcher.dispatch_list
            if newest and newest != shown:
                before, shown = shown, newest
            link = "removed" if newest is None and not watcher.fault else watcher.link_state
            heard = time.monotonic() if link == "online" else heard
            age = int(time.monotonic() - heard)
            if printed != (state := (shown, link, age * in_place)):
                printed, picture = state, Group(*_picture(shown, before, link, age, words))
                if in_place:
                    live.update(picture, refresh=True)
                else:
                    console.print(picture)
            if once:
                return
            watcher.poll(0.25)


def _picture(shown: DispatchList, before: DispatchList, link: str, age: int, words: Words) -> Iterator[RenderableType]:
    def moment(text: str) -> str:
        return text[11:16] if text[:10] == shown["generated_at"][:10] else f"{text[5:10]} {text[11:16]}"

    made = datetime.fromisoformat(shown["generated_at"]).strftime("%Y-%m-%d %H:%M")
    yield Text.assemble((printable(shown["machine"]), "bold"), "  ", words("plan", id=shown["plan_id"], time=made))
    if link != "online":
        length = words("seconds", count=age) if age < 60 else words("minutes", count=age // 60)
        old = f" {words('link.age', age=length)} " if age else ""
        yield Text(f" {words(f'link.{link}').upper()} {old}", "bold black on yellow")
    if shown["state"] not in ("up", "down"):
        yield Text(f" {words('down.silent').upper()} ", "bold white on red")
    elif shown["expected_up"]:
        until = words("down.until", time=moment(shown["expected_up"]))
        yield Text(f" {words('down.banner').upper()}, {until} ", "bold white on red")
    yield Text(printable(words.why(shown)))
    names = ("order", "product", "quantity", "changeover", "start", "end", "status")
    columns = [
        Column(words(name), justify="right" if name == "quantity" else "left", overflow="fold") for name in names
    ]
    table = Table(*columns, box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    marks = _marks(before["items"], shown["items"])
    for item, mark in zip(shown["items"], marks, strict=True):
        changeover = f"{moment(change['start'])} > {change['to']}" if (change := item["changeover"]) else ""
        cells = [item["order_id"] + mark, item["product"], str(tidy_number(item["quantity"])), changeover]
        cells += [moment(item["start"]), moment(item["end"]), words(f"status.{item['status']}")]
        table.add_row(*(Text(printable(cell)) for cell in cells), style=_STYLES[item["status"]])
    yield table if shown["items"] else Text(words("empty") + "\n")


def _marks(old: list[Item], new: list[Item]) -> list[str]:
    """`+` for what is new, and `^` for what has overtaken something."""
    places = {(item["order_id"], item["step"]): place for place, item in enumerate(old)}
    marks, first_behind = [], len(old)
    for item in reversed(new):
        place = places.get((item["order_id"], item["step"]))
        marks.append(" +" if place is None else " ^" if place > first_behind else "")
        first_behind = first_behind if place is None else min(first_behind, place)
    return marks[::-1]
