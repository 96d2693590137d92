"""Simulates the untidy factory. Its people take the oldest waiting order, and pay no attention to dispatch lists.

The simulation's clock counts the shop's open time. Only the history has real instants.
"""

from collections.abc import Generator
from dataclasses import dataclass, field
from random import Random
from typing import Any

import simpy

from ...shop.definitions import Step
from ...shop.values import HOUR_MS, MINUTE_MS, SECOND_MS
from ..scenario import MONDAY, log_normal
from .history import History, Stint, StintKind, TrueOrder, Visit
from .job_shop import INSPECTION, SHIFT_MS, SHIFTS_PER_DAY, build_job_shop, instant_after
from .orders import Habits, VisitPlan, draw_pieces_to_make, draw_quantity, draw_visits

ORDER_GAP_MS = 4.6 * HOUR_MS
"""The mean open time between orders, which gives 225 orders in three months."""
WORKERS_PER_SHIFT = 23
TIME_NOISE = 0.3
_WORKING_DAY_MS = SHIFTS_PER_DAY * SHIFT_MS
_SAMPLE_STEP = Step(stage=INSPECTION, setup=10, per_unit=5)

_Process = Generator[simpy.Event, Any, Any]


def simulate_history(order_count: int, seed: int, habits: Habits | None = None, monday: int = MONDAY) -> History:
    """Return the history of so many orders, from the midnight that begins a Monday until all are finished."""
    return _Simulation(seed, habits or Habits(), monday).run(order_count)


@dataclass(eq=False)
class _Station:
    """The pieces of one order at one of its visits."""

    order: TrueOrder
    visit: Visit
    following: _Station | None
    changed: simpy.Event
    waiting: int = 0
    """The pieces that have arrived, and that no machine has taken."""
    expected: int = 0
    """The pieces that are still at earlier visits, or away for rework."""
    stints: list[Stint] = field(default_factory=list)


@dataclass(eq=False)
class _Place:
    """A place on a machine that an order holds, and the standard time of the setup that is still to be done there."""

    machine: str
    request: simpy.Event
    setup_ms: int


class _Simulation:
    """The work centres, the workers and the orders of one run."""

    def __init__(self, seed: int, habits: Habits, monday: int) -> None:
        self._rng = Random(seed)
        self._habits = habits
        self._monday = monday
        self._shop = build_job_shop()
        self._env = simpy.Environment()
        self._machines = {
            name: simpy.PriorityResource(self._env, machine.concurrent) for name, machine in self._shop.machine.items()
        }
        self._running: list[Stint] = []
        self._orders: dict[str, TrueOrder] = {}

    def run(self, order_count: int) -> History:
        self._env.process(self._place_orders(order_count))
        self._env.run()
        return History(self._shop, self._orders)

    @property
    def _now(self) -> int:
        return int(self._env.now)

    def _instant(self, later_ms: int = 0) -> int:
        return instant_after(self._monday, self._now + later_ms)

    def _wait_about(self, mean_ms: float) -> simpy.Event:
        """Return a timeout of a random number of whole seconds."""
        return self._env.timeout(SECOND_MS * (1 + round(self._rng.expovariate(SECOND_MS / mean_ms))))

    def _place_orders(self, order_count: int) -> _Process:
        rng = self._rng
        for number in range(1, order_count + 1):
            yield self._wait_about(ORDER_GAP_MS)
            product = rng.choice(self._shop.products)
            visits = draw_visits(rng, self._habits, product)
            due = self._instant(rng.randint(8, 25) * _WORKING_DAY_MS)
            order = TrueOrder(f"J{number:04}", product.name, draw_quantity(rng), self._instant(), due, [*visits])
            self._orders[order.id] = order
            pieces = draw_pieces_to_make(rng, self._habits, order.quantity)
            station = None
            for visit in reversed(visits):
                station = _Station(order, visit, station, self._env.event(), expected=pieces)
                if visit is visits[0]:
                    self._deliver(station, pieces)
                self._env.process(self._run_visit(station, visit))

    def _deliver(self, station: _Station | None, good: int, scrap: int = 0) -> None:
        """Bring good pieces to a station, and tell it and the later ones that the scrap will never come."""
        while station and (good or scrap):
            station.waiting += good
            station.expected -= good + scrap
            station.changed.succeed()
            station.changed = self._env.event()
            station = station.following
            good = 0

    def _run_visit(self, station: _Station, visit: VisitPlan) -> _Process:
        while station.expected and not (visit.overlaps and station.waiting):
            yield station.changed
        machines = self._shop.machines_of[visit.step.stage]
        groups = [machines[::2], machines[1::2]] if visit.is_shared else [machines]
        yield self._env.all_of([self._env.process(self._work_off(station, visit, group)) for group in groups])

    def _work_off(self, station: _Station, visit: VisitPlan, machines: tuple[str, ...]) -> _Process:
        """Process a station's pieces on one machine at a time, until no more will come."""
        last: Stint | None = None
        while station.waiting or station.expected:
            if not station.waiting:
                yield station.changed
                continue
            yield self._wait_about(HOUR_MS)
            if last and visit.changes_machine and len(machines) > 1:
                machines = tuple(machine for machine in machines if machine != last.machine)
                visit.changes_machine = False
            elif last:
                machines = (last.machine,)
            place = yield from self._take_place(station.order, machines, visit.step)
            if last and last.machine == place.machine:
                place.setup_ms //= 4
            last = (yield from self._work_until_interrupted(station, visit, place)) or last
            self._machines[place.machine].release(place.request)
            if last and last.ending == "lot_complete":
                yield self._env.timeout(self._rng.randint(1, 5) * _WORKING_DAY_MS)
        if last:
            last.ending = "complete"

    def _take_place(self, order: TrueOrder, machines: tuple[str, ...], step: Step) -> _Process:
        """Queue at the machine that has the fewest orders, and return the place once it is free."""
        resources = self._machines
        machine = min(
            machines, key=lambda name: (resources[name].count + len(resources[name].queue), self._rng.random())
        )
        request = resources[machine].request(priority=order.arrival, preempt=False)
        yield request
        yield self._wait_about(5 * MINUTE_MS)
        return _Place(machine, request, self._shop.duration(step, 0))

    def _work_until_interrupted(self, station: _Station, visit: VisitPlan, place: _Place) -> _Process:
        """Work stint after stint until the order leaves the machine. Return the last stint, or None."""
        rng = self._rng
        stint = None
        lot_left = -(-(station.waiting + station.expected) // visit.lots)
        while station.waiting:
            is_paused = rng.random() < self._habits.pause or visit.changes_machine
            is_cut_short = is_paused or visit.is_sampled or visit.is_shared or self._feeds_overlap(station)
            wanted = min(lot_left, station.waiting)
            if is_cut_short:
                wanted = min(wanted, max(1, round(station.order.quantity * rng.uniform(0.2, 0.7))))
            stint = yield from self._work_stint(station, "regular", place, wanted)
            lot_left -= stint.good + stint.scrap
            if stint.good and visit.is_sampled:
                visit.is_sampled = False
                self._env.process(self._do_side_work(station.order, Visit(_SAMPLE_STEP, None), "sample", 1))
            if not lot_left and visit.lots > 1:
                visit.lots -= 1
                stint.ending = "lot_complete"
                return stint
            if is_paused and stint.good:
                break
            yield self._wait_about(2 * MINUTE_MS)
        if stint:
            stint.ending = "set_aside"
        return stint

    @staticmethod
    def _feeds_overlap(station: _Station) -> bool:
        """Return whether the next visit is waiting for a first pallet."""
        following = station.following
        if following is None or not isinstance(following.visit, VisitPlan):
            return False
        return following.visit.overlaps and not (following.waiting or following.stints)

    def _work_stint(self, station: _Station, kind: StintKind, place: _Place, wanted: int) -> _Process:
        """Process up to `wanted` of a station's pieces before the shift ends, pass them on, and return the stint."""
        rng = self._rng
        factor = log_normal(rng, TIME_NOISE)
        piece_ms = self._shop.duration(station.visit.step, 1, setup=False)
        shift_left_ms = SHIFT_MS - self._now % SHIFT_MS
        station.waiting -= wanted
        if shift_left_ms < 2 * piece_ms * factor + 10 * MINUTE_MS:
            yield self._env.timeout(shift_left_ms)
            shift_left_ms = SHIFT_MS
        available_ms = int((shift_left_ms - MINUTE_MS) / factor)
        setup_ms = min(place.setup_ms, available_ms)
        place.setup_ms -= setup_ms
        pieces = min(wanted, (available_ms - setup_ms) // piece_ms)
        station.waiting += wanted - pieces
        is_spoilt = kind == "regular" and pieces > 4 and rng.random() < self._habits.scrap
        scrap = rng.randint(1, 1 + pieces // 15) if is_spoilt else 0
        standard_ms = setup_ms + pieces * piece_ms
        length_ms = SECOND_MS * max(1, round(standard_ms * factor / SECOND_MS))
        stint = Stint(
            order_id=station.order.id,
            visit=station.visit,
            kind=kind,
            machine=place.machine,
            operator=self._choose_worker(place.machine),
            start=self._instant(),
            end=self._instant(length_ms),
            good=pieces - scrap,
            scrap=scrap,
            standard_ms=standard_ms,
        )
        self._find_faulty_pieces(station, stint, length_ms)
        station.stints.append(stint)
        station.order.stints.append(stint)
        self._running.append(stint)
        yield self._env.timeout(length_ms)
        self._running.remove(stint)
        self._deliver(station.following, stint.good, scrap)
        return stint

    def _find_faulty_pieces(self, station: _Station, stint: Stint, length_ms: int) -> None:
        """If this inspection is to cause rework, let it pass fewer pieces, and see the others again once mended."""
        visit = station.visit
        if not isinstance(visit, VisitPlan) or visit.rework_at is None or stint.kind != "regular" or not stint.good:
            return
        faulty = self._rng.randint(1, 1 + stint.good // 3)
        stint.good -= faulty
        station.expected += faulty

        def mend(rework_at: Visit) -> _Process:
            yield self._env.timeout(length_ms)
            yield from self._do_side_work(station.order, rework_at, "rework", faulty)
            self._deliver(station, faulty)

        self._env.process(mend(visit.rework_at))
        visit.rework_at = None

    def _do_side_work(self, order: TrueOrder, visit: Visit, kind: StintKind, pieces: int) -> _Process:
        """Inspect a sample, or mend pieces."""
        station = _Station(order, visit, None, self._env.event(), waiting=pieces)
        place = yield from self._take_place(order, self._shop.machines_of[visit.step.stage], visit.step)
        while station.waiting:
            yield from self._work_stint(station, kind, place, station.waiting)
        station.stints[-1].ending = "complete"
        self._machines[place.machine].release(place.request)

    def _choose_worker(self, machine: str) -> str:
        """Return a worker of this shift: one who is free, or one who is running another machine."""
        first = 1 + WORKERS_PER_SHIFT * (self._now // SHIFT_MS % SHIFTS_PER_DAY)
        workers = [f"worker-{number}" for number in range(first, first + WORKERS_PER_SHIFT)]
        busy = [stint.operator for stint in self._running]
        elsewhere = [stint.operator for stint in self._running if stint.machine != machine]
        with_one_machine = [worker for worker in elsewhere if busy.count(worker) == 1]
        if with_one_machine and self._rng.random() < self._habits.second_machine_for_worker:
            return self._rng.choice(with_one_machine)
        return self._rng.choice([worker for worker in workers if worker not in busy] or workers)
