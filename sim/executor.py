"""Executes a plan's dispatch lists in SimPy, with the durations and working hours that the caller gives.

The machines follow only the order of their lists and the rules of the floor, never the planned times. With standard
durations and no new breakdown they must reproduce the plan, which is what the check tests. The Monte Carlo
replications execute the same lists with random durations and breakdowns.

This module shares no scheduling code with the solver, so that a defect there cannot hide itself here.
"""

from array import array
from bisect import bisect_right
from collections.abc import Generator, Iterable, Mapping, Sequence
from functools import cached_property, lru_cache
from heapq import heapreplace
from itertools import pairwise
from operator import attrgetter, itemgetter
from typing import Any, NamedTuple

import simpy

from ..shop.calendar import Window
from ..shop.order import OperationId
from ..shop.plan import Plan
from ..shop.tasks import Task
from ..shop.values import DAY_MS
from .calendar_cursor import CalendarCursor, NeverOpen

NEVER = 2**62
"""The end time of work for which the machine has no open time left."""

Process = Generator[simpy.Event, Any]
"""A SimPy process."""

_operation_id = attrgetter("order_id", "step")
_window_end = itemgetter(1)


class TransferBatches(NamedTuple):
    """How an operation works through the transfer batches of its order."""

    durations: Sequence[int]
    """The standard work on each batch that has not yet left."""
    overlaps: bool
    """Whether the operation may start as soon as its predecessor has delivered the first batch."""
    offset: int
    """With `overlaps`, the index of its first batch among the predecessor's remaining batches.

    A negative value means that so many batches have already arrived.
    """


class ExecutionModel:
    """A plan's dispatch lists, prepared once so that they can be executed many times.

    An operation is identified by its number, which is its index in `plan.operations`. Its data is held in lists that
    are indexed by that number: the check builds a model for every plan, and a record per operation would slow it down.

    The plan may be invalid. A machine's list is then cut off before the first operation that the machine cannot do.
    Working hours are known up to `horizon`. By default that leaves room for runs that are far slower than the plan.
    """

    def __init__(self, plan: Plan, horizon: int | None = None) -> None:
        workload = plan.workload
        count = len(plan.operations)
        self.plan = plan
        self.numbers: dict[OperationId, int] = dict(zip(map(_operation_id, plan.operations), range(count), strict=True))
        self.predecessors = [-1] * count
        """The number of the order's previous operation, or -1 for its first open step."""
        self.ready = [0] * count
        """The earliest start of the order."""
        self.not_before: dict[int, int] = {}
        """The earliest start of each operation that has one of its own."""
        self.transports = [0] * count
        """The wait for cooling or transport after the predecessor."""
        self.standard_durations = [0] * count
        self.changeovers = [0] * count
        """The changeover before the operation, worked out from the shop's rules and not taken from the plan."""
        self.batches: list[TransferBatches | None] = [None] * count
        """None for an order that moves whole."""
        self.must_fit: set[int] = set()
        """The operations that may start only if their standard duration fits into the rest of the shift."""
        self.unpausable: set[int] = set()
        """The operations that are finished in overtime instead of pausing at the end of a shift."""
        self.lists = {machine: self._add_list(machine) for machine in workload.floor.machines if plan.lists[machine]}
        """For each machine that has work, the numbers of its operations in order."""

        if horizon is None:
            horizon = workload.now + 4 * plan.makespan + 120 * DAY_MS
        horizon = max([horizon, *(run.end for runs in workload.fixed_runs.values() for run in runs)])
        calendars = {machine: workload.floor.calendar(machine) for machine in (*self.lists, *workload.fixed_runs)}
        windows = {calendar: calendar.windows(workload.now, horizon) for calendar in set(calendars.values())}
        self.shifts = {machine: windows[calendar] for machine, calendar in calendars.items()}
        """The working hours of each machine that has a list or a fixed run."""

    @cached_property
    def last_numbers(self) -> Mapping[str, int]:
        """The number of each planned order's last operation, in the order of the workload's jobs."""
        jobs = self.plan.workload.jobs
        return {order_id: self.numbers[order_id, job.tasks[-1].step] for order_id, job in jobs.items()}

    def execute_as_planned(self, *, all_machines_up: bool = False) -> Execution:
        """Execute the lists with standard durations and no new breakdown.

        With `all_machines_up`, machines that are down count as repaired at the start of the plan.
        """
        floor = self.plan.workload.floor
        now = self.plan.workload.now
        up_at = {machine: now if all_machines_up else floor.expected_up_at(machine, now) for machine in self.shifts}
        fixed_runs = self.plan.workload.fixed_runs
        run_durations = {machine: [run.work_ms for run in runs] for machine, runs in fixed_runs.items()}
        return Execution(self, self.standard_durations, run_durations, up_at, self.shifts)

    def _add_list(self, machine: str) -> list[int]:
        """Fill in the data of a machine's operations and return their numbers, up to the first that it cannot do."""
        workload = self.plan.workload
        shop = workload.floor.shop
        operation_ids = list(map(_operation_id, self.plan.lists[machine]))
        required_head = workload.queues.get(machine, ())
        if any(listed != required for listed, required in zip(operation_ids, required_head, strict=False)):
            return []

        jobs = workload.jobs
        numbers = self.numbers
        rule = shop.changeovers_of(machine)
        family = workload.family.get(machine)
        doable = []
        for operation_id in operation_ids:
            order_id, step = operation_id
            if order_id not in jobs:
                break
            job = jobs[order_id]
            tasks = job.tasks
            index = step - tasks[0].step
            if not 0 <= index < len(tasks):
                break
            task = tasks[index]
            duration = task.work.get(machine)
            predecessor = numbers.get((order_id, step - 1)) if index else -1
            if duration is None or predecessor is None:
                break

            number = numbers[operation_id]
            doable.append(number)
            self.predecessors[number] = predecessor
            self.ready[number] = job.ready
            if task.not_before:
                self.not_before[number] = task.not_before
            self.transports[number] = task.wait
            self.standard_durations[number] = duration
            if rule and family != task.family:
                if not task.running:
                    self.changeovers[number] = rule.between(family, task.family)
                family = task.family
            if task.shares:
                self.batches[number] = _transfer_batches(task, tasks[index - 1] if index else None, machine)
            if task.unbroken:
                self.must_fit.add(number)
                self.unpausable.add(number)
            elif task.started and not job.order.route[step].pausable:
                self.unpausable.add(number)
        return doable


class Execution:
    """One execution of the lists. Creating it runs the simulation to its end.

    `durations` holds the time that each operation really takes, by number. The results are indexed by number too.
    For each machine, `run_durations` holds the time that each of its fixed runs really takes, `up_at` is when it can
    first work, and `open_windows` is its open time without any breakdowns.
    """

    def __init__(
        self,
        model: ExecutionModel,
        durations: Sequence[int],
        run_durations: Mapping[str, Sequence[int]],
        up_at: Mapping[str, int],
        open_windows: Mapping[str, Iterable[Window]],
    ) -> None:
        self.starts = [NEVER] * len(durations)
        """When the work starts, or NEVER if it is not done."""
        self.changeover_starts = [0] * len(durations)
        """When the changeover starts, or 0 if there is none."""
        self.batch_ends: list[Sequence[int]] = [()] * len(durations)
        """When each transfer batch leaves the machine. An order that moves whole is one batch.

        The entry is `(NEVER,)` if the open time runs out, and empty if the machine never reaches the operation.
        """
        self.fixed_run_ends: dict[str, list[int]] = {}
        """When each fixed run of each machine ends, or NEVER if the open time runs out."""
        self._model = model
        self._durations = durations
        self._awaited: dict[int, simpy.Event] = {}
        self._env = simpy.Environment(model.plan.workload.now)
        self._last_piece_made: dict[int, int] = {}
        cursors = {machine: CalendarCursor(open_windows[machine]) for machine in model.shifts}
        for machine, machine_durations in run_durations.items():
            self._do_fixed_runs(machine, machine_durations, cursors[machine], up_at[machine])
        for machine in model.lists:
            self._env.process(self._run_machine(machine, cursors[machine], up_at[machine]))
        self._env.run()

    def arrivals(self, number: int) -> Sequence[int]:
        """Return when each transfer batch is available at an operation whose predecessor has been executed."""
        model = self._model
        predecessor = model.predecessors[number]
        batches = model.batches[number]
        transport = model.transports[number]
        if batches is None or not batches.overlaps:
            arrival = model.ready[number] if predecessor < 0 else self.batch_ends[predecessor][-1] + transport
            return [arrival] * (len(batches.durations) if batches else 1)
        departures = self.batch_ends[predecessor]
        arrivals = [departure + transport for departure in departures] if transport else departures
        offset = batches.offset
        if offset < 0:
            return [*[model.ready[number]] * -offset, *arrivals]
        return arrivals[offset:] if offset else arrivals

    def _do_fixed_runs(self, machine: str, durations: Sequence[int], cursor: CalendarCursor, up_at: int) -> None:
        """Work out when a machine's fixed runs end. They run side by side from `up_at` on.

        Where the plan has a run end before the operation of its step, the step's last batch waits for that run.
        """
        model = self._model
        workload = model.plan.workload
        ends = self.fixed_run_ends.setdefault(machine, [])
        for run, duration in zip(workload.fixed_runs[machine], durations, strict=True):
            try:
                end = cursor.fork().work(up_at, duration) if duration else workload.now
            except NeverOpen:
                end = NEVER
            ends.append(end)
            number = model.numbers.get(run.id)
            if number is not None and run.quantity and run.end <= model.plan.operations[number].end:
                self._last_piece_made[number] = max(end, self._last_piece_made.get(number, end))

    def _initial_places(self, machine: str, up_at: int) -> list[int]:
        """Return when each of a machine's places is free for its list, the earliest first."""
        model = self._model
        run_ends = sorted(max(up_at, end) for end in self.fixed_run_ends.get(machine, ()))
        concurrent = model.plan.workload.floor.shop.machine[machine].concurrent
        count = min(concurrent, len(model.lists[machine]) + len(run_ends) + 1)
        return ([up_at] * count + run_ends)[-count:]

    def _run_machine(self, machine: str, cursor: CalendarCursor, up_at: int) -> Process:
        """Work through one machine's list, from `up_at` on.

        A machine with several places starts an operation when one is free and the operation ahead of it has started.

        Closed time, breakdowns and late batches only stretch an operation, so each operation is a single timeout.
        This is the inner loop of the check and of the replications, so the common cases are written out in place.
        """
        env = self._env
        model = self._model
        awaited = self._awaited
        batch_ends = self.batch_ends
        shifts = model.shifts[machine]
        rule = model.plan.workload.floor.shop.changeovers_of(machine)
        may_change_over_ahead = bool(rule and rule.ahead)
        changeover_under_way = model.plan.workload.busy.get(machine, 0)
        not_before = model.not_before
        last_piece_made = self._last_piece_made
        places = self._initial_places(machine, up_at)
        is_concurrent = len(places) > 1
        start_cursor = cursor  # On a concurrent machine it follows the starts, and each operation gets a fork.
        free_at = places[0]
        for number in model.lists[machine]:
            predecessor = model.predecessors[number]
            if predecessor < 0:
                arrival = model.ready[number]
            else:
                if not batch_ends[predecessor]:
                    yield awaited.setdefault(predecessor, simpy.Event(env))
                arrival = batch_ends[predecessor][-1] + model.transports[number]
            duration = self._durations[number]
            batches = model.batches[number]
            changeover = model.changeovers[number]
            ends: Sequence[int]
            try:
                if arrival >= NEVER:
                    raise NeverOpen
                if batches:
                    arrivals = self.arrivals(number)
                    arrival = arrivals[0]
                if number in not_before:
                    arrival = max(arrival, not_before[number])

                if changeover_under_way:
                    free_at = max(free_at, cursor.work(up_at, changeover_under_way))
                    changeover_under_way = 0
                if is_concurrent:
                    start_cursor.advance_to_open(free_at)
                    cursor = start_cursor.fork()
                if changeover:
                    changeover_start = free_at if may_change_over_ahead or free_at > arrival else arrival
                    if not cursor.opens <= changeover_start < cursor.closes:
                        changeover_start = cursor.advance_to_open(changeover_start)
                    self.changeover_starts[number] = changeover_start
                    if changeover_start + changeover <= cursor.closes:
                        free_at = changeover_start + changeover
                    else:
                        free_at = cursor.work(changeover_start, changeover)

                start = arrival if arrival > free_at else free_at
                if number in model.must_fit:
                    start = _first_start_that_fits(cursor, shifts, start, model.standard_durations[number])
                elif not cursor.opens <= start < cursor.closes:
                    start = cursor.advance_to_open(start)

                if batches:
                    standard = model.standard_durations[number]
                    work = batches.durations
                    if duration != standard:
                        work = _scale_batches(work, standard, duration)
                    if number in model.must_fit:
                        ends = _work_without_pause(cursor, shifts, start, standard, work)
                    else:
                        ends = cursor.work_batches(start, arrivals, work)
                elif start + duration <= cursor.closes:
                    ends = (start + duration,)
                elif number in model.unpausable:
                    ends = _work_without_pause(cursor, shifts, start, model.standard_durations[number], [duration])
                else:
                    ends = (cursor.work(start, duration),)
                self.starts[number] = start
                free_at = ends[-1]
                if is_concurrent:
                    heapreplace(places, free_at)
                    free_at = max(start, places[0])
                if number in last_piece_made:
                    ends = (*ends[:-1], max(ends[-1], last_piece_made[number]))
            except NeverOpen:
                # The daemon would set the order aside, and the machine would go on with its list.
                ends = (NEVER,)
            batch_ends[number] = ends
            if number in awaited:
                awaited.pop(number).succeed()
            delay = free_at - env.now
            yield simpy.Timeout(env, delay if delay > 0 else 0)


def _transfer_batches(task: Task, previous: Task | None, machine: str) -> TransferBatches:
    """Return the batches of a task on a machine. `previous` is the open task before it in the order, if any."""
    durations = _batch_durations(task.work[machine], task.setup.get(machine, 0), task.shares)
    if previous is None or not task.overlaps:
        return TransferBatches(durations, False, 0)
    if task.shares[0] and previous.shares[0]:  # No batch has left either step, which is the usual case.
        return TransferBatches(durations, True, 0)
    return TransferBatches(durations, True, task.batches_passed - previous.batches_passed)


@lru_cache(maxsize=4096)  # Most operations are the same from one plan to the next.
def _batch_durations(work: int, setup: int, shares: tuple[float, ...]) -> Sequence[int]:
    """Return the standard work on each batch that has not yet left. The first batch includes the setup."""
    totals = (setup + int((work - setup) * share + 0.5) for share in shares if share)
    return array("q", (after - before for before, after in pairwise((0, *totals))))


def _scale_batches(batch_durations: Sequence[int], standard: int, duration: int) -> Sequence[int]:
    """Return the work on each batch of an operation that takes `duration` instead of its `standard` time."""
    if not standard:
        return [*batch_durations[:-1], duration]
    return [batch * duration // standard for batch in batch_durations]


def _first_start_that_fits(cursor: CalendarCursor, shifts: Sequence[Window], earliest: int, standard: int) -> int:
    """Return the first instant at which the machine is working and the standard duration fits into its shift.

    The fit is judged by the shifts alone, because nobody foresees a breakdown. Raise NeverOpen if it never fits.
    """
    start = earliest
    for index in range(bisect_right(shifts, earliest, key=_window_end), len(shifts)):
        opens, closes = shifts[index]
        if max(start, opens) + standard <= closes:
            start = cursor.advance_to_open(max(start, opens))
            if start < closes and start + standard <= closes:
                return start
    raise NeverOpen


def _work_without_pause(
    cursor: CalendarCursor, shifts: Sequence[Window], start: int, standard: int, batch_durations: Sequence[int]
) -> list[int]:
    """Return when each batch ends, for work that must not pause at the end of a shift.

    If its standard duration fitted into the shift, it runs on in overtime. Otherwise it pauses like any other work.
    A breakdown interrupts it in both cases.
    """
    _, shift_end = shifts[bisect_right(shifts, start, key=_window_end)]
    may_overrun = start + standard <= shift_end
    ends = []
    now = start
    for remaining in batch_durations:
        while now + remaining > cursor.closes and not (may_overrun and cursor.closes == shift_end):
            remaining -= cursor.closes - now
            now = cursor.advance_to_open(cursor.closes)
        now += remaining
        ends.append(now)
    return ends
