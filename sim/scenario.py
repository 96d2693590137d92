"""What chance does to the virtual factory: new orders, breakdowns and the time that work really takes.

Every draw comes from a stream named after what it concerns, and none depends on what the machines did. Two runs
with one seed therefore meet the same orders, breakdowns and times, however differently they are dispatched.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from random import Random
from typing import NamedTuple

from flowdispatch.shop.calendar import Calendar
from flowdispatch.shop.events import OrderEvent
from flowdispatch.shop.model import Shop

REASONS = ("tool broke", "material jam", "motor overheated", "sensor fault", "hydraulic leak")
REPAIR_NOISE = 0.4
CAUTION = 1.25
"""A fitter promises this much of the mean repair time, and still runs over about one time in four."""


class Lot(NamedTuple):
    """Something that customers order."""

    product: str
    quantity: float


class Outage(NamedTuple):
    """`expected_up` is what the fitter says at first, `up` what comes true."""

    down: int
    expected_up: int
    up: int
    reason: str


@dataclass(frozen=True)
class Scenario:
    """Spans are milliseconds of open time, except `repair`: fitters also work outside the shifts."""

    seed: int = 0
    lots: Sequence[Lot] = ()
    """Each new order is one of these, all equally likely."""
    backlog: int = 0
    """Orders that are there at the start."""
    order_gap: float | None = None
    """Mean time between later orders, or None for no more."""
    slack: float = 0
    """Mean time that an order is allowed, beyond its own work, before it is due."""
    rush_share: float = 0
    """The share of orders with a high priority and a quarter of the slack."""
    noise: float = 0
    """The spread of real times round standard times: the deviation of their logarithm."""
    uptime: float | None = None
    """Mean time from a machine's repair to its next breakdown, or None for no breakdowns."""
    repair: float | None = None
    """Mean length of a repair, or None for each machine's usual repair time."""

    def time_factor(self, order_id: str, step: int) -> float:
        """Real time over standard time for one step of one order. Its mean is 1."""
        return _factor(self._stream("time", order_id, step), self.noise) if self.noise else 1

    def orders(self, shop: Shop, start: int) -> Iterator[tuple[int, OrderEvent]]:
        """Each order, with the instant at which it arrives."""
        random, at = self._stream("orders"), start
        for number in count(1):
            if number > self.backlog:
                if self.order_gap is None:
                    return
                at = after_open_time(shop.calendar, at, random.expovariate(1 / self.order_gap))
            lot, rush = random.choice(self.lots), random.random() < self.rush_share
            allowed = sum(step_times(shop, lot)) + self.slack * random.uniform(0.25, 1.75) / (4 if rush else 1)
            due = after_open_time(shop.calendar, at, allowed)
            yield at, OrderEvent(order_id=f"W{number:03}", due=due, priority=5 if rush else 0, **lot._asdict())

    def outages(self, shop: Shop, machine: str, start: int) -> Iterator[Outage]:
        random, up = self._stream("outages", machine), start
        repair = self.repair or shop.usual_repair(machine)
        while self.uptime is not None:
            down = after_open_time(shop.calendar, up, random.expovariate(1 / self.uptime))
            up = down + max(1, round(repair * _factor(random, REPAIR_NOISE)))
            yield Outage(down, down + round(repair * CAUTION), up, random.choice(REASONS))

    def _stream(self, *name: object) -> Random:
        return Random(repr((self.seed, *name)))


def _factor(random: Random, spread: float) -> float:
    return random.lognormvariate(-(spread**2) / 2, spread)


def step_times(shop: Shop, lot: Lot) -> list[int]:
    return [shop.duration(step, lot.quantity) for step in shop.product[lot.product].route]


def bottleneck_time(shop: Shop, lots: Sequence[Lot]) -> float:
    """Mean work per order on each machine of the busiest group. Orders this far apart load it fully."""
    work: Counter[frozenset[str]] = Counter()
    for lot in lots:
        for step in shop.product[lot.product].route:
            work[frozenset(shop.eligible(step))] += shop.duration(step, lot.quantity)
    groups = {*work, *map(frozenset, shop.machines_of.values())}
    return max(sum(work[each] for each in work if each <= group) / len(group) for group in groups) / len(lots)


def after_open_time(calendar: Calendar, start: int, span: float) -> int:
    """The instant at which the shop has been open for `span` since `start`, or has closed for good."""
    left = round(span)
    while window := calendar.next_window(start):
        opens, start = window
        if left < start - opens:
            return opens + left
        left -= start - opens
    return start
