"""Writes files atomically and durably, and checks in advance that an output path can be written."""

import errno
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from ...shop.errors import InputError

CHART_SUFFIXES = (".svg", ".png")
SHEET_SUFFIXES = (".csv", ".xlsx")


def check_output_path(path: Path, suffixes: Sequence[str], inputs: Iterable[Path] = ()) -> None:
    """Raise InputError unless `path` has one of the suffixes, can be written, and is none of the `inputs`."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the name should end in {' or '.join(suffixes)}, which sets the format")
    try:
        if not path.parent.exists():
            raise InputError(f"{path}: the folder {path.parent} does not exist")
        with suppress(FileNotFoundError):
            path.stat()  # Unlike `exists`, this raises for a name that is too long.
        if path.exists():
            if any(input_path.exists() and path.samefile(input_path) for input_path in inputs):
                raise InputError(f"{path}: this is an input file; choose another name")
            if not path.is_file():
                raise InputError(f"{path}: this is {'a folder' if path.is_dir() else 'not a plain file'}")
            path.open("ab").close()
        tempfile.TemporaryFile(dir=_follow_links(path).parent).close()
    except OSError as error:
        raise make_write_error(path, error) from None


def save_file(path: Path, data: bytes) -> None:
    """Write a file atomically and durably. An older file of that name stays whole until the new one is on disk.

    The new file has the permissions of the old one, and a symbolic link is followed. Raises InputError.
    """
    target = _follow_links(path)
    with draft_beside(target, shown_as=path) as draft:
        draft.write_bytes(data)
        with suppress(OSError):
            shutil.copymode(target, draft)
        replace_durably(draft, target)


def save_new_file(path: Path, data: bytes, *, mode: int = 0o666) -> None:
    """Write a file that does not exist yet, durably. Raises InputError, and then leaves no new file behind."""
    try:
        file = open(path, "xb", opener=lambda name, flags: os.open(name, flags, mode))  # noqa: SIM115
    except FileExistsError:
        raise InputError(f"{path}: already exists and is left as it is; name another file") from None
    except OSError as error:
        raise make_write_error(path, error) from None
    try:
        with file:
            file.write(data)
        sync_file_and_folder(path)
    except OSError as error:
        with suppress(OSError):
            path.unlink()
        raise make_write_error(path, error) from None


@contextmanager
def draft_beside(target: Path, *, shown_as: Path | None = None) -> Iterator[Path]:
    """Yield an unused name in the folder of `target`, and remove whatever is left under that name afterwards.

    An OSError in the block becomes an InputError that names `shown_as`, or else `target`.
    """
    draft = target.absolute().with_name(f".{os.urandom(6).hex()}.part")
    try:
        yield draft
    except OSError as error:
        raise make_write_error(shown_as or target, error) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def replace_durably(draft: Path, target: Path) -> None:
    """Rename a finished draft to `target`, so that after a power cut there is either the old file or the new one.

    The draft is synced before the rename, and the folder after it. Raises OSError.
    """
    _sync(draft)
    draft.replace(target)
    _sync(target.parent)


def sync_file_and_folder(path: Path) -> None:
    """Make a file that was written in place survive a power cut. Raises OSError."""
    _sync(path)
    _sync(path.parent)


def _sync(path: Path) -> None:
    """Flush a file or a folder to disk, where that is possible.

    A folder may allow writing but not reading, and some network file systems cannot sync one. Neither is a failure.
    """
    try:
        descriptor = os.open(path, os.O_RDONLY)
    except PermissionError:
        return
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise
    finally:
        os.close(descriptor)


def _follow_links(path: Path) -> Path:
    """Return the path without symbolic links. Unlike Path.resolve, this does not raise on a loop of links."""
    return Path(os.path.realpath(path))


def make_write_error(path: Path, error: OSError) -> InputError:
    """Return the error that tells the user why a file cannot be written."""
    return InputError(f"{path}: cannot be written: {(error.strerror or str(error)).lower()}")
