"""Derives the work that is left of an order, as a job with one task for each open step.

All lengths of time are milliseconds of open time, except waits, which also pass outside the shifts.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from .definitions import Product
from .floor import Floor
from .model import Shop, count_lots
from .order import Order, StepProgress
from .readonly import ReadOnlyDict
from .running_work import FixedRun, count_arrived_pieces, split_among_machines

MAX_BATCHES = 1000
"""An order with more transfer batches is planned as if several of them moved together."""
OVERLAP_BATCHES = 20
"""Steps that run at the same time without transfer batches are planned as if the order moved in this many."""
_NO_SETUP: Mapping[str, int] = ReadOnlyDict()
_IN_TRANSIT_SHARE = 1e-15
"""The share of a batch that has left a step but is still in the wait after it.

It needs no more work, but a share of 0 would mean that it has reached the next step.
"""


class Task(NamedTuple):
    """The open part of one step.

    - `work`: the time that it takes on each machine that may do it.
    - `running`: whether it is running now, so that it must stay first on its machine.
    - `wait`: the time that must pass between the previous step and this one.
    - `unbroken`: whether it must fit into one open window.
    - `not_before`: the instant before which it must not begin, or 0. For a job's first task, `Job.ready` holds it.

    Three fields are for orders that move in transfer batches:

    - `shares`: for each batch, the share of the work after the setup that is done when the batch leaves. It is 0 for
      a batch that has left already.
    - `setup`: the part of `work` that comes before the first piece, by machine.
    - `overlaps`: whether the task may begin when its first batch arrives, before the previous step ends.
    """

    step: int
    stage: str
    quantity: float
    work: Mapping[str, int]
    running: bool = False
    family: str = ""
    started: bool = False
    wait: int = 0
    unbroken: bool = False
    shares: tuple[float, ...] = ()
    setup: Mapping[str, int] = _NO_SETUP
    overlaps: bool = False
    not_before: int = 0

    @property
    def batches_passed(self) -> int:
        """The number of transfer batches that have left this step."""
        return self.shares.count(0) if self.shares and not self.shares[0] else 0


class Job(NamedTuple):
    """An open order with the tasks for its open steps. The first task may begin at the instant `ready`.

    `fixed_runs` is the running work on those steps that the tasks leave out.
    """

    order: Order
    ready: int
    tasks: tuple[Task, ...]
    fixed_runs: tuple[FixedRun, ...] = ()


def build_job(floor: Floor, order: Order, now: int) -> Job:
    """Return the work that is left of an open order at `now`."""
    full_tasks = tasks_for_new_order(floor.shop, order.definition, order.quantity)
    # Most orders have no progress and no pins, and can use the cached tasks.
    for progress in order.steps:
        is_untouched = progress.status == "waiting" and not (progress.done or progress.scrap)
        if not is_untouched or progress.pinned_machine or progress.not_before:
            return _JobBuilder(floor, order, full_tasks, now).build()
    return Job(order, max(now, order.release or now), full_tasks)


class _JobBuilder:
    """Builds the job of an order that has progress, pins or waits, task by task."""

    def __init__(self, floor: Floor, order: Order, full_tasks: tuple[Task, ...], now: int) -> None:
        self._floor = floor
        self._order = order
        self._full_tasks = full_tasks
        self._now = now
        self._tasks: list[Task] = []
        self._fixed_runs: list[FixedRun] = []
        self._first = next(step for step, progress in enumerate(order.steps) if progress.status != "done")

        open_steps = order.steps[self._first :]
        quantity = order.quantity_reaching(self._first + 1)
        self._tails = _batch_tails(order.definition, quantity) if len(open_steps) > 1 else []
        self._overlap_is_implied = (
            not self._tails
            and len(open_steps) > 1
            and _overlaps_next(open_steps[0])
            and open_steps[1].status == "running"
        )
        if self._overlap_is_implied:
            self._tails = [quantity * batch / OVERLAP_BATCHES for batch in reversed(range(OVERLAP_BATCHES))]
        same_batching = bool(self._tails) == bool(full_tasks[0].shares) and not self._overlap_is_implied
        self._full_tasks_apply = same_batching and not any(progress.scrap for progress in order.steps)

    def build(self) -> Job:
        for step in range(self._first, len(self._order.steps)):
            self._tasks.append(self._build_next_task(step))
        first_task = self._tasks[0]
        ready = max(self._arrival_at_first_step(), first_task.not_before)
        if first_task.wait or first_task.not_before:
            self._tasks[0] = first_task._replace(wait=0, not_before=0)
        return Job(self._order, ready, tuple(self._tasks), tuple(self._fixed_runs))

    def _arrival_at_first_step(self) -> int:
        """Return when the order is released, or when the wait after its last finished step is over."""
        order = self._order
        first = self._first
        if not order.started:
            return max(self._now, order.release or self._now)
        previous_end = order.steps[first - 1].ended if first and order.steps[first].status == "waiting" else None
        return self._now if previous_end is None else max(self._now, previous_end + self._full_tasks[first].wait)

    def _build_next_task(self, step: int) -> Task:
        floor = self._floor
        order = self._order
        progress = order.steps[step]
        previous = self._tasks[-1] if self._tasks else None
        is_running = progress.status == "running" and (previous is None or self._is_supplied_by(previous))
        if progress.status == "running" and not is_running:
            return self._build_rest_after_arrived_pieces(step)

        task = self._full_tasks[step]
        if progress.done or not self._full_tasks_apply:
            task = self._build_task(step, order.quantity_left(step))
        quantity_left = task.quantity
        machine = progress.machine
        if is_running and len(progress.work) > 1 and len(progress.running_work) > 1:
            *other_parts, last_part = split_among_machines(floor, order, step, task.quantity, self._now)
            self._fixed_runs += other_parts
            machine = last_part.machine
            task = task._replace(quantity=last_part.quantity, work=ReadOnlyDict({machine: 0}))
        if machine:
            task = _deduct_worked_time(floor, order, task, machine, previous, self._now)
        elif progress.pinned_machine:
            task = self._restrict_to_pin(task, progress.pinned_machine)
        if self._overlap_is_implied:
            task = task._replace(overlaps=task.running)
        if machine and task.shares and order.route[step].wait_after:
            shares = _mark_batches_in_transit(floor, order, task, machine, quantity_left, self._tails, self._now)
            task = task._replace(shares=shares)
        if progress.not_before and not task.running and progress.not_before > self._now:
            task = task._replace(not_before=progress.not_before)
        return self._wait_for_fixed_runs(task)

    def _is_supplied_by(self, previous: Task) -> bool:
        """Return whether the task before a running step keeps passing pieces on to it."""
        if self._overlap_is_implied:
            return previous.running and _overlaps_next(self._order.steps[previous.step])
        return previous.running and bool(self._tails)

    def _build_task(self, step: int, quantity: float) -> Task:
        return _build_task(self._floor.shop, self._order.definition, step, quantity, self._tails)

    def _restrict_to_pin(self, task: Task, machine: str) -> Task:
        """Return the task on its pinned machine, which may be one that only an earlier report has shown to be able."""
        if machine in task.work:
            return restrict_to_machine(task, machine)
        shop = self._floor.shop
        step = self._order.route[task.step]
        return task._replace(
            work=_same_time_on((machine,), shop.duration(step, task.quantity, machine)),
            setup=_same_time_on((machine,), shop.duration(step, 0)),
        )

    def _build_rest_after_arrived_pieces(self, step: int) -> Task:
        """Handle a running step whose supply stands still: the arrived pieces are fixed runs, and the rest is the task.

        If no piece is known to have arrived, the machine is taken to be busy with one, as in a first-piece inspection.
        """
        order = self._order
        arrived = count_arrived_pieces(order, step)
        runs = split_among_machines(self._floor, order, step, arrived or min(1, order.quantity), self._now)
        task = self._build_task(step, order.quantity_left(step) - arrived)
        machine = runs[-1].machine
        duration = self._floor.shop.duration(order.route[step], task.quantity, machine, setup=False)
        task = task._replace(
            work=ReadOnlyDict({machine: duration}),
            setup=_same_time_on((machine,), 0),
            started=True,
            unbroken=False,
            overlaps=task.overlaps and not self._overlap_is_implied,
        )
        self._fixed_runs += runs if arrived else [run._replace(quantity=0) for run in runs]
        return task

    def _wait_for_fixed_runs(self, task: Task) -> Task:
        """Keep a task from taking, as transfer batches, pieces that a fixed run of the step before has yet to make."""
        if not self._fixed_runs or not task.overlaps or not self._tasks or self._tasks[-1].running:
            return task
        end = max((run.end + task.wait for run in self._fixed_runs if run.step == task.step - 1), default=0)
        return task._replace(not_before=max(end, task.not_before))


def _overlaps_next(progress: StepProgress) -> bool:
    """Return whether a step is taken to pass pieces on as it goes. Pieces that were sent back move as one lot."""
    return progress.status == "running" and not progress.reopened_with


def tasks_for_new_order(shop: Shop, product: Product, quantity: float) -> tuple[Task, ...]:
    """Return the tasks of an order without progress or pins. They are cached, since every replan needs them."""
    cached: tuple[Product, tuple[Task, ...]] | None = shop.route_cache.get((id(product), quantity))
    if cached is None:
        tails = _batch_tails(product, quantity) if len(product.route) > 1 else []
        tasks = tuple(_build_task(shop, product, step, quantity, tails) for step in range(len(product.route)))
        # The entry holds the product, so that its id cannot be reused.
        cached = (product, tasks)
        shop.route_cache[id(product), quantity] = cached
    return cached[1]


def restrict_to_machine(task: Task, machine: str) -> Task:
    """Return the task with `machine` as its only choice."""
    return task._replace(work=ReadOnlyDict({machine: task.work[machine]}))


def planned_batch_size(product: Product, quantity: float) -> float:
    """Return the transfer batch size that plans use: the least multiple of the product's within `MAX_BATCHES`."""
    size = product.transfer_batch or quantity
    batch_count = count_lots(quantity, size)
    return size * count_lots(batch_count, MAX_BATCHES)


def _batch_tails(product: Product, quantity: float) -> list[float]:
    """Return each transfer batch's tail, the quantity that follows it. An order that moves as a whole has none.

    Tails count from the end of the order, so they are the same at every step, however far each has come.
    """
    if product.transfer_batch is None or count_lots(quantity, product.transfer_batch) < 2:
        return []
    size = planned_batch_size(product, quantity)
    return [*(quantity - size * batch for batch in range(1, count_lots(quantity, size))), 0]


def _build_task(shop: Shop, product: Product, step_index: int, quantity: float, tails: Sequence[float]) -> Task:
    """Return the task for `quantity` at one step, as if no time had been spent on it."""
    step = product.route[step_index]
    machines = shop.eligible_machines(step, product)
    task = Task(
        step=step_index,
        stage=step.stage,
        quantity=quantity,
        work=ReadOnlyDict({machine: shop.duration(step, quantity, machine) for machine in machines}),
        family=product.family,
        wait=round(product.route[step_index - 1].wait_after * shop.unit_ms) if step_index else 0,
        unbroken=not step.pausable,
    )
    if not tails:
        return task
    shares = _shares_by_pieces(quantity, tuple(tails))
    overlaps = step.pausable
    if step.per_load:
        machine_by_capacity = {shop.capacity(step, machine) or 1: machine for machine in machines}
        shares_by_capacity = []
        for capacity, machine in machine_by_capacity.items():
            if run_time := shop.duration(step, quantity, machine, setup=False):
                times = (shop.duration(step, max(0, quantity - tail), machine, setup=False) for tail in tails[:-1])
                shares_by_capacity.append([time / run_time for time in times])
            # A load that needs pieces of a later batch cannot begin when the first batch arrives.
            loads_per_batch = (product.transfer_batch or 0) / capacity
            batch_fills_loads = loads_per_batch > 0.5 and abs(loads_per_batch - round(loads_per_batch)) < 1e-9
            overlaps = overlaps and batch_fills_loads
        if shares_by_capacity:
            # A batch leaves with the load that holds its last piece. With several capacities, the latest counts.
            batches = zip(shares[:-1], *shares_by_capacity, strict=True)
            latest = (max(_IN_TRANSIT_SHARE, *load_shares) if share else 0.0 for share, *load_shares in batches)
            shares = (*latest, 1.0)
    return task._replace(shares=shares, setup=_same_time_on(machines, shop.duration(step, 0)), overlaps=overlaps)


# Tasks share the objects that these two functions return, which keeps a large plan within the processor's cache.
@lru_cache(maxsize=512)
def _shares_by_pieces(quantity: float, tails: tuple[float, ...]) -> tuple[float, ...]:
    """Return `Task.shares` for a step at which every piece takes the same time."""
    return (*((quantity - tail) / quantity if quantity > tail + 1e-9 else 0.0 for tail in tails[:-1]), 1.0)


@lru_cache(maxsize=512)
def _same_time_on(machines: tuple[str, ...], time: int) -> Mapping[str, int]:
    return ReadOnlyDict(dict.fromkeys(machines, time))


def _deduct_worked_time(floor: Floor, order: Order, task: Task, machine: str, previous: Task | None, now: int) -> Task:
    """Return a started task less the time spent on it. Once all its time is spent, it may end at any moment."""
    shop = floor.shop
    progress = order.steps[task.step]
    step = order.route[task.step]
    # Once pieces have been counted, the setup is over.
    needs_setup = not (progress.done or progress.scrap)
    total = shop.duration(step, task.quantity, machine, setup=needs_setup)
    setup = shop.duration(step, 0) if needs_setup else 0
    spent = min(total, floor.worked_time(progress.work_on(machine), now))
    if spent < 0:
        # Work that came from another machine still needs its setup here.
        total -= spent
        setup -= spent
        spent = 0
    run_time = total - setup
    shares = task.shares
    if shares and previous:
        # Any time beyond what the arrived batches need was spent waiting for the next batch.
        arrived = previous.batches_passed
        arrived_run_time = round(run_time * shares[arrived - 1]) if arrived else 0
        spent = min(spent, setup + arrived_run_time)
    remaining = total - spent
    setup_left = ReadOnlyDict({machine: max(0, setup - spent)})
    task = task._replace(started=True, unbroken=False, overlaps=task.overlaps or bool(shares and not step.per_load))

    may_move = step.movable and floor.machines[machine].down and not progress.pinned_machine and len(task.work) > 1
    if may_move:
        return task._replace(
            work=ReadOnlyDict({**task.work, machine: remaining}), setup=ReadOnlyDict({**task.setup, **setup_left})
        )
    if shares and spent > setup:
        times_left = (round(run_time * share) - (spent - setup) for share in shares[:-1])
        shares = (*(time / remaining if time > 0 else 0.0 for time in times_left), 1.0)
    running = progress.status == "running"
    return task._replace(work=ReadOnlyDict({machine: remaining}), running=running, shares=shares, setup=setup_left)


def _mark_batches_in_transit(
    floor: Floor, order: Order, task: Task, machine: str, quantity_left: float, tails: Sequence[float], now: int
) -> tuple[float, ...]:
    """Return the task's shares, with `_IN_TRANSIT_SHARE` for each batch that is still in the wait after the step.

    When a batch left is estimated from the counts and the time worked.
    """
    shop = floor.shop
    progress = order.steps[task.step]
    step = order.route[task.step]
    work = progress.work_on(machine)
    wait = round(step.wait_after * shop.unit_ms)
    needs_setup = not (progress.done or progress.scrap)
    shares = list(task.shares)
    for batch in reversed(range(task.batches_passed)):
        counted_after_batch = tails[batch] - quantity_left
        if counted_after_batch >= 0:
            # The batch left before the last count.
            time_before_count = shop.duration(step, counted_after_batch, machine, setup=False)
            time_since_leaving = now - work.timestamp + time_before_count
        else:
            time_after_count = shop.duration(step, -counted_after_batch, machine, setup=needs_setup)
            time_since_leaving = floor.worked_time(work, now) - time_after_count
        if time_since_leaving >= wait:
            break
        shares[batch] = _IN_TRANSIT_SHARE
    return tuple(shares)
