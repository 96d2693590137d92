"""Turns the edited text of a shop file back into the file's bytes."""

import codecs
from collections.abc import Callable

from ..files.text import decode_text


def change_text(old_data: bytes, name: str, change: Callable[[str], str]) -> bytes:
    """Return the content of the file `name` after `change` was applied to its text.

    A changed file is in UTF-8, with the line ends and the UTF-8 byte-order mark that it had.
    """
    old_text, _ = decode_text(old_data, name)
    text = change(old_text)
    if text == old_text:
        return old_data
    # In UTF-16, a zero byte stands between the two characters.
    if b"\r\n" in old_data.replace(b"\0", b""):
        text = text.replace("\n", "\r\n")
    return text.encode("utf-8-sig" if old_data.startswith(codecs.BOM_UTF8) else "utf-8")
