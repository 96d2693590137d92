"""Runs the virtual factory by a dispatch rule, as a shop without a plan works.

A free machine takes the highest-ranking operation that waits for it. Experiments use these rules as baselines.
"""

from collections.abc import Callable, Iterator, Sequence

from ..shop.order import OperationId, Order
from ..shop.plan import LIST_HEAD_LENGTH
from .factory import Factory, FactoryEvent, ListEntry
from .measures import ListHeads

DispatchRule = Callable[[Order, int], tuple[float, ...]]
"""Returns the rank of an order, given when it arrived at the stage. The lowest rank goes first."""


def first_come_first_served(order: Order, arrival: int) -> tuple[float, ...]:
    """Rank by arrival at the stage, and then by arrival in the shop."""
    return arrival, order.received


def earliest_due_date(order: Order, arrival: int) -> tuple[float, ...]:
    """Rank by due time, and then by arrival at the stage. An order without a due time goes last."""
    return order.due or float("inf"), arrival


class RuleDispatcher:
    """Assigns work by a dispatch rule. No machine is left idle while work that it can do is waiting.

    If several idle machines can do an operation, the one that would finish it first gets it.
    """

    def __init__(self, rule: DispatchRule) -> None:
        self._rule = rule
        self._next_arrival: int | None = None

    def next_wake_up(self) -> int | None:
        """Return when `respond` must next be called even without a report, because more work arrives at a stage."""
        return self._next_arrival

    def respond(self, factory: Factory, reports: Sequence[FactoryEvent]) -> ListHeads:
        """Give every free place its next operation, and return the head of the queue before each machine."""
        floor = factory.floor
        now = factory.now
        arrivals = dict(_arrivals(factory))
        self._next_arrival = min((arrival for arrival in arrivals.values() if arrival > now), default=None)
        waiting = sorted(
            (self._rule(floor.orders[order_id], arrival), (order_id, step))
            for (order_id, step), arrival in arrivals.items()
            if arrival <= now
        )
        assigned: dict[str, list[OperationId]] = {machine: [] for machine in floor.machines}
        changeover_targets = _changeover_targets(factory)
        for machine, operation in changeover_targets.items():
            assigned[machine].append(operation)
        free_places = {
            machine: factory.free_places(machine)
            for machine, state in floor.machines.items()
            if not state.down and floor.calendar(machine).open_time(now, now + 1)
        }

        queues: dict[str, list[OperationId]] = {machine: [] for machine in floor.machines}
        for _, operation in waiting:
            if operation in changeover_targets.values():
                continue
            eligible = [
                each for each in floor.eligible_machines(operation) if operation not in floor.machines[each].running
            ]
            idle = [
                machine
                for machine in eligible
                if free_places.get(machine, 0) > len(assigned[machine]) and factory.may_start(machine, operation)
            ]
            if idle:
                assigned[_fastest_machine(factory, idle, operation)].append(operation)
            for machine in eligible:
                queues[machine].append(operation)

        for machine, operations in assigned.items():
            factory.assign(machine, [ListEntry(each, floor.orders[each].product, step) for each, step in operations])
        return {machine: tuple(queue[:LIST_HEAD_LENGTH]) for machine, queue in queues.items()}


def _changeover_targets(factory: Factory) -> dict[str, OperationId]:
    """Return the operation for which each machine has changed over, if the machine can still take it.

    A machine that changed over to take on moved work may find that the repaired machine has gone on with it.
    """
    return {
        machine: state.changeover_for
        for machine, state in factory.floor.machines.items()
        if state.changeover_for and _is_available(factory, state.changeover_for)
    }


def _is_available(factory: Factory, operation: OperationId) -> bool:
    """Return whether a machine may start an operation or take it over."""
    order_id, _ = operation
    order = factory.floor.orders.get(order_id)
    if order is None or order.closed is not None:
        return False
    status = factory.floor.progress(operation).status
    return status in ("waiting", "paused") or (status == "running" and factory.may_move(operation))


def _arrivals(factory: Factory) -> Iterator[tuple[OperationId, int]]:
    """Yield each order's next operation, if its material has left the step before, and when that material arrives."""
    floor = factory.floor
    for order in floor.open_orders():
        for step, progress in enumerate(order.steps):
            operation = order.id, step
            if progress.status == "waiting" or (progress.status != "done" and factory.may_move(operation)):
                arrival = factory.material.arrival_time(floor, operation)
                if arrival is not None:
                    yield operation, max(arrival, order.received)
                break


def _fastest_machine(factory: Factory, machines: Sequence[str], operation: OperationId) -> str:
    """Return the first of the machines that need the least standard time for an operation, changeover included."""
    order_id, _ = operation

    def time_needed(machine: str) -> int:
        return factory.changeover_before(machine, order_id) + factory.remaining_standard_time(machine, operation)

    return min(machines, key=time_needed)
