"""Measures working times from the machines' reports, with a timer on every started operation.

A timer counts open time while its machine is up and on that operation. It measures intervals, each from a start or a
count to a later count or the finish. An interval in which the work may have stood still unreported is left out.
"""

import math
from collections import defaultdict, deque
from dataclasses import dataclass, field
from typing import NamedTuple

from ...shop.definitions import Step
from ...shop.events import ProgressEvent
from ...shop.floor import Floor
from ...shop.model import Shop, count_lots
from ...shop.order import OperationId, Order, StepProgress
from ...shop.transitions.timestamps import is_outdated
from ...shop.values import MINUTE_MS, SECOND_MS

MAX_OBSERVATIONS = 120
"""How many of the latest runs of each step, and breakdowns of each machine, are kept."""
REPORT_GRACE_MS = 5 * MINUTE_MS
"""A report may come this long after its machine has closed or broken down."""
_SIMULTANEOUS_MS = 5 * SECOND_MS
"""A start and a finish that are closer than this may have been sent together."""
_MAX_MISSING_SHARE = 0.1
"""The share of the pieces that a final count may lack."""
_EPSILON = 1e-9
"""The rounding error that is tolerated in counts of pieces."""


class StepKey(NamedTuple):
    """Identifies a step in a way that, unlike its number, outlasts an edit of the route."""

    product: str
    stage: str
    earlier_visits: int
    """How often the route has been at that stage before."""


class MeasuredRun(NamedTuple):
    """The measured intervals of one operation together. It ended `at` an instant, with the event numbered `serial`."""

    serial: int
    at: int
    order_id: str
    machine: str
    worked_ms: int
    pieces: float
    loads: int
    includes_setup: bool
    covers_most_pieces: bool
    """Whether at least half of the operation's pieces were measured."""


@dataclass(slots=True)
class StepRuns:
    """The latest runs of one step. `left_out` holds the serials of operations that ended with nothing measured."""

    runs: deque[MeasuredRun] = field(default_factory=lambda: deque(maxlen=MAX_OBSERVATIONS))
    left_out: deque[int] = field(default_factory=lambda: deque(maxlen=MAX_OBSERVATIONS))


@dataclass(slots=True)
class _Interval:
    """The measurement that is under way, from a start or a count."""

    start: int
    start_count: float
    supply: float
    """The pieces that were known to have arrived at `start`, counted from the first of the order."""
    includes_setup: bool
    counted_until: int
    worked_ms: int = 0
    is_running: bool = True
    spans_closed_time: bool = False


@dataclass(slots=True)
class _OperationTimer:
    """The timer of one operation on one machine, with the sums of its completed intervals."""

    operation: OperationId
    machine: str
    interval: _Interval | None = None
    is_abandoned: bool = False
    """Whether the operation can no longer give a sound measurement."""
    worked_ms: int = 0
    pieces: float = 0
    loads: int = 0
    includes_setup: bool = False

    def start_interval(self, floor: Floor, count: float, at: int, *, includes_setup: bool) -> None:
        supply = _known_supply(floor, self.operation, count, at)
        self.interval = _Interval(at, count, supply, includes_setup, counted_until=at)

    def pause(self, floor: Floor, at: int) -> None:
        if self.interval and self.interval.is_running:
            self.interval.is_running = False
            self.accrue(floor, at)

    def resume(self, at: int) -> None:
        if self.interval:
            self.interval.counted_until = max(at, self.interval.counted_until)
            self.interval.is_running = True

    def accrue(self, floor: Floor, until: int) -> None:
        """Add the working time up to an instant to the interval. If time has gone backwards, discard the interval."""
        interval = self.interval
        assert interval is not None
        if until < interval.counted_until:
            self.interval = None
            return
        elapsed = until - interval.counted_until
        worked = elapsed
        # Work that cannot pause runs on when its machine closes.
        if floor.step(self.operation).pausable:
            calendar = floor.calendar(self.machine)
            if not calendar.always_open:
                worked = calendar.open_time(interval.counted_until, until)
        interval.worked_ms += worked
        interval.counted_until = until
        if worked < elapsed:
            interval.spans_closed_time = True

    def record_count(self, floor: Floor, count: float, at: int, *, has_timestamp: bool) -> None:
        """End the interval at a count of pieces, and start the next.

        An interval that has all its pieces at hand simply goes on. A lower count with a timestamp is a correction,
        after which the earlier counts cannot be trusted.
        """
        if interval := self.interval:
            if count < interval.start_count and has_timestamp:
                self.interval = None
                self.is_abandoned = True
            if count <= interval.start_count or interval.supply == math.inf:
                return
            self.end_interval(floor, count, at)
        if not (self.is_abandoned or floor.machines[self.machine].reported_down):
            self.start_interval(floor, count, at, includes_setup=False)

    def end_interval(self, floor: Floor, count: float, at: int) -> None:
        """End the interval at a count of pieces, and add it to the sums if it was all work."""
        if self.interval and self.interval.is_running:
            self.accrue(floor, at)
        interval = self.interval
        self.interval = None
        if interval is None or at > interval.counted_until + REPORT_GRACE_MS or count <= interval.start_count:
            return
        if count > interval.supply + _EPSILON:
            # Slow work is likelier to find its later batches there, so taking only those would overstate the time.
            self.is_abandoned = not self.pieces
            return
        if interval.spans_closed_time:
            # A report well outside the shifts shows work in closed time, which was not counted.
            calendar = floor.calendar(self.machine)
            edges = interval.start, at
            if not all(calendar.open_time(edge - REPORT_GRACE_MS, edge + REPORT_GRACE_MS) for edge in edges):
                return
        self.worked_ms += interval.worked_ms
        self.pieces += count - interval.start_count
        self.includes_setup = self.includes_setup or interval.includes_setup
        step = floor.step(self.operation)
        if step.per_load and (capacity := floor.shop.capacity(step, self.machine)):
            self.loads += count_lots(count, capacity) - count_lots(interval.start_count, capacity)

    def has_measurement(self, floor: Floor) -> bool:
        """Return whether the sums are sound. They are not if start and finish were sent together, after the work."""
        if self.is_abandoned or not (self.pieces and self.worked_ms):
            return False
        if self.worked_ms >= _SIMULTANEOUS_MS:
            return True
        return 10 * self.worked_ms >= floor.shop.duration(floor.step(self.operation), self.pieces, self.machine)


def steps_by_key(shop: Shop) -> dict[StepKey, tuple[int, Step]]:
    """Return every step of a shop, with its number from 1."""
    steps = {}
    for product in shop.products:
        for index, step in enumerate(product.route):
            earlier_visits = sum(earlier.stage == step.stage for earlier in product.route[:index])
            steps[StepKey(product.name, step.stage, earlier_visits)] = index + 1, step
    return steps


class RunRecorder:
    """Times the operations under way, and keeps the latest measured runs of each step in `by_step`.

    In its methods, `before` and `after` are the floor around an event, and `serial` is the event's number.
    """

    def __init__(self) -> None:
        self.by_step: defaultdict[StepKey, StepRuns] = defaultdict(StepRuns)
        self._timers: dict[OperationId, _OperationTimer] = {}
        self._free_since: dict[str, int] = {}

    def record_progress(self, before: Floor, event: ProgressEvent, after: Floor, at: int, serial: int) -> None:
        """Record a start, a count or a finish. One report may finish several steps and interrupt other work."""
        machine = event.machine
        order = after.orders[event.order_id]
        for step, (old, new) in enumerate(zip(before.orders[order.id].steps, order.steps, strict=True)):
            if old is not new and new.status == "done" and old.status != "done":
                self._finish(before, event, order, step, at, serial)

        previous = before.machines[machine].running
        running = after.machines[machine].running
        if previous and previous != running:
            self._free_since[machine] = at
            if interrupted := self._timers.get(previous):
                interrupted.pause(before, at)
        if not running or event.action not in ("start", "progress"):
            return
        order_id, step = running
        if order_id != order.id or event.step not in (None, step + 1):
            return
        if is_outdated(event, before.progress(running).reported):
            return

        timer = self._timers.get(running)
        if timer is None or timer.machine != machine:
            timer = _OperationTimer(running, machine)
            self._timers[running] = timer
        if previous != running:
            self._start_or_resume(before, event, after, timer, at)
        if event.done and not timer.is_abandoned:
            timer.record_count(after, event.done + order.steps[step].scrap, at, has_timestamp=event.at is not None)

    def record_breakdown_or_repair(self, before: Floor, machine: str, is_down: bool, at: int) -> None:
        """Pause or resume the timer of a machine's work. After a lost link, the time of the change is unknown."""
        running = before.machines[machine].running
        timer = self._timers.get(running) if running else None
        if timer is None:
            return
        if before.machines[machine].unknown:
            timer.interval = None
        elif is_down:
            timer.pause(before, at)
        else:
            timer.resume(at)

    def accrue_worked_time(self, floor: Floor, until: int) -> None:
        """Count the time worked so far by a calendar that is about to change."""
        for timer in self._timers.values():
            if timer.interval and timer.interval.is_running and timer.interval.counted_until < until:
                timer.accrue(floor, until)

    def undo(self, before: Floor, machine: str, after: Floor, serial: int | None) -> None:
        """Remove what the report numbered `serial` measured. The work it touched is timed anew from its next count."""
        for operation in before.machines[machine].running, after.machines[machine].running:
            if operation:
                self._timers.pop(operation, None)
        if serial is None:
            return
        for step_runs in self.by_step.values():
            if step_runs.runs and step_runs.runs[-1].serial >= serial:
                step_runs.runs = deque((run for run in step_runs.runs if run.serial != serial), MAX_OBSERVATIONS)
            if step_runs.left_out and step_runs.left_out[-1] >= serial:
                step_runs.left_out = deque((each for each in step_runs.left_out if each != serial), MAX_OBSERVATIONS)

    def cancel(self, order: Order) -> None:
        """Drop the timers of a cancelled order."""
        for step in range(len(order.steps)):
            self._timers.pop((order.id, step), None)

    def apply_shop_change(self, before: Floor, after: Floor) -> None:
        """Drop the timers and runs of the steps that a new shop file has removed or rearranged."""

        def is_unchanged(order_id: str, step: int) -> bool:
            old = before.orders[order_id]
            new = after.orders[order_id]
            same_route = [progress.stage for progress in old.steps] == [progress.stage for progress in new.steps]
            return same_route and new.product in after.shop.product and new.steps[step].status == old.steps[step].status

        steps = steps_by_key(after.shop)
        self._timers = {operation: timer for operation, timer in self._timers.items() if is_unchanged(*operation)}
        self._free_since = {machine: at for machine, at in self._free_since.items() if machine in after.machines}
        self.by_step = defaultdict(StepRuns, {key: runs for key, runs in self.by_step.items() if key in steps})

    def _start_or_resume(
        self, before: Floor, event: ProgressEvent, after: Floor, timer: _OperationTimer, at: int
    ) -> None:
        """Set the timer of an operation that a machine has just turned to. Only a start tells when it did so."""
        progress = before.progress(timer.operation)
        if (
            event.action != "start"
            or before.machines[event.machine].reported_down
            or self._hides_changeover(before, event, at)
        ):
            timer.interval = None
        elif progress.status == "waiting" and not (progress.done or progress.scrap or event.done):
            timer.start_interval(after, 0, at, includes_setup=True)
        else:
            timer.resume(at)

    def _hides_changeover(self, before: Floor, event: ProgressEvent, at: int) -> bool:
        """Return whether a changeover was due and not reported, and the machine was not free for even half of it."""
        machine = event.machine
        rule = before.shop.changeovers_of(machine)
        changeover = rule.between(before.family_on(machine), before.family(event.order_id)) if rule else 0
        if not changeover or machine not in self._free_since:
            return False
        return 2 * before.calendar(machine).open_time(self._free_since[machine], at) < changeover

    def _finish(self, before: Floor, event: ProgressEvent, order: Order, step: int, at: int, serial: int) -> None:
        """Store the run of a finished operation, or count it as left out. An inferred finish has no time of its own."""
        operation = order.id, step
        progress = order.steps[step]
        timer = self._timers.pop(operation, None)
        earlier_visits = sum(earlier.stage == progress.stage for earlier in order.steps[:step])
        step_runs = self.by_step[StepKey(order.product, progress.stage, earlier_visits)]
        if timer is None or progress.ended is None or before.machines[event.machine].running != operation:
            step_runs.left_out.append(serial)
            return
        pieces = max(order.quantity_reaching(step), progress.done + progress.scrap)
        if timer.interval and _accounts_for_pieces(before.progress(operation), event, pieces):
            timer.end_interval(before, pieces, at)
        if not timer.has_measurement(before):
            step_runs.left_out.append(serial)
            return
        run = MeasuredRun(
            serial=serial,
            at=at,
            order_id=order.id,
            machine=timer.machine,
            worked_ms=timer.worked_ms,
            pieces=timer.pieces,
            loads=timer.loads,
            includes_setup=timer.includes_setup,
            covers_most_pieces=2 * timer.pieces >= pieces,
        )
        step_runs.runs.append(run)


def _known_supply(floor: Floor, operation: OperationId, count: float, at: int) -> float:
    """Return how many pieces are known to have arrived at an operation, or infinity if all have.

    They are the batch in hand, and those that the step before has counted.
    """
    order_id, step = operation
    order = floor.orders[order_id]
    batch_size = order.transfer_batch if step else None
    if batch_size is None:
        return math.inf
    supplier = order.steps[step - 1]
    latest_departure = at - floor.step((order_id, step - 1)).wait_after * floor.shop.unit_ms
    if supplier.status == "done" and (supplier.ended or 0) <= latest_departure:
        return math.inf
    delivered = math.floor(supplier.done / batch_size + _EPSILON) if supplier.reported <= latest_departure else 0
    begun = math.ceil(count / batch_size - _EPSILON)
    return batch_size * max(1, begun, delivered)


def _accounts_for_pieces(progress: StepProgress, finish: ProgressEvent, pieces: float) -> bool:
    """Return whether a final count covers nearly all pieces. Those that it lacks may be scrap, or never begun."""
    if not finish.done:
        return True
    return finish.done + max(progress.scrap, finish.scrap or 0) >= (1 - _MAX_MISSING_SHARE) * pieces
