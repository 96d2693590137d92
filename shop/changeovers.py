"""Changeovers: the time that a machine needs between one product family and the next."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Annotated, Self

from pydantic import ConfigDict, Field, model_validator

from .values import Amount, Name, Names
from .working_hours import ScopedEntry

Pair = tuple[str | None, str | None]
"""The family before and the family after. None stands for any."""
# Strict refuses true and false without a call into Python for each of a large matrix's cells.
_Cell = Annotated[float, Field(ge=0, le=1e12, strict=True)]


class Changeover(ScopedEntry):
    """One entry of the shop file: a `time`, for any change or for some, or a `matrix` with a row for each `from`."""

    model_config = ConfigDict(serialize_by_alias=True)

    before: Names | None = Field(default=None, alias="from")
    to: Names | None = None
    time: Amount | None = None
    families: tuple[Name, ...] | None = Field(default=None, min_length=1)
    matrix: tuple[tuple[_Cell, ...], ...] | None = None
    ahead: bool | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.matrix is None and self.families is None:
            if self.time is None and (self.ahead is None or self.before or self.to):
                raise ValueError("time: required, but missing")
            if self.before and self.before == self.to and len(self.before) == 1:
                raise ValueError("from and to are the same family, which needs no changeover; use the step's setup")
        elif self.matrix is None or self.families is None:
            raise ValueError("families and matrix go together: the families name the matrix's rows and columns")
        elif self.before or self.to:
            raise ValueError("a matrix takes no from or to; give those an entry of their own")
        else:
            _check_matrix(self.families, self.matrix)
        return self

    def pairs(self) -> Iterator[Pair]:
        """The changes that take `time`."""
        if self.time is not None:
            yield from product(self.before or (None,), self.to or (None,))


def _check_matrix(families: Sequence[str], matrix: Sequence[Sequence[float]]) -> None:
    if len(set(families)) < len(families):
        raise ValueError(f"families: {max(families, key=families.count)!r} is named twice")
    if len(matrix) != len(families):
        raise ValueError(f"matrix: {len(families)} families need {len(families)} rows, not {len(matrix)}")
    for index, (family, row) in enumerate(zip(families, matrix, strict=True)):
        if len(row) != len(families):
            raise ValueError(f"matrix: the row of {family!r} needs {len(families)} times, not {len(row)}")
        if row[index]:
            raise ValueError(f"matrix: from {family!r} to itself should be 0; use the step's setup for that time")


class _Level:
    """The entries of one reach: those that name a machine, those that name its stage, or those that name neither."""

    def __init__(self, entries: Sequence[tuple[int, Changeover]]) -> None:
        self._times: dict[Pair, float] = {}
        self._matrices: list[tuple[dict[str, int], Sequence[Sequence[float]]]] = []
        self.ahead: bool | None = None
        for number, entry in entries:
            place = f"changeovers[{number}]"
            for pair in entry.pairs():
                if self._times.setdefault(pair, entry.time or 0) != entry.time:
                    before, after = ("any family" if family is None else repr(family) for family in pair)
                    raise ValueError(f"{place}: an earlier entry gives another time from {before} to {after}")
            if entry.families and entry.matrix:
                if any(len(index.keys() & entry.families) > 1 for index, _ in self._matrices):
                    raise ValueError(f"{place}: an earlier matrix gives times between some of the same families")
                self._matrices.append(({family: n for n, family in enumerate(entry.families)}, entry.matrix))
            if entry.ahead is not None:
                if self.ahead not in (None, entry.ahead):
                    raise ValueError(f"{place}.ahead: an earlier entry says otherwise; it holds for a whole machine")
                self.ahead = entry.ahead

    def time(self, last: str, following: str) -> float | None:
        times = self._times
        if (last, following) in times:
            return times[last, following]
        for index, matrix in self._matrices:
            if last in index and following in index:
                return matrix[index[last]][index[following]]
        return times.get((None, following), times.get((last, None), times.get((None, None))))


class ChangeoverTable:
    """What holds on one machine, from the numbered entries that cover it. The narrowest entry counts."""

    def __init__(self, entries: Sequence[tuple[int, Changeover]], unit: int) -> None:
        reaches: tuple[list[tuple[int, Changeover]], ...] = ([], [], [])
        for number, entry in entries:
            reaches[0 if entry.machine else 1 if entry.stage else 2].append((number, entry))
        self._levels = [_Level(each) for each in reaches if each]
        self._unit = unit
        self._known: dict[Pair, int] = {}
        self.ahead = next((level.ahead for level in self._levels if level.ahead is not None), False)

    def between(self, last: str | None, following: str) -> int:
        """Milliseconds of open time. A machine that has run nothing yet needs none."""
        if last is None or last == following:
            return 0
        if (known := self._known.get((last, following))) is None:
            known = self._known[last, following] = self._look_up(last, following)
        return known

    def _look_up(self, last: str, following: str) -> int:
        for level in self._levels:
            if (time := level.time(last, following)) is not None:
                return round(time * self._unit)
        return 0
