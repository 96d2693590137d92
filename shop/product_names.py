"""Finding the shop's product for a name as it was typed or exported."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection

from .errors import describe_unknown, quote_value

_QUOTES = str.maketrans("\u201c\u201d\u2033\u2018\u2019\u2032\u2013\u2011", "\"\"\"'''--")
_MOST_SUGGESTIONS = 20
"""Each is a search through all products, and with the wrong shop file every row would ask for one."""


class ProductMatcher:
    def __init__(self, names: Collection[str]) -> None:
        self._names, self._faults = names, dict[str, str]()
        alike = Counter(map(_loosely, names))
        self._loose = {_loosely(name): name for name in names if alike[_loosely(name)] == 1}

    def find(self, text: str) -> str | None:
        if text in self._names or not self._names:
            return text
        # Odoo writes a product as "[code] name".
        parts = re.fullmatch(r"\[(.+?)] (.+)", text[:500])
        spellings = (text, *(parts.groups() if parts else ()))
        return next((self._loose[each] for each in map(_loosely, spellings) if each in self._loose), None)

    def read(self, text: str) -> str:
        if (name := self.find(text)) is not None:
            return name
        if text not in self._faults and len(self._faults) < _MOST_SUGGESTIONS:
            self._faults[text] = describe_unknown("product", text, self._names)
        raise ValueError(self._faults.get(text) or f"unknown product {quote_value(text)}")


def _loosely(name: str) -> str:
    """A product's name without what typing and spreadsheets change: case, spacing, quotes, a number's leading zeros."""
    text = " ".join(unicodedata.normalize("NFKC", name[:500].translate(_QUOTES)).casefold().split())
    return text.lstrip("'0") if text.removeprefix("'").isdigit() else text
