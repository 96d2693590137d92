"""Saves in the shop file how a command was told to read a table, so that the next command need not be told."""

import stat
from pathlib import Path

from ..adapters.files.saving import make_write_error, save_file
from ..adapters.files.text import NoteCallback, decode_text, encode_as_before, read_input_file
from ..adapters.shop_file.reader import parse_shop_file
from ..adapters.shop_file.table_formats import remember_table_format
from ..adapters.tables.table import TableOptions
from ..shop.errors import InputError
from ..shop.settings.tables import TableKind

_WRITE_PERMISSIONS = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH


def save_table_format(shop_file: Path | None, kind: TableKind, options: TableOptions, note: NoteCallback) -> None:
    """Write a new column mapping or order of priorities to the shop file, and say so.

    The command has done its work by now, so a file that cannot be changed only gives a note.
    """
    if shop_file is None or not (options.columns or options.priorities):
        return
    given = (("--column", options.columns), ("--priorities", options.priorities))
    flags = " and ".join(flag for flag, value in given if value)
    try:
        if _update_shop_file(shop_file, kind, options):
            note(f"{shop_file}: remembered {flags} under [tables.{kind}], for the next table of {kind}")
    except InputError as error:
        note(f"{flags} cannot be remembered: {error}")


def _update_shop_file(path: Path, kind: TableKind, options: TableOptions) -> bool:
    """Save the options, and return whether the file lacked them. Raises InputError."""
    old_data = read_input_file(path)
    text = remember_table_format(decode_text(old_data, str(path)).text, kind, options)
    new_data = encode_as_before(text, old_data, str(path))
    _, old_settings = parse_shop_file(old_data, str(path))
    _, new_settings = parse_shop_file(new_data, str(path))
    if new_settings.tables == old_settings.tables:
        return False
    try:
        mode = path.stat().st_mode
    except OSError as error:
        raise make_write_error(path, error) from None
    # Saving replaces the file, which its own permissions would not prevent.
    if not stat.S_ISREG(mode) or not mode & _WRITE_PERMISSIONS:
        raise InputError(f"{path}: the file is read-only")
    save_file(path, new_data)
    return True
