"""Numbers as people write them: `2382.67`, `2382,67`, `2.382,67`, `2 382.67`."""

import math
import re
import unicodedata
from collections.abc import Iterable

from ...shop.errors import quote_value
from .grids import Cell
from .table import UNSAVED, DecimalMark, Table


def _spelling(decimal: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{group} '\u2019]\d{{3}})+|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"
    return re.compile(rf"([+-]?(?:{grouped}|\d+|(?=[{decimal}]\d)))(?:[{decimal}](\d*))?([eE][+-]?\d+)?", re.ASCII)


_SPELLINGS: dict[DecimalMark, re.Pattern[str]] = {"point": _spelling(".", ","), "comma": _spelling(",", ".")}


def readings(cell: Cell) -> dict[DecimalMark, float]:
    """What a cell is worth under each decimal mark that it fits. `1,500` fits both and differs."""
    if isinstance(cell, int | float):
        return dict.fromkeys(_SPELLINGS, cell)
    if not isinstance(cell, str) or len(cell) > 60:
        return {}
    text = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").removeprefix("'")
    return {
        mark: float(f"{re.sub('[^-0-9]', '', found[1])}.{found[2] or 0}{found[3] or ''}")
        for mark, spelling in _SPELLINGS.items()
        if (found := spelling.fullmatch(text))
    }


class Numbers:
    """Reads the numbers of some columns. Cells that fit one decimal mark only settle those that fit both."""

    def __init__(self, table: Table, columns: Iterable[int]) -> None:
        self._stated = table.options.decimal
        cells = {row.at(column) for column in columns for row in table.rows}
        self._readings = {cell: readings(cell) for cell in cells}
        marks = {mark for each in self._readings.values() if len(each) == 1 for mark in each}
        self._shown = next(iter(marks)) if len(marks) == 1 else None
        # Where commas part the cells, a point is a decimal point unless some cell shows otherwise.
        self._plain_csv = table.delimiter == "," and "comma" not in marks

    def assumes(self, cell: Cell) -> bool:
        """Whether a cell is read with a decimal point only because commas part the cells."""
        differs = len(set(self._readings.get(cell, {}).values())) > 1
        return differs and not (self._stated or self._shown) and self._plain_csv and "." in str(cell)

    def read(self, cell: Cell) -> float:
        values = self._readings.get(cell) or readings(cell)
        if not values or not all(map(math.isfinite, values.values())):
            unsaved = isinstance(cell, str) and cell.startswith("=")
            advice = f"; {UNSAVED}" if unsaved else ""
            raise ValueError(f"{quote_value(str(cell))} is not a number{advice}")
        if self._stated:
            if self._stated not in values:
                raise ValueError(f"{quote_value(cell)} is not a number with --decimal {self._stated}")
            return values[self._stated]
        if len(set(values.values())) == 1:
            return next(iter(values.values()))
        if self._shown:
            return values[self._shown]
        if self._plain_csv and "." in str(cell):
            return values["point"]
        raise ValueError(
            f"{quote_value(cell)} is ambiguous: --decimal point reads it as {values['point']:g}, "
            f"--decimal comma as {values['comma']:g}"
        )
