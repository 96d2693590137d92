"""Draws a dispatch list for `flowdispatch watch`, with the same translated texts as the terminal web page."""

import json
from collections.abc import Iterator
from importlib.resources import files

from rich import box
from rich.console import Group
from rich.table import Column, Table
from rich.text import Text

from ...shop.errors import InputError, describe_unknown
from ...shop.messages.dispatch import DispatchItem, DispatchList
from ...shop.messages.reasons import PlanCause
from ...shop.values import tidy_number
from .text import format_minute, mask_unprintable

_STYLE_BY_STATUS = {"running": "bold blue", "paused": "yellow", "ready": "green", "waiting": "dim"}
_COLUMN_KEYS = ("order", "product", "quantity", "changeover", "start", "end", "status")
_DETAIL_FIELDS = {"description", "customer", "reference", "note", "next_stage"}


class Translations:
    """The texts of the terminal page in one language."""

    def __init__(self, language: str) -> None:
        folder = files("flowdispatch.adapters.web") / "static/messages"
        languages = sorted(file.name.removesuffix(".json") for file in folder.iterdir())
        if language not in languages:
            raise InputError(f"--language: {describe_unknown('language', language, languages)}")
        english: dict[str, str] = json.loads((folder / "en.json").read_bytes())
        self._texts: dict[str, str] = json.loads((folder / f"{language}.json").read_bytes())
        # A terminal sends its predefined reasons for a stop in English, so they are looked up by their English text.
        self._stop_reasons = {text: self._texts[key] for key, text in english.items() if key.startswith("reason.")}

    def translate(self, key: str, **values: object) -> str:
        """Return the text with this key, with `values` in its placeholders."""
        return self._texts[key].format(**values)

    def why(self, dispatch: DispatchList) -> str:
        """Return the reason for a list in this language, or in English if it has no codes or an unknown one."""
        try:
            return "; ".join(self._translate_cause(cause) for cause in dispatch["reasons"])
        except KeyError:
            return dispatch["reason"]

    def _translate_cause(self, cause: PlanCause) -> str:
        args = dict(cause["args"])
        if "type" in args:
            args["type"] = self._texts[f"calendar.{args['type']}"]
        text = self._texts[f"why.{cause['code']}"].format_map(args)
        if "reason" not in args:
            return text
        stop_reason = str(args["reason"])
        return f"{text} ({self._stop_reasons.get(stop_reason, stop_reason)})"


def render_dispatch_list(
    dispatch: DispatchList, previous: DispatchList, link_state: str, offline_s: int, words: Translations
) -> Group:
    """Return the list with its heading and any warnings. Items are marked if they have changed since `previous`."""
    plan = words.translate("plan", id=dispatch["plan_id"], time=format_minute(dispatch["generated_at"]))
    return Group(
        Text.assemble((mask_unprintable(dispatch["machine"]), "bold"), "  ", plan),
        *_banners(dispatch, link_state, offline_s, words),
        Text(mask_unprintable(words.why(dispatch))),
        _item_table(dispatch, previous, words) if dispatch["items"] else Text(words.translate("empty") + "\n"),
        *(_describe_details(item, words) for item in dispatch["items"][:1] if item.keys() & _DETAIL_FIELDS),
    )


def _describe_details(item: DispatchItem, words: Translations) -> Text:
    """Return a line with an item's description, its order's texts and its next station."""
    station = ", ".join(filter(None, (item.get("next_stage"), item.get("next_machine"))))
    texts = {
        "product": item.get("description"),
        "customer": item.get("customer"),
        "reference": item.get("reference"),
        "note": item.get("note"),
        "next_station": station,
    }
    details = "; ".join(f"{words.translate(key)}: {text}" for key, text in texts.items() if text)
    return Text(mask_unprintable(f"{item['order_id']}  {details}"))


def _banners(dispatch: DispatchList, link_state: str, offline_s: int, words: Translations) -> Iterator[Text]:
    """Yield a warning if the connection is not working, and one if the machine is not."""
    if link_state != "online":
        banner = f" {words.translate(f'link.{link_state}').upper()} "
        if offline_s:
            if offline_s < 60:
                age = words.translate("seconds", count=offline_s)
            else:
                age = words.translate("minutes", count=offline_s // 60)
            banner += f" {words.translate('link.age', age=age)} "
        yield Text(banner, "bold black on yellow")
    if dispatch["state"] not in ("up", "down"):
        yield Text(f" {words.translate('down.silent').upper()} ", "bold white on red")
    elif dispatch["expected_up"]:
        until = words.translate("down.until", time=_format_time(dispatch["expected_up"], dispatch))
        yield Text(f" {words.translate('down.banner').upper()}, {until} ", "bold white on red")


def _item_table(dispatch: DispatchList, previous: DispatchList, words: Translations) -> Table:
    columns = [
        Column(words.translate(key), justify="right" if key == "quantity" else "left", overflow="fold")
        for key in _COLUMN_KEYS
    ]
    table = Table(*columns, box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    marks = _change_marks(previous["items"], dispatch["items"])
    for item, mark in zip(dispatch["items"], marks, strict=True):
        changeover = item["changeover"]
        cells = [
            item["order_id"] + mark,
            item["product"],
            _format_quantity(item, words),
            f"{_format_time(changeover['start'], dispatch)} > {changeover['to']}" if changeover else "",
            _format_time(item["start"], dispatch),
            _format_time(item["end"], dispatch),
            words.translate(f"status.{item['status']}"),
        ]
        table.add_row(*(Text(mask_unprintable(cell)) for cell in cells), style=_STYLE_BY_STATUS[item["status"]])
    return table


def _format_quantity(item: DispatchItem, words: Translations) -> str:
    """Return what is left to make, or what the work is if the machine runs a step that has nothing left."""
    if not item["quantity"] and item["status"] in ("running", "paused"):
        return words.translate("job.extra")
    return str(tidy_number(item["quantity"]))


def _format_time(timestamp: str, dispatch: DispatchList) -> str:
    """Return an RFC 3339 time as HH:MM, with MM-DD in front if it is not on the day when the list was made."""
    hour_and_minute = timestamp[11:16]
    if timestamp[:10] == dispatch["generated_at"][:10]:
        return hour_and_minute
    return f"{timestamp[5:10]} {hour_and_minute}"


def _change_marks(old_items: list[DispatchItem], new_items: list[DispatchItem]) -> list[str]:
    """Return a mark for each new item: `+` if it was not on the old list, and `^` if it has overtaken another."""
    old_positions = {(item["order_id"], item["step"]): position for position, item in enumerate(old_items)}
    marks = []
    # The lowest old position among the items that now stand behind the current one.
    lowest_behind = len(old_items)
    for item in reversed(new_items):
        old_position = old_positions.get((item["order_id"], item["step"]))
        if old_position is None:
            marks.append(" +")
        else:
            marks.append(" ^" if old_position > lowest_behind else "")
            lowest_behind = min(lowest_behind, old_position)
    return marks[::-1]
