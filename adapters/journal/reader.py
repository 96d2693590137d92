"""Reading a journal or a backup, also while a daemon writes to it."""

import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, Self

from ...shop.errors import InputError
from ...shop.floor import OperationId
from ...shop.plan import Placement
from .conversion import decode_causes, decode_placements, decode_plan
from .folder import HighWaterMark
from .records import APPLICATION, FORMAT, EventRecord, FloorSnapshot, PlanRecord, decompress_plan

PAGE = 1000
_NOT_DAMAGE = ("SQLITE_CANTOPEN", "SQLITE_READONLY", "SQLITE_FULL", "SQLITE_IOERR", "SQLITE_BUSY", "SQLITE_PERM")


class JournalDamagedError(InputError):
    def __init__(self, path: Path, cause: object) -> None:
        super().__init__(
            f"{path}: the journal is damaged ({cause}). It is left as it is. Put a backup in its place with "
            "`flowdispatch restore`, or move the whole folder away to start with no orders"
        )
        self.cause = str(cause)

    def __reduce__(self) -> tuple[type[InputError], tuple[str]]:
        return InputError, (str(self),)


class JournalExtent(NamedTuple):
    """The floor is known after each event from `first` to `last`, and so from the instant `since` on."""

    first: int
    last: int
    since: int | None

    @property
    def dropped(self) -> int:
        """The number of the last event that pruning has removed, or 0."""
        return self.first if self.first > 1 else 0


class JournalReader:
    """For one thread at a time. It never changes the file."""

    def __init__(self, path: Path, mode: str = "ro") -> None:
        self.path = path
        try:
            if not path.stat().st_size:
                raise JournalDamagedError(path, "the file is empty")
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {(error.strerror or str(error)).lower()}") from None
        with self.reading():
            address = f"{path.absolute().as_uri()}?mode={mode}"
            self.db = sqlite3.connect(address, uri=True, check_same_thread=False, timeout=1)
        try:
            self._identify()
        except InputError:
            self.db.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.db.close()

    def _identify(self) -> None:
        if self.query_value("PRAGMA application_id") != APPLICATION:
            raise JournalDamagedError(self.path, "it is not a flowdispatch journal")
        if (version := self.query_value("PRAGMA user_version")) > FORMAT:
            raise InputError(
                f"{self.path}: written by a newer flowdispatch (format {version}; this one reads {FORMAT}). "
                "Upgrade flowdispatch"
            )

    @contextmanager
    def reading(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except (sqlite3.Error, zlib.error, ValueError, TypeError) as error:
            if getattr(error, "sqlite_errorname", "").startswith(_NOT_DAMAGE):
                raise InputError(f"{self.path}: cannot use the journal: {error}") from None
            raise JournalDamagedError(self.path, str(error).partition("\n")[0]) from None

    def query_rows(self, query: str, *values: object) -> list[Any]:
        with self.reading():
            return self.db.execute(query, values).fetchall()

    def query_value(self, query: str, *values: object) -> Any:
        rows = self.query_rows(query, *values)
        return rows[0][0] if rows else None

    def begin_consistent_read(self) -> None:
        """See the journal as it is now until this reader is closed, whatever a daemon adds or prunes."""
        self.query_rows("BEGIN")

    def check_structure(self) -> None:
        if (verdict := self.query_value("PRAGMA integrity_check(1)")) != "ok":
            raise JournalDamagedError(self.path, " ".join(verdict.split()))

    def check_high_water_mark(self, reached: HighWaterMark) -> None:
        """Beside a running daemon, `reached` must have been read before the journal."""
        if (last := self.extent().last) < reached.number:
            raise JournalDamagedError(self.path, f"it ends with event {last}, but {reached.number} were acknowledged")
        if (plan_id := self.latest_plan()[0]) < reached.plan_id:
            raise JournalDamagedError(self.path, f"it ends with plan {plan_id}, but {reached.plan_id} were published")

    def extent(self) -> JournalExtent:
        oldest = self.query_rows("SELECT number, received FROM events ORDER BY number LIMIT 1")
        newest = [self.query_value(f"SELECT max(number) FROM {table}") or 0 for table in ("events", "snapshots")]
        if not oldest or oldest[0][0] > 1:
            oldest = self.query_rows("SELECT number, at FROM snapshots ORDER BY id LIMIT 1") or oldest
        first, since = oldest[0] if oldest else (0, None)
        return JournalExtent(first, max(newest), since)

    def entries(self, after: int = 0, until: int | None = None) -> Iterator[tuple[int, EventRecord]]:
        """The events that follow a number, with theirs. They are read in pages, so that the daemon's log can wrap."""
        query = (
            "SELECT number, checksum, received, kind, body, event_id, digest, packet FROM events "
            "WHERE number > ? AND number <= ? ORDER BY number LIMIT ?"
        )
        until = self.extent().last if until is None else until
        while after < until:
            for number, checksum, *fields in self.query_rows(query, after, until, PAGE) or [(None, 0)]:
                after += 1
                if number != after:
                    raise JournalDamagedError(self.path, f"event {after} is missing")
                entry = EventRecord(*fields)
                if entry.checksum() != checksum:
                    raise JournalDamagedError(self.path, f"event {number} does not match its checksum")
                yield number, entry

    def snapshot_ids(self, until: int) -> list[int]:
        """Newest first."""
        return [
            each for (each,) in self.query_rows("SELECT id FROM snapshots WHERE number <= ? ORDER BY id DESC", until)
        ]

    def snapshot(self, snapshot_id: int) -> FloorSnapshot:
        with self.reading():
            ((number, data),) = self.query_rows("SELECT number, body FROM snapshots WHERE id = ?", snapshot_id)
            if (snapshot := FloorSnapshot.from_bytes(data)).number != number:
                raise ValueError(f"it is filed under event {number}, but follows event {snapshot.number}")
            return snapshot

    def last_written_at(self) -> int | None:
        """The latest instant at which the journal was written, by the clock of that time."""
        last = ("received FROM events ORDER BY number", "at FROM plans ORDER BY plan_id")
        return max(filter(None, (self.query_value(f"SELECT {each} DESC LIMIT 1") for each in last)), default=None)

    def event_number_at(self, instant: int) -> int | None:
        """The last event that had been received by then."""
        query = "SELECT number FROM events WHERE received <= ? ORDER BY number DESC LIMIT 1"
        number: int | None = self.query_value(query, instant)
        return number

    def plan_id_at(self, number: int, instant: int | None = None) -> int | None:
        """The id of the last plan that was made before the event after `number`, and by `instant`."""
        query = "SELECT plan_id FROM plans WHERE number <= ? AND at <= coalesce(?, at) ORDER BY plan_id DESC LIMIT 1"
        plan_id: int | None = self.query_value(query, number, instant)
        return plan_id

    def plan(self, plan_id: int) -> PlanRecord | None:
        """A record holds only the lists that changed, so it is put together from the last whole one on."""
        whole = self.query_value(
            "SELECT plan_id FROM plans WHERE whole AND plan_id <= ? ORDER BY 1 DESC LIMIT 1", plan_id
        )
        rows = self.query_rows(
            "SELECT plan_id, number, at, body FROM plans WHERE plan_id BETWEEN ? AND ?", whole, plan_id
        )
        if not rows or rows[-1][0] != plan_id:
            return None
        with self.reading():
            lists: dict[str, list[OperationId]] = {}
            for *_, body in rows:
                stored_plan, stored_causes = decompress_plan(body)
                reason, last_event_id, list_length, times, changed = decode_plan(stored_plan)
                lists |= changed
            causes = decode_causes(stored_causes) if stored_causes else ()
            _, number, at, _ = rows[-1]
            return PlanRecord(plan_id, number, at, reason, last_event_id, list_length, times, lists, causes)

    def latest_plan(self) -> tuple[int, list[Placement]]:
        """The highest plan id so far, and the placements of the last plan that was stored."""
        with self.reading():
            for plan_id, data in self.query_rows("SELECT plan_id, placements FROM latest_plan"):
                return plan_id, decode_placements(zlib.decompress(data)) if data else []
        return 0, []

    def stale_topics(self) -> set[str]:
        """Retained topics that are still to be cleared at the broker."""
        return {topic for (topic,) in self.query_rows("SELECT topic FROM stale_topics")}
