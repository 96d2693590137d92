"""Writes the daemon's journal. The events, plans and snapshots that a call has stored survive a power cut."""

import sqlite3
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

import structlog

from ...shop.errors import InputError
from ...shop.floor import Floor
from ...shop.order import OperationId
from ...shop.plan import Placement
from ...shop.settings.sections import JournalOptions
from ...shop.transitions.renames import Renames
from ...shop.values import DAY_MS
from ..files.saving import replace_durably
from . import board_log, forgotten, retention
from .board_log import BoardLog
from .conversion import encode_causes, encode_placements, encode_plan
from .folder import HIGH_WATER_FILE, JOURNAL_FILE, HighWaterMark, lock_state_folder
from .forgotten import ForgottenChanges, ForgottenOrder
from .forms import FORMAT
from .migration import migrate_journal
from .reader import JournalDamagedError, JournalReader
from .records import (
    BOARD_ENTRIES_SCHEMA,
    SCHEMA,
    EventRecord,
    FloorSnapshot,
    PlanRecord,
    SnapshotHeader,
    compress,
    dedup_hash,
)

log = structlog.get_logger(__name__)

# A snapshot is due after this many events and plans, or this many bytes of them. That limits the time that a start
# takes, and the time of one step of pruning.
RECORDS_PER_SNAPSHOT = 2000
BYTES_PER_SNAPSHOT = 4_000_000
MAX_EVENTS_IN_FLIGHT = 1000
"""A broker resends only messages that were in flight, and those are never more than this many events old."""
WRITE_AHEAD_LOG_LIMIT_BYTES = 8 * 2**20
MAX_PARAMETERS = 999
"""The most parameters of one statement that every version of SQLite takes."""
_EVENT_COLUMNS = ("number", "received", "kind", "body", "event_id", "digest", "packet", "format", "checksum")


class JournalError(Exception):
    """The journal could not be read or written just now. Nothing of the failed call was stored."""


class Journal(JournalReader):
    """The journal of a state folder, open for writing. It is created if missing, and migrated if it is older.

    The folder is locked against other daemons until the `with` block ends. `number` is the number of the last event.
    Only `board_log` may be used from other threads.
    The methods that this class adds raise JournalError if SQLite fails.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        path = folder / JOURNAL_FILE
        with ExitStack() as stack:
            stack.enter_context(lock_state_folder(folder))
            if not path.exists():
                _create_journal(path)
            # A writing connection would merge a damaged log into the file when it closes, so a reader checks first.
            with JournalReader(path) as reader:
                reader.check_structure()
                reader.check_high_water_mark(HighWaterMark.read(folder))
            if reader.format < FORMAT:
                log.info("journal upgraded", format=FORMAT, old_journal=str(migrate_journal(path)))
            super().__init__(path, "rw")
            stack.callback(self.db.close)
            self.query_rows("PRAGMA journal_mode = WAL")
            self.query_rows("PRAGMA synchronous = FULL")
            self.query_rows(f"PRAGMA journal_size_limit = {WRITE_AHEAD_LOG_LIMIT_BYTES}")
            self.query_rows(BOARD_ENTRIES_SCHEMA)
            self.board_log = BoardLog(self.query_rows("SELECT list, number, body FROM board_entries ORDER BY number"))
            self.number = self.extent().last
            self._plan_id = self.latest_plan().plan_id
            self._load_snapshot_counters()
            self._previous_lists: Mapping[str, Sequence[OperationId]] | None = None
            self._file_and_log = (path, Path(f"{path}-wal"))
            self._inodes_at_open = self._read_inodes()
            self._resources = stack.pop_all()

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def _load_snapshot_counters(self) -> None:
        """Find out when the last snapshot was taken, and how much has been written since."""
        rows = self.query_rows("SELECT id, number, plan_id, at FROM snapshots ORDER BY id DESC LIMIT 1")
        snapshot = SnapshotHeader(*rows[0]) if rows else SnapshotHeader(id=0, number=0, plan_id=0, at=0)
        query = "SELECT count(*), total(length(body)) FROM plans WHERE plan_id > ?"
        [(plan_count, plan_bytes)] = self.query_rows(query, snapshot.plan_id)
        self._last_snapshot_at = snapshot.at if rows else self.extent().since
        self._records_since_snapshot: int = self.number - snapshot.number + plan_count
        self._bytes_since_snapshot: float = plan_bytes

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        """Commit the block, or roll it back and raise JournalError if SQLite fails."""
        try:
            with self.db:
                yield self.db
        except sqlite3.Error as error:
            raise JournalError(f"{self.path}: {error}") from error

    def find_event_ids(self, event_ids: Sequence[str]) -> set[str]:
        """Return those of the ids under which an event was stored, even if it has been pruned since."""
        return self._find_identities("event_id", event_ids)

    def has_event_id(self, event_id: str) -> bool:
        """Return whether an event with this id was stored, even if it has been pruned since."""
        return bool(self.find_event_ids([event_id]))

    def has_digest(self, digest: bytes) -> bool:
        """Return whether a message without an id and with this digest was stored, even if it has been pruned since."""
        return bool(self._find_identities("digest", [digest]))

    def _find_identities[Identity: str | bytes](self, column: str, identities: Sequence[Identity]) -> set[Identity]:
        found: set[Identity] = set()
        with self._transaction() as db:
            for chunk in _split(identities, MAX_PARAMETERS // 3):
                by_hash = {dedup_hash(identity): identity for identity in chunk}
                marks = f"mark IN ({_placeholders(len(by_hash))})"
                query = (
                    f"SELECT {column} FROM events WHERE {column} IN ({_placeholders(len(chunk))}) "
                    f"UNION ALL SELECT mark FROM report_marks WHERE {marks} "
                    f"UNION ALL SELECT mark FROM other_marks WHERE {marks}"
                )
                for (value,) in db.execute(query, [*chunk, *by_hash, *by_hash]).fetchall():
                    found.add(by_hash.get(value, value))
        return found

    def has_packet(self, digest: bytes, packet: int) -> bool:
        """Return whether this MQTT packet was stored a moment ago, so that only its acknowledgement was lost."""
        query = "SELECT 1 FROM events WHERE digest = ? AND packet = ? AND number > ? LIMIT 1"
        with self._transaction() as db:
            return bool(db.execute(query, (digest, packet, self.number - MAX_EVENTS_IN_FLIGHT)).fetchall())

    def was_rejected(self, digest: bytes) -> bool:
        """Return whether a message with this digest was recorded as rejected."""
        with self._transaction() as db:
            return bool(db.execute("SELECT 1 FROM rejected_marks WHERE mark = ?", (dedup_hash(digest),)).fetchall())

    def forgotten_order(self, order_id: str) -> ForgottenOrder | None:
        """Do what the reader's method does, but raise JournalError if SQLite fails."""
        with self.translate_errors(), self._transaction() as db:
            return forgotten.find_order(db, order_id)

    def renames_after(self, number: int) -> dict[int, Renames]:
        """Return what the shop events after the event `number` have renamed, by their numbers, oldest first."""
        with self.translate_errors(), self._transaction() as db:
            return forgotten.find_renames_after(db, number)

    def append(
        self,
        entries: Sequence[EventRecord],
        stale: Iterable[str] = (),
        rejected: Sequence[bytes] = (),
        changes: ForgottenChanges | None = None,
    ) -> None:
        """Store events and the digests of rejected messages, atomically.

        `stale` has the retained topics that the events make stale, and `changes` the orders that they forget.
        """
        rows = [(number, *entry, entry.checksum()) for number, entry in enumerate(entries, self.number + 1)]
        self._check_files_in_place()
        with self._transaction() as db:
            _insert_events(db, rows)
            db.executemany("INSERT OR IGNORE INTO stale_topics VALUES (?)", [(topic,) for topic in stale])
            if rejected:
                retention.store_dedup_hashes(db, "rejected_marks", rejected)
            if changes:
                forgotten.store_changes(db, changes)
        if entries:
            self.number += len(entries)
            self._last_snapshot_at = self._last_snapshot_at or entries[0].received
            self._record_commit(len(entries), sum(len(entry.body) for entry in entries))

    def _read_inodes(self) -> list[int]:
        return [path.stat().st_ino for path in self._file_and_log]

    def _check_files_in_place(self) -> None:
        """Raise JournalError if the journal or its log is no longer the file that was opened.

        Writing to a deleted file succeeds, but the data is gone at the next start.
        """
        with suppress(OSError):
            if self._read_inodes() == self._inodes_at_open:
                return
        raise JournalError(f"{self.path}: it or its log has been deleted, moved or replaced")

    def store_plan(self, plan: PlanRecord, placements: Sequence[Placement]) -> None:
        """Store a published plan, and keep its placements for the next start.

        Only the lists that differ from the previous plan are stored, unless this is the first plan since the start or
        since a snapshot, or the set of machines has changed.
        """
        previous = self._previous_lists
        if previous is None or previous.keys() != plan.lists.keys():
            is_whole = True
            changed = dict(plan.lists)
        else:
            is_whole = False
            changed = {name: operations for name, operations in plan.lists.items() if operations != previous[name]}
        body = compress(encode_plan(plan.reason, plan.last_event_id, plan.list_length, plan.time_sum, changed))
        if plan.causes:
            body += compress(encode_causes(plan.causes))
        with self._transaction() as db:
            row = (plan.plan_id, plan.number, plan.at, is_whole, body, plan.format)
            db.execute("REPLACE INTO plans VALUES (?, ?, ?, ?, ?, ?)", row)
            if changed or is_whole:
                stored_placements = compress(encode_placements(placements))
                db.execute("REPLACE INTO latest_plan VALUES (1, ?, ?)", (plan.plan_id, stored_placements))
            else:
                db.execute("UPDATE latest_plan SET plan_id = ?", (plan.plan_id,))
        self._previous_lists = plan.lists
        self._plan_id = plan.plan_id
        self._record_commit(1, len(body))

    def _record_commit(self, record_count: int, byte_count: int) -> None:
        """Count a commit towards the next snapshot, and advance the high-water mark."""
        self._records_since_snapshot += record_count
        self._bytes_since_snapshot += byte_count
        HighWaterMark(self.number, self._plan_id).write(self._folder)

    def store_board_changes(self) -> None:
        """Store what waits in `board_log`, without a sync of its own.

        It then survives a kill at once, and a power cut from the next event or plan on.
        """
        if not self.board_log.has_changes:
            return
        with self.board_log.storing() as changes:
            self._set_synchronous("NORMAL")
            try:
                with self._transaction() as db:
                    board_log.store_changes(db, changes)
            finally:
                self._set_synchronous("FULL")

    def _set_synchronous(self, level: str) -> None:
        with self._transaction() as db:
            db.execute(f"PRAGMA synchronous = {level}")

    def drop_stale_topics(self) -> None:
        """Forget all stale topics. Call this once the broker has cleared them."""
        with self._transaction() as db:
            db.execute("DELETE FROM stale_topics")

    def snapshot_urgency(self, now: int) -> float:
        """Return how near the next snapshot is, by records, bytes or age. At 1 or more it is due."""
        is_a_day_old = self._records_since_snapshot > 0 and abs(now - (self._last_snapshot_at or now)) >= DAY_MS
        return max(
            self._records_since_snapshot / RECORDS_PER_SNAPSHOT,
            self._bytes_since_snapshot / BYTES_PER_SNAPSHOT,
            float(is_a_day_old),
        )

    def store_snapshot(self, floor: Floor, last_event_id: str | None, now: int) -> None:
        """Store `floor`, which must be the floor state after the last event.

        The next plan is stored with all its lists, so that the history can begin here after pruning.
        """
        body = FloorSnapshot(self.number, last_event_id, floor).to_bytes()
        with self._transaction() as db:
            row = (self.number, self._plan_id, now, body, FORMAT)
            db.execute("INSERT INTO snapshots (number, plan_id, at, body, format) VALUES (?, ?, ?, ?, ?)", row)
        self._records_since_snapshot = 0
        self._bytes_since_snapshot = 0
        self._last_snapshot_at = now
        self._previous_lists = None

    def prune(self, options: JournalOptions) -> bool:
        """Drop the history up to one snapshot if there is more than `options` keeps, and return whether it did."""
        with self._transaction() as db:
            return retention.prune(db, options)


def _insert_events(db: sqlite3.Connection, rows: Sequence[Sequence[object]]) -> None:
    """Insert many rows with each statement. `executemany` would give up the interpreter lock for every row."""
    for chunk in _split(rows, MAX_PARAMETERS // len(_EVENT_COLUMNS)):
        values = ", ".join([f"({_placeholders(len(_EVENT_COLUMNS))})"] * len(chunk))
        parameters = [value for row in chunk for value in row]
        db.execute(f"INSERT INTO events ({', '.join(_EVENT_COLUMNS)}) VALUES {values}", parameters)


def _split[T](items: Sequence[T], size: int) -> list[Sequence[T]]:
    return [items[start : start + size] for start in range(0, len(items), size)]


def _placeholders(count: int) -> str:
    return ", ".join("?" * count)


def _create_journal(path: Path) -> None:
    """Create an empty journal, unless other files show that the folder has lost one.

    It is built under another name and then renamed, so that a journal without its tables can only be a damaged one.
    """
    for companion in Path(f"{path}-wal"), path.with_name(HIGH_WATER_FILE):
        if companion.exists():
            raise JournalDamagedError(path, f"the file is missing, but {companion.name} shows that there was one")
    draft = path.with_suffix(".new")
    try:
        for leftover in draft, Path(f"{draft}-journal"):
            leftover.unlink(missing_ok=True)
        with closing(sqlite3.connect(draft)) as db:
            db.executescript(SCHEMA)
            # This is done on the draft: a crash while the mode changes would leave a file that no reader can open.
            db.execute("PRAGMA journal_mode = WAL")
        replace_durably(draft, path)
    except (OSError, sqlite3.Error) as error:
        raise InputError(f"{path.parent}: cannot keep the state here: {error}") from None
