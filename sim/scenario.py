"""What chance does to the virtual factory: new orders, breakdowns and the time that work really takes.

Every draw comes from a stream named after what it concerns, and none depends on what the machines did. Two runs
with one seed therefore meet the same orders, breakdowns and times, however differently they are dispatched.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import count
from random import Random
from statistics import fmean, harmonic_mean
from typing import NamedTuple

from ..shop.calendar import after_open_time
from ..shop.events import OrderEvent
from ..shop.model import Shop
from ..shop.values import DAY

BREAKDOWN_REASONS = ("tool broke", "material jam", "motor overheated", "sensor fault", "hydraulic leak")
MONDAY = 1_799_020_800_000
"""2027-01-04, 00:00 UTC."""
CAUTION = 1.25
"""A fitter promises this much of the mean repair time, and still runs over about one time in four."""


Shape = Callable[[Random, float], float]
"""Draws a real time over its standard time, with a mean of 1 and a given spread."""


def log_normal(random: Random, spread: float) -> float:
    return random.lognormvariate(-(spread**2) / 2, spread)


class Lot(NamedTuple):
    """Something that customers order."""

    product: str
    quantity: float

    def scaled(self, factor: float) -> "Lot":
        """Ten or more whole pieces stay whole. A smaller quantity counts lots or a measure."""
        quantity = self.quantity * factor
        whole = self.quantity >= 10 and self.quantity % 1 == 0
        return Lot(self.product, max(1, round(quantity)) if whole else float(f"{quantity:.3g}"))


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
    size_spread: float = 0
    """A quantity is its lot's times a factor drawn evenly from 1 less this to 1 plus this."""
    backlog: int = 0
    """Orders that are there at the start."""
    order_gap: float | None = None
    """Mean time between later orders, or None for no more."""
    slack: float = 0
    """Mean time that an order is allowed, beyond its own work, before it is due."""
    rush_share: float = 0
    """The share of orders with a high priority and a quarter of the slack."""
    noise: float | None = 0
    """The spread of real times round standard times, or None for each step's `time_noise`."""
    uptime: float | None = None
    """Mean time from a machine's repair to its next breakdown, or None for no breakdowns."""
    downtime: float | None = 0
    """Instead of `uptime`: every machine's share of time in repair, or None for its `time_between_failures`."""
    repair: float | None = None
    """Mean length of a repair, or None for each machine's usual repair time."""
    scrap: float = 0
    """The mean share of its pieces that a step spoils."""
    reports: int = 2
    """A step's quantity is reported in this many parts, the last with its finish."""
    time_shape: Shape = log_normal
    repair_shape: Shape = log_normal

    def time_factor(self, order_id: str, step: int, stated: float = 0) -> float:
        """Real time over standard time for one step of one order, whose noise the shop has `stated`."""
        noise = stated if self.noise is None else self.noise
        return _time_factor(self.time_shape, self.seed, order_id, step, noise) if noise else 1

    def spoiled(self, order_id: str, step: int, quantity: float) -> float:
        """The scrap of one step: whole pieces of a whole quantity, and never all of it."""
        if not self.scrap:
            return 0
        random = self._stream("scrap", order_id, step)
        amount = quantity * min(0.5, random.uniform(0, 2 * self.scrap))
        return min(quantity - 1, int(amount + random.random())) if quantity % 1 == 0 else round(amount, 3)

    def orders(self, shop: Shop, start: int) -> Iterator[tuple[int, OrderEvent]]:
        """Each order, with the instant at which it arrives."""
        random, at = self._stream("orders"), start
        for number in count(1):
            if number > self.backlog:
                if self.order_gap is None:
                    return
                at = after_open_time(shop.calendar, at, random.expovariate(1 / self.order_gap))
            lot, rush = random.choice(self.lots), random.random() < self.rush_share
            if self.size_spread:
                lot = lot.scaled(1 + random.uniform(-self.size_spread, self.size_spread))
            allowed = sum(standard_step_times(shop, lot)) + self.slack * random.uniform(0.25, 1.75) / (4 if rush else 1)
            due = after_open_time(shop.calendar, at, allowed)
            yield at, OrderEvent(order_id=f"W{number:03}", due=due, priority=5 if rush else 0, **lot._asdict())

    def outages(self, shop: Shop, machine: str, start: int) -> Iterator[Outage]:
        random, up = self._stream("outages", machine), start
        repair = self.repair or shop.repair_time_ms(machine)
        uptime = repair * (1 / self.downtime - 1) if self.downtime else self.uptime
        if self.downtime is None:
            uptime = shop.mean_uptime_ms(machine)
        while uptime is not None:
            down = after_open_time(shop.calendar_of(machine), up, random.expovariate(1 / uptime))
            up = down + max(1, round(repair * self.repair_shape(random, shop.repair_noise)))
            yield Outage(down, down + round(repair * CAUTION), up, random.choice(BREAKDOWN_REASONS))

    def _stream(self, *name: object) -> Random:
        return Random(repr((self.seed, *name)))


@lru_cache(maxsize=1024)
def _time_factor(shape: Shape, seed: int, order_id: str, step: int, noise: float) -> float:
    return shape(Random(repr((seed, "time", order_id, step))), noise)


def standard_step_times(shop: Shop, lot: Lot) -> list[int]:
    return [shop.duration(step, lot.quantity) for step in shop.product[lot.product].route]


def bottleneck_time(shop: Shop, lots: Sequence[Lot], start: int = MONDAY, *, failing: bool = False) -> float:
    """Mean work per order on each machine of the busiest group. Orders this far apart load it fully.

    It is in the shop's open time, to which a machine's own hours in the four weeks from `start` are compared.
    Changeovers count as they would fall if the lots came in random order. `failing` machines lose their repairs.
    """
    work: dict[frozenset[str], float] = defaultdict(float)
    steps = [(lot, step) for lot in lots for step in shop.product[lot.product].route]
    for lot, step in steps:
        machines, family = shop.eligible_machines(step, lot.product), shop.product[lot.product].family
        others = [shop.product[other.product].family for other, visit in steps if visit.stage == step.stage]
        work[frozenset(machines)] += harmonic_mean(
            shop.duration(step, lot.quantity, machine)
            + (fmean(rule.between(last, family) for last in others) if (rule := shop.changeovers_of(machine)) else 0)
            for machine in machines
        )
    weeks = start, start + 28 * DAY
    usual = shop.calendar.open_time(*weeks) or 1
    hours = {machine: shop.calendar_of(machine).open_time(*weeks) / usual for machine in shop.stage_of}
    for machine in hours if failing else ():
        hours[machine] /= 1 + shop.repair_time_ms(machine) / shop.mean_uptime_ms(machine)
    return max(
        sum(work[each] for each in work if each <= group) / (sum(map(hours.__getitem__, group)) or len(group))
        for group in {*work, *map(frozenset, shop.machines_of.values())}
    ) / len(lots)
