"""Defines spans of time that each have a cause, and the operations that combine them."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from heapq import heappop, heappush
from operator import attrgetter
from typing import NamedTuple

from ...shop.calendar import subtract_windows
from ...shop.messages.lateness import DelayCause
from ...shop.order import OperationId

_start = attrgetter("start")
_end = attrgetter("end")
_start_and_end = attrgetter("start", "end")


class Downtime(NamedTuple):
    """A breakdown of a machine. For one that is not over, `end` is the expected repair."""

    machine: str
    start: int
    end: int
    reason: str | None = None


class CauseSpan(NamedTuple):
    """A span of time, and what it was or will be spent on."""

    start: int
    end: int
    cause: DelayCause
    occupant: OperationId | None = None
    """The operation that the machine is occupied with, or kept free for."""
    detail: str | None = None
    """The reason for maintenance or a closure, or the stage that waits for transfer batches."""
    downtime: Downtime | None = None
    """The breakdown that is to blame."""

    @property
    def occupant_order(self) -> str | None:
        """The id of the occupant's order."""
        if self.occupant is None:
            return None
        order_id, _ = self.occupant
        return order_id


class StepSpan(NamedTuple):
    """A span of an order's life, with the step and the machine that it belongs to."""

    step: int
    machine: str | None
    span: CauseSpan


def clip(spans: Sequence[CauseSpan], start: int, end: int) -> list[CauseSpan]:
    """Return the parts of some spans that lie between two instants. The spans must be sorted and not overlap."""
    if start >= end:
        return []
    clipped = list(spans[bisect_right(spans, start, key=_end) : bisect_left(spans, end, key=_start)])
    if clipped:
        clipped[0] = clipped[0]._replace(start=max(start, clipped[0].start))
        clipped[-1] = clipped[-1]._replace(end=min(end, clipped[-1].end))
    return clipped


def remove_overlaps(spans: Iterable[CauseSpan]) -> list[CauseSpan]:
    """Return the spans sorted, each without the time that earlier ones cover. Empty spans are dropped."""
    result: list[CauseSpan] = []
    for span in sorted(spans, key=_start_and_end):
        start = max(span.start, result[-1].end) if result else span.start
        if start < span.end:
            result.append(span if start == span.start else span._replace(start=start))
    return result


def overlay(*layers: Iterable[CauseSpan]) -> list[CauseSpan]:
    """Merge layers of spans into one sorted list. Where layers overlap, the earlier layer gives the cause."""
    result: list[CauseSpan] = []
    for layer in layers:
        covered = list(map(_start_and_end, result))
        for span in remove_overlaps(layer):
            uncovered = subtract_windows([(span.start, span.end)], covered)
            result += [span._replace(start=start, end=end) for start, end in uncovered]
        result.sort(key=_start)
    return result


def fully_occupied(work: Iterable[CauseSpan], places: int) -> list[CauseSpan]:
    """Return the time in which some spans of work fill all places of a machine, sorted.

    Each part of it names the work that is the first to give up its place.
    """
    if places == 1:
        return remove_overlaps(work)
    result = []
    under_way: list[tuple[int, int, CauseSpan]] = []
    for index, span in enumerate(sorted(work, key=_start)):
        heappush(under_way, (span.end, index, span))
        if len(under_way) == places:
            _, _, first_to_end = heappop(under_way)
            result.append(first_to_end._replace(start=span.start))
    return remove_overlaps(result)


def total_time(spans: Iterable[CauseSpan], *causes: DelayCause) -> int:
    """Return the total length of the spans that have one of the causes."""
    return sum(span.end - span.start for span in spans if span.cause in causes)


def reassign_tail(
    spans: Sequence[CauseSpan],
    old_causes: Sequence[DelayCause],
    amount: int,
    new_cause: DelayCause,
    downtime: Downtime | None = None,
) -> list[CauseSpan]:
    """Return the spans with the last `amount` of the time that has one of `old_causes` given to `new_cause`."""
    backwards = []
    for span in reversed(spans):
        if amount > 0 and span.cause in old_causes:
            split = max(span.start, span.end - amount)
            amount -= span.end - split
            backwards.append(span._replace(start=split, cause=new_cause, downtime=downtime))
            span = span._replace(end=split)
        if span.start < span.end:
            backwards.append(span)
    return backwards[::-1]
