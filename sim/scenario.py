"""The random inputs of the virtual factory: new orders, breakdowns, scrap and the time that work really takes.

Every draw comes from a stream named after what it concerns, and none depends on what the machines did. Two runs
with one seed therefore meet the same orders, breakdowns and times, however differently they are dispatched. Changing
a stream's name or the order of its draws changes every seeded result.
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
from ..shop.definitions import Step
from ..shop.events import OrderEvent
from ..shop.model import Shop
from ..shop.values import DAY_MS

BREAKDOWN_REASONS = ("tool broke", "material jam", "motor overheated", "sensor fault", "hydraulic leak")
MONDAY = 1_799_020_800_000
"""The default start of a simulation: 2027-01-04, 00:00 UTC."""
REPAIR_ESTIMATE_FACTOR = 1.25
"""The announced length of a repair over its mean length. About one repair in four still takes longer."""
RUSH_PRIORITY = 5

Distribution = Callable[[Random, float], float]
"""Draws the ratio of a real time to its standard time, with a mean of 1 and a given spread."""


def log_normal(rng: Random, spread: float) -> float:
    """Draw a log-normal factor with a mean of 1. `spread` is the standard deviation of its logarithm."""
    return rng.lognormvariate(-(spread**2) / 2, spread)


class Lot(NamedTuple):
    """A product and a quantity that customers order."""

    product: str
    quantity: float

    def scale(self, factor: float) -> Lot:
        """Return the lot with its quantity multiplied.

        Ten or more whole pieces stay whole. A smaller quantity is taken to count lots or a measure, such as tonnes.
        """
        quantity = self.quantity * factor
        if self.quantity >= 10 and self.quantity % 1 == 0:
            return Lot(self.product, max(1, round(quantity)))
        return Lot(self.product, float(f"{quantity:.3g}"))


class Outage(NamedTuple):
    """A breakdown from `down` to `up`. `expected_up` is the end that is announced when it begins."""

    down: int
    expected_up: int
    up: int
    reason: str


@dataclass(frozen=True)
class Scenario:
    """The parameters of the random inputs. With the defaults nothing is random, and no order arrives.

    Lengths of time are milliseconds of open time, except `repair`: repairs also go on outside the shifts.
    """

    seed: int = 0
    lots: Sequence[Lot] = ()
    """Each new order is for one of these, all equally likely."""
    size_spread: float = 0
    """A quantity is its lot's, times a factor drawn uniformly from `1 - size_spread` to `1 + size_spread`."""
    backlog: int = 0
    """The number of orders that are there at the start."""
    order_gap: float | None = None
    """The mean time between later orders, or None for no more orders."""
    slack: float = 0
    """The mean time that an order is allowed, beyond its own work, before it is due."""
    rush_share: float = 0
    """The share of orders with a high priority and a quarter of the slack."""
    noise: float | None = 0
    """The spread of real times around standard times, or None for each step's `time_noise`."""
    uptime: float | None = None
    """The mean time from a machine's repair to its next breakdown, or None for no breakdowns."""
    downtime: float | None = 0
    """Instead of `uptime`: every machine's share of time in repair, or None for its `time_between_failures`."""
    repair: float | None = None
    """The mean length of a repair, or None for each machine's usual repair time."""
    scrap: float = 0
    """The mean share of a step's pieces that are scrap."""
    reports: int = 2
    """A step's quantity is reported in this many parts, the last with its finish."""
    whole_pieces: bool = False
    """Whether even a small whole quantity is reported in whole pieces. Otherwise a quantity of 1 counts as a lot."""
    time_distribution: Distribution = log_normal
    repair_distribution: Distribution = log_normal

    def time_factor(self, order_id: str, step: int, stated_noise: float = 0) -> float:
        """Return real time over standard time for one step of one order. `stated_noise` is the shop file's."""
        noise = stated_noise if self.noise is None else self.noise
        return _draw_time_factor(self.time_distribution, self.seed, order_id, step, noise) if noise else 1

    def draw_scrap(self, order_id: str, step: int, quantity: float) -> float:
        """Return the scrap of one step. It is whole pieces if the quantity is whole, and never all of the quantity."""
        if not self.scrap:
            return 0
        rng = random_stream(self.seed, "scrap", order_id, step)
        amount = quantity * min(0.5, rng.uniform(0, 2 * self.scrap))
        if quantity % 1 == 0:
            return min(quantity - 1, int(amount + rng.random()))
        return round(amount, 3)

    def draw_gap(self, rng: Random, mean: float) -> float:
        """Return the open time from one order's arrival to the next."""
        return rng.expovariate(1 / mean)

    def draw_lot(self, rng: Random, number: int) -> Lot:
        """Return the lot of the order with this number, which counts from 1."""
        return rng.choice(self.lots)

    def orders(self, shop: Shop, start: int) -> Iterator[tuple[int, OrderEvent]]:
        """Yield the arrival time and the event of each order: first the backlog, and then a Poisson stream."""
        rng = random_stream(self.seed, "orders")
        arrival = start
        for number in count(1):
            if number > self.backlog:
                if self.order_gap is None:
                    return
                arrival = after_open_time(shop.calendar, arrival, self.draw_gap(rng, self.order_gap))
            lot = self.draw_lot(rng, number)
            is_rush = rng.random() < self.rush_share
            if self.size_spread:
                lot = lot.scale(1 + rng.uniform(-self.size_spread, self.size_spread))
            slack = self.slack * rng.uniform(0.25, 1.75) / (4 if is_rush else 1)
            order = OrderEvent(
                order_id=f"W{number:03}",
                product=lot.product,
                quantity=lot.quantity,
                due=after_open_time(shop.calendar, arrival, sum(standard_step_times(shop, lot)) + slack),
                priority=RUSH_PRIORITY if is_rush else 0,
            )
            yield arrival, order

    def outages(self, shop: Shop, machine: str, start: int) -> Iterator[Outage]:
        """Yield a machine's breakdowns in order. There are either none or endlessly many."""
        mean_repair = self.repair or shop.repair_time_ms(machine)
        mean_uptime = self.uptime
        if self.downtime is None:
            mean_uptime = shop.mean_uptime_ms(machine)
        elif self.downtime:
            mean_uptime = mean_repair * (1 / self.downtime - 1)
        if mean_uptime is None:
            return
        rng = random_stream(self.seed, "outages", machine)
        up = start
        while True:
            down = after_open_time(shop.calendar_of(machine), up, rng.expovariate(1 / mean_uptime))
            up = down + max(1, round(mean_repair * self.repair_distribution(rng, shop.repair_noise)))
            expected_up = down + round(mean_repair * REPAIR_ESTIMATE_FACTOR)
            yield Outage(down, expected_up, up, rng.choice(BREAKDOWN_REASONS))


def random_stream(seed: int, *name: object) -> Random:
    """Return the random numbers that a seed gives for one named purpose."""
    return Random(repr((seed, *name)))


@lru_cache(maxsize=1024)
def _draw_time_factor(distribution: Distribution, seed: int, order_id: str, step: int, noise: float) -> float:
    return distribution(random_stream(seed, "time", order_id, step), noise)


def standard_step_times(shop: Shop, lot: Lot) -> list[int]:
    """Return the standard time of each step of a lot, in milliseconds."""
    return [shop.duration(step, lot.quantity) for step in shop.product[lot.product].route]


def bottleneck_time(shop: Shop, lots: Sequence[Lot], start: int = MONDAY, *, failing: bool = False) -> float:
    """Return the mean work per order on each machine of the busiest group. Orders this far apart load it fully.

    A group is a stage, or the machines that are eligible for some step. The result is in the shop's open time, to which
    a machine's own hours in the four weeks from `start` are compared. Changeovers count as they would fall if the lots
    came in random order. A machine that runs several orders at once counts as so many machines. With `failing`, a
    machine also loses the time of its repairs.
    """
    work: dict[frozenset[str], float] = defaultdict(float)
    lot_steps = [(lot, step) for lot in lots for step in shop.product[lot.product].route]
    for lot, step in lot_steps:
        machines = shop.eligible_machines(step, lot.product)
        lots_at_stage = [other for other, other_step in lot_steps if other_step.stage == step.stage]
        times = [_time_with_changeover(shop, machine, lot, step, lots_at_stage) for machine in machines]
        work[frozenset(machines)] += harmonic_mean(times)

    end = start + 28 * DAY_MS
    shop_open_time = shop.calendar.open_time(start, end) or 1
    capacity = {
        name: machine.concurrent * shop.calendar_of(name).open_time(start, end) / shop_open_time
        for name, machine in shop.machine.items()
    }
    if failing:
        for machine in capacity:
            capacity[machine] /= 1 + shop.repair_time_ms(machine) / shop.mean_uptime_ms(machine)

    def work_per_machine(group: frozenset[str]) -> float:
        group_work = sum(amount for machines, amount in work.items() if machines <= group)
        return group_work / (sum(capacity[machine] for machine in group) or len(group))

    groups = {*work, *map(frozenset, shop.machines_of.values())}
    return max(map(work_per_machine, groups)) / len(lots)


def _time_with_changeover(shop: Shop, machine: str, lot: Lot, step: Step, previous_lots: Sequence[Lot]) -> float:
    """Return a step's standard time on a machine, plus the mean changeover after any of `previous_lots`."""
    duration = shop.duration(step, lot.quantity, machine)
    rule = shop.changeovers_of(machine)
    if not rule:
        return duration
    family = shop.product[lot.product].family
    return duration + fmean(rule.between(shop.product[previous.product].family, family) for previous in previous_lots)
