"""Verifies a journal, copies it into a backup file while its daemon runs, and restores such a file."""

import os
import shutil
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from datetime import UTC
from pathlib import Path

from ...shop.errors import InputError
from ...shop.values import SECOND_MS, to_datetime
from ..files.saving import draft_beside, replace_durably
from .folder import HIGH_WATER_FILE, JOURNAL_FILE, LOCK_FILE, HighWaterMark, lock_state_folder, read_high_water_mark
from .reader import JournalDamagedError, JournalReader
from .records import APPLICATION_ID, decompress_plan

# Plan ids must keep rising after a restore. If it is not known how many plans were published since the backup, the id
# skips ahead by more than the daemon can have published in that time.
MAX_PLANS_PER_SECOND = 20
PLAN_ID_MARGIN = 1000
_FORGOTTEN_BODIES = "SELECT body FROM forgotten_orders WHERE body NOT NULL UNION ALL SELECT body FROM renames"


def verify_journal(reader: JournalReader) -> list[str]:
    """Read everything in a journal, and return a description of each fault in its history.

    Damage that would keep the daemon from starting raises JournalDamagedError instead.
    """
    reader.check_structure()
    reader.latest_plan()
    extent = reader.extent()
    faults = []
    newest_good_snapshot = 0  # The number of the event that it follows.
    for snapshot_id in reader.snapshot_ids(extent.last):
        try:
            with reader.translate_errors():
                zlib.decompress(reader.query_value("SELECT body FROM snapshots WHERE id = ?", snapshot_id))
            if not newest_good_snapshot:
                newest_good_snapshot = reader.snapshot(snapshot_id).number
        except JournalDamagedError as error:
            faults.append(f"snapshot {snapshot_id}: {error.cause}")
    try:
        _verify_events(reader, after=newest_good_snapshot)
    except JournalDamagedError as error:
        # The events may be needed only because a snapshot was refused, so that cause comes first.
        raise JournalDamagedError(reader.path, ", and ".join([*faults[:1], error.cause])) from None
    try:
        _verify_events(reader, after=extent.dropped, until=newest_good_snapshot)
        with reader.translate_errors():
            for (body,) in reader.db.execute("SELECT body FROM plans"):
                decompress_plan(body)
            if reader.format > 1:
                for (body,) in reader.db.execute(_FORGOTTEN_BODIES):
                    zlib.decompress(body)
    except JournalDamagedError as error:
        faults.append(error.cause)
    return faults


def _verify_events(reader: JournalReader, after: int, until: int | None = None) -> None:
    """Read a range of events, which raises JournalDamagedError at a gap or a wrong checksum."""
    for _ in reader.entries(after, until):
        pass


def write_backup(journal: Path, target: Path) -> list[str]:
    """Copy a journal to `target`, and return the faults that `verify_journal` finds in the copy.

    An older backup of that name is replaced only after the new one has been verified.
    """
    if target.absolute().parent.resolve() == journal.absolute().parent.resolve():
        raise InputError(f"{target}: a backup does not belong in the state folder; choose another place")
    high_water_mark = read_high_water_mark(journal)
    with JournalReader(journal) as reader, _database_draft(target) as draft:
        if target.exists() and not (target.is_file() and is_backup_or_empty(target)):
            raise InputError(f"{target}: this exists and is not a backup; choose another name")
        draft.touch(0o600)
        try:
            reader.db.execute("VACUUM INTO ?", (str(draft),))
            with JournalReader(draft) as copy:
                copy.check_high_water_mark(high_water_mark)
                faults = verify_journal(copy)
        except JournalDamagedError as error:
            raise JournalDamagedError(journal, error.cause) from None
        except sqlite3.Error as error:
            if error.sqlite_errorname.startswith(("SQLITE_CORRUPT", "SQLITE_CONSTRAINT")):
                raise JournalDamagedError(journal, error) from None
            raise
        replace_durably(draft, target)
        return faults


def is_backup_or_empty(path: Path) -> bool:
    """Return whether a file is empty or has the SQLite header of a backup.

    A backup has our application id. Unlike a daemon's own journal, it uses no write-ahead log.
    """
    with path.open("rb") as file:
        header = file.read(72)
    has_our_id = header[68:72] == APPLICATION_ID.to_bytes(4)
    has_no_write_ahead_log = header[18:19] == b"\1"
    return not header or (has_our_id and has_no_write_ahead_log)


def restore_backup(backup: Path, folder: Path, now: int) -> Path | None:
    """Make a backup the journal of a state folder.

    Returns the subfolder into which the previous journal was moved, or None if there was none.
    """
    with lock_state_folder(folder), _database_draft(folder / JOURNAL_FILE) as draft:
        with JournalReader(backup) as reader:
            verify_journal(reader)
            last_event = reader.extent().last
            backup_plan_id = reader.latest_plan().plan_id
            age_ms = max(0, now - (reader.last_written_at() or now))
            reader.db.execute("VACUUM INTO ?", (str(draft),))
        estimated_plan_id = backup_plan_id + age_ms // SECOND_MS * MAX_PLANS_PER_SECOND
        published_plan_id = HighWaterMark.read(folder).plan_id or estimated_plan_id
        plan_id = max(backup_plan_id, published_plan_id) + PLAN_ID_MARGIN
        with closing(sqlite3.connect(draft)) as db:
            with db:
                db.execute("INSERT OR IGNORE INTO latest_plan VALUES (1, 0, NULL)")
                db.execute("UPDATE latest_plan SET plan_id = ?", (plan_id,))
            db.execute("PRAGMA journal_mode = WAL")
        archive = _archive_journal(folder, now)
        replace_durably(draft, folder / JOURNAL_FILE)
        HighWaterMark(last_event, plan_id).write(folder)
        if os.geteuid() == 0:
            # The daemon runs as the folder's owner, and must be able to write what root has restored.
            folder_status = folder.stat()
            for name in JOURNAL_FILE, HIGH_WATER_FILE, LOCK_FILE:
                os.chown(folder / name, folder_status.st_uid, folder_status.st_gid)
        return archive


def _archive_journal(folder: Path, now: int) -> Path | None:
    """Move the journal's files into a new subfolder and return it, or return None if there are no such files.

    The high-water mark is copied, not moved. If the restore is cut off here, the daemon then refuses to start, instead
    of starting with an empty journal.
    """
    candidates = [folder / f"{JOURNAL_FILE}{suffix}" for suffix in ("", "-wal", "-shm")]
    files = [path for path in candidates if path.exists()]
    if not files:
        return None
    name = f"replaced-{to_datetime(now, UTC):%Y%m%dT%H%M%SZ}"
    archive = folder / name
    attempt = 0
    while archive.exists():
        attempt += 1
        archive = folder / f"{name}-{attempt}"
    archive.mkdir()
    with suppress(FileNotFoundError):
        shutil.copy(folder / HIGH_WATER_FILE, archive)
    for path in files:
        path.rename(archive / path.name)
    return archive


@contextmanager
def _database_draft(target: Path) -> Iterator[Path]:
    """Yield a draft as `draft_beside` does, and turn SQLite's errors in the block into InputError too."""
    try:
        with draft_beside(target) as draft:
            yield draft
    except sqlite3.Error as error:
        raise InputError(f"{target}: cannot be written: {error}") from None
