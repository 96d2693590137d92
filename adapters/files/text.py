"""Files as bytes, and bytes as text, in whichever encoding an editor or a spreadsheet saved them."""

import codecs
import unicodedata
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

from ...shop.errors import InputError, quote_value

NoteCallback = Callable[[str], None]
"""Hears what a reader assumed or left out."""

LARGEST_FILE = 50_000_000
_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 1258, 874, 932, 936, 949, 950, 850)


def ignore_note(note: str) -> None:
    """The `Note` of a caller with nobody to tell."""


def printable(text: str) -> str:
    """A name with its control characters spelt out, which would steer a terminal and break XML."""
    return text if text.isprintable() else "".join(c if _harmless(c) else repr(c)[1:-1] for c in text)


def _harmless(char: str) -> bool:
    return char.isprintable() or char in "\u200c\u200d" or unicodedata.category(char) == "Zs"


def read_input_file(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {(error.strerror or str(error)).lower()}") from None
    if len(data) > LARGEST_FILE:
        raise InputError(f"{path}: larger than {LARGEST_FILE // 1_000_000} MB")
    return data


def decode_text(
    data: bytes, name: str, *, encoding: str | None = None, expected: Iterable[str] = ()
) -> tuple[str, str | None]:
    """The text with plain line ends, and the code page if one had to be guessed.

    The guess is the code page under which most of the `expected` words appear, and else Western European.
    """
    known = next((codec for mark, codec in _MARKS if data.startswith(mark)), None) or encoding or _unmarked(data)
    guess = None if known else _code_page(data, [word for word in expected if not word.isascii()])
    codec = known or guess or "utf-8"
    try:
        text = data.decode(codec)
        if encoding:
            text.encode()  # A few codecs can yield half a surrogate pair, which no message could carry.
    except UnicodeError as error:
        line = data[: getattr(error, "start", 0)].decode("latin-1").count("\n") + 1
        raise InputError(f"{name}: line {line}: not valid {codec} text; save the file as UTF-8") from None
    except (LookupError, ValueError):
        raise InputError(f"--encoding: unknown encoding {quote_value(codec)}; try utf-8, cp1252 or cp1251") from None
    if "\0" in text:
        raise InputError(f"{name}: not a text file")
    # Ctrl-Z is the end-of-file mark that old exports still write.
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n"), guess


def _unmarked(data: bytes) -> str | None:
    """UTF-16 shows by the zero half of its digits and punctuation, UTF-8 by being valid."""
    even, odd = data[:4096:2].count(0), data[1:4096:2].count(0)
    if abs(even - odd) > len(data[:4096]) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    if data.isascii():
        return "utf-8"
    # A few bad bytes among more good characters are damage, to be named, and no sign of a code page.
    valid = data.decode(errors="ignore")
    bad_bytes = len(data) - len(valid.encode())
    return "utf-8" if len(valid) - len(valid.encode("ascii", "ignore")) >= bad_bytes else None


def _code_page(data: bytes, words: list[str]) -> str | None:
    found = {}
    for page in _CODE_PAGES:
        with suppress(UnicodeDecodeError):
            text = data.decode(f"cp{page}")
            found[f"cp{page}"] = sum(word in text for word in words)
            if not words:
                break
    return max(found, key=found.__getitem__, default=None)
