"""Keeps the board's plan history and alarms in the journal, so that they outlive the daemon."""

import json
import sqlite3
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any, Literal

from .form_json import FormError, load_form
from .forms import BOARD_ENTRY_FORMS

BoardList = Literal["history", "alarms"]
BoardEntry = dict[str, Any]
BoardChanges = dict[tuple[BoardList, int], BoardEntry | None]
"""The new entry for each list and number. None stands for a removal."""

MAX_MESSAGE_CHARACTERS = 4000


class BoardLog:
    """The numbered entries of the board's lists, on their way to the journal. Any thread may use it.

    A change waits in memory until the decision loop stores it. Whoever adds entries must also remove old ones.
    """

    def __init__(self, stored_rows: Sequence[tuple[str, int, str]]) -> None:
        self._rows_at_start = stored_rows
        # The condition guards the changes, and is notified when some have been stored.
        self._stored = threading.Condition()
        self._changes: BoardChanges = {}

    def restore(self, name: BoardList) -> dict[int, BoardEntry]:
        """Return a list as the last daemon left it, by rising number. An entry that cannot be read is removed."""
        entries = {}
        for list_name, number, body in self._rows_at_start:
            if list_name == name:
                with suppress(FormError):
                    entries[number] = load_form(BOARD_ENTRY_FORMS[name], body, name)
                if number not in entries:
                    self.remove(name, number)
        return entries

    def put(self, name: BoardList, number: int, entry: BoardEntry) -> None:
        """Add an entry, or replace the one with this number. The entry must not be changed afterwards."""
        with self._stored:
            self._changes[name, number] = entry

    def remove(self, name: BoardList, number: int) -> None:
        with self._stored:
            self._changes[name, number] = None

    @property
    def has_changes(self) -> bool:
        """Whether anything waits to be stored."""
        return bool(self._changes)

    def wait_until_stored(self, timeout_s: float) -> None:
        """Wait until the changes so far are in the journal, or for `timeout_s`."""
        with self._stored:
            self._stored.wait_for(lambda: not self._changes, timeout_s)

    @contextmanager
    def storing(self) -> Iterator[BoardChanges]:
        """Yield the waiting changes. They count as stored unless the block fails."""
        with self._stored:
            changes = dict(self._changes)
        yield changes
        with self._stored:
            for key, entry in changes.items():
                if self._changes[key] is entry:
                    del self._changes[key]
            self._stored.notify_all()


def store_changes(db: sqlite3.Connection, changes: BoardChanges) -> None:
    """Write changes to the table, within the caller's transaction."""
    for (name, number), entry in changes.items():
        if entry is None:
            db.execute("DELETE FROM board_entries WHERE list = ? AND number = ?", (name, number))
        else:
            db.execute("REPLACE INTO board_entries VALUES (?, ?, ?)", (name, number, _encode_entry(name, entry)))


def _encode_entry(name: BoardList, entry: Mapping[str, Any]) -> str:
    """Return the JSON of those keys of an entry that its stored form has."""
    form = BOARD_ENTRY_FORMS[name]
    keys = form.__required_keys__ | form.__optional_keys__
    stored = {key: value for key, value in entry.items() if key in keys}
    if "message" in stored:
        stored["message"] = stored["message"][:MAX_MESSAGE_CHARACTERS]
    return json.dumps(stored, separators=(",", ":"))
