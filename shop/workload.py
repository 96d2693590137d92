"""What is left to do at one instant: the question that a plan answers."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

from .calendar import PLANNING_HORIZON_MS, Calendar
from .deadlock import QueueWalk
from .floor import Floor, OperationId
from .readonly import ReadOnlyDict, make_fields_read_only
from .tasks import Job, Task, build_job
from .values import DAY, YEAR, tidy_number

_SPARE_ROUTES = 500
Queues = Mapping[str, tuple[OperationId, ...]]


@dataclass(frozen=True)
class Workload:
    """`jobs` is by order id, in order of arrival. `unplanned` gives the reason for each other open order.

    By machine, `family` is what ran last, `busy` the open time left of a changeover under way, and `queues` the forced
    head of its list: the running work, then what is pinned. The queues never deadlock.

    It is read-only throughout, so the solver and the check can share one.
    """

    floor: Floor
    now: int
    jobs: Mapping[str, Job]
    unplanned: Mapping[str, str]
    family: Mapping[str, str | None] = field(default_factory=dict)
    busy: Mapping[str, int] = field(default_factory=dict)
    queues: Queues = field(default_factory=dict)
    reserve: float = 0
    """The share of the time until each due date that a plan should leave to orders yet to come."""

    def __post_init__(self) -> None:
        make_fields_read_only(self, "jobs", "unplanned", "family", "busy", "queues")

    @classmethod
    def of(cls, floor: Floor, now: int) -> "Workload":
        shop, jobs, unplanned, hours = floor.shop, {}, {}, _Hours(floor, now)
        if len(shop.route_cache) > 2 * len(floor.orders) + _SPARE_ROUTES:
            shop.route_cache.clear()
        for order in floor.open_orders():
            if order.product not in shop.product:
                unplanned[order.id] = f"its product {order.product!r} is no longer in the shop file"
            elif order.hold_in_effect:
                unplanned[order.id] = "it is on hold"
            elif isinstance(job := hours.fitted(build_job(floor, order, now)), str):
                unplanned[order.id] = job
            else:
                jobs[order.id] = job
        queues = _queues(floor, jobs)
        for machine, queue in queues.items():
            for order_id, step in queue:
                jobs[order_id] = _bound(jobs[order_id], step, machine)
        family = {name: floor.family_on(name) for name in floor.machines}
        busy = {name: left for name in floor.machines if (left := floor.changeover_left(name, now))}
        return cls(floor, now, jobs, unplanned, family, busy, queues)

    def without(self, reasons: Mapping[str, str]) -> "Workload":
        """The same workload with some orders set aside as unplanned."""
        jobs = {order_id: job for order_id, job in self.jobs.items() if order_id not in reasons}
        queues = {
            machine: kept
            for machine, queue in self.queues.items()
            if (kept := tuple(each for each in queue if each[0] in jobs))
        }
        return replace(self, jobs=jobs, unplanned={**self.unplanned, **reasons}, queues=queues)


class _Hours:
    """Keeps tasks off machines that never open, or never for long enough."""

    def __init__(self, floor: Floor, now: int) -> None:
        self._shop, self._now = floor.shop, now
        self._calendars = {machine: floor.calendar(machine) for machine in floor.machines}
        soon = {calendar: calendar.longest_window(now, now + 8 * DAY) for calendar in set(self._calendars.values())}
        self._soon = {machine: soon[calendar] for machine, calendar in self._calendars.items()}
        self._ever: dict[Calendar, int] = {}
        self._all_open = all(soon.values())
        self._may_pause: dict[str, bool] = {}

    def fitted(self, job: Job) -> Job | str:
        """The job with only the machines that can take it, or why there is none."""
        product = job.order.product
        if product not in self._may_pause:
            self._may_pause[product] = all(step.pausable for step in self._shop.product[product].route)
        if self._all_open and self._may_pause[product]:
            return job
        tasks = list(job.tasks)
        for index, task in enumerate(tasks):
            if self._all_open and not task.unbroken:
                continue
            work = {name: time for name, time in task.work.items() if self._fits(name, task.unbroken * time or 1)}
            if not work:
                return self._reason(task)
            if len(work) < len(task.work):
                tasks[index] = task._replace(work=ReadOnlyDict(work))
        return job._replace(tasks=tuple(tasks))

    def _fits(self, machine: str, length: int) -> bool:
        return length <= self._soon[machine] or length <= self._longest(machine)

    def _longest(self, machine: str) -> int:
        calendar = self._calendars[machine]
        if calendar not in self._ever:
            self._ever[calendar] = calendar.longest_window(self._now)
        return self._ever[calendar]

    def _reason(self, task: Task) -> str:
        longest, shop = max(map(self._longest, task.work)), self._shop
        if not longest:
            return f"the calendar has no open time in the next {PLANNING_HORIZON_MS // YEAR} years for {task.stage}"
        machine = min(task.work, key=lambda each: task.work[each] - self._longest(each))
        needed, offered = (tidy_number(time / shop.unit_ms) for time in (task.work[machine], self._longest(machine)))
        return (
            f"step {task.step + 1} ({task.stage}) must not pause and fits no shift: it takes {needed} "
            f"{shop.time_unit} on {machine}, which is open for at most {offered} {shop.time_unit} at a stretch"
        )


def _task(jobs: Mapping[str, Job], operation: OperationId) -> Task | None:
    tasks = jobs[operation[0]].tasks if operation[0] in jobs else ()
    return next((task for task in tasks if task.step == operation[1]), None)


def _bound(job: Job, step: int, machine: str) -> Job:
    tasks = (
        task._replace(work=ReadOnlyDict({machine: task.work[machine]})) if task.step == step else task
        for task in job.tasks
    )
    return job._replace(tasks=tuple(tasks))


def _queues(floor: Floor, jobs: Mapping[str, Job]) -> Queues:
    """The floor's queues, less what cannot be kept: a breakdown or a calendar can close a way that was open."""
    queues: dict[str, list[OperationId]] = {}
    for machine, state in floor.machines.items():
        running = [state.running] if state.running and (task := _task(jobs, state.running)) and task.running else []
        waiting = [each for each in state.queue if (task := _task(jobs, each)) and machine in task.work]
        queues[machine] = running + waiting
    if any(state.queue for state in floor.machines.values()):
        while stuck := _stuck(queues, jobs):
            queues[stuck[0]].remove(stuck[1])
    return {machine: tuple(queue) for machine, queue in queues.items() if queue}


def _stuck(queues: Mapping[str, list[OperationId]], jobs: Mapping[str, Job]) -> tuple[str, OperationId] | None:
    """A machine and the entry at which its queue comes to a halt, if any does."""
    last_queued = dict(sorted(operation for queue in queues.values() for operation in queue))
    routes = [
        [(order_id, task.step) for task in jobs[order_id].tasks if task.step <= last]
        for order_id, last in last_queued.items()
    ]

    def machines_for(operation: OperationId) -> Collection[str]:
        order_id, step = operation
        tasks = jobs[order_id].tasks
        return tasks[step - tasks[0].step].work

    return next(iter(QueueWalk(queues, routes, machines_for).blocked.items()), None)
