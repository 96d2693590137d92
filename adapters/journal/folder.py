"""Locates and locks the state folder, and keeps the high-water mark that reveals lost commits."""

import fcntl
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from ...shop.errors import InputError
from ...shop.values import escape_name

JOURNAL_FILE = "journal.sqlite"
HIGH_WATER_FILE = "reached"
LOCK_FILE = "lock"


def user_state_root(environment: Mapping[str, str] = os.environ) -> Path:
    """Return the folder that holds the state folders of this user's shops, by the XDG convention."""
    state_home = Path(environment.get("XDG_STATE_HOME", ""))
    if not state_home.is_absolute():
        state_home = Path.home() / ".local/state"
    return state_home / "flowdispatch"


def default_state_folder(shop_name: str, environment: Mapping[str, str] = os.environ) -> Path:
    """Return the state folder that systemd provides, or else the shop's folder under `user_state_root`."""
    if systemd_folders := environment.get("STATE_DIRECTORY"):
        return Path(systemd_folders.split(":")[0])
    # A name such as ".." would lead out of the root.
    folder_name = escape_name(shop_name) if shop_name.strip(".") else shop_name.replace(".", "%2E")
    return user_state_root(environment) / folder_name


@contextmanager
def lock_state_folder(folder: Path) -> Iterator[None]:
    """Create the folder if it is missing, and keep other daemons out of it during the block.

    Raises InputError if the folder cannot be written or another process holds the lock.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = (folder / LOCK_FILE).open("a")
    except OSError as error:
        raise InputError(f"{folder}: cannot keep the state here: {error}") from None
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            raise InputError(f"{folder}: another daemon is running on this state; stop it or use --state") from None
        yield


class HighWaterMark(NamedTuple):
    """The number of the last stored event and the id of the last stored plan, kept in a file beside the journal.

    SQLite takes a damaged or missing write-ahead log for one that was never written, so it cannot tell that it has
    lost its last commits. The mark is written after a commit and is not synced: it may lag, but is never ahead.
    """

    event_number: int = 0
    plan_id: int = 0

    @classmethod
    def read(cls, folder: Path) -> HighWaterMark:
        """Return the mark of a state folder. A missing or unreadable file gives zeros."""
        try:
            return cls(*map(int, (folder / HIGH_WATER_FILE).read_bytes().split()))
        except OSError, ValueError, TypeError:
            return cls()

    def write(self, folder: Path) -> None:
        """Overwrite the mark of a state folder, and ignore a failure.

        The text has a fixed length and is written in place, so that this works on a full disk too.
        """
        with suppress(OSError):
            descriptor = os.open(folder / HIGH_WATER_FILE, os.O_WRONLY | os.O_CREAT, 0o666)
            with os.fdopen(descriptor, "wb", buffering=0) as file:
                file.write(b"%20d %20d\n" % (self.event_number, self.plan_id))


def read_high_water_mark(file: Path) -> HighWaterMark:
    """Return the mark that belongs to a journal file. A backup has none, and gives zeros."""
    return HighWaterMark.read(file.parent) if file.name == JOURNAL_FILE else HighWaterMark()
