"""Writes values as TOML text, either anew or by changing as little as possible of the text that they had."""

import json
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import date, time
from typing import Any

from .toml_layout import Container, Item, split_container

ItemMatcher = Callable[[Sequence[Any], Sequence[Any]], list[int | None]]
"""Takes an old and a new list. Returns the old position of each new item, or None for one that was added."""

_BARE_KEY = re.compile(r"[A-Za-z0-9_-]+")


def is_list_of_tables(value: Any) -> bool:
    """Return whether a value is a list that holds tables and nothing else."""
    return isinstance(value, list) and bool(value) and all(isinstance(item, dict) for item in value)


def format_key(*parts: str) -> str:
    """Return a key, which is dotted if it has several parts."""
    return ".".join(part if _BARE_KEY.fullmatch(part) else format_value(part) for part in parts)


def format_value(value: Any) -> str:
    """Return a value on one line, as people type it: `2.0` as `2`, and a table with spaces inside its braces."""
    match value:
        case str() | bool():
            return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
        case float() if value.is_integer() and abs(value) < 1e15:
            return str(int(value))
        case int() | float():
            return repr(value)
        case date() | time():
            return value.isoformat()
        case dict():
            pairs = ", ".join(f"{format_key(key)} = {format_value(inner)}" for key, inner in value.items())
            return f"{{ {pairs} }}" if pairs else "{}"
    return f"[{', '.join(map(format_value, value))}]"


def format_statement(keys: Iterable[str], value: Any) -> str:
    """Return the lines of `key = value`. In a list of tables, each table has a line of its own."""
    if is_list_of_tables(value):
        lines = "".join(f"    {format_value(table)},\n" for table in value)
        return f"{format_key(*keys)} = [\n{lines}]\n"
    return f"{format_key(*keys)} = {format_value(value)}\n"


def format_section(heading: str, table: Mapping[str, Any]) -> str:
    """Return a heading with the statements of a table below it."""
    return f"{heading}\n{''.join(format_statement([key], value) for key, value in table.items())}"


def rewrite_value(text: str, old: Any, new: Any, match_items: ItemMatcher) -> str:
    """Return the text of the value `old`, changed so that it gives `new`. Comments stay with their items."""
    if old == new:
        return text
    is_table = isinstance(old, dict) and isinstance(new, dict)
    if not (is_table or (isinstance(old, list) and isinstance(new, list))):
        return format_value(new)
    container = split_container(text)
    if is_table:
        if not old or any(len(item.keys) > 1 for item in container.items):
            return format_value(new)
        position_of = {key: position for position, key in enumerate(old)}
        positions = [position_of.get(key) for key in new]
    else:
        positions = match_items(old, new)
    old_values = list(old.values()) if is_table else old
    items = []
    for position, entry in zip(positions, new, strict=True):
        value = new[entry] if is_table else entry
        if position is None:
            items.append(_make_item(container, f"{format_key(entry)} = " if is_table else "", format_value(value)))
        else:
            item = container.items[position]
            if old_values[position] != value:
                item = item._replace(value=rewrite_value(item.value, old_values[position], value, match_items))
            items.append(item)
    if positions != list(range(len(container.items))):
        return _join_rearranged(container, items, positions)
    return f"{container.opening}{''.join(map(''.join, items))}{container.closing}"


def _make_item(container: Container, assignment: str, value: str) -> Item:
    """Return a new item that is laid out like the container's last one."""
    if container.items and container.items[-1].rest:
        indent = container.items[-1].lead.rpartition("\n")[2]
        return Item(indent, assignment, value, gap="", comma=",", rest="\n")
    return Item(" ", assignment, value, gap="", comma=",", rest="")


def _join_rearranged(container: Container, items: Sequence[Item], positions: Sequence[int | None]) -> str:
    """Return a container's text after items were added, removed or moved, with commas and spaces put right.

    The comment lines above a removed item stay, since they may be about the following items too.
    """
    old_items = container.items
    kept = set(positions)
    comments_above: dict[int | None, str] = {}
    comments = ""
    for old_position, item in enumerate(old_items):
        if old_position in kept:
            comments_above[old_position] = comments
            comments = ""
        elif "#" in item.lead:
            comments += item.lead.rstrip(" \t")
    first_indent = old_items[0].lead.rpartition("\n")[2] if old_items else ""
    last_comma = old_items[-1].comma if old_items else ""
    text = container.opening
    for index, (item, position) in enumerate(zip(items, positions, strict=True)):
        lead = item.lead
        if "\n" not in lead and not text.endswith("\n"):
            lead = " " if index else first_indent
        comma = last_comma if index == len(items) - 1 else ","
        text += comments_above.get(position, "") + "".join(item._replace(lead=lead, comma=comma))
    return text + comments + container.closing
