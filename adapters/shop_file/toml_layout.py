"""Finds where the headings, keys and list items stand in a valid TOML text. It does not read their values."""

import re
import tomllib
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

KeyPath = tuple[str | int, ...]
"""The way from the top of a document to a value, such as `("products", 3, "name")`."""

_STRING = r'''"""(?:[^"\\]++|\\[\s\S]|"{1,2}(?!"))*+"{3,5}|'{3}[\s\S]*?'{3,5}|"(?:[^"\\]++|\\.)*+"|'[^']*+\''''
_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\]++|\\.)*+"|'[^']*+')"""
_KEY = rf"{_KEY_PART}(?:[ \t]*\.[ \t]*{_KEY_PART})*"
_GAP = r"(?:[ \t\n]++|#.*+)*+"
_GAP_PATTERN = re.compile(_GAP)
_HEADING = re.compile(rf"\[(?P<array>\[?)[ \t]*(?P<key>{_KEY}).*\n")
_ASSIGNMENT = re.compile(rf"(?P<key>{_KEY})[ \t]*=[ \t]*")
_SCALAR = re.compile(rf"{_STRING}|[^\s,\]}}#]+(?: \d[^\s,\]}}#]*)?")  # A date and its time may have a space between.
_NEXT_BRACKET = re.compile(rf"""(?:[^\[\]{{}}"'#]++|{_STRING}|#.*+)*+(.)""")
_BLANK_REST_OF_LINE = r"(?:[ \t]*(?:#.*)?\n)?"
_OPENING = re.compile(rf".{_BLANK_REST_OF_LINE}")
_AFTER_ITEM = re.compile(rf"(?:(?P<gap>{_GAP})(?P<comma>,))?(?P<rest>{_BLANK_REST_OF_LINE})")


class Statement(NamedTuple):
    """The offsets of one `key = value`. `start` and `end` enclose its whole lines."""

    start: int
    value_start: int
    value_end: int
    end: int


@dataclass
class Section:
    """A heading and the statements below it. `end` is that of its last statement, so later comments are outside."""

    path: KeyPath
    start: int
    heading_end: int
    statements: list[Statement] = field(default_factory=list)

    @property
    def end(self) -> int:
        return self.statements[-1].end if self.statements else self.heading_end


class Layout:
    """The sections and statements of a text, by their paths. The text must be valid TOML, and end with a line end.

    `sections_within` has all sections at or below a path. `dotted_within` has the statements that make a table without
    a heading, as `floor.unexpected = "follow"` makes `floor`, each with the path of its section.
    """

    def __init__(self, text: str) -> None:
        section = Section((), 0, 0)
        self.sections: dict[KeyPath, Section] = {(): section}
        self.statements: dict[KeyPath, Statement] = {}
        self.sections_within: dict[KeyPath, list[Section]] = defaultdict(list)
        self.dotted_within: dict[KeyPath, list[tuple[KeyPath, Statement]]] = defaultdict(list)
        self._entry_counts: Counter[KeyPath] = Counter()
        position = _skip_gap(text, 0)
        while position < len(text):
            line_start = text.rfind("\n", 0, position) + 1
            if heading := _HEADING.match(text, position):
                section = self._add_section(heading, line_start)
            else:
                self._add_statement(section, text, line_start, position)
            position = _skip_gap(text, section.end)

    def _add_section(self, heading: re.Match[str], start: int) -> Section:
        keys = _split_key(heading["key"])
        path: KeyPath = ()
        for depth, key in enumerate(keys, 1):
            path = (*path, key)
            if heading["array"] and depth == len(keys):
                self._entry_counts[path] += 1
            if path in self._entry_counts:
                path = (*path, self._entry_counts[path] - 1)
        section = Section(path, start, heading.end())
        self.sections[path] = section
        for length in range(1, len(path) + 1):
            self.sections_within[path[:length]].append(section)
        return section

    def _add_statement(self, section: Section, text: str, line_start: int, position: int) -> None:
        assignment = _match(_ASSIGNMENT, text, position)
        value_end = _skip_value(text, assignment.end())
        statement = Statement(line_start, assignment.end(), value_end, text.index("\n", value_end) + 1)
        path = (*section.path, *_split_key(assignment["key"]))
        section.statements.append(statement)
        self.statements[path] = statement
        for length in range(len(section.path) + 1, len(path)):
            self.dotted_within[path[:length]].append((section.path, statement))


class Item(NamedTuple):
    """One item of a list or an inline table, cut into the pieces that give its text when they are joined.

    `lead` has the comment lines and spaces before it. `assignment` is `key = ` in a table, and empty in a list. `rest`
    is what follows the comma, if that is only a comment or a line end.
    """

    lead: str
    assignment: str
    value: str
    gap: str
    comma: str
    rest: str

    @property
    def keys(self) -> tuple[str, ...]:
        """The parts of the item's key. There are several if it is dotted."""
        return _split_key(self.assignment.rstrip().removesuffix("="))


class Container(NamedTuple):
    """The text of a list or an inline table, cut into its items and what stands before and after them."""

    opening: str
    items: list[Item]
    closing: str


def split_container(text: str) -> Container:
    """Cut the text of a list or an inline table into its items."""
    opening = _match(_OPENING, text, 0)[0]
    items = []
    position = len(opening)
    while (start := _skip_gap(text, position)) < len(text) - 1:
        value_start = _match(_ASSIGNMENT, text, start).end() if text[0] == "{" else start
        value_end = _skip_value(text, value_start)
        after = _match(_AFTER_ITEM, text, value_end)
        item = Item(
            lead=text[position:start],
            assignment=text[start:value_start],
            value=text[value_start:value_end],
            gap=after["gap"] or "",
            comma=after["comma"] or "",
            rest=after["rest"],
        )
        items.append(item)
        position = after.end()
    return Container(opening, items, text[position:])


def _match(pattern: re.Pattern[str], text: str, position: int) -> re.Match[str]:
    match = pattern.match(text, position)
    if match is None:
        raise ValueError(f"not valid TOML at offset {position}")
    return match


def _skip_gap(text: str, position: int) -> int:
    return _match(_GAP_PATTERN, text, position).end()


def _skip_value(text: str, position: int) -> int:
    """Return the end of the value that starts at `position`."""
    if text[position] not in "[{":
        return _match(_SCALAR, text, position).end()
    depth = 0
    while True:
        bracket = _match(_NEXT_BRACKET, text, position)
        depth += 1 if bracket[1] in "[{" else -1
        position = bracket.end()
        if depth == 0:
            return position


@lru_cache(maxsize=1024)
def _split_key(key: str) -> tuple[str, ...]:
    """Return the parts of a key as it is written, without their quotes."""
    parts = []
    table = tomllib.loads(f"{key} = 0")
    while isinstance(table, dict):
        [(part, table)] = table.items()
        parts.append(part)
    return tuple(parts)
