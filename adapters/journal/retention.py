"""Limits the journal's size: drops the history before an old snapshot, and keeps only hashes of the dropped events."""

import sqlite3
from collections.abc import Iterable
from itertools import pairwise

from ...shop.settings.sections import JournalOptions
from ...shop.values import DAY_MS
from .records import SnapshotHeader, dedup_hash

MAX_HASHES_PER_TABLE = 250_000
REPORT_KINDS = ("progress", "machine", "undo")
"""The most frequent kinds of event. Their hashes have their own table, so they cannot displace those of orders."""
MAX_SNAPSHOT_GAP_MS = 2 * DAY_MS
"""A running daemon takes a snapshot every day. Any more of a gap is downtime or a clock jump, and adds no age."""


def prune(db: sqlite3.Connection, options: JournalOptions) -> bool:
    """Drop the oldest part of the history if the journal is too old or too large, and return whether it did.

    One call drops everything before the first snapshot that has anything before it. The newest two snapshots stay.
    """
    rows = db.execute("SELECT id, number, plan_id, at FROM snapshots ORDER BY id")
    snapshots = [SnapshotHeader(*row) for row in rows]
    has_first_event = db.execute("SELECT 1 FROM events WHERE number = 1").fetchone()
    remaining = snapshots if has_first_event else snapshots[1:]
    if len(remaining) < 2:
        return False
    age_ms = sum(min(MAX_SNAPSHOT_GAP_MS, max(0, later.at - earlier.at)) for earlier, later in pairwise(remaining))
    if age_ms < options.keep_days * DAY_MS and _used_bytes(db) <= options.keep_megabytes * 1e6:
        return False
    new_start = remaining[0]
    query = "SELECT kind, coalesce(event_id, digest) AS identity FROM events WHERE number <= ? AND identity NOT NULL"
    dropped = db.execute(query, (new_start.number,)).fetchall()
    store_dedup_hashes(db, "report_marks", (identity for kind, identity in dropped if kind in REPORT_KINDS))
    store_dedup_hashes(db, "other_marks", (identity for kind, identity in dropped if kind not in REPORT_KINDS))
    for table in "events", "forgotten_orders", "renames":
        db.execute(f"DELETE FROM {table} WHERE number <= ?", (new_start.number,))
    db.execute("DELETE FROM plans WHERE plan_id <= ?", (new_start.plan_id,))
    db.execute("DELETE FROM snapshots WHERE id < ?", (new_start.id,))
    return True


def store_dedup_hashes(db: sqlite3.Connection, table: str, identities: Iterable[str | bytes]) -> None:
    """Add the hashes of event ids or message digests to a table, and delete the oldest ones beyond its limit."""
    db.executemany(f"REPLACE INTO {table} (mark) VALUES (?)", [(dedup_hash(identity),) for identity in identities])
    db.execute(f"DELETE FROM {table} WHERE id <= (SELECT max(id) FROM {table}) - ?", (MAX_HASHES_PER_TABLE,))


def _used_bytes(db: sqlite3.Connection) -> int:
    """Return the size of the pages in use. Free pages stay in the file, and are filled before it grows again."""
    (pages,) = db.execute("PRAGMA page_count").fetchone()
    (free_pages,) = db.execute("PRAGMA freelist_count").fetchone()
    (page_bytes,) = db.execute("PRAGMA page_size").fetchone()
    return int((pages - free_pages) * page_bytes)
