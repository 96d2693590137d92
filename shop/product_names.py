"""Finds the shop's product for a name as it was typed or exported."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection

from .errors import describe_unknown, quote_value

_ASCII_PUNCTUATION = str.maketrans("\u201c\u201d\u2033\u2018\u2019\u2032\u2013\u2011", "\"\"\"'''--")
_MAX_SUGGESTIONS = 20
"""Each suggestion searches all products, and with the wrong shop file every row of a table would need one."""


class ProductMatcher:
    """Matches text to product names, ignoring the differences that typing and spreadsheets introduce.

    Names that differ only in such ways must be matched exactly. Without any names, every text is accepted as it is.
    """

    def __init__(self, names: Collection[str]) -> None:
        self._names = names
        self._error_by_text: dict[str, str] = {}
        counts = Counter(map(_normalise_name, names))
        self._name_by_normal_form = {
            _normalise_name(name): name for name in names if counts[_normalise_name(name)] == 1
        }

    def find(self, text: str) -> str | None:
        """Return the name of the product that `text` means, or None."""
        if text in self._names or not self._names:
            return text
        spellings = [text]
        # Odoo writes a product as "[code] name".
        if code_and_name := re.fullmatch(r"\[(.+?)] (.+)", text[:500]):
            spellings += code_and_name.groups()
        for spelling in spellings:
            name = self._name_by_normal_form.get(_normalise_name(spelling))
            if name is not None:
                return name
        return None

    def read(self, text: str) -> str:
        """Return the name of the product that `text` means. Raise ValueError if there is none."""
        name = self.find(text)
        if name is not None:
            return name
        if text not in self._error_by_text and len(self._error_by_text) < _MAX_SUGGESTIONS:
            self._error_by_text[text] = describe_unknown("product", text, self._names)
        raise ValueError(self._error_by_text.get(text) or f"unknown product {quote_value(text)}")


def _normalise_name(name: str) -> str:
    """Return a name in a form that ignores case, spacing, the style of quotes and a number's leading zeros."""
    text = " ".join(unicodedata.normalize("NFKC", name[:500].translate(_ASCII_PUNCTUATION)).casefold().split())
    return text.lstrip("'0") if text.removeprefix("'").isdigit() else text
