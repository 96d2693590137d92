"""Ways to fit the new order in that take a millisecond each. The annealing begins at the best of them."""

from collections.abc import Callable, Iterator

import numpy as np

from ..decoder import Decoder
from ..kernels.arrays import FREE, Ints
from .problem import Candidate, InsertionProblem

HALVINGS, ROUNDS = 4, 6
WAITING = 1.3
"""The time that the rest of a route is allowed, as a multiple of its work."""


def ahead_of_all(room: InsertionProblem, others: Candidate) -> Candidate:
    """The machine that finishes a step first may be late with its first batch, so each of the others is tried too."""
    builder, option, records = room.builder, others.solution.option.copy(), room.problem.arrays.operations
    option[room.own] = FREE
    for operation in room.own:
        ends = {}
        for choice in range(records[operation]["first"], records[operation]["stop"]):
            option[operation] = choice
            builder.from_order(room.own, option)
            ends[choice] = builder.schedule.ready[room.job], builder.schedule.placed[operation]["end"]
        option[operation] = min(ends, key=ends.__getitem__)
    order = others.solution.order
    return room.fit(np.concatenate([room.own, order[records["job"][order] != room.job]]), option)


def by_slack(room: InsertionProblem, fastest: Candidate) -> Iterator[Candidate]:
    """The earliest target for the new order at which dispatching harms nobody, found by halving."""
    for dispatched in _dispatchers(room):
        low, high = (int(room.clock.of(room.new_order_end(each))) for each in (fastest, room.appended))
        target = low
        for _ in range(HALVINGS):
            limits = room.limits.copy()
            limits[:, room.job] = room.appended.ends[:, room.job]
            fits = list(_squeaky_wheel(room, dispatched, limits, target))
            yield from fits
            low, high = (target, high) if room.over(fits[-1], limits).any() else (low, target)
            if low == high:
                break
            target = (low + high) // 2


def by_date(room: InsertionProblem, limits: Ints) -> Iterator[Candidate]:
    """The new order has its limit like any other."""
    for dispatched in _dispatchers(room):
        yield from _squeaky_wheel(room, dispatched, limits, int(room.clock.of(limits[0, room.job])))


def _squeaky_wheel(
    room: InsertionProblem, dispatched: Callable[[Ints], Candidate], limits: Ints, target: int
) -> Iterator[Candidate]:
    """Whatever misses its limit gets an earlier aim for the next round (Joslin and Clements 1999)."""
    aims = np.minimum(room.clock.of(limits.min(axis=0)), 4 * room.clock.of(room.appended.ends.max()))
    aims[room.job] = target
    for _ in range(ROUNDS):
        yield (fit := dispatched(aims))
        over = room.over(fit, limits)
        if not over.any():
            return
        aims -= np.where(over > 0, (over + int(room.scale)) // 2, 0)


def _dispatchers(room: InsertionProblem) -> Iterator[Callable[[Ints], Candidate]]:
    """Dispatching seldom matches a searched plan to the minute, as orders with no slack need it. So the second
    dispatcher leaves those orders alone, with all that they wait for.
    """
    tight = room.limits[0] == room.appended.ends[0]
    tight[room.job] = False
    yield _dispatcher(room, room.own[:0])
    if tight.any():
        yield _dispatcher(room, _needed_by(room, np.flatnonzero(tight)))


def _dispatcher(room: InsertionProblem, head: Ints) -> Callable[[Ints], Candidate]:
    """After `head`, every stage takes the operation that has to begin first for its job to meet its aim."""
    present = room.appended.solution.option
    problem, p = room.problem.fixing(head, present), room.problem.arrays
    builder, job, total = Decoder(problem), p.operations["job"], np.append(0, np.cumsum(room.lead))
    rest = WAITING * (total[p.jobs["stop"][job]] - total[:-1])

    def dispatched(aims: Ints) -> Candidate:
        rank = np.zeros(len(job), np.int64)
        rank[np.argsort(aims[job] - rest, kind="stable")] = np.arange(len(job))
        _, order, option, _ = builder.from_priorities(rank)
        return room.fit(np.concatenate([head, order]), np.where(problem.is_free, option, present))

    return dispatched


def _needed_by(room: InsertionProblem, jobs: Ints) -> Ints:
    """The jobs' free operations, and whatever comes before one of those on its machine or its route."""
    p, (_, order, option, _) = room.problem.arrays, room.appended.solution
    room.builder.from_order(order, option)
    after, job = room.builder.schedule.placed["after"].tolist(), p.operations["job"]
    follows = (np.arange(len(job)) > p.jobs["first"][job]).tolist()
    # The last entry stands for no operation.
    needed = [*np.isin(job, jobs).tolist(), False]
    for operation in reversed(order.tolist()):
        if needed[operation]:
            needed[after[operation]] = True
            needed[operation - 1] |= follows[operation]
    head: Ints = order[np.array(needed)[order]]
    return head
