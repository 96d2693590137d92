"""Edits TOML text so that everything else stays as it was typed, comments included.

Only the places that change are cut apart and written again. tomlkit builds objects for a whole text, which takes too
long for a shop with thousands of products.
"""

import tomllib
from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from enum import IntEnum
from functools import lru_cache
from typing import Any, NamedTuple

from ...shop.errors import InputError
from .toml_layout import KeyPath, Layout
from .toml_values import ItemMatcher, format_key, format_section, format_statement, is_list_of_tables, rewrite_value

TomlTable = dict[str, Any]


@lru_cache(maxsize=2)
def load_toml(text: str) -> Mapping[str, Any]:
    """Return the data in a TOML text, which the caller must not change. Raises ValueError.

    The result is cached, because an edit, its validation and the reload all read the same text.
    """
    return tomllib.loads(text)


class TomlDocument:
    """A TOML text with its `data` as plain dicts and lists. Change `data`, and `as_string` returns the text for it.

    One table of a top-level list is called an entry. A table in a list is recognised by being the same dict, so its
    comments stay with it when others are added or removed.
    """

    def __init__(self, text: str) -> None:
        self._text = text
        self._old_data = load_toml(text)
        # Each copy is kept here too, so that no other dict can get its id.
        self._origins: dict[int, tuple[TomlTable, TomlTable]] = {}
        self.data: TomlTable = self._copy(self._old_data)

    def entries(self, key: str) -> list[TomlTable]:
        """Return the list `key`, and add it if there is none. A list that stays empty is not written."""
        entries: list[TomlTable] = self.data.setdefault(key, [])
        return entries

    def entries_by_name(self, key: str) -> dict[str, TomlTable]:
        """Return the entries of the list `key` by their `name`."""
        return {str(entry["name"]): entry for entry in self.entries(key)}

    def as_string(self) -> str:
        """Return the text with all changes to `data`. Raises InputError if they cannot be written into it."""
        data = {key: value for key, value in self.data.items() if value != [] or self._old_data.get(key) == []}
        if data == self._old_data:
            return self._text
        rewriter = _Rewriter(self._text, self._match_items)
        rewriter.update_table((), self._old_data, data)
        text = rewriter.result()
        try:
            is_right = load_toml(text) == data
        except ValueError:
            is_right = False
        if not is_right:
            raise InputError("the shop file is laid out in a way that cannot be edited here; make the change by hand")
        return text

    def _copy(self, value: Any) -> Any:
        if isinstance(value, list):
            return [self._copy(item) for item in value]
        if not isinstance(value, dict):
            return value
        copy = {key: self._copy(inner) for key, inner in value.items()}
        self._origins[id(copy)] = (value, copy)
        return copy

    def _match_items(self, old: Sequence[Any], new: Sequence[Any]) -> list[int | None]:
        """Return the old position of each new item. Tables match by their origin, and other items by their value."""
        unused: dict[int | str, deque[int]] = defaultdict(deque)
        for position, item in enumerate(old):
            unused[id(item) if isinstance(item, dict) else repr(item)].append(position)
        positions: list[int | None] = []
        for item in new:
            original, _ = self._origins.get(id(item), (item, item))
            candidates = unused[id(original) if isinstance(item, dict) else repr(item)]
            positions.append(candidates.popleft() if candidates else None)
        return positions


def set_values(table: TomlTable, values: Mapping[str, Any], defaults: Mapping[str, Any] | None = None) -> None:
    """Set keys of a table. None removes a key, and an absent key is not added with its default."""
    for key, value in values.items():
        if value is None:
            table.pop(key, None)
        elif key in table or value != (defaults or {}).get(key):
            table[key] = value


class _Rank(IntEnum):
    """The order of insertions at one offset. A statement must come first, or it would fall under a new heading."""

    STATEMENT = 0
    ENTRY = 1
    SECTION = 2


class _Replacement(NamedTuple):
    start: int
    end: int
    text: str
    rank: _Rank = _Rank.STATEMENT


class _Rewriter:
    """Compares old and new data, and collects the replacements that turn the old text into the new one."""

    def __init__(self, text: str, match_items: ItemMatcher) -> None:
        self._text = text if text.endswith("\n") or not text else f"{text}\n"
        self._layout = Layout(self._text)
        self._match_items = match_items
        self._replacements: list[_Replacement] = []

    def result(self) -> str:
        """Return the text with all replacements."""
        pieces = []
        position = 0
        for replacement in sorted(self._replacements, key=lambda each: (each.start, each.end, each.rank)):
            pieces += [self._text[position : replacement.start], replacement.text]
            position = max(position, replacement.end)
        text = "".join(pieces) + self._text[position:]
        return text if self._text.startswith("\n") else text.lstrip("\n")

    def update_table(self, path: KeyPath, old: Mapping[str, Any], new: Mapping[str, Any]) -> None:
        """Change a table that is not inline."""
        for key in old.keys() - new.keys():
            self._remove((*path, key))
        for key, value in new.items():
            if key not in old:
                self._add(path, key, value)
            elif old[key] != value:
                self._update(path, key, old[key], value)

    def _update(self, parent: KeyPath, key: str, old: Any, new: Any) -> None:
        path = (*parent, key)
        statement = self._layout.statements.get(path)
        if statement and not (old == [] and is_list_of_tables(new)):
            text = rewrite_value(self._text[statement.value_start : statement.value_end], old, new, self._match_items)
            self._replacements.append(_Replacement(statement.value_start, statement.value_end, text))
        elif isinstance(old, dict) and isinstance(new, dict) and new:
            self.update_table(path, old, new)
        elif is_list_of_tables(old) and is_list_of_tables(new):
            self._update_entries(path, old, new)
        else:
            self._remove(path)
            self._add(parent, key, new)

    def _update_entries(self, path: KeyPath, old: Sequence[TomlTable], new: Sequence[TomlTable]) -> None:
        """Change a list whose tables have `[[headings]]`. If tables have changed places, only their values move."""
        positions = self._match_items(old, new)
        kept = sorted(position for position in positions if position is not None)
        for removed in set(range(len(old))).difference(kept):
            self._remove((*path, removed))
        places = iter(kept)
        previous = None
        for position, table in zip(positions, new, strict=True):
            if position is not None:
                previous = next(places)
                self.update_table((*path, previous), old[previous], table)
                continue
            text = format_section(f"[[{format_key(*_names_in(path))}]]", table)
            if previous is None:
                self._insert(self._layout.sections[*path, 0].start, f"{text}\n", _Rank.ENTRY)
            else:
                self._insert(self._layout.sections_within[*path, previous][-1].end, f"\n{text}", _Rank.ENTRY)

    def _remove(self, path: KeyPath) -> None:
        """Remove the lines of a value. The comments above them stay."""
        statements = [statement for _, statement in self._layout.dotted_within.get(path, ())]
        if path in self._layout.statements:
            statements.append(self._layout.statements[path])
        self._replacements += [_Replacement(statement.start, statement.end, "") for statement in statements]
        for section in self._layout.sections_within.get(path, ()):
            follows_blank_line = self._text.endswith("\n\n", 0, section.start)
            self._replacements.append(_Replacement(section.start - follows_blank_line, section.end, ""))

    def _add(self, parent: KeyPath, key: str, value: Any) -> None:
        """Add a key to a table. Outside the entries of lists, a new table gets a heading at the end of the text."""
        names = _names_in(parent)
        if dotted := self._layout.dotted_within.get(parent):
            section_path, statement = dotted[-1]
            self._insert(statement.end, format_statement([*_names_in(parent[len(section_path) :]), key], value))
        elif len(names) == len(parent) and (isinstance(value, dict) or is_list_of_tables(value)):
            self._insert(len(self._text), _format_with_headings([*names, key], value), _Rank.SECTION)
        elif section := self._layout.sections.get(parent):
            # The key goes above a long list such as a route, where people see it.
            ends = [each.end for each in section.statements if self._text.count("\n", each.start, each.end) == 1]
            self._insert(max(ends, default=section.heading_end), format_statement([key], value))
        else:
            self._add_heading(parent, key, value)

    def _add_heading(self, parent: KeyPath, key: str, value: Any) -> None:
        """Add a key to a table that so far exists only through the headings of its own tables."""
        start = self._layout.sections_within[parent][0].start
        heading = _Replacement(start, start, f"[{format_key(*_names_in(parent))}]\n", _Rank.SECTION)
        if heading not in self._replacements:
            self._replacements.append(heading)
        self._insert(start, format_statement([key], value), _Rank.SECTION)

    def _insert(self, offset: int, text: str, rank: _Rank = _Rank.STATEMENT) -> None:
        self._replacements.append(_Replacement(offset, offset, text, rank))


def _names_in(path: KeyPath) -> list[str]:
    return [part for part in path if isinstance(part, str)]


def _format_with_headings(names: Sequence[str], value: Any) -> str:
    """Return a table or a list of tables under headings, each after an empty line."""
    if isinstance(value, list):
        return "".join(f"\n{format_section(f'[[{format_key(*names)}]]', table)}" for table in value)
    tables = {key: inner for key, inner in value.items() if isinstance(inner, dict)}
    others = {key: inner for key, inner in value.items() if key not in tables}
    text = f"\n{format_section(f'[{format_key(*names)}]', others)}" if others or not tables else ""
    return text + "".join(_format_with_headings([*names, key], inner) for key, inner in tables.items())
