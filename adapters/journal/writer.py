"""The daemon's side of the journal. What a call has written survives a power cut."""

import sqlite3
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

from ...shop.errors import InputError
from ...shop.floor import Floor, OperationId
from ...shop.plan import Placement
from ...shop.settings.sections import JournalOptions
from ...shop.values import DAY
from ..files.saving import replace_durably
from . import retention
from .conversion import encode_causes, encode_placements, encode_plan
from .folder import HIGH_WATER_FILE, JOURNAL_FILE, HighWaterMark, held
from .reader import JournalDamagedError, JournalReader
from .records import SCHEMA, EventRecord, FloorSnapshot, PlanRecord, compress, mark

# A snapshot is due after this many events and plans, or bytes of them. That bounds a start, and one step of pruning.
SNAPSHOT_RECORDS, SNAPSHOT_BYTES = 2000, 4_000_000
# A broker sends again only what was in flight, which is never more than this many events ago.
IN_FLIGHT = 1000
LARGEST_LOG = 8 * 2**20


class JournalError(Exception):
    """The journal could not be read or written just now. Nothing of the failed call was stored."""


class Journal(JournalReader):
    """Holds its folder against other daemons until it is closed. `number` is that of the last event."""

    def __init__(self, folder: Path) -> None:
        self._folder, path = folder, folder / JOURNAL_FILE
        with ExitStack() as stack:
            stack.enter_context(held(folder))
            if not path.exists():
                _create(path)
            # A writer would fold a damaged log into the file as it closes, so a reader looks first.
            with JournalReader(path) as reader:
                reader.check_structure()
                reader.check_high_water_mark(HighWaterMark.read(folder))
            super().__init__(path, "rw")
            stack.callback(self.db.close)
            for setting in "journal_mode = WAL", "synchronous = FULL", f"journal_size_limit = {LARGEST_LOG}":
                self.query_rows(f"PRAGMA {setting}")
            self.number, self._plan_id = self.extent().last, self.latest_plan()[0]
            newest = self.query_rows("SELECT number, plan_id, at FROM snapshots ORDER BY id DESC LIMIT 1")
            number, plan_id, at = newest[0] if newest else (0, 0, self.extent().since)
            self._snapshot_at: int | None = at
            plans, size = self.query_rows("SELECT count(*), total(length(body)) FROM plans WHERE plan_id > ?", plan_id)[
                0
            ]
            self._records, self._bytes = self.number - number + plans, size
            self._lists: Mapping[str, Sequence[OperationId]] | None = None
            self._file_and_log = (path, Path(f"{path}-wal"))
            self._opened = self._files()
            self._open = stack.pop_all()

    def __exit__(self, *_: object) -> None:
        self._open.close()

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            with self.db:
                yield self.db
        except sqlite3.Error as error:
            raise JournalError(f"{self.path}: {error}") from error

    def has_event_id(self, event_id: str) -> bool:
        return self._has("event_id", event_id)

    def has_digest(self, digest: bytes) -> bool:
        return self._has("digest", digest)

    def _has(self, column: str, identity: str | bytes) -> bool:
        query = (
            f"SELECT 1 FROM events WHERE {column} = :identity UNION ALL SELECT 1 FROM report_marks WHERE mark = :mark "
            "UNION ALL SELECT 1 FROM other_marks WHERE mark = :mark LIMIT 1"
        )
        with self._transaction() as db:
            return bool(db.execute(query, {"identity": identity, "mark": mark(identity)}).fetchall())

    def has_packet(self, digest: bytes, packet: int) -> bool:
        """Whether this very packet was stored a moment ago, and only its confirmation went missing."""
        query = "SELECT 1 FROM events WHERE digest = ? AND packet = ? AND number > ? LIMIT 1"
        with self._transaction() as db:
            return bool(db.execute(query, (digest, packet, self.number - IN_FLIGHT)).fetchall())

    def was_rejected(self, digest: bytes) -> bool:
        with self._transaction() as db:
            return bool(db.execute("SELECT 1 FROM rejected_marks WHERE mark = ?", (mark(digest),)).fetchall())

    def append(self, entries: Sequence[EventRecord], stale: Iterable[str] = (), rejected: Sequence[bytes] = ()) -> None:
        """Store some events, the topics they make stale, and the digests of messages that did not fit: all, or none."""
        rows = [(number, *entry, entry.checksum()) for number, entry in enumerate(entries, self.number + 1)]
        self._still_there()
        with self._transaction() as db:
            db.executemany("INSERT INTO events VALUES (?, ?, ?, ?, ?, ?, ?, ?)", rows)
            db.executemany("INSERT OR IGNORE INTO stale_topics VALUES (?)", [(topic,) for topic in stale])
            if rejected:
                retention.add_marks(db, "rejected_marks", rejected)
        if entries:
            self.number += len(entries)
            self._snapshot_at = self._snapshot_at or entries[0].received
            self._wrote(len(entries), sum(len(entry.body) for entry in entries))

    def _files(self) -> list[int]:
        return [path.stat().st_ino for path in self._file_and_log]

    def _still_there(self) -> None:
        """Writing to a file that has been deleted works, and is lost at the next start."""
        with suppress(OSError):
            if self._files() == self._opened:
                return
        raise JournalError(f"{self.path}: it or its log has been deleted, moved or replaced")

    def store_plan(self, plan: PlanRecord, placements: Sequence[Placement]) -> None:
        last = self._lists
        whole = last is None or last.keys() != plan.lists.keys()
        changed = {name: keys for name, keys in plan.lists.items() if last is None or whole or keys != last[name]}
        body = compress(encode_plan(plan.reason, plan.last_event_id, plan.list_length, plan.time_sum, changed))
        if plan.causes:
            body += compress(encode_causes(plan.causes))
        with self._transaction() as db:
            db.execute("REPLACE INTO plans VALUES (?, ?, ?, ?, ?)", (plan.plan_id, plan.number, plan.at, whole, body))
            if changed:
                stored = compress(encode_placements(placements))
                db.execute("REPLACE INTO latest_plan VALUES (1, ?, ?)", (plan.plan_id, stored))
            else:
                db.execute("UPDATE latest_plan SET plan_id = ?", (plan.plan_id,))
        self._lists, self._plan_id = plan.lists, plan.plan_id
        self._wrote(1, len(body))

    def _wrote(self, records: int, size: int) -> None:
        self._records, self._bytes = self._records + records, self._bytes + size
        HighWaterMark(self.number, self._plan_id).write(self._folder)

    def drop_stale_topics(self) -> None:
        with self._transaction() as db:
            db.execute("DELETE FROM stale_topics")

    def snapshot_urgency(self, now: int) -> float:
        """1 or more once a snapshot is due."""
        aged = self._records > 0 and abs(now - (self._snapshot_at or now)) >= DAY
        return max(self._records / SNAPSHOT_RECORDS, self._bytes / SNAPSHOT_BYTES, aged)

    def store_snapshot(self, floor: Floor, last_event_id: str | None, now: int) -> None:
        """`floor` is the one after the last event. The next plan is stored whole, so that history can begin here."""
        row = self.number, self._plan_id, now, FloorSnapshot(self.number, last_event_id, floor).to_bytes()
        with self._transaction() as db:
            db.execute("INSERT INTO snapshots VALUES (NULL, ?, ?, ?, ?)", row)
        self._records, self._bytes, self._snapshot_at, self._lists = 0, 0, now, None

    def prune(self, options: JournalOptions) -> bool:
        """Drop the history up to one snapshot, if there is more than is to be kept. False if there is not."""
        with self._transaction() as db:
            return retention.prune(db, options)


def _create(path: Path) -> None:
    """Made under another name, so that a journal without its tables can only be a damaged one."""
    for trace in Path(f"{path}-wal"), path.with_name(HIGH_WATER_FILE):
        if trace.exists():
            raise JournalDamagedError(path, f"the file is missing, but {trace.name} shows that there was one")
    draft = path.with_suffix(".new")
    try:
        for leftover in draft, Path(f"{draft}-journal"):
            leftover.unlink(missing_ok=True)
        with closing(sqlite3.connect(draft)) as db:
            db.executescript(SCHEMA)
            # A crash while the mode changes would leave a file that no reader can open.
            db.execute("PRAGMA journal_mode = WAL")
        replace_durably(draft, path)
    except (OSError, sqlite3.Error) as error:
        raise InputError(f"{path.parent}: cannot keep the state here: {error}") from None
