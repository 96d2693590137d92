"""The state folder: where it is, who holds it, and how far its journal is known to have come."""

import fcntl
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from ...shop.errors import InputError
from ...shop.values import escape_name

JOURNAL_FILE, HIGH_WATER_FILE = "journal.sqlite", "reached"


def user_state_root(environment: Mapping[str, str] = os.environ) -> Path:
    home = Path(environment.get("XDG_STATE_HOME", ""))
    return (home if home.is_absolute() else Path.home() / ".local/state") / "flowdispatch"


def default_state_folder(shop_name: str, environment: Mapping[str, str] = os.environ) -> Path:
    """The folder that systemd gives, or else one for this shop in the user's state directory."""
    if given := environment.get("STATE_DIRECTORY"):
        return Path(given.split(":")[0])
    return user_state_root(environment) / (
        escape_name(shop_name) if shop_name.strip(".") else shop_name.replace(".", "%2E")
    )


@contextmanager
def held(folder: Path) -> Iterator[None]:
    """Make the folder if need be, and keep other daemons out of it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = (folder / "lock").open("a")
    except OSError as error:
        raise InputError(f"{folder}: cannot keep the state here: {error}") from None
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            raise InputError(f"{folder}: another daemon is running on this state; stop it or use --state") from None
        yield


class HighWaterMark(NamedTuple):
    """The last event and plan that were stored, noted beside the journal.

    SQLite takes a damaged or missing write-ahead log for one that was never written, so it cannot tell that it has
    lost its last commits. The note is written after a commit and not synced: it may lag, but is never ahead.
    """

    number: int = 0
    plan_id: int = 0

    @classmethod
    def read(cls, folder: Path) -> "HighWaterMark":
        try:
            return cls(*map(int, (folder / HIGH_WATER_FILE).read_bytes().split()))
        except (OSError, ValueError, TypeError):
            return cls()

    def write(self, folder: Path) -> None:
        """Always the same length and in place, so that it needs no room on the disk."""
        with (
            suppress(OSError),
            os.fdopen(os.open(folder / HIGH_WATER_FILE, os.O_WRONLY | os.O_CREAT, 0o666), "wb", 0) as file,
        ):
            file.write(b"%20d %20d\n" % self)


def read_high_water_mark(file: Path) -> HighWaterMark:
    """A backup has no witness."""
    return HighWaterMark.read(file.parent) if file.name == JOURNAL_FILE else HighWaterMark()
