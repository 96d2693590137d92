"""One simulated machine's way through its open time."""

from array import array
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import pairwise

from ..shop.calendar import Window


class NeverOpen(Exception):
    """The machine's windows have run out."""


class CalendarCursor:
    """It stands at the window from `opens` to `closes`, and only goes forward."""

    __slots__ = ("_coming", "closes", "opens")

    def __init__(self, windows: Iterable[Window]) -> None:
        self._coming = iter(windows)
        self.opens = self.closes = 0

    def begin(self, instant: int, room: int = 0) -> int:
        """The first open instant from `instant` on that has so much `room` left in its window."""
        while self.closes <= instant or max(instant, self.opens) + room > self.closes:
            if (window := next(self._coming, None)) is None:
                raise NeverOpen
            self.opens, self.closes = window
        return instant if instant > self.opens else self.opens

    def work(self, instant: int, length: int) -> int:
        """When work that could begin at `instant` is over."""
        instant = self.begin(instant)
        while instant + length > self.closes:
            length -= self.closes - instant
            instant = self.begin(self.closes)
        return instant + length

    def work_through(self, start: int, arrivals: Iterable[int], lengths: Iterable[int]) -> list[int]:
        """When each batch is done, none being begun before it arrives. `start` lies in the present window."""
        ends, now, closes = [], start, self.closes
        for arrival, length in zip(arrivals, lengths, strict=False):
            now = (arrival if arrival > now else now) + length
            if now >= closes:
                now, closes = self.work(now - length, length), self.closes
            ends.append(now)
        return ends


@lru_cache(maxsize=4096)  # Most operations are the same from one plan to the next.
def batch_times(work: int, setup: int, shares: tuple[float, ...]) -> Sequence[int]:
    """The work on each batch that has not yet left. The first one carries the setup."""
    totals = (setup + int((work - setup) * share + 0.5) for share in shares if share)
    return array("q", (after - before for before, after in pairwise((0, *totals))))
