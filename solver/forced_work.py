"""The start of every plan that is not the solver's to choose: running work, and the pinned heads of lists."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

from ..shop.deadlock import QueueWalk
from ..shop.floor import OperationId
from ..shop.plan import Placement
from ..shop.workload import Workload
from .kernels.arrays import FREE, Arrays

Number = Callable[[str, int], int]


def forced(workload: Workload, p: Arrays, number: Number, previous: Sequence[Placement] = ()) -> dict[int, int]:
    """Operations in an order that they can be placed in, each with its option. `number` finds an order's step.

    The steps before a pinned one come along, since its machine waits for them. If the `previous` plan already has the
    pinned positions, they stay where that has them, behind the same work. Otherwise they go first.
    """
    queues = {
        machine: [entry for entry in workload.queues.get(machine, ()) if entry[0] in workload.jobs]
        for machine in workload.floor.shop.stage_of
    }
    if longer := _with_their_way(workload, queues, previous, number):
        with suppress(ValueError):
            return _placed(longer, p, number)
    return _placed(queues, p, number)


def _with_their_way(
    workload: Workload, queues: Mapping[str, list[OperationId]], previous: Sequence[Placement], number: Number
) -> dict[str, list[OperationId]] | None:
    """The queues, each followed by what a pinned position waits for on that machine in the previous plan."""
    floor, queued = workload.floor, {entry for queue in queues.values() for entry in queue}
    pinned = {
        machine for machine, queue in queues.items() if any(floor.progress(entry).position_pinned for entry in queue)
    }
    if not pinned:
        return None
    at_work = queued & {state.running for state in floor.machines.values()}
    ways: dict[str, deque[OperationId]] = {}
    orders: set[str] = set()
    for order_id, step, machine in reversed(previous):
        entry = order_id, step
        wanted = machine in ways or order_id in orders or (machine in pinned and entry in queues[machine])
        if wanted and machine in queues and number(order_id, step) >= 0 and entry not in at_work:
            ways.setdefault(machine, deque()).appendleft(entry)
            orders.add(order_id)
    for machine in pinned:
        waiting = [entry for entry in queues[machine] if entry not in at_work]
        if list(ways.get(machine, ()))[: len(waiting)] != waiting:
            return None

    def stays(entry: OperationId, machine: str) -> bool:
        tasks = workload.jobs[entry[0]].tasks
        able = machine in tasks[entry[1] - tasks[0].step].work and not floor.machines[machine].down
        return able and entry not in queued

    return {name: own + [each for each in ways.get(name, ()) if stays(each, name)] for name, own in queues.items()}


def _placed(entries: Mapping[str, list[OperationId]], p: Arrays, number: Number) -> dict[int, int]:
    """Earlier steps that are in no queue may only go to a machine that has placed its own."""
    queues = {machine: [number(*entry) for entry in queue] for machine, queue in enumerate(entries.values())}
    position = {operation: place for queue in queues.values() for place, operation in enumerate(queue)}
    last = {int(p.operations[operation]["job"]): operation for operation in sorted(position)}
    turns = sorted(last.items(), key=lambda each: position[each[1]])
    routes = [range(p.jobs[job]["first"], operation + 1) for job, operation in turns]
    first_option = p.operations["first"]
    stop_option = p.operations["stop"]
    option_machine = p.options["machine"]

    def machines_for(operation: int) -> list[int]:
        machines: list[int] = option_machine[first_option[operation] : stop_option[operation]].tolist()
        return machines

    def option_on(operation: int, machines: list[int]) -> int:
        """Return the operation's option on whichever of the machines is free first."""
        machine = min(machines, key=lambda each: int(p.machines[each]["free"])) if len(machines) > 1 else machines[0]
        own = machines_for(operation)
        return int(first_option[operation]) + own.index(machine) if machine in own else FREE

    walk = QueueWalk(queues, routes, machines_for)
    if walk.blocked:
        raise ValueError("the pinned lists wait for each other")
    return {
        operation: FREE if machines is None else option_on(operation, machines)
        for operation, machines in walk.sequence.items()
    }
