"""The start of every plan that is not the solver's to choose: running work, and the pinned heads of lists."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

from flowdispatch.shop.floor import Key
from flowdispatch.shop.plan import Placement
from flowdispatch.shop.workload import Workload
from flowdispatch.solver.kernels.arrays import FREE, Arrays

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
    workload: Workload, queues: Mapping[str, list[Key]], previous: Sequence[Placement], number: Number
) -> dict[str, list[Key]] | None:
    """The queues, each followed by what a pinned position waits for on that machine in the previous plan."""
    floor, queued = workload.floor, {entry for queue in queues.values() for entry in queue}
    pinned = {machine for machine, queue in queues.items() if any(floor.work(entry).fixed for entry in queue)}
    if not pinned:
        return None
    at_work = queued & {state.running for state in floor.machines.values()}
    ways: dict[str, deque[Key]] = {}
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

    def stays(entry: Key, machine: str) -> bool:
        tasks = workload.jobs[entry[0]].tasks
        able = machine in tasks[entry[1] - tasks[0].step].work and not floor.machines[machine].down
        return able and entry not in queued

    return {name: own + [each for each in ways.get(name, ()) if stays(each, name)] for name, own in queues.items()}


def _placed(entries: Mapping[str, list[Key]], p: Arrays, number: Number) -> dict[int, int]:
    """Earlier steps that are in no queue may only go to a machine that has placed its own."""
    queues = [deque(number(*entry) for entry in queue) for queue in entries.values()]
    queued = {operation: machine for machine, queue in enumerate(queues) for operation in queue}
    position = {operation: place for queue in queues for place, operation in enumerate(queue)}
    last = {int(p.operations[operation]["job"]): operation for operation in sorted(queued)}
    turns = sorted(last.items(), key=lambda each: position[each[1]])
    routes = [deque(range(p.jobs[job]["first"], operation + 1)) for job, operation in turns]
    placed: dict[int, int] = {}

    def place(operation: int, *, choosy: bool) -> bool:
        options = range(p.operations[operation]["first"], p.operations[operation]["stop"])
        if (machine := queued.get(operation)) is not None:
            if queues[machine][0] != operation:
                return False
            own = (each for each in options if p.options[each]["machine"] == machine)
            placed[queues[machine].popleft()] = next(own, FREE)
            return True
        allowed = [each for each in options if not queues[p.options[each]["machine"]]]
        if len(allowed) == len(options):
            placed[operation] = FREE
        elif allowed and not choosy:
            placed[operation] = min(allowed, key=lambda each: int(p.machines[p.options[each]["machine"]]["free"]))
        return operation in placed

    choosy = True
    while routes := [route for route in routes if route]:
        before = len(placed)
        for route in routes:
            while route and place(route[0], choosy=choosy):
                route.popleft()
                choosy = True
        if len(placed) == before:
            if not choosy:
                raise ValueError("the pinned lists wait for each other")
            choosy = False
    return placed
