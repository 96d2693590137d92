"""Explains an order's planned end by its critical chain: the waits from its last batch back to the present.

The plan is executed once as it is, for the times of the transfer batches, and once with every machine repaired. The
time by which a queue is longer in the first execution is blamed on the breakdown at the head of that queue.

Operations are identified by their numbers in the ExecutionModel.
"""

from collections.abc import Iterable, Iterator
from functools import partial

from ...shop.errors import InputError
from ...shop.messages.lateness import DelayCause, WhyLate
from ...shop.order import Order
from ...shop.plan import Operation, Plan
from ...shop.transitions.lookup import require_order
from ...sim.executor import ExecutionModel
from .closed_time import ClosedTime
from .explanation import build_explanation
from .machine_timeline import build_timeline
from .order_history import OrderHistory
from .spans import CauseSpan, Downtime, StepSpan, clip, overlay, reassign_tail, total_time
from .waits import Wait


def explain_lateness(
    plan: Plan, plan_id: int, order_ids: Iterable[str], past_downtimes: Iterable[Downtime] = ()
) -> list[WhyLate]:
    """Explain the ends of some open orders in a checked plan. `past_downtimes` are the breakdowns that are over.

    Raise InputError for an order that is unknown or closed.
    """
    orders = [require_order(plan.workload.floor, order_id) for order_id in order_ids]
    for order in orders:
        if order.closed is not None:
            raise InputError(f"order_id: order {order.id!r} is already finished")
    tracer = _ChainTracer(plan, past_downtimes)
    return [tracer.explain(order, plan_id) for order in orders]


class _ChainTracer:
    """Traces the critical chains in one plan, and caches what the chains of several orders share."""

    def __init__(self, plan: Plan, past_downtimes: Iterable[Downtime]) -> None:
        self._plan = plan
        self._floor = plan.workload.floor
        self._now = plan.workload.now
        first_arrival = min((order.received for order in self._floor.open_orders()), default=self._now)
        self._closed = ClosedTime(self._floor, min(first_arrival, self._now), self._now + plan.makespan)
        self._history = OrderHistory(plan, self._closed, past_downtimes)
        self._model = ExecutionModel(plan)
        self._as_planned = self._model.execute_as_planned()
        self._if_repaired = self._as_planned
        if self._history.current_downtimes:
            self._if_repaired = self._model.execute_as_planned(all_machines_up=True)
        self._list_positions = {
            number: position for numbers in self._model.lists.values() for position, number in enumerate(numbers)
        }
        self._timelines: dict[str, list[CauseSpan]] = {}
        self._queue_heads: dict[int, int] = {}
        self._downtimes_met: dict[str, list[tuple[int, Downtime]]] = {}

    def explain(self, order: Order, plan_id: int) -> WhyLate:
        """Return the answer for an open order. One that is not planned has only its past."""
        spans = list(self._history.spans(order))
        end_if_repaired = None
        last_number = self._model.last_numbers.get(order.id)
        if last_number is not None:
            for step_spans in reversed(list(self._trace_back(last_number))):
                spans += step_spans
            end_if_repaired = self._if_repaired.batch_ends[last_number][-1]
        indirect_downtimes = partial(self._indirect_downtimes, order)
        return build_explanation(self._plan, plan_id, order, spans, indirect_downtimes, end_if_repaired)

    def _trace_back(self, number: int) -> Iterator[list[StepSpan]]:
        """Yield the critical spans of an operation and then those of each step before it, back to the present.

        If a step stood idle for a transfer batch, the chain goes on with that batch in the step before.
        """
        execution = self._as_planned
        batch = len(execution.batch_ends[number]) - 1
        successor = None
        while True:
            operation = self._plan.operations[number]
            end = execution.batch_ends[number][batch]
            batch = self._last_awaited_batch(number, batch)
            arrival = execution.arrivals(number)[batch]
            if batch:
                ready = arrival
                spans = self._working_spans(operation, arrival, end, successor)
            else:
                ready = self._ready_at(number)
                spans = self._waiting_spans(number, ready, operation.start)
                spans += self._working_spans(operation, operation.start, end, successor)

            predecessor = self._model.predecessors[number]
            offset = self._batch_offset(number)
            batch = len(execution.batch_ends[predecessor]) - 1 if offset is None else batch + offset
            reaches_present = predecessor < 0 or batch < 0
            departure = self._now if reaches_present else execution.batch_ends[predecessor][batch]
            if departure < ready:
                spans[:0] = self._spans_until_ready(number, departure, arrival, ready)
            yield [StepSpan(operation.step, operation.machine, span) for span in spans]
            if reaches_present:
                return
            successor = number
            number = predecessor

    def _ready_at(self, number: int) -> int:
        """Return when an operation has its first pieces and may begin."""
        return max(self._as_planned.arrivals(number)[0], self._model.not_before.get(number, 0))

    def _spans_until_ready(self, number: int, departure: int, arrival: int, ready: int) -> list[CauseSpan]:
        """Return why an operation cannot begin at `departure`, when its pieces leave the step before."""
        operation = self._plan.operations[number]
        order = self._floor.orders[operation.order_id]
        progress = order.steps[operation.step]
        if self._model.predecessors[number] >= 0:
            on_the_way = CauseSpan(departure, arrival, "transport")
        elif not order.started:
            on_the_way = CauseSpan(departure, order.release or 0, "release")
        else:
            on_the_way = self._history.transport_to(order, operation.step)
        date = CauseSpan(departure, progress.not_before or 0, "not_before")
        # What is left is the wait for pieces that a fixed run of the step before is making.
        supply = CauseSpan(departure, ready, "work" if arrival < ready else "transport")
        return clip(overlay([on_the_way], [date], [supply]), departure, ready)

    def _batch_offset(self, number: int) -> int | None:
        """Return what to add to a batch's index to find it in the predecessor, or None if the two do not overlap."""
        batches = self._model.batches[number]
        return batches.offset if batches and batches.overlaps else None

    def _last_awaited_batch(self, number: int, batch: int) -> int:
        """Return the last batch, up to the given one, for which the machine stood idle, or else the first batch."""
        arrivals = self._as_planned.arrivals(number)
        ends = self._as_planned.batch_ends[number]
        while batch and arrivals[batch] <= ends[batch - 1]:
            batch -= 1
        return batch

    def _working_spans(self, operation: Operation, start: int, end: int, successor: int | None) -> list[CauseSpan]:
        """Return a period of work as spans. Once the next step has started, it is waiting for this one's batches."""
        overlap = []
        if successor is not None:
            next_operation = self._plan.operations[successor]
            if next_operation.start < end:
                next_stage = self._floor.shop.stage_of[next_operation.machine]
                overlap.append(CauseSpan(max(start, next_operation.start), end, "batches", detail=next_stage))
        closed = clip(self._closed.spans(operation.machine), start, end)
        spans = overlay(closed, overlap, [CauseSpan(start, end, "work")])
        progress = self._floor.progress(operation.id)
        if not progress.sent_back:
            return spans
        pieces_left = self._floor.orders[operation.order_id].quantity_left(operation.step)
        reworked_share = min(1, progress.sent_back / pieces_left) if pieces_left else 0
        rework_ms = round(reworked_share * total_time(spans, "work", "batches"))
        return reassign_tail(spans, ["work", "batches"], rework_ms, "rework")

    def _waiting_spans(self, number: int, arrival: int, start: int) -> list[CauseSpan]:
        """Return the causes of an operation's wait for its machine."""
        operation = self._plan.operations[number]
        spans = clip(self._timeline(operation.machine), arrival, start)
        for index, span in enumerate(spans):
            if span.occupant_order != operation.order_id:
                continue
            cause: DelayCause
            if span.cause == "changeover":
                cause = "changeover"
            elif span.cause == "sequence" and span.occupant == operation.id:
                # The machine is free and the material is there, so the step is waiting for a shift that it fits into.
                cause = "unbroken"
            elif span.occupant and self._floor.progress(span.occupant).status == "done":
                cause = "rework"
            else:
                # The order's own earlier visit, or one of its fixed runs, still occupies the machine.
                cause = "work"
            spans[index] = span._replace(cause=cause, occupant=None)

        if not self._history.current_downtimes or not total_time(spans, "queue", "sequence"):
            return spans
        head = self._plan.operations[self._queue_head(number)]
        downtime = self._history.current_downtimes.get(head.machine)
        if downtime is None:
            return spans
        open_time = self._floor.calendar(operation.machine).open_time
        ready_if_repaired = max(self._if_repaired.arrivals(number)[0], self._model.not_before.get(number, 0))
        wait_if_repaired = open_time(ready_if_repaired, self._if_repaired.starts[number])
        extra_wait = open_time(arrival, start) - wait_if_repaired - total_time(spans, "breakdown")
        return reassign_tail(spans, ["queue", "sequence"], extra_wait, "breakdown", downtime)

    def _timeline(self, machine: str) -> list[CauseSpan]:
        """Return what occupies a machine from now until its list ends, as those who wait for it see it."""
        if machine not in self._timelines:
            downtime = self._history.current_downtimes.get(machine)
            self._timelines[machine] = build_timeline(self._model, machine, self._closed, downtime)
        return self._timelines[machine]

    def _queue_head(self, number: int) -> int:
        """Follow what each start waited for, from order to order, and return the operation that waits for no work."""
        execution = self._as_planned
        visited = []
        while number not in self._queue_heads:
            visited.append(number)
            previous, free_at = self._awaited_on_machine(number)
            arrival = execution.arrivals(number)[0]
            predecessor = self._model.predecessors[number]
            offset = self._batch_offset(number)
            awaits_predecessor = predecessor >= 0 and (offset is None or offset >= 0)
            if self._ready_at(number) > max(arrival, free_at):
                self._queue_heads[number] = number
            elif awaits_predecessor and arrival > free_at:
                number = self._pacing_operation(predecessor, offset)
            elif previous is not None and free_at >= arrival:
                number = self._pacing_operation(previous, None)
            else:
                self._queue_heads[number] = number
        head = self._queue_heads[number]
        self._queue_heads |= dict.fromkeys(visited, head)
        return head

    def _awaited_on_machine(self, number: int) -> tuple[int | None, int]:
        """Return the operation that lets a given one have its machine, and when. With none, it is when that is up."""
        operations = self._plan.operations
        operation = operations[number]
        numbers = self._model.lists[operation.machine]
        position = self._list_positions[number]
        if not position:
            return None, self._floor.expected_up_at(operation.machine, self._now)
        previous = numbers[position - 1]
        if self._floor.shop.machine[operation.machine].concurrent == 1:
            return previous, operations[previous].end
        # It needs a free place, and the operation ahead must have started.
        ends = ((operations[each].end, each) for each in numbers[:position] if operations[each].end <= operation.start)
        free_at, awaited = max([(operations[previous].start, previous), *ends])
        return awaited, free_at

    def _pacing_operation(self, number: int, batch: int | None) -> int:
        """Return the operation whose start decides when a batch leaves the given one. None means the last batch."""
        if batch is None:
            batch = len(self._as_planned.batch_ends[number]) - 1
        batch = self._last_awaited_batch(number, batch)
        while batch:
            batches = self._model.batches[number]
            assert batches is not None
            number = self._model.predecessors[number]
            batch = self._last_awaited_batch(number, batch + batches.offset)
        return number

    def _indirect_downtimes(self, order: Order, wait: Wait) -> Iterator[Downtime]:
        """Yield the breakdowns that lengthen a wait by an unknown amount.

        Either another machine that could have taken the order was down, or the orders ahead lost time to a breakdown.
        """
        if wait.span.cause not in ("queue", "sequence", "unknown"):
            return
        alternatives = set(self._floor.eligible_machines((order.id, wait.step))) - {wait.machine}
        for downtime in self._history.downtimes:
            if downtime.machine in alternatives and downtime.start < wait.end and wait.span.start < downtime.end:
                yield downtime
        for order_id in wait.orders_ahead:
            ahead = self._floor.orders[order_id]
            for step, downtime in self._downtimes_met_by(ahead):
                # A breakdown that an order met stages ago has long since stopped mattering to those behind it.
                if ahead.steps[step].stage == wait.stage or ahead.steps[step].status != "done":
                    yield downtime

    def _downtimes_met_by(self, order: Order) -> list[tuple[int, Downtime]]:
        """Return each breakdown that has held up an open order so far, with the step at which it did."""
        if order.id not in self._downtimes_met:
            past = self._history.spans(order) if self._history.downtimes and order.closed is None else ()
            self._downtimes_met[order.id] = [(each.step, each.span.downtime) for each in past if each.span.downtime]
        return self._downtimes_met[order.id]
