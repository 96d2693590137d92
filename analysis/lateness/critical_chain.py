"""Why an order ends when it does: the chain of waits behind its end, from its last batch back to the present.

The plan is run once as it is, for the times of the transfer batches, and once with every machine repaired. The time by
which a queue is longer in the first is put down to the breakdown at the head of that queue.
"""

from collections.abc import Iterable, Iterator
from itertools import pairwise

from ...shop.errors import InputError
from ...shop.floor import Order
from ...shop.messages.lateness import Cause, WhyLate
from ...shop.plan import Plan
from ...shop.transitions.lookup import require_order
from ...sim.calendar_cursor import CalendarCursor
from ...sim.executor import ExecutionModel
from .explanation import Wait, build_explanation
from .order_history import OrderHistory
from .spans import CauseSpan, ClosedTime, Downtime, Part, cut, length, relabelled, stacked


def explain_lateness(
    plan: Plan, plan_id: int, order_ids: Iterable[str], stops: Iterable[Downtime] = ()
) -> list[WhyLate]:
    """The answer for each of some open orders of a checked plan. `stops` are the breakdowns that are over.

    Raises InputError for an order that is unknown or closed.
    """
    orders = [require_order(plan.workload.floor, order_id) for order_id in order_ids]
    for order in orders:
        if order.closed is not None:
            raise InputError(f"order_id: order {order.id!r} is already finished")
    chains = _Chains(plan, stops)
    return [chains.told(order, plan_id) for order in orders]


class _Chains:
    def __init__(self, plan: Plan, stops: Iterable[Downtime]) -> None:
        self._plan, self._floor, self._now = plan, floor, now = plan, plan.workload.floor, plan.workload.now
        first = min((order.received for order in floor.open_orders()), default=now)
        self._closed = ClosedTime(floor, min(first, now), now + plan.makespan)
        self._past, self._course = OrderHistory(plan, self._closed, stops), ExecutionModel(plan)
        self._lap = self._course.execute_as_planned()
        self._repaired = self._course.execute_as_planned(all_machines_up=True) if self._past.down else self._lap
        self._ahead = {after: before for legs in self._course.lists.values() for before, after in pairwise(legs)}
        self._days: dict[str, list[CauseSpan]] = {}
        self._heads: dict[int, int] = {}
        self._lost: dict[str, list[tuple[int, Downtime]]] = {}

    def told(self, order: Order, plan_id: int) -> WhyLate:
        last = self._course.last_numbers.get(order.id)
        coming = [] if last is None else list(self._backwards(last))[::-1]
        parts = [*self._past.of(order), *(part for each in coming for part in each)]
        repaired = None if last is None else self._repaired.batch_ends[last][-1]
        return build_explanation(self._plan, plan_id, order, parts, lambda wait: self._adding(order, wait), repaired)

    def _backwards(self, leg: int) -> Iterator[list[Part]]:
        """Step by step, last first. A step that runs dry hands over to the batch that it waited for."""
        lap, operations = self._lap, self._plan.operations
        batch, follower = len(lap.batch_ends[leg]) - 1, None
        while True:
            order_id, step, machine, start, *_ = operations[leg]
            end, batch = lap.batch_ends[leg][batch], self._waited_for(leg, batch)
            arrival = lap.arrivals(leg)[batch]
            spans = self._work(machine, arrival if batch else start, end, follower)
            if not batch:
                spans = self._waiting(leg, arrival, start) + spans
            before, batches = self._course.predecessors[leg], self._course.batches[leg]
            batch = batch + batches.offset if batches and batches.overlaps else len(lap.batch_ends[before]) - 1
            here = before < 0 or batch < 0
            sent = self._now if here else lap.batch_ends[before][batch]
            if sent < arrival:
                released = here and not self._floor.orders[order_id].started
                spans.insert(0, CauseSpan(sent, arrival, "release" if released else "transport"))
            yield [(step, machine, span) for span in spans]
            if here:
                return
            leg, follower = before, leg

    def _waited_for(self, leg: int, batch: int) -> int:
        """The last batch, up to this one, for which the machine stood idle. Otherwise the first."""
        arrivals, left = self._lap.arrivals(leg), self._lap.batch_ends[leg]
        while batch and arrivals[batch] <= left[batch - 1]:
            batch -= 1
        return batch

    def _work(self, machine: str, start: int, end: int, follower: int | None) -> list[CauseSpan]:
        fed = []
        if follower is not None and (begun := (operation := self._plan.operations[follower]).start) < end:
            fed = [CauseSpan(max(start, begun), end, "batches", detail=self._floor.shop.stage_of[operation.machine])]
        return stacked(cut(self._closed.of(machine), start, end), fed, [CauseSpan(start, end, "work")])

    def _waiting(self, leg: int, arrival: int, start: int) -> list[CauseSpan]:
        order_id, step, machine, *_ = self._plan.operations[leg]
        spans = cut(self._day(machine), arrival, start)
        for place, span in enumerate(spans):
            if span.other and span.other[0] == order_id:
                # With transfer batches, its own earlier visit may still have the machine.
                cause: Cause = "unbroken" if span.other[1] == step else "work"
                spans[place] = span._replace(cause="changeover" if span.cause == "changeover" else cause, other=None)
        if self._repaired is self._lap or not length(spans, "queue", "sequence"):
            return spans
        head = self._plan.operations[self._head(leg)]
        if (stop := self._past.down.get(head.machine)) is None:
            return spans
        open_time = self._floor.calendar(machine).open_time
        otherwise = open_time(self._repaired.arrivals(leg)[0], self._repaired.starts[leg])
        longer = open_time(arrival, start) - otherwise - length(spans, "breakdown")
        return relabelled(spans, ["queue", "sequence"], longer, cause="breakdown", stop=stop)

    def _day(self, machine: str) -> list[CauseSpan]:
        """What a machine is taken up with, from now until its list ends."""
        if machine not in self._days:
            card, free = CalendarCursor(self._course.shifts[machine]), self._floor.up_at(machine, self._now)
            spans = [CauseSpan(self._now, free, "breakdown", stop=self._past.down.get(machine))]
            if busy := self._plan.workload.busy.get(machine):
                spans.append(CauseSpan(free, free := card.work(free, busy), "changeover"))
            for order_id, step, _, start, end, changeover, begins in self._plan.lists[machine]:
                key = order_id, step
                if changeover:
                    spans.append(CauseSpan(free, begins, "sequence", key))
                    spans.append(CauseSpan(begins, free := card.work(begins, changeover), "changeover", key))
                spans += CauseSpan(free, start, "sequence", key), CauseSpan(start, free := end, "queue", key)
            self._days[machine] = stacked(cut(self._closed.of(machine), self._now, free), spans)
        return self._days[machine]

    def _head(self, leg: int) -> int:
        """Follow what each start waited for, from order to order, back to one that waits for no other work."""
        lap, trail = self._lap, []
        while leg not in self._heads:
            trail.append(leg)
            machine, ahead = self._plan.operations[leg].machine, self._ahead.get(leg)
            free = lap.batch_ends[ahead][-1] if ahead is not None else self._floor.up_at(machine, self._now)
            arrival = lap.arrivals(leg)[0]
            before, batches = self._course.predecessors[leg], self._course.batches[leg]
            offset = batches.offset if batches and batches.overlaps else None
            supplied = before >= 0 and (offset or 0) >= 0
            if supplied and arrival > free:
                leg = self._supplier(before, offset)
            elif ahead is not None and free >= arrival:
                leg = self._supplier(ahead, None)
            else:
                self._heads[leg] = leg
        self._heads |= dict.fromkeys(trail, self._heads[leg])
        return self._heads[leg]

    def _supplier(self, leg: int, batch: int | None) -> int:
        """The step whose start decides when a batch leaves this one, or else its last."""
        batch = self._waited_for(leg, len(self._lap.batch_ends[leg]) - 1 if batch is None else batch)
        while batch:
            batches = self._course.batches[leg]
            assert batches is not None
            leg, batch = self._course.predecessors[leg], batch + batches.offset
            batch = self._waited_for(leg, batch)
        return leg

    def _adding(self, order: Order, wait: Wait) -> Iterator[Downtime]:
        """A machine that could have taken the order is down, or those ahead of it have lost time to a breakdown."""
        if wait.span.cause not in ("queue", "sequence", "unknown") or order.product not in self._floor.shop.product:
            return
        others = set(self._floor.eligible_machines((order.id, wait.step))) - {wait.machine}
        for stop in self._past.stops:
            if stop.machine in others and stop.start < wait.end and wait.span.start < stop.end:
                yield stop
        for order_id in wait.orders:
            if order_id not in self._lost:
                ahead = self._floor.orders[order_id]
                parts = self._past.of(ahead) if self._past.stops and ahead.closed is None else ()
                self._lost[order_id] = [(step, span.stop) for step, _, span in parts if span.stop]
            work = self._floor.orders[order_id].steps
            # A breakdown that an order met stages ago has long since stopped mattering to those behind it.
            for step, stop in self._lost[order_id]:
                if work[step].stage == wait.stage or work[step].status != "done":
                    yield stop
