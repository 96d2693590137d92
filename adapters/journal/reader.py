"""Reads a journal or a backup, also while a daemon writes to it."""

import json
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple, Self

from ...shop.errors import InputError
from ...shop.order import OperationId
from ...shop.plan import Placement
from . import forgotten
from .conversion import decode_causes, decode_placements, decode_plan
from .folder import HighWaterMark
from .forgotten import ForgottenOrder
from .forms import FORMAT
from .records import APPLICATION_ID, EventRecord, FloorSnapshot, PlanHeader, PlanRecord, decompress_plan

EVENTS_PER_QUERY = 1000
_ENVIRONMENT_ERRORS = (
    "SQLITE_CANTOPEN",
    "SQLITE_READONLY",
    "SQLITE_FULL",
    "SQLITE_IOERR",
    "SQLITE_BUSY",
    "SQLITE_PERM",
)
"""SQLite's errors that come from the disk, the permissions or another process, and do not mean a damaged file."""


class JournalDamagedError(InputError):
    """The journal's content is damaged. `cause` says how, without the path and the advice of the full message."""

    def __init__(self, path: Path, cause: object) -> None:
        super().__init__(
            f"{path}: the journal is damaged ({cause}). It is left as it is. Put a backup in its place with "
            "`flowdispatch restore`, or move the whole folder away to start with no orders"
        )
        self.cause = str(cause)

    def __reduce__(self) -> tuple[type[InputError], tuple[str]]:
        """Pickle as a plain InputError, because this constructor cannot be called with the message alone."""
        return InputError, (str(self),)


class JournalExtent(NamedTuple):
    """The range of history that a journal holds.

    The floor state is known after each event from number `first` to number `last`, and so from the instant `since` on.
    """

    first: int
    last: int
    since: int | None

    @property
    def dropped(self) -> int:
        """The number of the last event that pruning has removed, or 0."""
        return self.first if self.first > 1 else 0


class LatestPlan(NamedTuple):
    """The highest plan id so far, and the placements of the last plan that was stored."""

    plan_id: int
    placements: list[Placement]


class JournalReader:
    """A connection to a journal that never changes the file. Only one thread may use it at a time.

    It reads every format up to the present one. `format` is that of the file.
    Its methods raise JournalDamagedError for damage, and InputError if the file cannot be used for another reason.
    """

    def __init__(self, path: Path, mode: str = "ro") -> None:
        self.path = path
        try:
            if not path.stat().st_size:
                raise JournalDamagedError(path, "the file is empty")
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {(error.strerror or str(error)).lower()}") from None
        with self.translate_errors():
            uri = f"{path.absolute().as_uri()}?mode={mode}"
            self.db = sqlite3.connect(uri, uri=True, check_same_thread=False, timeout=1)
        try:
            self.format = self._read_format()
        except InputError:
            self.db.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.db.close()

    def _read_format(self) -> int:
        """Return the file's format. Raise unless it is a journal that this version reads."""
        if self.query_value("PRAGMA application_id") != APPLICATION_ID:
            raise JournalDamagedError(self.path, "it is not a flowdispatch journal")
        version: int = self.query_value("PRAGMA user_version")
        if version > FORMAT:
            raise InputError(
                f"{self.path}: written by a newer flowdispatch (format {version}; this one reads {FORMAT}). "
                "Upgrade flowdispatch"
            )
        return version

    @property
    def _row_format(self) -> str:
        """The SQL expression for the format of an event, a snapshot or a plan. Format 1 has no such column."""
        return "1" if self.format == 1 else "format"

    @contextmanager
    def translate_errors(self) -> Iterator[None]:
        """Turn the errors of SQLite, zlib and the decoders in the block into JournalDamagedError or InputError."""
        try:
            yield
        except InputError:
            raise
        except (sqlite3.Error, zlib.error, ValueError, TypeError) as error:
            if getattr(error, "sqlite_errorname", "").startswith(_ENVIRONMENT_ERRORS):
                raise InputError(f"{self.path}: cannot use the journal: {error}") from None
            raise JournalDamagedError(self.path, str(error).partition("\n")[0]) from None

    def query_rows(self, query: str, *values: object) -> list[Any]:
        """Run an SQL statement with the given parameters, and return all its rows."""
        with self.translate_errors():
            return self.db.execute(query, values).fetchall()

    def query_value(self, query: str, *values: object) -> Any:
        """Return the first column of a query's first row, or None if there is no row."""
        rows = self.query_rows(query, *values)
        return rows[0][0] if rows else None

    def begin_consistent_read(self) -> None:
        """Keep the present view of the journal until this reader is closed, whatever a daemon adds or prunes."""
        self.query_rows("BEGIN")
        self.format = self._read_format()  # A daemon may have migrated the file since it was opened.

    def check_structure(self) -> None:
        """Raise JournalDamagedError if SQLite's integrity check fails."""
        verdict = self.query_value("PRAGMA integrity_check(1)")
        if verdict != "ok":
            raise JournalDamagedError(self.path, " ".join(verdict.split()))

    def check_high_water_mark(self, mark: HighWaterMark) -> None:
        """Raise JournalDamagedError if the journal ends before the mark, and so has lost commits.

        If a daemon is running, the mark must have been read before the journal.
        """
        last = self.extent().last
        if last < mark.event_number:
            raise JournalDamagedError(
                self.path, f"it ends with event {last}, but {mark.event_number} were acknowledged"
            )
        plan_id = self.latest_plan().plan_id
        if plan_id < mark.plan_id:
            raise JournalDamagedError(self.path, f"it ends with plan {plan_id}, but {mark.plan_id} were published")

    def extent(self) -> JournalExtent:
        """Return the range of history that is still kept."""
        oldest_event = self.query_rows("SELECT number, received FROM events ORDER BY number LIMIT 1")
        last = max(self.query_value(f"SELECT max(number) FROM {table}") or 0 for table in ("events", "snapshots"))
        first, since = oldest_event[0] if oldest_event else (0, None)
        if not oldest_event or first > 1:
            # After pruning, the history begins with the oldest snapshot.
            oldest_snapshot = self.query_rows("SELECT number, at FROM snapshots ORDER BY id LIMIT 1")
            if oldest_snapshot:
                first, since = oldest_snapshot[0]
        return JournalExtent(first, last, since)

    def entries(self, after: int = 0, until: int | None = None) -> Iterator[tuple[int, EventRecord]]:
        """Yield the number and record of each event after number `after`, up to and including number `until`.

        A gap or a wrong checksum raises JournalDamagedError. The events are read in several short queries, because one
        long read would keep the daemon's write-ahead log from being reused.
        """
        query = (
            f"SELECT number, checksum, received, kind, body, event_id, digest, packet, {self._row_format} FROM events "
            "WHERE number > ? AND number <= ? ORDER BY number LIMIT ?"
        )
        if until is None:
            until = self.extent().last
        previous = after
        while previous < until:
            rows = self.query_rows(query, previous, until, EVENTS_PER_QUERY)
            if not rows:
                raise JournalDamagedError(self.path, f"event {previous + 1} is missing")
            for number, checksum, *fields in rows:
                if number != previous + 1:
                    raise JournalDamagedError(self.path, f"event {previous + 1} is missing")
                record = EventRecord(*fields)
                if record.checksum() != checksum:
                    raise JournalDamagedError(self.path, f"event {number} does not match its checksum")
                yield number, record
                previous = number

    def snapshot_ids(self, until: int) -> list[int]:
        """Return the ids of the snapshots that contain no event after number `until`, newest first."""
        rows = self.query_rows("SELECT id FROM snapshots WHERE number <= ? ORDER BY id DESC", until)
        return [snapshot_id for (snapshot_id,) in rows]

    def snapshot_number_until(self, until: int) -> int:
        """Return the number of the event that the last snapshot up to event `until` follows, or 0 without one."""
        return self.query_value("SELECT max(number) FROM snapshots WHERE number <= ?", until) or 0

    def snapshot(self, snapshot_id: int) -> FloorSnapshot:
        """Decode a snapshot, and check that it follows the event under which it is stored."""
        with self.translate_errors():
            query = f"SELECT number, body, {self._row_format} FROM snapshots WHERE id = ?"
            [(number, body, version)] = self.query_rows(query, snapshot_id)
            snapshot = FloorSnapshot.from_bytes(body, version)
            if snapshot.number != number:
                raise ValueError(f"it is filed under event {number}, but follows event {snapshot.number}")
            return snapshot

    def last_written_at(self) -> int | None:
        """Return the instant of the last event or plan, by the clock of that time, or None for an empty journal."""
        last_event_at = self.query_value("SELECT received FROM events ORDER BY number DESC LIMIT 1")
        last_plan_at = self.query_value("SELECT at FROM plans ORDER BY plan_id DESC LIMIT 1")
        return max(filter(None, (last_event_at, last_plan_at)), default=None)

    def event_number_at(self, instant: int) -> int | None:
        """Return the number of the last event that had been received by an instant."""
        query = "SELECT number FROM events WHERE received <= ? ORDER BY number DESC LIMIT 1"
        number: int | None = self.query_value(query, instant)
        return number

    def plan_id_at(self, number: int, instant: int | None = None) -> int | None:
        """Return the id of the last plan that was made before event `number` + 1, and not after `instant`."""
        query = "SELECT plan_id FROM plans WHERE number <= ? AND at <= coalesce(?, at) ORDER BY plan_id DESC LIMIT 1"
        plan_id: int | None = self.query_value(query, number, instant)
        return plan_id

    def plan(self, plan_id: int) -> PlanRecord | None:
        """Return a stored plan with all its lists, or None if it is not kept.

        A row holds only the lists that changed, so the rows are merged from the last one that is marked `whole`.
        """
        base_plan_id = self.query_value(
            "SELECT plan_id FROM plans WHERE whole AND plan_id <= ? ORDER BY 1 DESC LIMIT 1", plan_id
        )
        rows = self.query_rows(
            f"SELECT plan_id, number, at, {self._row_format}, body FROM plans WHERE plan_id BETWEEN ? AND ?",
            base_plan_id,
            plan_id,
        )
        if not rows:
            return None
        last_plan_id, number, at, version, _ = rows[-1]
        if last_plan_id != plan_id:
            return None
        with self.translate_errors():
            lists: dict[str, list[OperationId]] = {}
            for *_, body in rows:
                stored_plan, stored_causes = decompress_plan(body)
                reason, last_event_id, list_length, time_sum, changed_lists = decode_plan(stored_plan)
                lists |= changed_lists
            causes = decode_causes(stored_causes) if stored_causes else ()
            return PlanRecord(plan_id, number, at, reason, last_event_id, list_length, time_sum, lists, causes, version)

    def plan_header_at(self, instant: int) -> PlanHeader | None:
        """Return the header of the last plan that had been made by an instant."""
        rows = self.query_rows("SELECT plan_id, number, at FROM plans WHERE at <= ? ORDER BY 1 DESC LIMIT 1", instant)
        return PlanHeader(*rows[0]) if rows else None

    def plan_headers(self, first_plan_id: int, until: int) -> Iterator[PlanHeader]:
        """Yield the headers of the plans from this id on that were made before event `until` + 1."""
        query = "SELECT plan_id, number, at FROM plans WHERE plan_id >= ? ORDER BY 1 LIMIT ?"
        while rows := self.query_rows(query, first_plan_id, EVENTS_PER_QUERY):
            for header in map(PlanHeader._make, rows):
                if header.number > until:
                    return
                first_plan_id = header.plan_id + 1
                yield header

    def last_changed_list(self, machine: str, after_plan_id: int, plan_id: int) -> list[OperationId] | None:
        """Return a machine's list in a plan, or None if it has not changed since the plan `after_plan_id`."""
        key = f"{json.dumps(machine)}:[".encode()
        query = "SELECT whole, body FROM plans WHERE plan_id > ? AND plan_id <= ? ORDER BY plan_id DESC"
        with self.translate_errors(), closing(self.db.execute(query, (after_plan_id, plan_id))) as rows:
            for is_whole, body in rows:
                stored_plan, _ = decompress_plan(body)
                # Looking for the name first saves parsing most plans.
                if is_whole or key in stored_plan:
                    *_, lists = decode_plan(stored_plan)
                    if is_whole or machine in lists:
                        return lists.get(machine, [])
        return None

    def latest_plan(self) -> LatestPlan:
        """Return what a restarted daemon continues from. Before the first plan, that is id 0 and no placements."""
        rows = self.query_rows("SELECT plan_id, placements FROM latest_plan")
        if not rows:
            return LatestPlan(0, [])
        plan_id, body = rows[0]
        with self.translate_errors():
            return LatestPlan(plan_id, decode_placements(zlib.decompress(body)) if body else [])

    def forgotten_order(self, order_id: str) -> ForgottenOrder | None:
        """Return the last order with this id that the floor has forgotten, or None if the kept history has none."""
        with self.translate_errors():
            return forgotten.find_order(self.db, order_id) if self.format > 1 else None

    def stale_topics(self) -> set[str]:
        """Return the retained topics that are still to be cleared at the broker."""
        return {topic for (topic,) in self.query_rows("SELECT topic FROM stale_topics")}
