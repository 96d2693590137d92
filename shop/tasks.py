"""From an order and its progress to the tasks that are left of it."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from flowdispatch.shop.floor import Floor, Order
from flowdispatch.shop.model import Product, Shop, lots
from flowdispatch.shop.readonly import ReadOnlyDict

MOST_BATCHES = 1000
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
    def passed(self) -> int:
        """How many of its transfer batches have left this step."""
        return self.shares.count(0) if self.shares and not self.shares[0] else 0


class Job(NamedTuple):
    """An open order with its open steps, which may begin at `ready`."""

    order: Order
    ready: int
    tasks: tuple[Task, ...]


def job_of(floor: Floor, order: Order, now: int) -> Job:
    product = floor.shop.product[order.product]
    whole, ready = whole_route(floor.shop, product, order.quantity), max(now, order.release or now)
    for work in order.work:
        if work.status != "waiting" or work.done or work.scrap or work.pin:
            break
    else:
        return Job(order, ready, whole)

    steps = [step for step, work in enumerate(order.work) if work.status != "done"]
    first = steps[0]
    if order.started:
        ended = order.work[first - 1].ended if first and order.work[first].status == "waiting" else None
        ready = now if ended is None else max(now, ended + whole[first].wait)
    good = order.reaching(first + 1)
    tails = _tails(product, good) if len(steps) > 1 else []
    as_ordered = bool(tails) == bool(whole[0].shares) and not any(work.scrap for work in order.work)
    tasks: list[Task] = []
    for step in steps:
        task, work = whole[step], order.work[step]
        if work.done or not as_ordered:
            task = _task(floor.shop, product, step, order.left(step), tails)
        if work.machine:
            task = _under_way(floor, order, task, tasks[-1] if tasks else None, now)
        elif work.pin:
            task = task._replace(work=ReadOnlyDict({work.pin: task.work[work.pin]}))
        if task.shares and work.status != "waiting" and product.route[step].wait_after:
            task = task._replace(shares=_with_transport(floor, order, task, tails, now))
        tasks.append(task._replace(wait=0) if task.wait and not tasks else task)
    return Job(order, ready, tuple(tasks))


def whole_route(shop: Shop, product: Product, quantity: float) -> tuple[Task, ...]:
    """The tasks of an order that nobody has touched. Every replan asks for the same ones, so they are kept."""
    tasks: tuple[Task, ...] | None = shop.memo.get((product.name, quantity))
    if tasks is None:
        tails = _tails(product, quantity) if len(product.route) > 1 else []
        tasks = tuple(_task(shop, product, step, quantity, tails) for step in range(len(product.route)))
        shop.memo[product.name, quantity] = tasks
    return tasks


def batch_size(product: Product, quantity: float) -> float:
    size = product.transfer_batch or quantity
    return size * lots(lots(quantity, size), MOST_BATCHES)


def _tails(product: Product, quantity: float) -> list[float]:
    """How much follows each transfer batch. Counted from the order's end, it is the same at every step."""
    if product.transfer_batch is None or lots(quantity, product.transfer_batch) < 2:
        return []
    size = batch_size(product, quantity)
    return [*(quantity - size * batch for batch in range(1, lots(quantity, size))), 0]


def _task(shop: Shop, product: Product, number: int, quantity: float, tails: Sequence[float]) -> Task:
    step = product.route[number]
    machines = shop.eligible(step, product.name)
    task = Task(
        number,
        step.stage,
        quantity,
        ReadOnlyDict({machine: shop.duration(step, quantity, machine) for machine in machines}),
        family=product.family,
        wait=round(product.route[number - 1].wait_after * shop.unit) if number else 0,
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
    shop, work = floor.shop, order.work[task.step]
    step, machine = shop.product[order.product].route[task.step], work.machine
    assert machine is not None
    whole = shop.duration(step, task.quantity, machine, setup=not (work.done or work.scrap))
    setup = 0 if work.done or work.scrap else shop.duration(step, 0)
    spent, shares = min(whole, floor.worked(work, now)), task.shares
    if spent < 0:
        # Work that came from another machine still owes its setup here.
        whole, setup, spent = whole - spent, setup - spent, 0
    if shares and before:
        # Time beyond what the batches that have come can take was spent in waiting for the next.
        spent = min(spent, setup + (round((whole - setup) * shares[before.passed - 1]) if before.passed else 0))
    task = task._replace(started=True, unbroken=False, overlaps=task.overlaps or bool(shares and not step.per_load))
    setups = ReadOnlyDict({machine: max(0, setup - spent)})
    if step.movable and floor.machines[machine].down and not work.pin and len(task.work) > 1:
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
    shop, work = floor.shop, order.work[task.step]
    step, shares = shop.product[order.product].route[task.step], list(task.shares)
    setup = not (work.done or work.scrap)
    for batch in reversed(range(task.passed)):
        beyond = tails[batch] - task.quantity
        if beyond >= 0:
            ago = now - work.reported + shop.duration(step, beyond, work.machine, setup=False)
        else:
            ago = floor.worked(work, now) - shop.duration(step, -beyond, work.machine, setup=setup)
        if ago >= round(step.wait_after * shop.unit):
            break
        shares[batch] = _ON_ITS_WAY
    return tuple(shares)
