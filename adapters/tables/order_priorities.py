"""Reads a column of priorities, which may hold numbers, ranks or words."""

import math
from contextlib import suppress

from ...shop.errors import quote_value
from ...shop.values import tidy_number
from ..files.text import NoteCallback
from .grids import Cell
from .numerals import NumberReader
from .order_titles import FREPPLE_DEMAND_TITLES
from .order_words import find_priority
from .table import Table, normalise_title

_MAX_PRIORITY = 1000
_RANK_SCALE = 10


class PriorityReader:
    """Turns the cells of one column into priorities, of which the highest is the most urgent.

    Ranks are subtracted from their largest, rounded up to a multiple of ten. So a rank keeps its priority from one
    export to the next, and an order without a rank comes last.
    """

    def __init__(self, table: Table, column: int, numbers: NumberReader) -> None:
        self._table = table
        self._column = column
        self._numbers = numbers
        self._values: set[float] = set()
        for cell in {row.at(column) for row in table.rows}:
            with suppress(ValueError):
                self._values.add(numbers.read(cell))
        self._is_from_frepple = FREPPLE_DEMAND_TITLES.issubset(map(normalise_title, table.header.cells))
        stated = table.options.priorities
        self._is_lowest_first = stated == "lowest-first" or (stated is None and self._is_from_frepple)
        largest = max((value for value in self._values if value <= _MAX_PRIORITY), default=0)
        self._last_rank = _RANK_SCALE * max(1, math.ceil(largest / _RANK_SCALE))

    def note_assumption(self, note: NoteCallback) -> None:
        """Tell the user which end of the numbers goes first, if it may be the other one."""
        table = self._table
        if table.options.priorities or len(self._values) < 2:
            return
        if self._is_from_frepple:
            note(
                f"{table.name}: the lowest priority number goes first, as in frePPLe; "
                "if not, give --priorities highest-first"
            )
        elif 0 not in self._values and max(self._values) <= max(_RANK_SCALE, len(table.rows)):
            note(
                f"{table.name}: in the column {table.label(self._column)} the highest number goes first; "
                f"if {tidy_number(min(self._values))} is the most urgent, give --priorities lowest-first"
            )

    def read(self, cell: Cell) -> float:
        """Return a cell's priority. A number out of range is returned as it is. Raises ValueError."""
        priority = find_priority(cell)
        if priority is not None:
            return priority
        if isinstance(cell, str) and cell[0].isalpha():
            raise ValueError(
                f"{quote_value(cell)} is not a number; write 0 to 1000, or a word such as normal, high or urgent"
            )
        number = self._numbers.read(cell)
        if self._is_lowest_first and 0 <= number <= _MAX_PRIORITY:
            number = self._last_rank - number
        return tidy_number(number) if float(number).is_integer() else number
