"""Defines the workload: the work that is left at one instant, which is the input for planning."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

from .calendar import PLANNING_HORIZON_MS, Calendar
from .deadlock import QueueWalk
from .floor import Floor
from .order import OperationId, Order
from .readonly import ReadOnlyDict, make_fields_read_only
from .running_work import FixedRun, runs_on_finished_steps, split_among_machines
from .tasks import Job, Task, build_job, restrict_to_machine
from .values import DAY_MS, YEAR_MS, tidy_number

_SPARE_CACHE_ENTRIES = 500
"""The shop's route cache is cleared when it has this many entries more than twice the number of orders."""

Queues = Mapping[str, tuple[OperationId, ...]]


@dataclass(frozen=True)
class Workload:
    """The work that is left on a floor at the instant `now`.

    - `jobs`: the orders to plan, by id, in order of arrival.
    - `unplanned`: for each other open order, the reason why it is left out.
    - `family`: the product family that each machine is set up for.
    - `busy`: for each machine with an active changeover, the open time in milliseconds that it still needs.
    - `queues`: the operations with which a machine's list must begin: the running ones, then the machine's queue.
      These never deadlock.
    - `fixed_runs`: for each machine that has any, the running work that the jobs' tasks leave out. It comes before
      the machine's list.
    - `reserve`: the share of the time until each due date that a plan should leave for future orders.

    It is read-only throughout, so the solver and the check of its plans can share one.
    """

    floor: Floor
    now: int
    jobs: Mapping[str, Job]
    unplanned: Mapping[str, str]
    family: Mapping[str, str | None] = field(default_factory=dict)
    busy: Mapping[str, int] = field(default_factory=dict)
    queues: Queues = field(default_factory=dict)
    reserve: float = 0
    fixed_runs: Mapping[str, tuple[FixedRun, ...]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        make_fields_read_only(self, "jobs", "unplanned", "family", "busy", "queues", "fixed_runs")

    @classmethod
    def from_floor(cls, floor: Floor, now: int) -> Workload:
        """Return the workload of a floor at `now`."""
        route_cache = floor.shop.route_cache
        if len(route_cache) > 2 * len(floor.orders) + _SPARE_CACHE_ENTRIES:
            route_cache.clear()
        jobs, unplanned = _build_jobs(floor, now)
        queues = _build_queues(floor, jobs)
        for machine, queue in queues.items():
            for order_id, step in queue:
                jobs[order_id] = _restrict_step(jobs[order_id], step, machine)
        family = {machine: floor.family_on(machine) for machine in floor.machines}
        busy = {machine: left for machine in floor.machines if (left := floor.changeover_left(machine, now))}
        return cls(floor, now, jobs, unplanned, family, busy, queues, fixed_runs=_list_fixed_runs(floor, jobs, now))

    def with_unplanned(self, reasons: Mapping[str, str]) -> Workload:
        """Return the workload with more orders unplanned. `reasons` gives the reason for each, by order id."""
        jobs = {order_id: job for order_id, job in self.jobs.items() if order_id not in reasons}
        queues = {}
        for machine, queue in self.queues.items():
            kept = tuple((order_id, step) for order_id, step in queue if order_id in jobs)
            if kept:
                queues[machine] = kept
        return replace(self, jobs=jobs, unplanned={**self.unplanned, **reasons}, queues=queues)


def _build_jobs(floor: Floor, now: int) -> tuple[dict[str, Job], dict[str, str]]:
    """Return the job for each open order that can be planned, and the reason for each that cannot."""
    jobs = {}
    unplanned = {}
    products = floor.shop.product
    calendar_filter = _CalendarFilter(floor, now)
    for order in floor.open_orders():
        if order.definition is not products.get(order.product) and (reason := _explain_lost_step(floor, order)):
            unplanned[order.id] = reason
        elif order.hold_in_effect:
            unplanned[order.id] = "it is on hold"
        else:
            job_or_reason = calendar_filter.restrict_machines(build_job(floor, order, now))
            if isinstance(job_or_reason, str):
                unplanned[order.id] = job_or_reason
            else:
                jobs[order.id] = job_or_reason
    return jobs, unplanned


def _explain_lost_step(floor: Floor, order: Order) -> str | None:
    """Return why the shop cannot do a step of an order's own route, or None if it can do all."""
    shop = floor.shop
    for step, (definition, progress) in enumerate(zip(order.route, order.steps, strict=True)):
        if progress.status == "waiting":
            machines = shop.eligible_machines(definition, order.definition)
            if not machines:
                return f"step {step + 1} ({progress.stage}) has no machine in the shop file"
            if definition.per_load and not all(shop.capacity(definition, machine) for machine in machines):
                return f"step {step + 1} ({progress.stage}) is done in loads, but the shop file has no capacity for it"
    return None


def _list_fixed_runs(floor: Floor, jobs: Mapping[str, Job], now: int) -> dict[str, tuple[FixedRun, ...]]:
    """Return, by machine, all running work that no running task stands for."""
    runs: dict[str, tuple[FixedRun, ...]] = {}
    for order_id in dict.fromkeys(order_id for state in floor.machines.values() for order_id, _ in state.running):
        order = floor.orders[order_id]
        job = jobs.get(order_id)
        open_runs = job.fixed_runs if job else _runs_of_unplanned_order(floor, order, now)
        for run in (*runs_on_finished_steps(floor, order, now), *open_runs):
            runs[run.machine] = (*runs.get(run.machine, ()), run)
    return runs


def _runs_of_unplanned_order(floor: Floor, order: Order, now: int) -> tuple[FixedRun, ...]:
    return tuple(
        run
        for step, progress in enumerate(order.steps)
        if progress.status == "running"
        for run in split_among_machines(floor, order, step, order.quantity_left(step), now)
    )


class _CalendarFilter:
    """Keeps tasks off machines that never open, or never stay open for long enough."""

    def __init__(self, floor: Floor, now: int) -> None:
        self._shop = floor.shop
        self._now = now
        self._calendars = {machine: floor.calendar(machine) for machine in floor.machines}
        # The coming week settles most cases, and is much faster to search than the whole horizon.
        longest = {
            calendar: calendar.longest_window(now, now + 8 * DAY_MS) for calendar in set(self._calendars.values())
        }
        self._longest_this_week = {machine: longest[calendar] for machine, calendar in self._calendars.items()}
        self._longest_ever: dict[Calendar, int] = {}
        self._all_machines_open = all(longest.values())
        self._pausable_by_definition: dict[int, bool] = {}

    def restrict_machines(self, job: Job) -> Job | str:
        """Return the job with only the machines that can do its tasks, or the reason why one task has none."""
        definition = job.order.definition
        is_pausable = self._pausable_by_definition.get(id(definition))
        if is_pausable is None:
            is_pausable = all(step.pausable for step in definition.route)
            self._pausable_by_definition[id(definition)] = is_pausable
        if self._all_machines_open and is_pausable:
            return job
        tasks = list(job.tasks)
        for index, task in enumerate(tasks):
            if self._all_machines_open and not task.unbroken:
                continue
            work = {machine: time for machine, time in task.work.items() if self._fits(task, machine)}
            if not work:
                return self._explain_no_fit(task)
            if len(work) < len(task.work):
                tasks[index] = task._replace(work=ReadOnlyDict(work))
        return job._replace(tasks=tuple(tasks))

    def _fits(self, task: Task, machine: str) -> bool:
        # Work that may pause can use a window of any length.
        needed = (task.work[machine] or 1) if task.unbroken else 1
        return needed <= self._longest_this_week[machine] or needed <= self._longest_window(machine)

    def _longest_window(self, machine: str) -> int:
        calendar = self._calendars[machine]
        if calendar not in self._longest_ever:
            self._longest_ever[calendar] = calendar.longest_window(self._now)
        return self._longest_ever[calendar]

    def _explain_no_fit(self, task: Task) -> str:
        if not any(self._longest_window(machine) for machine in task.work):
            return f"the calendar has no open time in the next {PLANNING_HORIZON_MS // YEAR_MS} years for {task.stage}"
        closest = min(task.work, key=lambda machine: task.work[machine] - self._longest_window(machine))
        needed = tidy_number(task.work[closest] / self._shop.unit_ms)
        offered = tidy_number(self._longest_window(closest) / self._shop.unit_ms)
        unit = self._shop.time_unit
        return (
            f"step {task.step + 1} ({task.stage}) must not pause and fits no shift: it takes {needed} "
            f"{unit} on {closest}, which is open for at most {offered} {unit} at a stretch"
        )


def _find_task(jobs: Mapping[str, Job], operation: OperationId) -> Task | None:
    order_id, step = operation
    tasks = jobs[order_id].tasks if order_id in jobs else ()
    return next((task for task in tasks if task.step == step), None)


def _restrict_step(job: Job, step: int, machine: str) -> Job:
    """Return the job with `machine` as the only choice for one step."""
    tasks = tuple(restrict_to_machine(task, machine) if task.step == step else task for task in job.tasks)
    return job._replace(tasks=tasks)


def _build_queues(floor: Floor, jobs: Mapping[str, Job]) -> Queues:
    """Return each machine's running operation and queue, without the entries that no plan could keep.

    A breakdown or a calendar can rule out an entry that was possible when it was queued.
    """
    queues: dict[str, list[OperationId]] = {}
    for machine, state in floor.machines.items():
        running = [
            operation
            for operation in state.running
            if (task := _find_task(jobs, operation)) and task.running and machine in task.work
        ]
        # Work that waits for no other running step goes first, or two machines could wait for each other.
        queues[machine] = sorted(running, key=lambda operation: operation[1] - jobs[operation[0]].tasks[0].step)
        for operation in state.queue:
            task = _find_task(jobs, operation)
            if task and machine in task.work:
                queues[machine].append(operation)
    if any(state.queue for state in floor.machines.values()):
        while blocked := _find_blocked_entry(queues, jobs):
            machine, operation = blocked
            queues[machine].remove(operation)
    return {machine: tuple(queue) for machine, queue in queues.items() if queue}


def _find_blocked_entry(
    queues: Mapping[str, list[OperationId]], jobs: Mapping[str, Job]
) -> tuple[str, OperationId] | None:
    """Return a machine whose queue deadlocks and the entry at which it stops, or None if there is no deadlock."""
    last_queued_step = dict(sorted(operation for queue in queues.values() for operation in queue))
    routes = [
        [(order_id, task.step) for task in jobs[order_id].tasks if task.step <= last_step]
        for order_id, last_step in last_queued_step.items()
    ]

    def machines_for(operation: OperationId) -> Collection[str]:
        order_id, step = operation
        tasks = jobs[order_id].tasks
        return tasks[step - tasks[0].step].work

    return next(iter(QueueWalk(queues, routes, machines_for).blocked.items()), None)
