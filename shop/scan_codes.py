"""Defines the text that the barcode of an order holds, and finds the order for a scanned text."""

import hashlib
import re
from collections.abc import Collection

MAX_SCAN_CODE_LENGTH = 22
"""A longer text would not fit a printed list with bars that a cheap scanner can read."""
_SUBSTITUTE_PREFIX = "FD"
_SUBSTITUTE_DIGITS = 16
_SUBSTITUTE = re.compile(rf"{_SUBSTITUTE_PREFIX}[0-9]{{{_SUBSTITUTE_DIGITS}}}")


def scan_code(order_id: str) -> str:
    """Return the text for an order's barcode: its id, or else a substitute that follows from the id.

    Code 128 holds only ASCII. A scanner types what it reads, and the terminal drops spaces at either end of that.
    """
    is_typeable = order_id.isascii() and order_id.isprintable() and order_id == order_id.strip()
    if is_typeable and len(order_id) <= MAX_SCAN_CODE_LENGTH:
        return order_id
    digest = hashlib.blake2b(order_id.encode(errors="surrogatepass"), digest_size=8).digest()
    return f"{_SUBSTITUTE_PREFIX}{int.from_bytes(digest) % 10**_SUBSTITUTE_DIGITS:0{_SUBSTITUTE_DIGITS}}"


def resolve_scan_code(text: str, order_ids: Collection[str]) -> str:
    """Return the id of the order whose substitute was scanned. Any other text is returned as it is."""
    # A scanner types capitals as small letters when Caps Lock is on.
    code = text.upper()
    if text in order_ids or not _SUBSTITUTE.fullmatch(code):
        return text
    return next((order_id for order_id in order_ids if scan_code(order_id) == code), text)
