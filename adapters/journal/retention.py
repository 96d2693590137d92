"""What bounds the journal: history before an old snapshot is dropped, and only marks of its events stay."""

import sqlite3
from collections.abc import Iterable
from itertools import pairwise

from ...shop.settings.sections import JournalOptions
from ...shop.values import DAY
from .records import REPORTS, mark

KEPT_MARKS = 250_000
# A daemon at work takes a snapshot every day. A longer gap is a standstill or a jump of the clock, and ages nothing.
MAX_SNAPSHOT_GAP_MS = 2 * DAY


def prune(db: sqlite3.Connection, options: JournalOptions) -> bool:
    """One step: up to the first snapshot that has anything before it. The newest two always stay."""
    snapshots = db.execute("SELECT id, number, plan_id, at FROM snapshots ORDER BY id").fetchall()
    from_the_start = db.execute("SELECT 1 FROM events WHERE number = 1").fetchone()
    kept = snapshots if from_the_start else snapshots[1:]
    if len(kept) < 2:
        return False
    age = sum(min(MAX_SNAPSHOT_GAP_MS, max(0, later[3] - earlier[3])) for earlier, later in pairwise(kept))
    if age < options.keep_days * DAY and _size(db) <= options.keep_megabytes * 1e6:
        return False
    snapshot_id, number, plan_id, _ = kept[0]
    query = "SELECT kind, coalesce(event_id, digest) AS identity FROM events WHERE number <= ? AND identity NOT NULL"
    dropped = db.execute(query, (number,)).fetchall()
    for table, reports in ("report_marks", True), ("other_marks", False):
        add_marks(db, table, (identity for kind, identity in dropped if (kind in REPORTS) == reports))
    db.execute("DELETE FROM events WHERE number <= ?", (number,))
    db.execute("DELETE FROM plans WHERE plan_id <= ?", (plan_id,))
    db.execute("DELETE FROM snapshots WHERE id < ?", (snapshot_id,))
    return True


def add_marks(db: sqlite3.Connection, table: str, identities: Iterable[str | bytes]) -> None:
    db.executemany(f"REPLACE INTO {table} (mark) VALUES (?)", [(mark(identity),) for identity in identities])
    db.execute(f"DELETE FROM {table} WHERE id <= (SELECT max(id) FROM {table}) - ?", (KEPT_MARKS,))


def _size(db: sqlite3.Connection) -> int:
    """The bytes in use. Free pages stay in the file, and are filled before it grows again."""
    pages, free, size = (
        db.execute(f"PRAGMA {name}").fetchone()[0] for name in ("page_count", "freelist_count", "page_size")
    )
    return int((pages - free) * size)
