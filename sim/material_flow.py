"""The pieces of the virtual factory: how long a machine really needs for them, and when they reach the next step."""

from bisect import bisect_left
from dataclasses import dataclass, field
from math import floor as round_down
from typing import NamedTuple

from ..shop.floor import Floor, OperationId
from ..shop.tasks import Task, planned_batch_size, tasks_for_new_order
from .scenario import Scenario

_DUST = 1e-9


class Mark(NamedTuple):
    """The next point at which pieces leave or are reported: `good` in all, after `time` of work on this machine."""

    good: float
    scrap: float
    time: int
    last: bool
    reported: bool


@dataclass
class Stint:
    """One machine's work on one step. `taken_over` is what had been done or spoiled on another before."""

    machine: str
    taken_over: float
    good: float
    spent: int = 0


@dataclass
class _Output:
    stint: Stint | None = None
    totals: list[float] = field(default_factory=list)
    instants: list[int] = field(default_factory=list)


class MaterialFlow:
    """A step spoils its scrap first, as a machine does while it is being run in."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._orders: dict[str, dict[int, _Output]] = {}

    def forget(self, order_id: str) -> None:
        self._orders.pop(order_id, None)

    def _output(self, key: OperationId) -> _Output:
        return self._orders.setdefault(key[0], {}).setdefault(key[1], _Output())

    def stint(self, floor: Floor, key: OperationId, machine: str) -> Stint:
        """On another machine the work begins anew, setup included, with what was not yet counted."""
        output, work = self._output(key), floor.progress(key)
        if output.stint is None or output.stint.machine != machine:
            moved = output.stint is not None
            output.stint = Stint(machine, (work.done + work.scrap) * moved, work.done * moved)
        return output.stint

    def leave(self, key: OperationId, good: float, now: int) -> None:
        """Note that this many good pieces in all have left a step."""
        output = self._output(key)
        if output.stint:
            output.stint.good = good
        if not output.totals or good > output.totals[-1]:
            output.totals.append(good)
            output.instants.append(now)

    def next_mark(self, floor: Floor, key: OperationId, stint: Stint) -> Mark:
        order, parts = floor.orders[key[0]], self._scenario.reports
        scrap = self._scrap(floor, key)
        whole = order.quantity_reaching(key[1]) - scrap
        if size := _batch(floor, key):
            good = (round_down(stint.good / size + _DUST) + 1) * size
            reported = not stint.good or int(parts * good / whole) > int(parts * stint.good / whole)
        else:
            digits = 0 if whole >= parts and whole % 1 == 0 else 3
            totals = (round(whole * part / parts, digits) for part in range(1, parts))
            good, reported = next((total for total in totals if total > stint.good), whole), True
        last = good >= whole * (1 - 1e-12)
        good = max(0, whole) if last else good
        return Mark(good, scrap, self._time(floor, key, stint, good + scrap), last, reported)

    def count(self, floor: Floor, key: OperationId, stint: Stint) -> tuple[float, float]:
        """The good pieces and the scrap that an operator would count at a stop."""
        step, mark = floor.step(key), self.next_mark(floor, key, stint)
        good, began = stint.good, self._time(floor, key, stint, stint.good + mark.scrap)
        if step.per_load is None and mark.good % 1 == 0 and began < stint.spent < mark.time:
            good += round_down((mark.good - good) * (stint.spent - began) / (mark.time - began))
        return good, mark.scrap if good else 0

    def usable(self, floor: Floor, key: OperationId, pieces: float | None = None) -> int | None:
        """When so many pieces, or else the first batch, can be worked on at a step. None if they have yet to leave."""
        order, number = floor.orders[key[0]], key[1]
        if not number:
            return 0 if order.started else order.release or 0
        before, size = (key[0], number - 1), _batch(floor, key)
        work, output = floor.progress(before), self._output(before)
        wait = round(floor.step(before).wait_after * floor.shop.unit_ms)
        if size and _standard(floor, key).overlaps:
            if pieces is None:
                own = floor.progress(key)
                pieces = (round_down(own.done / size + _DUST) + 1) * size + self._scrap(floor, key)
            place = bisect_left(output.totals, min(pieces, order.quantity_reaching(number)) * (1 - 1e-12))
            if place < len(output.totals):
                return output.instants[place] + wait
        if work.status != "done":
            return None
        return 0 if work.ended is None else work.ended + wait

    def _scrap(self, floor: Floor, key: OperationId) -> float:
        return floor.progress(key).scrap or self._scenario.spoiled(*key, floor.orders[key[0]].quantity_reaching(key[1]))

    def _time(self, floor: Floor, key: OperationId, stint: Stint, pieces: float) -> int:
        size, task = _batch(floor, key), _standard(floor, key)
        if size and not stint.taken_over and pieces and abs(pieces - size * (batches := round(pieces / size))) < _DUST:
            setup, share = task.setup[stint.machine], task.shares[min(batches, len(task.shares)) - 1]
            standard = setup + int((task.work[stint.machine] - setup) * share + 0.5)
        else:
            standard = floor.shop.duration(floor.step(key), max(0, pieces - stint.taken_over), stint.machine)
        return round(standard * self._scenario.time_factor(*key, floor.shop.noise(floor.step(key))))


def _batch(floor: Floor, key: OperationId) -> float | None:
    order = floor.orders[key[0]]
    return (
        planned_batch_size(floor.shop.product[order.product], order.quantity) if _standard(floor, key).shares else None
    )


def _standard(floor: Floor, key: OperationId) -> Task:
    """A step's standard times, batch by batch, for the quantity that was ordered."""
    order = floor.orders[key[0]]
    return tasks_for_new_order(floor.shop, floor.shop.product[order.product], order.quantity)[key[1]]
