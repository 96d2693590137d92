"""What is left to do at one instant: the question that a plan answers."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from types import MappingProxyType
from typing import NamedTuple

from flowdispatch.shop.calendar import HORIZON
from flowdispatch.shop.floor import Floor, Order
from flowdispatch.shop.model import Shop
from flowdispatch.shop.values import YEAR

_SPARE_ROUTES = 500


class Task(NamedTuple):
    """The open part of one step. `work` holds the milliseconds it takes on each machine that may do it."""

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
    setup: Mapping[str, int] = MappingProxyType({})
    overlaps: bool = False


class Job(NamedTuple):
    """An open order with its open steps, which may begin at `ready`."""

    order: Order
    ready: int
    tasks: tuple[Task, ...]


@dataclass(frozen=True)
class Workload:
    """`jobs` is by order id, in order of arrival. `unplanned` gives the reason for each other open order."""

    floor: Floor
    now: int
    jobs: Mapping[str, Job]
    unplanned: Mapping[str, str]
    family: Mapping[str, str | None] = field(default_factory=dict)
    busy: Mapping[str, int] = field(default_factory=dict)
    queues: Mapping[str, tuple[tuple[str, int], ...]] = field(default_factory=dict)

    @classmethod
    def of(cls, floor: Floor, now: int) -> "Workload":
        jobs, unplanned = {}, {}
        if len(floor.shop.memo) > 2 * len(floor.orders) + _SPARE_ROUTES:
            floor.shop.memo.clear()
        closed = floor.shop.calendar.next_window(now) is None
        for order in floor.open_orders():
            if order.product not in floor.shop.product:
                unplanned[order.id] = f"its product {order.product!r} is no longer in the shop file"
            elif closed:
                unplanned[order.id] = f"the calendar has no open time in the next {HORIZON // YEAR} years"
            else:
                jobs[order.id] = _job(floor, order, now)
        return cls(floor, now, jobs, unplanned)

    def without(self, reasons: Mapping[str, str]) -> "Workload":
        """The same workload with some orders set aside as unplanned."""
        jobs = {order_id: job for order_id, job in self.jobs.items() if order_id not in reasons}
        return replace(self, jobs=jobs, unplanned={**self.unplanned, **reasons})


def _job(floor: Floor, order: Order, now: int) -> Job:
    whole = _whole_route(floor.shop, order.product, order.quantity)
    for work in order.work:
        if work.status != "waiting" or work.done:
            break
    else:
        return Job(order, max(now, order.release or now), whole)
    tasks = [
        _rest(floor, order, task, now) if work.machine or work.done else task
        for task, work in zip(whole, order.work, strict=True)
        if work.status != "done"
    ]
    return Job(order, now, tuple(tasks))


def _whole_route(shop: Shop, product: str, quantity: float) -> tuple[Task, ...]:
    """The tasks of an order that nobody has touched. Every replan asks for the same ones, so they are kept."""
    tasks: tuple[Task, ...] | None = shop.memo.get((product, quantity))
    if tasks is None:
        tasks = shop.memo[product, quantity] = tuple(
            Task(number, step.stage, quantity, dict.fromkeys(shop.eligible(step), shop.duration(step, quantity)))
            for number, step in enumerate(shop.product[product].route)
        )
    return tasks


def _rest(floor: Floor, order: Order, whole: Task, now: int) -> Task:
    shop, work = floor.shop, order.work[whole.step]
    step, left = shop.product[order.product].route[whole.step], max(0, order.quantity - work.done)
    if work.machine is None:
        times = dict.fromkeys(whole.work, shop.duration(step, left))
    else:
        # Started work stays where it is. Once its time is used up it is expected to end at any moment.
        times = {work.machine: max(0, shop.duration(step, left, setup=not work.done) - floor.worked(work, now))}
    return Task(whole.step, whole.stage, left, times, work.status == "running")
