"""Derives the work that is left of an order, as a job with one task for each open step.

All lengths of time are milliseconds of open time, except waits, which also pass outside the shifts.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from .definitions import Product
from .floor import Floor, Order
from .model import Shop, count_lots
from .readonly import ReadOnlyDict

MAX_BATCHES = 1000
"""An order with more transfer batches is planned as if several of them moved together."""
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

    @property
    def batches_passed(self) -> int:
        """The number of transfer batches that have left this step."""
        return self.shares.count(0) if self.shares and not self.shares[0] else 0


class Job(NamedTuple):
    """An open order with the tasks for its open steps. The first task may begin at the instant `ready`."""

    order: Order
    ready: int
    tasks: tuple[Task, ...]


def build_job(floor: Floor, order: Order, now: int) -> Job:
    """Return the work that is left of an open order at `now`."""
    product = floor.shop.product[order.product]
    full_tasks = tasks_for_new_order(floor.shop, product, order.quantity)
    ready = max(now, order.release or now)
    # Most orders have no progress and no pins, and can use the cached tasks.
    for progress in order.steps:
        if progress.status != "waiting" or progress.done or progress.scrap or progress.pinned_machine:
            break
    else:
        return Job(order, ready, full_tasks)

    open_steps = [step for step, progress in enumerate(order.steps) if progress.status != "done"]
    first = open_steps[0]
    if order.started:
        previous_end = order.steps[first - 1].ended if first and order.steps[first].status == "waiting" else None
        ready = now if previous_end is None else max(now, previous_end + full_tasks[first].wait)
    tails = _batch_tails(product, order.quantity_reaching(first + 1)) if len(open_steps) > 1 else []
    same_batching = bool(tails) == bool(full_tasks[0].shares)
    full_tasks_apply = same_batching and not any(progress.scrap for progress in order.steps)
    tasks: list[Task] = []
    for step in open_steps:
        progress = order.steps[step]
        task = full_tasks[step]
        if progress.done or not full_tasks_apply:
            task = _build_task(floor.shop, product, step, order.quantity_left(step), tails)
        if progress.machine:
            task = _deduct_worked_time(floor, order, task, tasks[-1] if tasks else None, now)
        elif progress.pinned_machine:
            task = restrict_to_machine(task, progress.pinned_machine)
        if task.shares and progress.status != "waiting" and product.route[step].wait_after:
            task = task._replace(shares=_mark_batches_in_transit(floor, order, task, tails, now))
        if task.wait and not tasks:
            # The wait before the first task is already part of `ready`.
            task = task._replace(wait=0)
        tasks.append(task)
    return Job(order, ready, tuple(tasks))


def tasks_for_new_order(shop: Shop, product: Product, quantity: float) -> tuple[Task, ...]:
    """Return the tasks of an order without progress or pins. They are cached, since every replan needs them."""
    tasks: tuple[Task, ...] | None = shop.route_cache.get((product.name, quantity))
    if tasks is None:
        tails = _batch_tails(product, quantity) if len(product.route) > 1 else []
        tasks = tuple(_build_task(shop, product, step, quantity, tails) for step in range(len(product.route)))
        shop.route_cache[product.name, quantity] = tasks
    return tasks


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
    machines = shop.eligible_machines(step, product.name)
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


def _deduct_worked_time(floor: Floor, order: Order, task: Task, previous: Task | None, now: int) -> Task:
    """Return a started task less the time spent on it. Once all its time is spent, it may end at any moment."""
    shop = floor.shop
    progress = order.steps[task.step]
    step = shop.product[order.product].route[task.step]
    machine = progress.machine
    assert machine is not None
    # Once pieces have been counted, the setup is over.
    needs_setup = not (progress.done or progress.scrap)
    total = shop.duration(step, task.quantity, machine, setup=needs_setup)
    setup = shop.duration(step, 0) if needs_setup else 0
    spent = min(total, floor.worked_time(progress, now))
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
    running = progress.status == "running" and (previous is None or previous.running)
    return task._replace(work=ReadOnlyDict({machine: remaining}), running=running, shares=shares, setup=setup_left)


def _mark_batches_in_transit(
    floor: Floor, order: Order, task: Task, tails: Sequence[float], now: int
) -> tuple[float, ...]:
    """Return the task's shares, with `_IN_TRANSIT_SHARE` for each batch that is still in the wait after the step.

    When a batch left is estimated from the counts and the time worked.
    """
    shop = floor.shop
    progress = order.steps[task.step]
    step = shop.product[order.product].route[task.step]
    wait = round(step.wait_after * shop.unit_ms)
    needs_setup = not (progress.done or progress.scrap)
    shares = list(task.shares)
    for batch in reversed(range(task.batches_passed)):
        counted_after_batch = tails[batch] - task.quantity
        if counted_after_batch >= 0:
            # The batch left before the last count.
            time_before_count = shop.duration(step, counted_after_batch, progress.machine, setup=False)
            time_since_leaving = now - progress.reported + time_before_count
        else:
            time_after_count = shop.duration(step, -counted_after_batch, progress.machine, setup=needs_setup)
            time_since_leaving = floor.worked_time(progress, now) - time_after_count
        if time_since_leaving >= wait:
            break
        shares[batch] = _IN_TRANSIT_SHARE
    return tuple(shares)
