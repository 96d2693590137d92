"""The start of every plan that is not the solver's to choose: running work, and the pinned heads of lists."""

from collections import deque
from collections.abc import Callable

from flowdispatch.shop.workload import Workload
from flowdispatch.solver.kernels.arrays import FREE, Arrays


def forced(workload: Workload, p: Arrays, number: Callable[[str, int], int]) -> dict[int, int]:
    """Operations in an order that they can be placed in, each with its option. `number` finds an order's step.

    The steps before a pinned one come along, since its machine waits for them. They may only go to a machine
    that has placed its own queue.
    """
    queues = [
        deque(number(*entry) for entry in workload.queues.get(machine, ()) if entry[0] in workload.jobs)
        for machine in workload.floor.shop.stage_of
    ]
    queued = {operation: machine for machine, queue in enumerate(queues) for operation in queue}
    last = {int(p.operations[operation]["job"]): operation for operation in sorted(queued)}
    routes = [deque(range(p.jobs[job]["first"], operation + 1)) for job, operation in last.items()]
    placed: dict[int, int] = {}

    def place(operation: int, *, choosy: bool) -> bool:
        if operation in queued:
            if queues[queued[operation]][0] != operation:
                return False
            placed[queues[queued[operation]].popleft()] = FREE
            return True
        options = range(p.operations[operation]["first"], p.operations[operation]["stop"])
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
