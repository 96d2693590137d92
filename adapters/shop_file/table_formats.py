"""Remembers in the shop file how the user has asked for a kind of table to be read."""

import re
import tomllib
from typing import Any

import tomlkit

from ...shop.errors import InputError
from ...shop.settings.tables import TableKind
from ..tables.columns import mapping_key
from ..tables.table import TableOptions

_ANY_HEADING = re.compile(r"^[ \t]*\[\[?[ \t]*[\w\"']", re.MULTILINE)


def remember_table_format(text: str, kind: TableKind, options: TableOptions) -> str:
    """Return a shop file's text with the options' column mapping and order of priorities under `[tables.KIND]`.

    The other options settle a doubt about one file, and could misread the next, so they are not remembered.
    """
    if options.priorities:
        text = _set_values(text, f"tables.{kind}", {"priorities": options.priorities})
    if options.columns:
        text = _set_values(text, f"tables.{kind}.columns", dict(options.columns))
    return text


def _set_values(text: str, heading: str, values: dict[str, str]) -> str:
    """Set keys under one heading. Only that part is parsed with tomlkit, which is slow on a large shop."""
    found = re.search(rf"^[ \t]*\[{re.escape(heading)}\].*\n?", text, re.MULTILINE)
    if found is None:
        changed = f"{text.rstrip()}\n\n[{heading}]\n{tomlkit.dumps(values)}"
    else:
        following = _ANY_HEADING.search(text, found.end())
        body = text[found.end() : following.start() if following else len(text)]
        # The comments at the end describe what follows, so new keys go before them.
        keys_text = re.sub(r"(\n[ \t]*(#.*)?)*\Z", "", body)
        table: Any = tomlkit.parse(f"{keys_text}\n" if keys_text else "")
        key_as_written = {mapping_key(key): key for key in table}
        for key, value in values.items():
            table[key_as_written.get(mapping_key(key), key)] = value
        rest = text[found.end() + len(keys_text) :].removeprefix("\n" if keys_text else "")
        changed = f"{text[: found.end()].rstrip('\n')}\n{table.as_string()}{rest}"
    try:
        tomllib.loads(changed)
    except ValueError:
        raise InputError(f"the mapping cannot be remembered; write it under a heading [{heading}] by hand") from None
    return changed
