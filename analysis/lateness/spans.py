"""Stretches of time that each have a cause, and why a machine is closed when it is."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, time, timedelta
from operator import itemgetter
from typing import Any, NamedTuple

from ...shop.calendar import Calendar, subtract_windows
from ...shop.floor import Floor, OperationId
from ...shop.messages.lateness import Cause
from ...shop.model import Shop
from ...shop.values import DAY, HOUR, to_datetime, to_ms

_MARGIN = 8 * DAY
"""Closed time is named by its whole length, so it is looked at from this far before and after."""


class Downtime(NamedTuple):
    """A breakdown."""

    machine: str
    start: int
    end: int
    reason: str | None = None


class CauseSpan(NamedTuple):
    """`other` is the operation that the machine is taken up with, and `stop` the breakdown that is to blame."""

    start: int
    end: int
    cause: Cause
    other: OperationId | None = None
    detail: str | None = None
    stop: Downtime | None = None


Part = tuple[int, str | None, CauseSpan]
"""A span of an order's life, with the step and the machine that it belongs to."""


def cut(spans: Sequence[CauseSpan], start: int, end: int) -> list[CauseSpan]:
    """Spans that are in order and do not overlap, cut to a stretch."""
    first, last = bisect_right(spans, start, key=itemgetter(1)), bisect_left(spans, end, key=itemgetter(0))
    found = list(spans[first:last]) if start < end else []
    if found:
        found[0] = found[0]._replace(start=max(start, found[0].start))
        found[-1] = found[-1]._replace(end=min(end, found[-1].end))
    return found


def in_turn(spans: Iterable[CauseSpan]) -> list[CauseSpan]:
    """The spans in order, each less what the earlier ones cover."""
    result: list[CauseSpan] = []
    for span in sorted(spans, key=itemgetter(0, 1)):
        if (start := max(span.start, result[-1].end) if result else span.start) < span.end:
            result.append(span if start == span.start else span._replace(start=start))
    return result


def stacked(*layers: Iterable[CauseSpan]) -> list[CauseSpan]:
    """What shows of several layers, the first on top."""
    shown: list[CauseSpan] = []
    for layer in layers:
        covered = [span[:2] for span in shown]
        for span in in_turn(layer):
            shown += [span._replace(start=start, end=end) for start, end in subtract_windows([span[:2]], covered)]
        shown.sort(key=itemgetter(0))
    return shown


def length(spans: Iterable[CauseSpan], *causes: Cause) -> int:
    return sum(span.end - span.start for span in spans if span.cause in causes)


def relabelled(spans: Sequence[CauseSpan], causes: Sequence[Cause], amount: int, **label: Any) -> list[CauseSpan]:
    """The same spans, with the last `amount` of the time that has one of some causes put down to another."""
    result = []
    for span in reversed(spans):
        if amount > 0 and span.cause in causes:
            middle = max(span.start, span.end - amount)
            amount -= span.end - middle
            result.append(span._replace(start=middle, **label))
            span = span._replace(end=middle)
        if span.start < span.end:
            result.append(span)
    return result[::-1]


class ClosedTime:
    """Each machine's closed time between two instants. Maintenance counts only where the machine would be open."""

    def __init__(self, floor: Floor, start: int, end: int) -> None:
        self._floor, self._start, self._end = floor, start, end
        self._weeks: dict[Calendar, list[CauseSpan]] = {}
        self._machines: dict[str, list[CauseSpan]] = {}

    def of(self, machine: str) -> list[CauseSpan]:
        if machine not in self._machines:
            floor, (start, end) = self._floor, (self._start - _MARGIN, self._end + _MARGIN)
            week = floor.shop.weekly_calendar_of(machine).with_exceptions(floor.calendar(machine).extra_open)
            if week not in self._weeks:
                gaps = subtract_windows([(start, end)], week.windows(start, end))
                self._weeks[week] = [span for gap in gaps for span in _named(floor.shop, *gap)]
            dated = list(_dated(floor, machine))
            self._machines[machine] = stacked(self._weeks[week], dated) if dated else self._weeks[week]
        return self._machines[machine]


def _dated(floor: Floor, machine: str) -> Iterator[CauseSpan]:
    shop, stage = floor.shop, floor.shop.stage_of[machine]
    kinds: dict[Cause, Any] = {"maintenance": shop.maintenance, "closure": shop.closures}
    for cause, periods in kinds.items():
        for period in periods:
            if period.covers(stage, machine):
                start, end = period.window(shop.zone)
                yield CauseSpan(start, end, cause, detail=period.reason)
    for each in floor.calendar_exceptions.values():
        if each.type != "overtime" and each.machine in (None, machine) and each.stage in (None, stage):
            yield CauseSpan(each.start, each.end, each.type, detail=each.reason)


def _named(shop: Shop, start: int, end: int) -> list[CauseSpan]:
    """The time between two shifts. The night before a weekend or a holiday is part of it."""
    first, last = to_datetime(start, shop.zone).date(), to_datetime(end, shop.zone).date()
    days = [first + timedelta(days=n) for n in range((last - first).days + 2)]
    midnights = [to_ms(datetime.combine(day, time(), shop.zone)) for day in days]
    holidays, weekend, other = [], False, False
    for day, begins, ends in zip(days, midnights, midnights[1:], strict=False):
        # A shift of the day before may run well into a day that is off.
        if min(end, ends) - max(start, begins) < 16 * HOUR or end - start < DAY - HOUR:
            continue
        if day.weekday() >= 5 and not (day in shop.holidays and not shop.shifts):
            weekend = True
        elif day in shop.holidays:
            holidays.append(CauseSpan(max(start, begins), min(end, ends), "holiday"))
        else:
            other = True
    night = end - start > 3 * HOUR and any(start <= midnight + 3 * HOUR < end for midnight in midnights)
    cause: Cause = "weekend" if weekend else "holiday" if holidays else "night" if night else "off_shift"
    return stacked(holidays, [CauseSpan(start, end, "off_shift" if other else cause)])
