"""Finds an order in which fixed machine queues can be worked off, or the place where they deadlock.

A machine takes the operations of its queue first, and in that order. An operation also waits for the earlier steps of
its route. If such a step is in no queue, it needs a machine that has finished its own queue. Queues deadlock when
these waits form a circle.
"""

from collections import deque
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence


class QueueWalk[MachineT: Hashable, OperationT: Hashable]:
    """The result of working through the queues as far as possible, without regard to time.

    Attributes:
        sequence: The operations that could be done, in an order that respects the routes and the queues. Each has the
            machines that it is restricted to at that point, or None if it may use any of its machines.
        blocked: For each machine whose queue cannot be finished, the operation at which it stops. Empty if there is
            no deadlock.
    """

    def __init__(
        self,
        queues: Mapping[MachineT, Sequence[OperationT]],
        routes: Iterable[Iterable[OperationT]],
        machines_for: Callable[[OperationT], Collection[MachineT]],
    ) -> None:
        """Walk the queues.

        `routes` holds the open operations of each order that has one in a queue, at least up to its last queued one.
        Earlier routes get their turn first. `machines_for` returns the machines that may do an unqueued operation.
        """
        self.sequence: dict[OperationT, list[MachineT] | None] = {}
        self._queues = {machine: deque(queue) for machine, queue in queues.items() if queue}
        self._queued_on = {operation: machine for machine, queue in self._queues.items() for operation in queue}
        self._machines_for = machines_for
        self._walk([deque(route) for route in routes])
        self.blocked = {machine: queue[0] for machine, queue in self._queues.items() if queue}

    def _walk(self, routes: list[deque[OperationT]]) -> None:
        # An unqueued operation waits until all its machines are free, so that a solver keeps the whole choice.
        # Only when nothing else can move does one operation make do with some of them.
        may_restrict = False
        while routes := [route for route in routes if route]:
            taken_before = len(self.sequence)
            for route in routes:
                while route and self._try_take(route[0], may_restrict=may_restrict):
                    route.popleft()
                    may_restrict = False
            if len(self.sequence) == taken_before:
                if may_restrict:
                    return
                may_restrict = True

    def _try_take(self, operation: OperationT, *, may_restrict: bool) -> bool:
        """Add the operation to the sequence if a machine can take it next. Return whether it was added."""
        machine = self._queued_on.get(operation)
        if machine is not None:
            if self._queues[machine][0] != operation:
                return False
            self._queues[machine].popleft()
            self.sequence[operation] = [machine]
            return True
        machines = self._machines_for(operation)
        free = [each for each in machines if not self._queues.get(each)]
        if len(free) == len(machines):
            self.sequence[operation] = None
        elif free and may_restrict:
            self.sequence[operation] = free
        return operation in self.sequence
