"""A plan's lists as a course that SimPy machines can work through again and again, at other times than the plan's.

The machines keep the order of their lists and every rule of the floor. At standard times and with no new breakdown
they do just what the plan says.
"""

from bisect import bisect_right
from collections.abc import Generator, Iterable, Mapping, Sequence
from operator import itemgetter
from typing import Any, NamedTuple

import simpy

from flowdispatch.shop.calendar import Window
from flowdispatch.shop.plan import Operation, Plan
from flowdispatch.shop.values import DAY
from flowdispatch.sim.timecard import NeverOpen, Timecard, batch_times

NEVER = 2**62
"""The end of work that finds no open time."""


class Leg(NamedTuple):
    """An operation, ready to be run. `before` is the number of its order's step before, or else -1.

    `pieces` is the work on each transfer batch, and empty for an order that moves whole. With `overlaps`, its first
    batch is the one at `offset` among those still to leave the step before; below 0, so many are here already.
    """

    number: int
    before: int
    ready: int
    wait: int
    changeover: int
    ahead: bool
    work: int
    pieces: Sequence[int]
    overlaps: bool
    offset: int
    must_fit: bool
    pausable: bool


class Course:
    """Operations go by their number in `plan.operations`."""

    def __init__(self, plan: Plan) -> None:
        self.plan, workload = plan, plan.workload
        floor, now = workload.floor, workload.now
        self.number = {operation[:2]: number for number, operation in enumerate(plan.operations)}
        self.legs = [self._leg(operation) for operation in plan.operations]
        self.lists = {
            machine: [self.legs[self.number[operation[:2]]] for operation in operations]
            for machine, operations in plan.lists.items()
            if operations
        }
        self.last = {order_id: self.number[order_id, job.tasks[-1].step] for order_id, job in workload.jobs.items()}
        self.horizon = now + 4 * plan.makespan + 120 * DAY
        calendars = {machine: floor.calendar(machine) for machine in self.lists}
        windows = {calendar: calendar.windows(now, self.horizon) for calendar in set(calendars.values())}
        self.shifts = {machine: windows[calendar] for machine, calendar in calendars.items()}

    def _leg(self, operation: Operation) -> Leg:
        order_id, step, machine = operation[:3]
        shop, (order, ready, tasks) = self.plan.workload.floor.shop, self.plan.workload.jobs[order_id]
        task, rule = tasks[place := step - tasks[0].step], shop.changeovers_of(machine)
        overlaps = bool(place and task.shares and task.overlaps)
        return Leg(
            number=self.number[order_id, step],
            before=self.number[order_id, step - 1] if place else -1,
            ready=ready,
            wait=task.wait,
            changeover=operation.changeover,
            ahead=bool(rule and rule.ahead),
            work=task.work[machine],
            pieces=batch_times(task.work[machine], task.setup.get(machine, 0), task.shares) if task.shares else (),
            overlaps=overlaps,
            offset=task.passed - tasks[place - 1].passed if overlaps else 0,
            must_fit=task.unbroken,
            pausable=shop.product[order.product].route[step].pausable,
        )

    def as_planned(self, *, repaired: bool = False) -> "Lap":
        """The lap at standard times. `repaired` has every machine up from now on."""
        floor, now = self.plan.workload.floor, self.plan.workload.now
        up = {machine: now if repaired else floor.up_at(machine, now) for machine in self.lists}
        return Lap(self, [leg.work for leg in self.legs], up, self.shifts)


class Lap:
    """One run of a course: when each operation `starts`, and when each of its batches has `left`.

    `works` is the time that each really takes. By machine, `up` is when it can first work and `hours` its windows of
    open time, less any breakdowns.
    """

    def __init__(
        self, course: Course, works: Sequence[int], up: Mapping[str, int], hours: Mapping[str, Iterable[Window]]
    ) -> None:
        self.starts = [NEVER] * len(works)
        self.left: list[Sequence[int]] = [()] * len(works)
        self._works, self._awaited = works, dict[int, simpy.Event]()
        workload = course.plan.workload
        self._env = env = simpy.Environment(workload.now)
        for machine, legs in course.lists.items():
            card, busy = Timecard(hours[machine]), workload.busy.get(machine, 0)
            env.process(self._machine(legs, card, course.shifts[machine], up[machine], busy))
        env.run()

    def arrivals(self, leg: Leg) -> Sequence[int]:
        """When each batch can be worked on at an operation."""
        if leg.before < 0:
            return [leg.ready] * (len(leg.pieces) or 1)
        left, wait = self.left[leg.before], leg.wait
        if not leg.overlaps:
            return [left[-1] + wait] * (len(leg.pieces) or 1)
        coming = [each + wait for each in left] if wait else left
        return coming[leg.offset :] if leg.offset >= 0 else [*[leg.ready] * -leg.offset, *coming]

    def _machine(
        self, legs: Sequence[Leg], card: Timecard, shifts: Sequence[Window], free: int, busy: int
    ) -> Generator[simpy.Event, Any, None]:
        env, left, awaited, works, starts = self._env, self.left, self._awaited, self._works, self.starts
        for leg in legs:
            number, before, arrival, wait, changeover, ahead, standard, pieces, _, _, must_fit, pausable = leg
            if before >= 0:
                if not left[before]:
                    yield awaited.setdefault(before, simpy.Event(env))
                arrival = left[before][-1] + wait
            work = works[number]
            try:
                if arrival >= NEVER:
                    raise NeverOpen
                if pieces:
                    arrivals = self.arrivals(leg)
                    arrival = arrivals[0]
                if busy:
                    free, busy = card.work(free, busy), 0
                if changeover:
                    free = card.work(free if ahead or free > arrival else arrival, changeover)
                start = arrival if arrival > free else free
                if must_fit:
                    start = _fitted(card, shifts, start, standard)
                elif not card.opens <= start < card.closes:
                    start = card.begin(start)
                # Closed time, breakdowns and late batches only stretch the work, so it is one timeout.
                if pieces:
                    lengths = _stretched(pieces, standard, work)
                    if pausable or not must_fit:
                        left[number] = card.work_through(start, arrivals, lengths)
                    else:
                        left[number] = _in_overtime(card, shifts, start, standard, lengths)
                elif start + work <= card.closes:
                    left[number] = (start + work,)
                elif pausable:
                    left[number] = (card.work(start, work),)
                else:
                    left[number] = _in_overtime(card, shifts, start, standard, [work])
                starts[number], free = start, left[number][-1]
            except NeverOpen:
                # The daemon would set the order aside, and the machine go on with its list.
                left[number] = (NEVER,)
            if number in awaited:
                awaited.pop(number).succeed()
            yield simpy.Timeout(env, free - env.now if free > env.now else 0)


def _stretched(pieces: Sequence[int], standard: int, work: int) -> Sequence[int]:
    return [piece * work // standard for piece in pieces] if standard else [*pieces[:-1], work]


def _fitted(card: Timecard, shifts: Sequence[Window], start: int, standard: int) -> int:
    """The first instant at which the machine works and the standard time fits its shift. No breakdown is foreseen."""
    for place in range(bisect_right(shifts, start, key=itemgetter(1)), len(shifts)):
        opens, closes = shifts[place]
        if max(start, opens) + standard <= closes:
            start = card.begin(max(start, opens))
            if start < closes and start + standard <= closes:
                return start
    raise NeverOpen


def _in_overtime(
    card: Timecard, shifts: Sequence[Window], start: int, standard: int, lengths: Sequence[int]
) -> list[int]:
    """When each batch of work that must not pause is done. If it was meant to fit its shift, it runs on after it."""
    _, closes = shifts[bisect_right(shifts, start, key=itemgetter(1))]
    ends, at, fits = [], start, start + standard <= closes
    for length in lengths:
        while at + length > card.closes and not (fits and card.closes == closes):
            length -= card.closes - at
            at = card.begin(card.closes)
        ends.append(at := at + length)
    return ends
