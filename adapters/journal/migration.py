"""Brings a journal of an older format up to the present one, after saving a copy that the older version can read.

The change is one transaction, so a kill leaves either the old journal or the new one. It rewrites no event, snapshot or
plan. Each of those says in which format it was stored, and is converted when it is read.
"""

import sqlite3
from contextlib import closing, suppress
from itertools import count
from pathlib import Path

from ...shop.errors import InputError
from ..files.saving import replace_durably
from .forms import FORMAT
from .reader import JournalReader
from .records import FORGOTTEN_ORDERS_SCHEMA

_FROM_FORMAT_1 = f"""
BEGIN IMMEDIATE;
ALTER TABLE events ADD COLUMN format INTEGER NOT NULL DEFAULT 1;
ALTER TABLE snapshots ADD COLUMN format INTEGER NOT NULL DEFAULT 1;
ALTER TABLE plans ADD COLUMN format INTEGER NOT NULL DEFAULT 1;
{FORGOTTEN_ORDERS_SCHEMA}
INSERT INTO forgotten_orders
    SELECT CASE WHEN json_valid(body) THEN json_extract(body, '$.order_id') END AS order_id, max(number), NULL
    FROM events WHERE kind IN ('order', 'progress') GROUP BY order_id HAVING order_id NOT NULL;
PRAGMA user_version = 2;
COMMIT;
"""


def migrate_journal(path: Path) -> Path:
    """Migrate a journal of format 1, and return the copy of what it was. The caller must hold the folder's lock.

    Raises InputError if either cannot be written. The journal then still has its old format.
    """
    try:
        copy = _save_copy(path)
        with closing(sqlite3.connect(path)) as db:
            db.execute("PRAGMA synchronous = FULL")
            db.executescript(_FROM_FORMAT_1)
    except (OSError, sqlite3.Error) as error:
        raise InputError(
            f"{path}: cannot upgrade the journal to format {FORMAT}: {error}. It is left as it is. "
            "The folder needs room for a copy of it"
        ) from None
    return copy


def _save_copy(path: Path) -> Path:
    """Write the journal, with the commits in its write-ahead log, to one file beside it, and return that file."""
    draft = path.with_suffix(".copying")
    leftovers = (draft, Path(f"{draft}-journal"))
    try:
        for leftover in leftovers:
            leftover.unlink(missing_ok=True)
        draft.touch(0o600)
        with JournalReader(path) as reader:
            reader.db.execute("VACUUM INTO ?", (str(draft),))
            copy = _choose_copy_name(reader)
        with JournalReader(draft) as reader:
            reader.check_structure()
        replace_durably(draft, copy)
    finally:
        for leftover in leftovers:
            with suppress(OSError):
                leftover.unlink()
    return copy


def _choose_copy_name(journal: JournalReader) -> Path:
    """Return a name that is free, or that has the copy from an attempt that was cut off. Other copies are kept."""
    stem = f"{journal.path.stem}-format-{journal.format}"
    names = (journal.path.with_stem(f"{stem}-{number}" if number > 1 else stem) for number in count(1))
    return next(name for name in names if not name.exists() or _holds_same_history(name, journal))


def _holds_same_history(copy: Path, journal: JournalReader) -> bool:
    def summarise(reader: JournalReader) -> tuple[object, ...]:
        return reader.format, reader.extent(), reader.latest_plan(), reader.last_written_at()

    try:
        with JournalReader(copy) as reader:
            return summarise(reader) == summarise(journal)
    except InputError:
        return False
