"""A journal copied into one file while its daemon runs, and such a file put back."""

import os
import shutil
import sqlite3
import zlib
from collections import deque
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from datetime import UTC
from itertools import count
from pathlib import Path

from ...shop.errors import InputError
from ...shop.values import SECOND, to_datetime
from ..files.saving import draft_beside, replace_durably
from .folder import HIGH_WATER_FILE, JOURNAL_FILE, HighWaterMark, held, read_high_water_mark
from .reader import JournalDamagedError, JournalReader
from .records import APPLICATION, decompress_plan

# Where it is not known how many plans have gone out since a backup, their ids skip ahead by more than can have.
PLANS_A_SECOND, SPARE_PLANS = 20, 1000


def verify_journal(reader: JournalReader) -> list[str]:
    """Read all that a journal holds. Damage that a start would meet raises; damage to the history is returned."""
    reader.check_structure()
    reader.latest_plan()
    extent, faults, whole = reader.extent(), [], 0
    for snapshot_id in reader.snapshot_ids(extent.last):
        try:
            with reader.reading():
                zlib.decompress(reader.query_value("SELECT body FROM snapshots WHERE id = ?", snapshot_id))
            whole = whole or reader.snapshot(snapshot_id).number
        except JournalDamagedError as error:
            faults.append(f"snapshot {snapshot_id}: {error.cause}")
    try:
        deque(reader.entries(whole), 0)
    except JournalDamagedError as error:
        # The events may be needed only because a snapshot was refused, so that cause comes first.
        raise JournalDamagedError(reader.path, ", and ".join([*faults[:1], error.cause])) from None
    try:
        deque(reader.entries(extent.dropped, whole), 0)
        with reader.reading():
            deque((decompress_plan(data) for (data,) in reader.db.execute("SELECT body FROM plans")), 0)
    except JournalDamagedError as error:
        faults.append(error.cause)
    return faults


def write_backup(journal: Path, target: Path) -> list[str]:
    """An older backup of that name stays until the new one has been read through. Returns what `verify` does."""
    if target.absolute().parent.resolve() == journal.absolute().parent.resolve():
        raise InputError(f"{target}: a backup does not belong in the state folder; choose another place")
    reached = read_high_water_mark(journal)
    with JournalReader(journal) as reader, _draft(target) as draft:
        if target.exists() and not (target.is_file() and _is_backup(target)):
            raise InputError(f"{target}: this exists and is not a backup; choose another name")
        draft.touch(0o600)
        try:
            reader.db.execute("VACUUM INTO ?", (str(draft),))
            with JournalReader(draft) as copy:
                copy.check_high_water_mark(reached)
                faults = verify_journal(copy)
        except JournalDamagedError as error:
            raise JournalDamagedError(journal, error.cause) from None
        except sqlite3.Error as error:
            if error.sqlite_errorname.startswith(("SQLITE_CORRUPT", "SQLITE_CONSTRAINT")):
                raise JournalDamagedError(journal, error) from None
            raise
        replace_durably(draft, target)
        return faults


def _is_backup(path: Path) -> bool:
    """By SQLite's header: our application id, and no write-ahead log as a daemon's own journal has. Or just empty."""
    with path.open("rb") as file:
        header = file.read(72)
    return not header or (header[68:], header[18:19]) == (APPLICATION.to_bytes(4), b"\1")


def restore_backup(backup: Path, folder: Path, now: int) -> Path | None:
    """Returns the folder into which the journal that was there has been moved, if there was one."""
    with held(folder), _draft(folder / JOURNAL_FILE) as draft:
        with JournalReader(backup) as reader:
            verify_journal(reader)
            reached = HighWaterMark(reader.extent().last, reader.latest_plan()[0])
            age = max(0, now - (reader.last_written_at() or now))
            reader.db.execute("VACUUM INTO ?", (str(draft),))
        published = HighWaterMark.read(folder).plan_id or reached.plan_id + age // SECOND * PLANS_A_SECOND
        plan_id = max(reached.plan_id, published) + SPARE_PLANS
        with closing(sqlite3.connect(draft)) as db:
            with db:
                db.execute("INSERT OR IGNORE INTO latest_plan VALUES (1, 0, NULL)")
                db.execute("UPDATE latest_plan SET plan_id = ?", (plan_id,))
            db.execute("PRAGMA journal_mode = WAL")
        aside = _set_aside(folder, now)
        replace_durably(draft, folder / JOURNAL_FILE)
        reached._replace(plan_id=plan_id).write(folder)
        if os.geteuid() == 0:
            owner = folder.stat()
            for name in JOURNAL_FILE, HIGH_WATER_FILE, "lock":
                os.chown(folder / name, owner.st_uid, owner.st_gid)
        return aside


def _set_aside(folder: Path, now: int) -> Path | None:
    """The witness is copied and not moved, so that a restore which is cut off here leaves no empty start."""
    old = [path for end in ("", "-wal", "-shm") if (path := folder / f"{JOURNAL_FILE}{end}").exists()]
    if not old:
        return None
    name = f"replaced-{to_datetime(now, UTC):%Y%m%dT%H%M%SZ}"
    aside = next(path for number in count() if not (path := folder / f"{name}{f'-{number}' * bool(number)}").exists())
    aside.mkdir()
    with suppress(FileNotFoundError):
        shutil.copy(folder / HIGH_WATER_FILE, aside)
    for path in old:
        path.rename(aside / path.name)
    return aside


@contextmanager
def _draft(target: Path) -> Iterator[Path]:
    """Like `draft_beside`, for a draft that SQLite writes."""
    try:
        with draft_beside(target) as draft:
            yield draft
    except sqlite3.Error as error:
        raise InputError(f"{target}: cannot be written: {error}") from None
