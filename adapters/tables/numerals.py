"""Reads numbers as people write them: `2382.67`, `2382,67`, `2.382,67`, `2 382.67`."""

import math
import re
import unicodedata
from collections.abc import Iterable

from ...shop.errors import quote_value
from ...shop.settings.tables import DecimalMark
from .grids import Cell
from .table import UNSAVED_FORMULA_ADVICE, Table


def _number_pattern(decimal: str, group: str) -> re.Pattern[str]:
    """Return the pattern of a number with the given decimal mark and group separator."""
    thousands = rf"[1-9]\d{{0,2}}(?:[{group} '\u2019]\d{{3}})+"
    lakhs = rf"[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"  # The Indian grouping, as in 12,34,567.
    whole = rf"(?P<whole>[+-]?(?:{thousands}|{lakhs}|\d+|(?=[{decimal}]\d)))"
    return re.compile(rf"{whole}(?:[{decimal}](?P<fraction>\d*))?(?P<exponent>[eE][+-]?\d+)?", re.ASCII)


_PATTERNS: dict[DecimalMark, re.Pattern[str]] = {"point": _number_pattern(".", ","), "comma": _number_pattern(",", ".")}


def possible_numbers(cell: Cell) -> dict[DecimalMark, float]:
    """Return a cell's value under each decimal mark that it fits. The result is empty if the cell is no number.

    `1,500` fits both marks, with different values.
    """
    if isinstance(cell, int | float):
        return dict.fromkeys(_PATTERNS, cell)
    if not isinstance(cell, str) or len(cell) > 60:
        return {}
    text = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").removeprefix("'")
    values = {}
    for mark, pattern in _PATTERNS.items():
        if match := pattern.fullmatch(text):
            whole = re.sub("[^-0-9]", "", match["whole"])
            values[mark] = float(f"{whole}.{match['fraction'] or 0}{match['exponent'] or ''}")
    return values


class NumberReader:
    """Reads the numbers in some columns of a table.

    Where a cell fits both decimal marks, `--decimal` decides, or else the cells that fit only one.
    """

    def __init__(self, table: Table, columns: Iterable[int]) -> None:
        self._stated_mark = table.options.decimal
        cells = {row.at(column) for column in columns for row in table.rows}
        self._values_by_cell = {cell: possible_numbers(cell) for cell in cells}
        marks = {mark for values in self._values_by_cell.values() if len(values) == 1 for mark in values}
        self._inferred_mark = next(iter(marks)) if len(marks) == 1 else None
        # Where commas separate the cells, a point is a decimal point unless some cell shows otherwise.
        self._defaults_to_point = table.delimiter == "," and "comma" not in marks

    def assumes_point(self, cell: Cell) -> bool:
        """Return whether a cell is read with a decimal point only because commas separate the cells."""
        is_ambiguous = len(set(self._values_by_cell.get(cell, {}).values())) > 1
        is_decided = self._stated_mark or self._inferred_mark
        return is_ambiguous and not is_decided and self._defaults_to_point and "." in str(cell)

    def read(self, cell: Cell) -> float:
        """Return a cell's number. Raises ValueError if it is no number or is ambiguous."""
        values = self._values_by_cell.get(cell) or possible_numbers(cell)
        if not values or not all(map(math.isfinite, values.values())):
            is_formula = isinstance(cell, str) and cell.startswith("=")
            advice = f"; {UNSAVED_FORMULA_ADVICE}" if is_formula else ""
            raise ValueError(f"{quote_value(str(cell))} is not a number{advice}")
        if self._stated_mark:
            if self._stated_mark not in values:
                raise ValueError(f"{quote_value(cell)} is not a number with --decimal {self._stated_mark}")
            return values[self._stated_mark]
        if len(set(values.values())) == 1:
            return next(iter(values.values()))
        if self._inferred_mark:
            return values[self._inferred_mark]
        if self._defaults_to_point and "." in str(cell):
            return values["point"]
        raise ValueError(
            f"{quote_value(cell)} is ambiguous: --decimal point reads it as {values['point']:g}, "
            f"--decimal comma as {values['comma']:g}"
        )
