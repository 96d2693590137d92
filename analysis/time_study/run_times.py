"""Working times as the machines reported them: a stopwatch on every started operation.

A stopwatch counts open time while its machine is up and on that operation. It measures spans, each from a start or a
count to a later count or the finish. A span in which the work may have stood still unreported is left out.
"""

from collections import defaultdict, deque
from dataclasses import dataclass, field
from math import ceil, inf
from math import floor as round_down
from typing import NamedTuple

from ...shop.definitions import Step
from ...shop.events import ProgressEvent
from ...shop.floor import Floor, OperationId, Order, StepProgress
from ...shop.model import Shop, count_lots
from ...shop.transitions.timestamps import is_outdated
from ...shop.values import MINUTE, SECOND

MAX_OBSERVATIONS = 120
"""The latest runs of each step, and breakdowns of each machine."""
GRACE = 5 * MINUTE
"""A report may come this long after its machine has closed or broken down."""
_AT_ONCE = 5 * SECOND
_UNEXPLAINED = 0.1
_DUST = 1e-9

StepKey = tuple[str, str, int]
"""A product, a stage, and how often the route has been there before. Unlike a step's number, it outlasts an edit."""


class MeasuredRun(NamedTuple):
    """The spans of one operation together. `serial` numbers the event that ended it; `most` of its pieces may be in."""

    serial: int
    at: int
    order_id: str
    machine: str
    worked: int
    pieces: float
    loads: int
    setup: bool
    most: bool


@dataclass(slots=True)
class StepRuns:
    """`left_out` holds the serials of operations that ended with nothing measured."""

    runs: deque[MeasuredRun] = field(default_factory=lambda: deque(maxlen=MAX_OBSERVATIONS))
    left_out: deque[int] = field(default_factory=lambda: deque(maxlen=MAX_OBSERVATIONS))


@dataclass(slots=True)
class _Span:
    """It `began` at `count` pieces, with `supply` known to be at hand. `worked` is counted up to `since`."""

    began: int
    count: float
    supply: float
    setup: bool
    since: int
    worked: int = 0
    going: bool = True
    met_closed_time: bool = False


@dataclass(slots=True)
class _Stopwatch:
    machine: str
    span: _Span | None = None
    given_up: bool = False
    worked: int = 0
    pieces: float = 0
    loads: int = 0
    setup: bool = False


def visits_of(shop: Shop) -> dict[StepKey, tuple[int, Step]]:
    """Every step of a shop, with its number from 1."""
    return {
        (product.name, step.stage, sum(each.stage == step.stage for each in product.route[:index])): (index + 1, step)
        for product in shop.products
        for index, step in enumerate(product.route)
    }


class RunRecorder:
    def __init__(self) -> None:
        self.series: defaultdict[StepKey, StepRuns] = defaultdict(StepRuns)
        self._watches: dict[OperationId, _Stopwatch] = {}
        self._freed: dict[str, int] = {}

    def report(self, before: Floor, event: ProgressEvent, after: Floor, at: int, serial: int) -> None:
        machine, old, new = event.machine, before.orders[event.order_id], after.orders[event.order_id]
        for step, (was, now) in enumerate(zip(old.steps, new.steps, strict=True)):
            if was is not now and now.status == "done" and was.status != "done":
                self._end(before, event, new, step, at, serial)
        ran, runs = before.machines[machine].running, after.machines[machine].running
        if ran and ran != runs:
            self._freed[machine] = at
            self._stop(before, ran, at)
        if not runs or runs[0] != new.id or event.action not in ("start", "progress"):
            return
        was, now = old.steps[runs[1]], new.steps[runs[1]]
        if is_outdated(event, was.reported) or event.step not in (None, runs[1] + 1):
            return
        watch = self._watches.get(runs)
        if watch is None or watch.machine != machine:
            watch = self._watches[runs] = _Stopwatch(machine)
        if ran != runs:
            self._take_up(before, event, after, runs, watch, at)
        if event.done and not watch.given_up:
            self._count(after, runs, watch, event.done + now.scrap, at, corrects=event.at is not None)

    def machine_state(self, before: Floor, machine: str, broken: bool, at: int) -> None:
        """A machine has broken down or is repaired."""
        running = before.machines[machine].running
        if running and (watch := self._watches.get(running)):
            if before.machines[machine].unknown:
                watch.span = None
            elif broken:
                self._stop(before, running, at)
            else:
                _go_on(watch, at)

    def bank(self, floor: Floor, until: int) -> None:
        """Book the time worked so far, before the calendar changes."""
        for operation, watch in self._watches.items():
            if watch.span and watch.span.going and watch.span.since < until:
                _book(floor, operation, watch, until)

    def take_back(self, before: Floor, machine: str, after: Floor, serial: int | None) -> None:
        """What the report measured goes, and the work that it touched is timed anew from its next count."""
        for operation in filter(None, (before.machines[machine].running, after.machines[machine].running)):
            self._watches.pop(operation, None)
        if serial is None:
            return
        for series in self.series.values():
            if series.runs and series.runs[-1].serial >= serial:
                series.runs = deque((run for run in series.runs if run.serial != serial), MAX_OBSERVATIONS)
            if series.left_out and series.left_out[-1] >= serial:
                series.left_out = deque((each for each in series.left_out if each != serial), MAX_OBSERVATIONS)

    def cancel(self, order: Order) -> None:
        for step in range(len(order.steps)):
            self._watches.pop((order.id, step), None)

    def reshop(self, before: Floor, after: Floor) -> None:
        def kept(order_id: str, step: int) -> bool:
            old, new = before.orders[order_id], after.orders[order_id]
            same = [work.stage for work in old.steps] == [work.stage for work in new.steps]
            return same and new.product in after.shop.product and new.steps[step].status == old.steps[step].status

        visits = visits_of(after.shop)
        self._watches = {key: watch for key, watch in self._watches.items() if kept(*key)}
        self._freed = {machine: at for machine, at in self._freed.items() if machine in after.machines}
        self.series = defaultdict(StepRuns, {visit: each for visit, each in self.series.items() if visit in visits})

    def _take_up(
        self, before: Floor, event: ProgressEvent, after: Floor, operation: OperationId, watch: _Stopwatch, at: int
    ) -> None:
        """Only a start tells when the work began or went on."""
        was, machine = before.progress(operation), event.machine
        if (
            event.action != "start"
            or before.machines[machine].reported_down
            or self._hides_changeover(before, event, at)
        ):
            watch.span = None
        elif was.status == "waiting" and not (was.done or was.scrap or event.done):
            watch.span = _Span(at, 0, _supply(after, operation, 0, at), setup=True, since=at)
        else:
            _go_on(watch, at)

    def _hides_changeover(self, before: Floor, event: ProgressEvent, at: int) -> bool:
        """Whether a changeover was due and not reported, and the machine was not free for even half of it."""
        machine = event.machine
        rule = before.shop.changeovers_of(machine)
        due = rule.between(before.family_on(machine), before.family(event.order_id)) if rule else 0
        if not due or machine not in self._freed:
            return False
        return 2 * before.calendar(machine).open_time(self._freed[machine], at) < due

    def _stop(self, floor: Floor, operation: OperationId, at: int) -> None:
        if (watch := self._watches.get(operation)) and watch.span and watch.span.going:
            watch.span.going = False
            _book(floor, operation, watch, at)

    def _count(
        self, floor: Floor, operation: OperationId, watch: _Stopwatch, count: float, at: int, *, corrects: bool
    ) -> None:
        if span := watch.span:
            if count < span.count and corrects:
                watch.span, watch.given_up = None, True
            if count <= span.count or span.supply == inf:
                return
            _close(floor, operation, watch, count, at)
        if not (watch.given_up or floor.machines[watch.machine].reported_down):
            watch.span = _Span(at, count, _supply(floor, operation, count, at), setup=False, since=at)

    def _end(self, before: Floor, event: ProgressEvent, order: Order, step: int, at: int, serial: int) -> None:
        """A finish that was only inferred has no time of its own."""
        operation, work = (order.id, step), order.steps[step]
        watch = self._watches.pop(operation, None)
        series = self.series[order.product, work.stage, sum(each.stage == work.stage for each in order.steps[:step])]
        if watch and work.ended is not None and before.machines[event.machine].running == operation:
            pieces = max(order.quantity_reaching(step), work.done + work.scrap)
            if watch.span and _accounted_for(before.progress(operation), event, pieces):
                _close(before, operation, watch, pieces, at)
            if watch.pieces and watch.worked and not (watch.given_up or _reported_at_once(before, operation, watch)):
                measured = watch.worked, watch.pieces, watch.loads, watch.setup, 2 * watch.pieces >= pieces
                series.runs.append(MeasuredRun(serial, at, order.id, watch.machine, *measured))
                return
        series.left_out.append(serial)


def _go_on(watch: _Stopwatch, at: int) -> None:
    if span := watch.span:
        span.since, span.going = max(at, span.since), True


def _book(floor: Floor, operation: OperationId, watch: _Stopwatch, at: int) -> None:
    span = watch.span
    assert span is not None
    if at < span.since:
        watch.span = None
        return
    worked = passed = at - span.since
    # What cannot pause runs on when its machine closes.
    if floor.step(operation).pausable and not (calendar := floor.calendar(watch.machine)).always_open:
        worked = calendar.open_time(span.since, at)
    span.worked, span.since, span.met_closed_time = span.worked + worked, at, span.met_closed_time or worked < passed


def _close(floor: Floor, operation: OperationId, watch: _Stopwatch, count: float, at: int) -> None:
    """End the span at a count, and add it to the run if it was all work."""
    if watch.span and watch.span.going:
        _book(floor, operation, watch, at)
    span, watch.span = watch.span, None
    if span is None or at > span.since + GRACE or count <= span.count:
        return
    if count > span.supply + _DUST:
        # Slow work is likelier to find its later batches there, so taking only those would overstate the time.
        watch.given_up = not watch.pieces
        return
    if span.met_closed_time:
        calendar = floor.calendar(watch.machine)
        if not all(calendar.open_time(edge - GRACE, edge + GRACE) for edge in (span.began, at)):
            return
    watch.worked += span.worked
    watch.pieces += count - span.count
    watch.setup = watch.setup or span.setup
    if (step := floor.step(operation)).per_load and (capacity := floor.shop.capacity(step, watch.machine)):
        watch.loads += count_lots(count, capacity) - count_lots(span.count, capacity)


def _supply(floor: Floor, operation: OperationId, count: float, at: int) -> float:
    """How many pieces are known to have come: the batch in hand, and those that the step before has counted."""
    order, step = floor.orders[operation[0]], operation[1]
    if not step or (batch := floor.transfer_batch(order)) is None:
        return inf
    source, left_by = order.steps[step - 1], at - floor.step((order.id, step - 1)).wait_after * floor.shop.unit_ms
    if source.status == "done" and (source.ended or 0) <= left_by:
        return inf
    counted = round_down(source.done / batch + _DUST) if source.reported <= left_by else 0
    return batch * max(1, ceil(count / batch - _DUST), counted)


def _accounted_for(work: StepProgress, event: ProgressEvent, pieces: float) -> bool:
    """Pieces that a final count lacks may have been spoiled, or never begun."""
    return not event.done or event.done + max(work.scrap, event.scrap or 0) >= (1 - _UNEXPLAINED) * pieces


def _reported_at_once(floor: Floor, operation: OperationId, watch: _Stopwatch) -> bool:
    """Start and finish were sent together, after the work."""
    if watch.worked >= _AT_ONCE:
        return False
    return 10 * watch.worked < floor.shop.duration(floor.step(operation), watch.pieces, watch.machine)
