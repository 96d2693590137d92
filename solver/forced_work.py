"""Finds the start of every plan that the solver may not choose: running work, and the pinned heads of lists."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

from ..shop.deadlock import QueueWalk
from ..shop.order import OperationId
from ..shop.plan import Placement
from ..shop.workload import Workload
from .kernels.arrays import ANY_MACHINE, ProblemArrays

OperationNumber = Callable[[str, int], int]
"""Returns the number of an order's step, or -1 if that step is not open."""
_Queues = Mapping[str, list[OperationId]]


def find_forced_work(
    workload: Workload, arrays: ProblemArrays, number_of: OperationNumber, previous: Sequence[Placement] = ()
) -> dict[int, int]:
    """Return the option of each forced operation, in an order in which the operations can be placed.

    The steps before a pinned one are forced too, because its machine waits for them. If the `previous` plan already
    has the pinned positions, those steps stay where that plan has them, behind the same work. Otherwise they go first.
    """
    queues = {
        machine: [(order_id, step) for order_id, step in workload.queues.get(machine, ()) if order_id in workload.jobs]
        for machine in workload.floor.shop.stage_of
    }
    extended = _extend_by_prerequisites(workload, queues, previous, number_of)
    if extended:
        with suppress(ValueError):
            return _order_queues(extended, arrays, number_of)
    return _order_queues(queues, arrays, number_of)


def _extend_by_prerequisites(
    workload: Workload, queues: _Queues, previous: Sequence[Placement], number_of: OperationNumber
) -> _Queues | None:
    """Return each queue followed by the work on its machine that a pinned position waits for in the previous plan.

    Return None if no position is pinned, or if the previous plan does not have the pinned positions.
    """
    floor = workload.floor
    pinned_machines = {
        machine for machine, queue in queues.items() if any(floor.progress(entry).position_pinned for entry in queue)
    }
    if not pinned_machines:
        return None
    queued = {entry for queue in queues.values() for entry in queue}
    running = queued & {operation for state in floor.machines.values() for operation in state.running}

    # Going backwards, an operation is a prerequisite if a later one on its machine or of its order is.
    prerequisites: dict[str, deque[OperationId]] = {}
    orders: set[str] = set()
    for order_id, step, machine in reversed(previous):
        entry = (order_id, step)
        is_pinned = machine in pinned_machines and entry in queues[machine]
        is_needed = is_pinned or machine in prerequisites or order_id in orders
        if is_needed and machine in queues and number_of(order_id, step) >= 0 and entry not in running:
            prerequisites.setdefault(machine, deque()).appendleft(entry)
            orders.add(order_id)
    for machine in pinned_machines:
        waiting = [entry for entry in queues[machine] if entry not in running]
        if list(prerequisites.get(machine, ()))[: len(waiting)] != waiting:
            return None

    def can_append(entry: OperationId, machine: str) -> bool:
        order_id, step = entry
        tasks = workload.jobs[order_id].tasks
        is_eligible = machine in tasks[step - tasks[0].step].work
        return is_eligible and not floor.machines[machine].down and entry not in queued

    return {
        machine: queue + [entry for entry in prerequisites.get(machine, ()) if can_append(entry, machine)]
        for machine, queue in queues.items()
    }


def _order_queues(named_queues: _Queues, arrays: ProblemArrays, number_of: OperationNumber) -> dict[int, int]:
    """Return the queued operations and the steps before them in a feasible order, each with its option.

    An earlier step that is in no queue may only go to a machine whose own queue is already placed.
    Raise ValueError if the queues wait for each other.
    """
    queues = {machine: [number_of(*entry) for entry in queue] for machine, queue in enumerate(named_queues.values())}
    position = {operation: index for queue in queues.values() for index, operation in enumerate(queue)}
    last_queued = {int(arrays.operations[operation]["job"]): operation for operation in sorted(position)}
    jobs = sorted(last_queued, key=lambda job: position[last_queued[job]])
    routes = [range(arrays.jobs[job]["first"], last_queued[job] + 1) for job in jobs]
    first_option = arrays.operations["first_option"]
    stop_option = arrays.operations["stop_option"]
    option_machine = arrays.options["machine"]

    def machines_for(operation: int) -> list[int]:
        machines: list[int] = option_machine[first_option[operation] : stop_option[operation]].tolist()
        return machines

    def option_on(operation: int, machines: list[int]) -> int:
        """Return the operation's option on whichever of the machines is free first."""
        machine = machines[0]
        if len(machines) > 1:
            machine = min(machines, key=lambda each: int(arrays.machines[each]["free_at"]))
        eligible = machines_for(operation)
        return int(first_option[operation]) + eligible.index(machine) if machine in eligible else ANY_MACHINE

    walk = QueueWalk(queues, routes, machines_for)
    if walk.blocked:
        raise ValueError("the pinned lists wait for each other")
    return {
        operation: ANY_MACHINE if machines is None else option_on(operation, machines)
        for operation, machines in walk.sequence.items()
    }
