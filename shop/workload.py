"""What is left to do at one instant: the question that a plan answers."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from flowdispatch.shop.calendar import HORIZON
from flowdispatch.shop.floor import Floor, Order
from flowdispatch.shop.values import YEAR


class Task(NamedTuple):
    """The open part of one step. `work` holds the milliseconds it takes on each machine that may do it."""

    step: int
    stage: str
    quantity: float
    work: Mapping[str, int]
    running: bool = False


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

    @classmethod
    def of(cls, floor: Floor, now: int) -> "Workload":
        jobs, unplanned = {}, {}
        untouched: dict[tuple[str, float], tuple[Task, ...]] = {}
        closed = floor.shop.calendar.next_window(now) is None
        for order in floor.open_orders():
            if order.product not in floor.shop.product:
                unplanned[order.id] = f"its product {order.product!r} is no longer in the shop file"
            elif closed:
                unplanned[order.id] = f"the calendar has no open time in the next {HORIZON // YEAR} years"
            elif order.started or any(work.done for work in order.work):
                jobs[order.id] = Job(order, now, _tasks(floor, order, now))
            else:
                kind = (order.product, order.quantity)
                if kind not in untouched:
                    untouched[kind] = _tasks(floor, order, now)
                jobs[order.id] = Job(order, max(now, order.release or now), untouched[kind])
        return cls(floor, now, jobs, unplanned)

    def without(self, reasons: Mapping[str, str]) -> "Workload":
        """The same workload with some orders set aside as unplanned."""
        jobs = {order_id: job for order_id, job in self.jobs.items() if order_id not in reasons}
        return replace(self, jobs=jobs, unplanned={**self.unplanned, **reasons})


def _tasks(floor: Floor, order: Order, now: int) -> tuple[Task, ...]:
    shop, tasks = floor.shop, []
    for number, (step, work) in enumerate(zip(shop.product[order.product].route, order.work, strict=True)):
        if work.status == "done":
            continue
        left = max(0, order.quantity - work.done)
        if work.machine is None:
            times = dict.fromkeys(shop.eligible(step), shop.duration(step, left))
        else:
            # Started work stays where it is. Once its time is used up it is expected to end at any moment.
            times = {work.machine: max(0, shop.duration(step, left, setup=not work.done) - floor.worked(work, now))}
        tasks.append(Task(number, step.stage, left, times, work.status == "running"))
    return tuple(tasks)
