"""Edits TOML text with tomlkit so that everything else stays as it was typed, comments included."""

import re
import secrets
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

import tomlkit
from tomlkit.items import AoT, Comment, Table, Whitespace

_HEADING = re.compile(
    r"""^[ \t]*\[(?P<array_open>\[?)[ \t]*["']?(?P<key>\w+)["']?[ \t]*(?P<array_close>\]\])?""", re.MULTILINE
)


class TomlDocument:
    """A TOML text whose top-level arrays of tables can be edited. One table of such an array is called an entry.

    tomlkit moves all entries of one `[[heading]]` together, even if other headings stand between them. To prevent
    that, the text is cut wherever a `[[heading]]` follows one of another name, and each part is parsed alone.
    """

    def __init__(self, text: str) -> None:
        cuts = [
            heading.start()
            for previous, heading in pairwise(_HEADING.finditer(text))
            if heading["array_open"] and heading["array_close"] and heading["key"] != previous["key"]
        ]
        self._parts = [tomlkit.parse(text[start:end]) for start, end in pairwise([0, *cuts, len(text)])]

    def as_string(self) -> str:
        """Return the text, with all changes that have been made to its entries."""
        return "".join(part.as_string() for part in self._parts)

    def entries(self, key: str) -> list[Any]:
        """Return the entries of the array `key`. Changing one changes the document."""
        return [entry for array in self._arrays(key) for entry in array]

    def find_entry(self, key: str, name: str) -> Any:
        """Return the entry of the array `key` that has this `name`, or None."""
        return next((entry for entry in self.entries(key) if str(entry["name"]) == name), None)

    def set_top_level_values(self, values: Mapping[str, float]) -> None:
        """Set numbers above the first heading.

        A new key goes directly after the last text or number there, and so before the comments on the first heading.
        """
        top: Any = self._parts[0]
        scalars: list[Any] = [item for _, item in top.body if isinstance(item, str | int | float)]
        trivia = scalars[-1].trivia
        for key, value in values.items():
            if key not in top:
                line_end = trivia.trail or "\n"
                trivia.trail = f"{line_end}{key} = {_to_item(value)}\n"
        set_values(top, {key: value for key, value in values.items() if key in top})

    def text_with_entry(self, key: str, values: Mapping[str, Any]) -> str:
        """Return the text with a new last entry in the array `key`. The document must not be used afterwards."""
        arrays = self._arrays(key)
        array = arrays[-1] if arrays else None
        if array is not None and not isinstance(array, AoT):
            array.append(make_inline_table(values))
            return self.as_string()
        entry = tomlkit.document()
        set_values(entry, values)
        if array:
            marker = _insert_end_marker(array[-1])
            before, _, after = self.as_string().partition(marker)
        else:
            before = self.as_string()
            after = ""
        return f"{before.rstrip()}\n\n[[{key}]]\n{entry.as_string()}{after}"

    def text_without_entry(self, key: str, entry: Any) -> str:
        """Return the text without one entry of the array `key`. The document must not be used afterwards."""
        if not isinstance(entry, Table):
            [inline_array] = self._arrays(key)
            del inline_array[next(index for index, other in enumerate(inline_array) if other is entry)]
            return self.as_string()
        marker = _insert_end_marker(entry)
        entry.trivia.indent = marker
        before, _, after = self.as_string().split(marker)
        if after.strip():
            return before + after.lstrip("\n")
        return before.rstrip("\n") + "\n"

    def _arrays(self, key: str) -> list[Any]:
        """Return the pieces of the array `key`, one for each part of the text that has any."""
        return [part[key] for part in self._parts if key in part]


def set_values(table: Any, values: Mapping[str, Any], defaults: Mapping[str, Any] | None = None) -> None:
    """Set keys of a table. None removes a key.

    Only values that differ are written, so `0.50` stays `0.50`, and an absent key is not added with its default.
    """
    defaults = defaults or {}
    for key, value in values.items():
        if value is None:
            table.pop(key, None)
        elif table.get(key, defaults.get(key)) != value:
            table[key] = _to_item(value)


def make_inline_table(values: Mapping[str, Any]) -> Any:
    """Return an inline table with spaces inside its braces, as people type it. None values are left out."""
    table = tomlkit.inline_table()
    set_values(table, values)
    return tomlkit.value(f"{{ {table.as_string()[1:-1].strip()} }}")


@contextmanager
def keep_trailing_comments(table: Any) -> Iterator[None]:
    """Keep the comments after a table's last key below whatever the block adds, since they describe what follows."""
    if not isinstance(table, Table):
        yield
        return
    body = _final_body(table)
    trailing: list[Any] = []
    while body and isinstance(_last_item(body), Comment | Whitespace):
        trailing.insert(0, body.pop())
    yield
    _final_body(table).extend(trailing)


def _to_item(value: Any) -> Any:
    """Return a value as it is to be written: tables inline, so they need no heading, and `2.0` as `2`."""
    if isinstance(value, dict):
        return make_inline_table(value)
    if type(value) is list:  # tomlkit's own arrays are a subclass, and keep their layout.
        array = tomlkit.array()
        array.extend(map(_to_item, value))
        return array
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return int(value)
    return value


def _last_item(body: list[Any]) -> Any:
    _, item = body[-1]
    return item


def _final_body(table: Table) -> list[Any]:
    """Return tomlkit's list of keys and items in which a table's text ends. It may be that of a nested table."""
    body: list[Any] = table.value.body
    if not body:
        return body
    key, item = body[-1]
    if isinstance(item, AoT) and item:
        item = item[-1]
    return _final_body(item) if isinstance(item, Table) and not key.is_dotted() else body


def _insert_end_marker(table: Table) -> str:
    """Put a unique string after a table's last key and return it, so that the place can be found in the text."""
    marker = f"\0{secrets.token_hex(8)}"
    with keep_trailing_comments(table):
        _final_body(table).append((None, Whitespace(marker)))
    return marker
