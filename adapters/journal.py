"""The journal: every accepted event and the latest plan, in SQLite. What a call has written survives a power cut."""

import fcntl
import json
import os
import sqlite3
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple, Self

from flowdispatch.shop.errors import InputError
from flowdispatch.shop.events import EVENT_OF_KIND, Event
from flowdispatch.shop.plan import Placement
from flowdispatch.shop.values import escape

FORMAT = 1
_APPLICATION = int.from_bytes(b"flow")
_NOT_DAMAGE = ("SQLITE_CANTOPEN", "SQLITE_READONLY", "SQLITE_FULL", "SQLITE_IOERR", "SQLITE_BUSY")
_SCHEMA = f"""
BEGIN;
CREATE TABLE events (
    number INTEGER PRIMARY KEY, received INTEGER NOT NULL, kind TEXT NOT NULL, body TEXT NOT NULL,
    checksum INTEGER NOT NULL, event_id TEXT UNIQUE, digest BLOB
);
CREATE INDEX events_by_digest ON events (digest) WHERE digest IS NOT NULL;
CREATE TABLE plan (only INTEGER PRIMARY KEY CHECK (only = 1), plan_id INTEGER NOT NULL, placements TEXT NOT NULL);
CREATE TABLE stale_topics (topic TEXT PRIMARY KEY);
PRAGMA application_id = {_APPLICATION};
PRAGMA user_version = {FORMAT};
COMMIT;
"""


class JournalError(Exception):
    """The journal could not be read or written just now. Nothing of the failed call was stored."""


class Entry(NamedTuple):
    """An event as it is stored. `digest` identifies the message of one that has no id."""

    received: int
    kind: str
    body: str
    event_id: str | None = None
    digest: bytes | None = None

    @classmethod
    def of(cls, event: Event, received: int, digest: bytes | None = None) -> "Entry":
        body = event.model_dump_json(exclude_defaults=True)
        return cls(received, event.kind, body, event.event_id, None if event.event_id else digest)

    def event(self) -> Event:
        return EVENT_OF_KIND[self.kind].model_validate_json(self.body)

    def checksum(self) -> int:
        """SQLite checks the structure of its pages, but not what they hold."""
        return zlib.crc32(f"{self.received} {self.kind} {self.body}".encode())


def default_folder(shop_name: str, environment: Mapping[str, str] = os.environ) -> Path:
    """The folder that systemd gives, or else one for this shop in the user's state directory."""
    if given := environment.get("STATE_DIRECTORY"):
        return Path(given.split(":")[0])
    home = Path(environment.get("XDG_STATE_HOME", ""))
    name = escape(shop_name) if shop_name.strip(".") else shop_name.replace(".", "%2E")
    return (home if home.is_absolute() else Path.home() / ".local/state") / "flowdispatch" / name


class Journal:
    """Holds its folder against other daemons until it is closed. For one thread at a time."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / "journal.sqlite"
        with ExitStack() as stack:
            try:
                folder.mkdir(parents=True, exist_ok=True)
                fcntl.flock(stack.enter_context((folder / "lock").open("a")), fcntl.LOCK_EX | fcntl.LOCK_NB)
                if not self.path.exists():
                    self._create()
            except BlockingIOError:
                raise InputError(f"{folder}: another daemon is running on this state; stop it or use --state") from None
            except (OSError, sqlite3.Error) as error:
                raise InputError(f"{folder}: cannot keep the state here: {error}") from None
            with self._reading():
                if not self.path.stat().st_size:
                    raise ValueError("the file is empty")
                self._db = sqlite3.connect(self.path, check_same_thread=False, timeout=1)
                stack.callback(self._db.close)
                self._verify()
                self._db.execute("PRAGMA journal_mode = WAL")
                self._db.execute("PRAGMA synchronous = FULL")
            self._open = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._open.close()

    def _create(self) -> None:
        """Made under another name, so that a journal without its tables can only be a damaged one."""
        if Path(f"{self.path}-wal").exists():
            raise self._damaged(f"the file is missing, but {self.path.name}-wal is there")
        draft = self.path.with_suffix(".new")
        draft.unlink(missing_ok=True)
        db = sqlite3.connect(draft)
        db.executescript(_SCHEMA)
        db.close()
        draft.rename(self.path)
        folder = os.open(self.path.parent, os.O_RDONLY)
        os.fsync(folder)
        os.close(folder)

    def _verify(self) -> None:
        application, version = (
            self._db.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version")
        )
        if application != _APPLICATION:
            raise ValueError("it is not a flowdispatch journal")
        if version > FORMAT:
            raise InputError(
                f"{self.path}: written by a newer flowdispatch (format {version}; this one reads {FORMAT}). "
                "Upgrade flowdispatch"
            )
        if (verdict := self._db.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
            raise ValueError(" ".join(verdict.split()))

    def _damaged(self, cause: object) -> InputError:
        return InputError(
            f"{self.path}: the journal is damaged ({cause}). Restore the folder from a backup, or move it away to "
            "start with no orders"
        )

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except (sqlite3.Error, ValueError, TypeError) as error:
            if getattr(error, "sqlite_errorname", "").startswith(_NOT_DAMAGE):
                raise InputError(f"{self.path}: cannot use the journal: {error}") from None
            raise self._damaged(error) from None

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._db:
                yield self._db
        except sqlite3.Error as error:
            raise JournalError(f"{self.path}: {error}") from error

    def entries(self) -> Iterator[Entry]:
        """All events, oldest first."""
        with self._reading():
            query = "SELECT number, checksum, received, kind, body, event_id, digest FROM events ORDER BY number"
            for number, checksum, *fields in self._db.execute(query):
                entry = Entry(*fields)
                if entry.checksum() != checksum:
                    raise ValueError(f"event {number} does not match its checksum")
                yield entry

    def latest_plan(self) -> tuple[int, list[Placement]]:
        """The id and the placements of the last plan that was stored."""
        with self._reading():
            plan_id, text = self._db.execute("SELECT plan_id, placements FROM plan").fetchone() or (0, "[]")
            return plan_id, [(order_id, step, machine) for order_id, step, machine in json.loads(text)]

    def stale_topics(self) -> set[str]:
        """Retained topics that are still to be cleared at the broker."""
        with self._reading():
            return {topic for (topic,) in self._db.execute("SELECT topic FROM stale_topics")}

    def has_id(self, event_id: str) -> bool:
        with self._transaction() as db:
            return db.execute("SELECT 1 FROM events WHERE event_id = ?", (event_id,)).fetchone() is not None

    def has_digest(self, digest: bytes) -> bool:
        with self._transaction() as db:
            return db.execute("SELECT 1 FROM events WHERE digest = ?", (digest,)).fetchone() is not None

    def append(self, entries: Iterable[Entry], stale_topics: Iterable[str] = ()) -> None:
        """Store some events and the topics they make stale: all, or none."""
        with self._transaction() as db:
            db.executemany(
                "INSERT INTO events (received, kind, body, event_id, digest, checksum) VALUES (?, ?, ?, ?, ?, ?)",
                [(*entry, entry.checksum()) for entry in entries],
            )
            db.executemany("INSERT OR IGNORE INTO stale_topics VALUES (?)", [(topic,) for topic in stale_topics])

    def store_plan(self, plan_id: int, placements: Sequence[Placement]) -> None:
        with self._transaction() as db:
            db.execute("REPLACE INTO plan VALUES (1, ?, ?)", (plan_id, json.dumps(placements, separators=(",", ":"))))

    def drop_stale_topics(self) -> None:
        with self._transaction() as db:
            db.execute("DELETE FROM stale_topics")
