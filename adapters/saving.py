"""Files that are written for the user: refused early if they cannot be, and never left half written."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from flowdispatch.shop.errors import InputError

CHARTS, SHEETS = (".svg", ".png"), (".csv", ".xlsx")


def check_target(path: Path, suffixes: Sequence[str], inputs: Iterable[Path] = ()) -> None:
    """Raise InputError unless `path` has one of the suffixes, can be written, and is none of the `inputs`."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the name should end in {' or '.join(suffixes)}, which sets the format")
    try:
        if not path.parent.exists():
            raise InputError(f"{path}: the folder {path.parent} does not exist")
        if path.exists():
            if any(each.exists() and path.samefile(each) for each in inputs):
                raise InputError(f"{path}: this is an input file; choose another name")
            if not path.is_file():
                raise InputError(f"{path}: this is {'a folder' if path.is_dir() else 'not a plain file'}")
            path.open("ab").close()
        tempfile.TemporaryFile(dir=_real(path).parent).close()
    except OSError as error:
        raise _refusal(path, error) from None


def save(path: Path, data: bytes) -> None:
    """An older file of that name stays whole until the new one is."""
    target = _real(path)
    draft = target.with_name(f".{os.urandom(6).hex()}.part")
    try:
        draft.write_bytes(data)
        with suppress(OSError):
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        raise _refusal(path, error) from None


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _refusal(path: Path, error: OSError) -> InputError:
    return InputError(f"{path}: cannot be written: {(error.strerror or str(error)).lower()}")
