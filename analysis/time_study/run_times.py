"""Measures working times from the machines' reports, with a timer for each machine that works on a step.

Only a step's first pass is timed, and only if the step is a copy of one in the shop file. The recorder reads from the
floor before and after an event what the event has meant, so it follows the same conclusions as the daemon.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from ...shop.events import Event, OrderEvent, PlannerEvent, ProgressEvent
from ...shop.floor import Floor
from ...shop.order import MAX_OVERRUN_FACTOR, Order, StepProgress, round_pieces
from ...shop.transitions.renames import Renames
from ...shop.transitions.timestamps import is_outdated
from .run_timer import REPORT_GRACE_MS, RunTimer, read_counts
from .step_runs import MeasuredRun, StepKey, StepRuns, find_step_key, steps_by_key

_MAX_MISSING_SHARE = 0.1
"""The share of the pieces that a final count may lack."""


class Change(NamedTuple):
    """An event with the floor before and after it. It happened `at` an instant, and has the number `serial`."""

    before: Floor
    event: Event
    after: Floor
    at: int
    serial: int


class _StepChange(NamedTuple):
    """What an event did to one step. `order` and the position `step` are those after the event."""

    order: Order
    step: int
    old: StepProgress
    new: StepProgress

    @property
    def id(self) -> _StepId:
        return _StepId(self.order.id, self.new.id)


class _StepId(NamedTuple):
    """Identifies a step of an order, also when the order's route changes."""

    order_id: str
    step_id: int


@dataclass(slots=True)
class _StepTimers:
    """The timers of one open step, by machine."""

    by_machine: dict[str, RunTimer] = field(default_factory=dict)
    is_untimed: bool = False
    """Whether nothing more can be measured, because the step is in a second pass or its counts were wrong."""


class _SuspendedTimer(NamedTuple):
    """The timer of work that was only concluded to be over, by the event numbered `serial`."""

    step_id: _StepId
    timer: RunTimer
    serial: int


class RunRecorder:
    """Times the work under way, and keeps the latest measured runs of each product's steps in `by_step`."""

    def __init__(self) -> None:
        self.by_step: defaultdict[StepKey, StepRuns] = defaultdict(StepRuns)
        self._open_steps: defaultdict[_StepId, _StepTimers] = defaultdict(_StepTimers)
        self._suspended: dict[str, _SuspendedTimer] = {}
        """By machine. Such a timer goes on if the machine's next report shows that the work did."""
        self._free_since: dict[str, int] = {}

    def record_progress(self, change: Change) -> None:
        """Record a machine's report. One report may finish or reopen several steps, and interrupt other work."""
        before, event, after, at, _ = change
        assert isinstance(event, ProgressEvent)
        machine = event.machine
        steps = list(_changed_steps(before.orders[event.order_id], after.orders[event.order_id]))
        self._interrupt_other_work(change, event, steps)
        if event.action == "start" and not steps:
            self._record_repeated_start(change, event)
        for step in steps:
            if step.old.status == "done" and step.new.status != "done":
                self._reopen(change, step)
            if _has_corrected_counts(step, machine):
                self._discard(change, step)
            if step.old.status != "done" or step.new.status != "done":
                self._time_report(change, event, step)
            if step.old.status != "done" and step.new.status == "done":
                self._finish(change, step)
        self._suspended.pop(machine, None)
        if not set(before.machines[machine].running) <= set(after.machines[machine].running):
            self._free_since[machine] = at

    def record_order_change(self, change: Change) -> None:
        """Record an order message, or a planner's action on an order."""
        event = change.event
        assert isinstance(event, OrderEvent | PlannerEvent) and event.order_id is not None
        old_order = change.before.orders.get(event.order_id)
        order = change.after.orders[event.order_id]
        if old_order is None:
            return
        is_replaced = order.cancelled or old_order.cancelled or order.product != old_order.product
        kept_ids = set() if is_replaced else {progress.id for progress in order.steps}
        for progress in old_order.steps:
            if progress.id not in kept_ids:
                self._drop_timers(_StepId(order.id, progress.id))
        if is_replaced:
            return
        for step in _changed_steps(old_order, order):
            if step.old.status == "done" and step.new.status != "done":
                self._reopen(change, step)
            if event.action == "rework":
                if step.new.done < step.old.done:
                    self._open_steps[step.id].is_untimed = True
            elif _is_corrected_by_planner(event, step):
                self._discard(change, step)
            if step.old.status != "done" and step.new.status == "done":
                self._finish(change, step)

    def record_breakdown_or_repair(self, before: Floor, machine: str, is_down: bool, at: int) -> None:
        """Pause or resume the timers of a machine's work. After a lost link, the time of the change is unknown."""
        self._suspended.pop(machine, None)
        for _, timer in self._running_timers(before, machine):
            if before.machines[machine].unknown:
                timer.interval = None
            elif is_down:
                timer.pause(before, at)
            else:
                timer.resume(at)

    def accrue_worked_time(self, floor: Floor, until: int) -> None:
        """Count the time worked so far by a calendar that is about to change."""
        self._suspended.clear()
        for machine in floor.machines:
            for _, timer in self._running_timers(floor, machine):
                if timer.interval and timer.interval.is_running and timer.interval.counted_until < until:
                    timer.accrue(floor, until)

    def undo(self, before: Floor, machine: str, after: Floor, serial: int | None) -> None:
        """Remove what the report numbered `serial` measured. The work it touched is timed anew from its next count."""
        self._suspended.clear()
        for step_id, _ in list(self._running_timers(before, machine)):
            del self._open_steps[step_id].by_machine[machine]
        for order in after.orders.values():
            old_order = before.orders[order.id]
            if old_order is order:
                continue
            for step in _changed_steps(order, old_order):
                if step.old.status == "done" or step.old.id not in (progress.id for progress in order.steps):
                    self._drop_timers(step.id)
                elif step.id in self._open_steps:
                    self._open_steps[step.id].by_machine.clear()
        if serial is not None:
            for step_runs in self.by_step.values():
                step_runs.undo(serial)

    def apply_shop_change(self, before: Floor, after: Floor, renames: Renames) -> None:
        """Follow a new shop file's names, and drop the timers and runs of what it has removed or changed."""
        keys = steps_by_key(after.shop)
        renamed = {key.renamed(renames): step_runs for key, step_runs in self.by_step.items()}
        self.by_step = defaultdict(StepRuns, {key: step_runs for key, step_runs in renamed.items() if key in keys})
        if renames.machines:
            for step_runs in self.by_step.values():
                step_runs.rename_machines(renames)
        self._free_since = {machine: at for machine, at in self._free_since.items() if machine in after.machines}

        open_steps = self._open_steps
        self._open_steps = defaultdict(_StepTimers)
        for order in after.open_orders():
            old_statuses = {progress.id: progress.status for progress in before.orders[order.id].steps}
            for definition, progress in zip(order.route, order.steps, strict=True):
                step_id = _StepId(order.id, progress.id)
                if step_id not in open_steps or old_statuses.get(progress.id) != progress.status:
                    continue
                kept = self._open_steps[step_id]
                kept.is_untimed = open_steps[step_id].is_untimed
                for timer in open_steps[step_id].by_machine.values():
                    timer.step = definition
                    timer.machine = renames.machines.get(timer.machine, timer.machine)
                    if after.shop.stage_of.get(timer.machine) == progress.stage:
                        kept.by_machine[timer.machine] = timer

    def _running_timers(self, floor: Floor, machine: str) -> Iterator[tuple[_StepId, RunTimer]]:
        for order_id, step in floor.machines[machine].running:
            step_id = _StepId(order_id, floor.progress((order_id, step)).id)
            timers = self._open_steps.get(step_id)
            if timers and machine in timers.by_machine:
                yield step_id, timers.by_machine[machine]

    def _drop_timers(self, step_id: _StepId) -> None:
        self._open_steps.pop(step_id, None)
        self._suspended = {machine: each for machine, each in self._suspended.items() if each.step_id != step_id}

    def _interrupt_other_work(self, change: Change, event: ProgressEvent, steps: list[_StepChange]) -> None:
        """Pause the timers of the work that a report has pushed off its machine.

        Only a start or a changeover tells when the machine turned away. Pieces that it reports without one were made
        at some unknown time, which a machine with one place must have taken from its running work.
        """
        machine = event.machine
        reported = {step.id for step in steps if _is_reported_on(step, machine)}
        still_running = {step_id for step_id, _ in self._running_timers(change.after, machine)}
        has_new_pieces = any(step.new.work_on(machine).good > step.old.work_on(machine).good for step in steps)
        has_one_place = change.before.shop.machine[machine].concurrent == 1
        for step_id, timer in self._running_timers(change.before, machine):
            if step_id in reported or timer.interval is None:
                continue
            if step_id in still_running:
                if has_one_place and has_new_pieces and change.at > timer.interval.first.at + REPORT_GRACE_MS:
                    timer.interval = None
            elif event.action in ("start", "changeover"):
                timer.pause(change.before, change.at)
            else:
                timer.interval = None

    def _time_report(self, change: Change, event: ProgressEvent, step: _StepChange) -> None:
        """Set a step's timers by a report, which need not be about that step."""
        machine = event.machine
        if step.new.status != "done" and step.id in self._open_steps:
            for name, other in self._open_steps[step.id].by_machine.items():
                if name != machine and step.new.work_on(name).status == "ended":
                    other.interval = None
        if not _is_reported_on(step, machine) or find_step_key(change.after.shop, step.order, step.step) is None:
            return
        timers = self._open_steps[step.id]
        timer = timers.by_machine.setdefault(machine, RunTimer(step.order.route[step.step], machine))
        old = step.old.work_on(machine)
        new = step.new.work_on(machine)
        if is_outdated(event, old.timestamp):
            # These pieces are missing from an interval that has been measured already.
            timer.is_abandoned = timer.is_abandoned or (new.good, new.scrap) != (old.good, old.scrap)
            return
        if event.action == "finish" or new.good > old.good or (step.new.status == "done" and new.scrap > old.scrap):
            self._record_count(change, event, step, timer)
        elif event.action == "start" and new.status == "running":
            self._record_start(change, event, step, timer)
        elif event.action == "progress" and old.status != "running":
            timer.interval = None
        if new.status == "ended":
            timer.interval = None
        elif new.status == "paused" and event.action == "pause":
            timer.record_pause(change.before, change.at)
        elif new.status == "paused":
            timer.pause(change.before, change.at)

    def _record_start(self, change: Change, event: ProgressEvent, step: _StepChange, timer: RunTimer) -> None:
        machine = event.machine
        old = step.old.work_on(machine)
        reading = read_counts(change.after, step.order, step.step, machine, change.at)
        if old.status != "running" and (
            change.before.machines[machine].reported_down or self._hides_changeover(change.before, event, change.at)
        ):
            timer.interval = None
        elif old.status != "ended":
            if not change.before.machines[machine].reported_down:
                timer.record_restart(change.before, reading)
        elif old.started is None and not reading.own_pieces:
            # Pieces that a later step has processed, and that nobody has counted here, show an earlier start.
            if step.old.done <= step.old.counted:
                timer.start_interval(reading, includes_setup=True)
        elif reading.own_pieces and not timer.step.setup and timer.last_increment:
            # The machine is back for another stint. Whether it needs its setup again is not known.
            timer.start_interval(reading)

    def _record_repeated_start(self, change: Change, event: ProgressEvent) -> None:
        """Record a start without a timestamp on running work. It leaves the floor as it is, but ends an idle time."""
        floor = change.after
        state = floor.machines[event.machine]
        if event.at is not None or state.reported_down:
            return
        order = floor.orders[event.order_id]
        timers = dict(self._running_timers(floor, event.machine))
        for step, progress in enumerate(order.steps):
            if timer := timers.get(_StepId(order.id, progress.id)):
                timer.record_restart(floor, read_counts(floor, order, step, event.machine, change.at))

    def _record_count(self, change: Change, event: ProgressEvent, step: _StepChange, timer: RunTimer) -> None:
        """End a timer's interval at a count or a finish, and begin the next if the work goes on."""
        machine = event.machine
        reading = read_counts(change.after, step.order, step.step, machine, change.at)
        is_down = change.after.machines[machine].reported_down
        if _may_hold_pieces_of_others(event, step):
            timer.interval = None
        elif is_down and step.new.work_on(machine).status == "running":
            return  # A breakdown leaves a piece half done, so the interval goes on to the next count.
        elif event.action == "finish" and step.new.status == "done" and len(step.new.work) == 1:
            # The pieces that a final count lacks may be scrap, or never begun.
            pieces = max(step.order.quantity_reaching(step.step), step.new.done + step.new.scrap)
            if (event.done or event.made) and reading.own_pieces < (1 - _MAX_MISSING_SHARE) * pieces:
                timer.interval = None
            reading = reading._replace(own_pieces=pieces, step_pieces=pieces)
        timer.end_interval(change.before, reading, event.made or 0)
        if not is_down:
            timer.start_interval(reading, follows_count=event.action != "start")

    def _hides_changeover(self, before: Floor, event: ProgressEvent, at: int) -> bool:
        """Return whether a changeover was due and not reported, and the machine was not free for even half of it."""
        machine = event.machine
        rule = before.shop.changeovers_of(machine)
        changeover = rule.between(before.family_on(machine), before.family(event.order_id)) if rule else 0
        free_since = at if before.machines[machine].running else self._free_since.get(machine)
        if not changeover or free_since is None:
            return False
        return 2 * before.calendar(machine).open_time(free_since, at) < changeover

    def _reopen(self, change: Change, step: _StepChange) -> None:
        """Record that a step is open again. The later steps may have waited for pieces that seemed to be there."""
        event = change.event
        old = step.old
        for later in step.order.steps[step.step + 1 :]:
            if timers := self._open_steps.get(_StepId(step.order.id, later.id)):
                for timer in timers.by_machine.values():
                    timer.is_abandoned = True
        if old.finish_is_concluded:
            if isinstance(event, ProgressEvent):
                self._resume_suspended(change, event.machine, step)
        elif not old.doubtful:
            self._open_steps[step.id].is_untimed = True
            had_all_counted = old.counted + old.counted_scrap >= step.order.quantity_reaching(step.step)
            is_refuted = isinstance(event, ProgressEvent) and not had_all_counted
            if is_refuted or (isinstance(event, PlannerEvent) and event.action == "reopen"):
                self._discard(change, step)

    def _resume_suspended(self, change: Change, machine: str, step: _StepChange) -> None:
        suspended = self._suspended.get(machine)
        step_runs = self._runs_of(change.after, step)
        if suspended and suspended.step_id == step.id and step_runs and suspended.serial in step_runs.left_out:
            step_runs.left_out.remove(suspended.serial)
            self._open_steps[step.id].by_machine[machine] = suspended.timer

    def _discard(self, change: Change, step: _StepChange) -> None:
        """Drop all that has been measured of a step, because its counts or its finish were wrong."""
        if step_runs := self._runs_of(change.after, step):
            step_runs.withdraw(step.order, change.serial)
        if step.old.status != "done" or step.new.status != "done":
            self._open_steps[step.id].is_untimed = True

    def _finish(self, change: Change, step: _StepChange) -> None:
        """Store each machine's run of a step that is done. Time after a machine's last count or finish is not in it."""
        timers = self._open_steps.pop(step.id, None) or _StepTimers()
        step_runs = self._runs_of(change.after, step)
        if step_runs is None:
            return
        pieces = max(step.order.quantity_reaching(step.step), step.new.done + step.new.scrap)
        runs = [
            MeasuredRun(
                serial=change.serial,
                at=change.at,
                order_id=step.order.id,
                machine=timer.machine,
                worked_ms=timer.worked_ms,
                pieces=timer.pieces,
                loads=timer.loads,
                includes_setup=timer.includes_setup,
                covers_most_pieces=2 * timer.pieces >= pieces,
            )
            for timer in timers.by_machine.values()
            if not timers.is_untimed and timer.has_measurement(change.before)
        ]
        if runs:
            step_runs.runs.extend(runs)
            return
        step_runs.left_out.append(change.serial)
        if step.new.finish == "later_start" and not timers.is_untimed:
            # Only work beyond its standard time is concluded to be over. Losing those runs would understate the time.
            for work in step.old.running_work:
                if timer := timers.by_machine.get(work.machine):
                    self._suspended[work.machine] = _SuspendedTimer(step.id, timer, change.serial)

    def _runs_of(self, floor: Floor, step: _StepChange) -> StepRuns | None:
        key = find_step_key(floor.shop, step.order, step.step)
        return self.by_step[key] if key else None


def _changed_steps(before: Order, after: Order) -> Iterator[_StepChange]:
    """Yield each step of `after` that is new or is not the same object as in `before`."""
    old_steps = {progress.id: progress for progress in before.steps}
    for step, new in enumerate(after.steps):
        old = old_steps.get(new.id) or StepProgress(new.stage, new.id)
        if old is not new:
            yield _StepChange(after, step, old, new)


def _is_reported_on(step: _StepChange, machine: str) -> bool:
    """Return whether a machine's report was about a step, and has not only pushed it aside or concluded it."""
    old = step.old.work_on(machine)
    new = step.new.work_on(machine)
    if (old.timestamp, old.started, old.good, old.scrap) != (new.timestamp, new.started, new.good, new.scrap):
        return True
    return step.old.ended is None and step.new.ended is not None


def _has_corrected_counts(step: _StepChange, machine: str) -> bool:
    """Return whether a machine's report takes earlier counts back, has them read anew, or cannot be believed."""
    if max(step.new.counted, step.new.counted_scrap) > MAX_OVERRUN_FACTOR * step.order.quantity:
        return step.old.status != "done"
    for old in step.old.work:
        new = step.new.work_on(old.machine)
        gain = round_pieces(new.good + new.scrap - old.good - old.scrap)
        is_read_anew = step.new.separate_totals and not step.old.separate_totals and old.good_of_others > 0
        if gain < 0 or is_read_anew or (gain and old.machine != machine):
            return True
    return False


def _is_corrected_by_planner(event: OrderEvent | PlannerEvent, step: _StepChange) -> bool:
    """Return whether a planner has overruled the number of pieces that a step's reports gave."""
    if event.action not in ("correct_count", "complete_step", "reopen") or not step.old.work:
        return False
    gain = round_pieces(step.new.counted + step.new.counted_scrap - step.old.counted - step.old.counted_scrap)
    # A final count from the planner may add pieces that were made after the last report.
    return gain < 0 or (gain > 0 and event.action == "correct_count")


def _may_hold_pieces_of_others(event: ProgressEvent, step: _StepChange) -> bool:
    """Return whether a report's gain may include pieces that another machine has made and not counted."""
    others = [work for work in step.old.work if work.machine != event.machine]
    if not others or event.made is not None or (event.done and step.new.separate_totals):
        return False
    return not step.old.work_on(event.machine).good or any(work.status == "running" for work in others)
