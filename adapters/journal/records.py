"""Defines the journal's tables and their rows.

Each event, snapshot and plan says in which format it was stored, so a migration does not have to rewrite them.
"""

import hashlib
import zlib
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ...shop.events import Event
from ...shop.floor import Floor
from ...shop.messages.reasons import PlanCause
from ...shop.order import OperationId
from .conversion import decode_event, decode_snapshot, encode_event, encode_snapshot
from .forms import FORMAT

APPLICATION_ID = int.from_bytes(b"flow")
"""The number in SQLite's header that identifies a file as a journal."""

FORGOTTEN_ORDERS_SCHEMA = """
CREATE TABLE forgotten_orders (order_id TEXT PRIMARY KEY, number INTEGER NOT NULL, body BLOB);
CREATE INDEX forgotten_orders_by_number ON forgotten_orders (number);
CREATE TABLE renames (number INTEGER PRIMARY KEY, body BLOB NOT NULL);
"""

# A journal that lacks this table gets it when a daemon opens it.
BOARD_ENTRIES_SCHEMA = """
CREATE TABLE IF NOT EXISTS board_entries (
    list TEXT NOT NULL, number INTEGER NOT NULL, body TEXT NOT NULL, PRIMARY KEY (list, number)
) WITHOUT ROWID;
"""

# The column `mark` of the three tables `*_marks` holds a `dedup_hash`.
SCHEMA = f"""
BEGIN;
CREATE TABLE events (
    number INTEGER PRIMARY KEY, received INTEGER NOT NULL, kind TEXT NOT NULL, body TEXT NOT NULL,
    event_id TEXT, digest BLOB, packet INTEGER, checksum INTEGER NOT NULL, format INTEGER NOT NULL DEFAULT 1
);
CREATE UNIQUE INDEX events_by_id ON events (event_id) WHERE event_id IS NOT NULL;
CREATE INDEX events_by_digest ON events (digest) WHERE digest IS NOT NULL;
CREATE TABLE snapshots (
    id INTEGER PRIMARY KEY, number INTEGER NOT NULL, plan_id INTEGER NOT NULL, at INTEGER NOT NULL,
    body BLOB NOT NULL, format INTEGER NOT NULL DEFAULT 1
);
CREATE TABLE plans (
    plan_id INTEGER PRIMARY KEY, number INTEGER NOT NULL, at INTEGER NOT NULL, whole INTEGER NOT NULL,
    body BLOB NOT NULL, format INTEGER NOT NULL DEFAULT 1
);
CREATE TABLE latest_plan (only INTEGER PRIMARY KEY CHECK (only = 1), plan_id INTEGER NOT NULL, placements BLOB);
CREATE TABLE report_marks (id INTEGER PRIMARY KEY, mark INTEGER NOT NULL UNIQUE);
CREATE TABLE other_marks (id INTEGER PRIMARY KEY, mark INTEGER NOT NULL UNIQUE);
CREATE TABLE rejected_marks (id INTEGER PRIMARY KEY, mark INTEGER NOT NULL UNIQUE);
CREATE TABLE stale_topics (topic TEXT PRIMARY KEY);
{FORGOTTEN_ORDERS_SCHEMA}
{BOARD_ENTRIES_SCHEMA}
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT};
COMMIT;
"""


class EventRecord(NamedTuple):
    """An event as it is stored, with the instant at which it was received.

    An event without an id is identified by the `digest` of its message and its MQTT `packet` id.
    """

    received: int
    kind: str
    body: str
    event_id: str | None = None
    digest: bytes | None = None
    packet: int | None = None
    format: int = FORMAT

    @classmethod
    def from_event(
        cls, event: Event, received: int, digest: bytes | None = None, packet: int | None = None
    ) -> EventRecord:
        """Encode an event. `digest` and `packet` are kept only if it has no id."""
        body = encode_event(event)
        if event.event_id:
            return cls(received, event.kind, body, event.event_id)
        return cls(received, event.kind, body, event.event_id, digest, packet)

    def to_event(self) -> Event:
        """Decode the event. Raises FormError."""
        return decode_event(self.kind, self.body, self.format)

    def checksum(self) -> int:
        """Return the CRC of the record. SQLite checks the structure of its pages, but not their content."""
        text = f"{self.received} {self.kind} {self.body} {self.event_id}"
        # The CRC starts from 0 in format 1, and from another value in each later one, so it covers `format` too.
        return zlib.crc32(text.encode(), self.format - 1)


class FloorSnapshot(NamedTuple):
    """The floor state after the event `number`."""

    number: int
    last_event_id: str | None
    floor: Floor

    def to_bytes(self) -> bytes:
        """Return the compressed body under which the snapshot is stored."""
        return compress(encode_snapshot(self.number, self.last_event_id, self.floor))

    @classmethod
    def from_bytes(cls, data: bytes, version: int = FORMAT) -> FloorSnapshot:
        """Decode a body that was stored in the format `version`. Raises zlib.error or FormError."""
        return cls(*decode_snapshot(zlib.decompress(data), version))


class SnapshotHeader(NamedTuple):
    """A row of `snapshots` without its body. It was taken at `at`, after the event `number` and the plan `plan_id`."""

    id: int
    number: int
    plan_id: int
    at: int


class PlanHeader(NamedTuple):
    """A row of `plans` without its body. The plan was made at `at`, for the floor after the event `number`."""

    plan_id: int
    number: int
    at: int


class PlanRecord(NamedTuple):
    """A published plan, made at `at` for the floor after the event `number`.

    Its start and end times are not stored, because they follow from the order of its lists. `time_sum` is their sum,
    which shows whether computing them again gives the same result.
    """

    plan_id: int
    number: int
    at: int
    reason: str
    last_event_id: str | None
    list_length: int
    time_sum: int
    lists: Mapping[str, Sequence[OperationId]]
    causes: tuple[PlanCause, ...] = ()
    """The `reason` as codes. Empty for a plan that was stored without them."""
    format: int = FORMAT


def dedup_hash(identity: str | bytes) -> int:
    """Return the 64-bit hash of an event id or a message digest, which reveals a duplicate after pruning."""
    data = b"i" + identity.encode() if isinstance(identity, str) else b"d" + identity
    return int.from_bytes(hashlib.blake2b(data, digest_size=8).digest(), signed=True)


def compress(data: bytes) -> bytes:
    """Compress a snapshot, a plan or an order for storage. zlib's own checksum reveals damage to it."""
    return zlib.compress(data, 1)


def decompress_plan(body: bytes) -> tuple[bytes, bytes | None]:
    """Return the JSON of a stored plan, and that of its causes if it has any. Raises zlib.error if it is damaged."""
    stream = zlib.decompressobj()
    plan = stream.decompress(body)
    if not stream.eof:
        raise zlib.error("incomplete or truncated stream")
    return plan, zlib.decompress(stream.unused_data) if stream.unused_data else None
