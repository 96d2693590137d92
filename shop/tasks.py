"""From an order and its progress to the tasks that are left of it."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from .definitions import Product
from .floor import Floor, Order
from .model import Shop, count_lots
from .readonly import ReadOnlyDict

MAX_BATCHES = 1000
"""An order with more transfer batches is planned as if several moved together."""
_NO_SETUP: Mapping[str, int] = ReadOnlyDict()
_ON_ITS_WAY = 1e-15
"""The share of a batch that has left a step but is still in the wait after it: no more work, and not yet there."""


class Task(NamedTuple):
    """The open part of one step. `work` holds the milliseconds it takes on each machine that may do it.

    `wait` lies between the step before and this one. `unbroken` work must fit into one window. For an order that moves
    in transfer batches, `shares` holds the share of the work that is done when each batch leaves, 0 for one that has
    left; `setup` is the part of `work` before the first piece; and `overlaps` lets it begin on the first batch.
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
        """How many of its transfer batches have left this step."""
        return self.shares.count(0) if self.shares and not self.shares[0] else 0


class Job(NamedTuple):
    """An open order with its open steps, which may begin at `ready`."""

    order: Order
    ready: int
    tasks: tuple[Task, ...]


def build_job(floor: Floor, order: Order, now: int) -> Job:
    product = floor.shop.product[order.product]
    whole, ready = tasks_for_new_order(floor.shop, product, order.quantity), max(now, order.release or now)
    for work in order.steps:
        if work.status != "waiting" or work.done or work.scrap or work.pinned_machine:
            break
    else:
        return Job(order, ready, whole)

    steps = [step for step, work in enumerate(order.steps) if work.status != "done"]
    first = steps[0]
    if order.started:
        ended = order.steps[first - 1].ended if first and order.steps[first].status == "waiting" else None
        ready = now if ended is None else max(now, ended + whole[first].wait)
    good = order.quantity_reaching(first + 1)
    tails = _tails(product, good) if len(steps) > 1 else []
    as_ordered = bool(tails) == bool(whole[0].shares) and not any(work.scrap for work in order.steps)
    tasks: list[Task] = []
    for step in steps:
        task, work = whole[step], order.steps[step]
        if work.done or not as_ordered:
            task = _task(floor.shop, product, step, order.quantity_left(step), tails)
        if work.machine:
            task = _under_way(floor, order, task, tasks[-1] if tasks else None, now)
        elif work.pinned_machine:
            task = task._replace(work=ReadOnlyDict({work.pinned_machine: task.work[work.pinned_machine]}))
        if task.shares and work.status != "waiting" and product.route[step].wait_after:
            task = task._replace(shares=_with_transport(floor, order, task, tails, now))
        tasks.append(task._replace(wait=0) if task.wait and not tasks else task)
    return Job(order, ready, tuple(tasks))


def tasks_for_new_order(shop: Shop, product: Product, quantity: float) -> tuple[Task, ...]:
    """The tasks of an order that nobody has touched. Every replan asks for the same ones, so they are kept."""
    tasks: tuple[Task, ...] | None = shop.route_cache.get((product.name, quantity))
    if tasks is None:
        tails = _tails(product, quantity) if len(product.route) > 1 else []
        tasks = tuple(_task(shop, product, step, quantity, tails) for step in range(len(product.route)))
        shop.route_cache[product.name, quantity] = tasks
    return tasks


def planned_batch_size(product: Product, quantity: float) -> float:
    size = product.transfer_batch or quantity
    return size * count_lots(count_lots(quantity, size), MAX_BATCHES)


def _tails(product: Product, quantity: float) -> list[float]:
    """How much follows each transfer batch. Counted from the order's end, it is the same at every step."""
    if product.transfer_batch is None or count_lots(quantity, product.transfer_batch) < 2:
        return []
    size = planned_batch_size(product, quantity)
    return [*(quantity - size * batch for batch in range(1, count_lots(quantity, size))), 0]


def _task(shop: Shop, product: Product, number: int, quantity: float, tails: Sequence[float]) -> Task:
    step = product.route[number]
    machines = shop.eligible_machines(step, product.name)
    task = Task(
        number,
        step.stage,
        quantity,
        ReadOnlyDict({machine: shop.duration(step, quantity, machine) for machine in machines}),
        family=product.family,
        wait=round(product.route[number - 1].wait_after * shop.unit_ms) if number else 0,
        unbroken=not step.pausable,
    )
    if not tails:
        return task
    shares = _by_pieces(quantity, tuple(tails))
    overlaps = step.pausable
    if step.per_load:
        # A batch leaves with the load that holds its last piece; of several sizes of load, the latest counts.
        by_loads = []
        for capacity, machine in {shop.capacity(step, each) or 1: each for each in machines}.items():
            if total := shop.duration(step, quantity, machine, setup=False):
                times = (shop.duration(step, max(0, quantity - tail), machine, setup=False) for tail in tails[:-1])
                by_loads.append([time / total for time in times])
            # A load that needs pieces of a later batch cannot begin on the first.
            loads = (product.transfer_batch or 0) / capacity
            overlaps = overlaps and loads > 0.5 and abs(loads - round(loads)) < 1e-9
        if by_loads:
            batches = zip(shares[:-1], *by_loads, strict=True)
            shares = (*(share and max(_ON_ITS_WAY, *each) for share, *each in batches), 1.0)
    return task._replace(shares=shares, setup=_on_each(machines, shop.duration(step, 0)), overlaps=overlaps)


# Tasks share what these two return, which keeps a large plan within the processor's cache.
@lru_cache(maxsize=512)
def _by_pieces(quantity: float, tails: tuple[float, ...]) -> tuple[float, ...]:
    return (*((quantity - tail) / quantity if quantity > tail + 1e-9 else 0.0 for tail in tails[:-1]), 1.0)


@lru_cache(maxsize=512)
def _on_each(machines: tuple[str, ...], time: int) -> Mapping[str, int]:
    return ReadOnlyDict(dict.fromkeys(machines, time))


def _under_way(floor: Floor, order: Order, task: Task, before: Task | None, now: int) -> Task:
    """Started work, less the time spent on it. Once that is used up it is expected to end at any moment."""
    shop, work = floor.shop, order.steps[task.step]
    step, machine = shop.product[order.product].route[task.step], work.machine
    assert machine is not None
    whole = shop.duration(step, task.quantity, machine, setup=not (work.done or work.scrap))
    setup = 0 if work.done or work.scrap else shop.duration(step, 0)
    spent, shares = min(whole, floor.worked_time(work, now)), task.shares
    if spent < 0:
        # Work that came from another machine still owes its setup here.
        whole, setup, spent = whole - spent, setup - spent, 0
    if shares and before:
        # Time beyond what the batches that have come can take was spent in waiting for the next.
        spent = min(
            spent, setup + (round((whole - setup) * shares[before.batches_passed - 1]) if before.batches_passed else 0)
        )
    task = task._replace(started=True, unbroken=False, overlaps=task.overlaps or bool(shares and not step.per_load))
    setups = ReadOnlyDict({machine: max(0, setup - spent)})
    if step.movable and floor.machines[machine].down and not work.pinned_machine and len(task.work) > 1:
        return task._replace(
            work=ReadOnlyDict({**task.work, machine: whole - spent}), setup=ReadOnlyDict({**task.setup, **setups})
        )
    if shares and spent > setup:
        rest, length = whole - spent, whole - setup
        times = (round(length * share) - (spent - setup) for share in shares[:-1])
        shares = (*(time / rest if time > 0 else 0.0 for time in times), 1.0)
    running = work.status == "running" and (before is None or before.running)
    return task._replace(work=ReadOnlyDict({machine: whole - spent}), running=running, shares=shares, setup=setups)


def _with_transport(floor: Floor, order: Order, task: Task, tails: Sequence[float], now: int) -> tuple[float, ...]:
    """The shares with the batches marked that left less than the step's wait ago, as far as the counts tell."""
    shop, work = floor.shop, order.steps[task.step]
    step, shares = shop.product[order.product].route[task.step], list(task.shares)
    setup = not (work.done or work.scrap)
    for batch in reversed(range(task.batches_passed)):
        beyond = tails[batch] - task.quantity
        if beyond >= 0:
            ago = now - work.reported + shop.duration(step, beyond, work.machine, setup=False)
        else:
            ago = floor.worked_time(work, now) - shop.duration(step, -beyond, work.machine, setup=setup)
        if ago >= round(step.wait_after * shop.unit_ms):
            break
        shares[batch] = _ON_ITS_WAY
    return tuple(shares)
