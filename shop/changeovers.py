"""Defines changeovers, the time that a machine needs between two product families, and looks them up."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Annotated, Self

from pydantic import ConfigDict, Field, model_validator

from .values import Amount, Name, Names
from .working_hours import ScopedEntry

FamilyPair = tuple[str | None, str | None]
"""The family before and the family after. None stands for any."""
# Strict refuses true and false without a call into Python for each of a large matrix's cells.
_MatrixCell = Annotated[float, Field(ge=0, le=1e12, strict=True)]


class Changeover(ScopedEntry):
    """The time that machines need to change from one product family to another.

    Give `time` for every change, or only for the changes that `from` and `to` name. Or give `families` and a `matrix`,
    whose rows are the family before and whose columns are the family after. With `ahead`, the changeover may be done
    before the order arrives. Times are in the shop's time unit.
    """

    model_config = ConfigDict(serialize_by_alias=True)

    before: Names | None = Field(default=None, alias="from")
    to: Names | None = None
    time: Amount | None = None
    families: tuple[Name, ...] | None = Field(default=None, min_length=1)
    matrix: tuple[tuple[_MatrixCell, ...], ...] | None = None
    ahead: bool | None = None

    @model_validator(mode="after")
    def _check_form(self) -> Self:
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

    def pairs(self) -> Iterator[FamilyPair]:
        """Yield the changes of family to which `time` applies."""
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


class _ScopeTimes:
    """The changeover times of one scope: from the entries for a machine, for its stage, or for the whole shop.

    Raises ValueError if the entries contradict each other. Their numbers count from 1 and are used in the messages.
    """

    def __init__(self, entries: Sequence[tuple[int, Changeover]]) -> None:
        self._times: dict[FamilyPair, float] = {}
        # Each matrix comes with the index of each of its families.
        self._matrices: list[tuple[dict[str, int], Sequence[Sequence[float]]]] = []
        self.ahead: bool | None = None
        for number, entry in entries:
            self._add_entry(entry, f"changeovers[{number}]")

    def _add_entry(self, entry: Changeover, place: str) -> None:
        for pair in entry.pairs():
            first_time = self._times.setdefault(pair, entry.time or 0)
            if first_time != entry.time:
                before, after = ("any family" if family is None else repr(family) for family in pair)
                raise ValueError(f"{place}: an earlier entry gives another time from {before} to {after}")
        if entry.families and entry.matrix:
            if any(len(index_of.keys() & entry.families) > 1 for index_of, _ in self._matrices):
                raise ValueError(f"{place}: an earlier matrix gives times between some of the same families")
            index_of = {family: index for index, family in enumerate(entry.families)}
            self._matrices.append((index_of, entry.matrix))
        if entry.ahead is not None:
            if self.ahead not in (None, entry.ahead):
                raise ValueError(f"{place}.ahead: an earlier entry says otherwise; it holds for a whole machine")
            self.ahead = entry.ahead

    def find_time(self, last: str, following: str) -> float | None:
        """Return the most specific time for a change, in the shop's time unit, or None if no entry covers it."""
        if (last, following) in self._times:
            return self._times[last, following]
        for index_of, matrix in self._matrices:
            if last in index_of and following in index_of:
                return matrix[index_of[last]][index_of[following]]
        for pair in ((None, following), (last, None), (None, None)):
            if pair in self._times:
                return self._times[pair]
        return None


class ChangeoverTable:
    """The changeover times of one machine, from the numbered shop-file entries that cover it.

    An entry for the machine overrides one for its stage, which overrides one for the whole shop. `ahead` says whether
    a changeover may be done before the order arrives.
    """

    def __init__(self, entries: Sequence[tuple[int, Changeover]], unit_ms: int) -> None:
        for_machine = [(number, entry) for number, entry in entries if entry.machine]
        for_stage = [(number, entry) for number, entry in entries if entry.stage]
        for_shop = [(number, entry) for number, entry in entries if not (entry.machine or entry.stage)]
        self._scopes = [_ScopeTimes(group) for group in (for_machine, for_stage, for_shop) if group]
        self._unit_ms = unit_ms
        self._cache: dict[FamilyPair, int] = {}
        self.ahead = next((scope.ahead for scope in self._scopes if scope.ahead is not None), False)

    def between(self, last: str | None, following: str) -> int:
        """Return the open time, in milliseconds, that a change of family takes.

        `last` is None for a machine that has run nothing yet, which needs no changeover.
        """
        if last is None or last == following:
            return 0
        time_ms = self._cache.get((last, following))
        if time_ms is None:
            time_ms = self._look_up(last, following)
            self._cache[last, following] = time_ms
        return time_ms

    def _look_up(self, last: str, following: str) -> int:
        for scope in self._scopes:
            time = scope.find_time(last, following)
            if time is not None:
                return round(time * self._unit_ms)
        return 0
