"""Reads input files, and decodes them from whichever encoding an editor or a spreadsheet used."""

import codecs
import unicodedata
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ...shop.errors import InputError, quote_value

NoteCallback = Callable[[str], None]
"""Receives a message for the user about something that a reader assumed or left out."""

MAX_FILE_BYTES = 50_000_000
# The mark of UTF-32 LE begins with that of UTF-16 LE, so it must come first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 1258, 874, 932, 936, 949, 950, 850)
_ZERO_WIDTH_JOINERS = "\u200c\u200d"


class DecodedText(NamedTuple):
    """A file's text with `\\n` as its line end, and the code page if one had to be guessed."""

    text: str
    guessed_code_page: str | None


def ignore_note(note: str) -> None:
    """Discard a note. This is the NoteCallback of a caller that has no user to inform."""


def escape_control_characters(text: str) -> str:
    """Return the text with its control characters escaped, because they would act on a terminal and break XML."""
    if text.isprintable():
        return text
    return "".join(char if _is_safe_to_print(char) else repr(char)[1:-1] for char in text)


def _is_safe_to_print(char: str) -> bool:
    return char.isprintable() or char in _ZERO_WIDTH_JOINERS or unicodedata.category(char) == "Zs"


def read_input_file(path: Path) -> bytes:
    """Return the content of a file that the user named. Raises InputError if it is unreadable or too large."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {(error.strerror or str(error)).lower()}") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path}: larger than {MAX_FILE_BYTES // 1_000_000} MB")
    return data


def decode_text(data: bytes, name: str, *, encoding: str | None = None, expected: Iterable[str] = ()) -> DecodedText:
    """Decode the file `name`. Raises InputError if it is not text.

    A byte order mark decides first, then `encoding`, then the look of UTF-16 or UTF-8. Otherwise the code page is
    guessed: it is the one under which most of the `expected` words appear, and by default Western European.
    """
    known_codec = _codec_from_byte_order_mark(data) or encoding or _detect_unicode(data)
    guess = None if known_codec else _guess_code_page(data, [word for word in expected if not word.isascii()])
    codec = known_codec or guess or "utf-8"
    try:
        text = data.decode(codec)
        if encoding:
            text.encode()  # A few codecs can yield half a surrogate pair, which no message could carry.
    except UnicodeError as error:
        line = data[: getattr(error, "start", 0)].count(b"\n") + 1
        raise InputError(f"{name}: line {line}: not valid {codec} text; save the file as UTF-8") from None
    except LookupError, ValueError:
        raise InputError(f"--encoding: unknown encoding {quote_value(codec)}; try utf-8, cp1252 or cp1251") from None
    if "\0" in text:
        raise InputError(f"{name}: not a text file")
    text = text.lstrip("\ufeff").rstrip("\x1a")  # Ctrl-Z is the end-of-file mark that old exports still write.
    return DecodedText(text.replace("\r\n", "\n").replace("\r", "\n"), guess)


def encode_as_before(text: str, old_data: bytes, name: str) -> bytes:
    """Return the changed text of a file in the encoding and with the line ends of `old_data`. Raises InputError."""
    mark = next((mark for mark, _ in _BYTE_ORDER_MARKS if old_data.startswith(mark)), b"")
    codec = _codec_from_byte_order_mark(old_data) or _detect_unicode(old_data) or _guess_code_page(old_data, [])
    if codec in ("utf-16", "utf-32"):
        codec += "-le" if mark.startswith(codecs.BOM_UTF16_LE) else "-be"
    codec = codec or "utf-8"
    try:
        return mark + text.replace("\n", "\r\n" if "\r\n".encode(codec) in old_data else "\n").encode(codec)
    except UnicodeEncodeError as error:
        lacking = quote_value(error.object[error.start : error.end])
        raise InputError(f"{name}: its encoding, {codec}, lacks {lacking}; save the file as UTF-8") from None


def _codec_from_byte_order_mark(data: bytes) -> str | None:
    return next((codec for mark, codec in _BYTE_ORDER_MARKS if data.startswith(mark)), None)


def _detect_unicode(data: bytes) -> str | None:
    """Return the Unicode encoding of a file without a byte order mark, or None if it seems to use a code page.

    In UTF-16, every other byte of digits and punctuation is zero. UTF-8 is recognised by being valid.
    """
    sample = data[:4096]
    even_zeros = sample[::2].count(0)
    odd_zeros = sample[1::2].count(0)
    if abs(even_zeros - odd_zeros) > len(sample) / 8:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    if data.isascii():
        return "utf-8"
    # A few bad bytes among more valid characters mean damaged UTF-8, which is reported, and not a code page.
    valid_text = data.decode(errors="ignore")
    bad_bytes = len(data) - len(valid_text.encode())
    non_ascii_characters = len(valid_text) - len(valid_text.encode("ascii", "ignore"))
    return "utf-8" if non_ascii_characters >= bad_bytes else None


def _guess_code_page(data: bytes, words: list[str]) -> str | None:
    """Return the first code page that decodes the data and finds the most of the words, or None if none decodes it."""
    matches = {}
    for page in _CODE_PAGES:
        codec = f"cp{page}"
        with suppress(UnicodeDecodeError):
            text = data.decode(codec)
            matches[codec] = sum(word in text for word in words)
            if not words:
                break
    return max(matches, key=matches.__getitem__, default=None)
