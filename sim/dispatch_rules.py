"""Dispatch rules, as a shop without a plan uses them: a free machine takes the best of the work that waits for it."""

from collections.abc import Callable, Iterator, Sequence

from ..shop.floor import OperationId, Order
from ..shop.plan import LIST_HEAD_LENGTH
from .factory import Factory, FactoryEvent, ListEntry
from .measures import ListHeads

Rule = Callable[[Order, int], tuple[float, ...]]
"""The rank of an order that came to a stage at an instant. The lowest goes first."""


def first_come_first_served(order: Order, arrived: int) -> tuple[float, ...]:
    return arrived, order.received


def earliest_due_date(order: Order, arrived: int) -> tuple[float, ...]:
    return order.due or float("inf"), arrived


class RuleDispatcher:
    """No machine stands idle while work that it can do is there. Of several, the one that would end first gets it."""

    def __init__(self, rule: Rule) -> None:
        self._rule = rule
        self._due: int | None = None

    def due(self) -> int | None:
        """When more work will have come out of a wait."""
        return self._due

    def turn(self, factory: Factory, reports: Sequence[FactoryEvent]) -> ListHeads:
        """Give every free machine its next job. Returns the head of the queue before each machine."""
        floor, now, coming = factory.floor, factory.now, list(_coming(factory))
        self._due = min((at for _, at in coming if at > now), default=None)
        waiting = sorted((self._rule(floor.orders[key[0]], at), key) for key, at in coming if at <= now)
        # A machine that changed over to take on moved work may find that the repaired one has gone on with it.
        chosen = {
            machine: key
            for machine, state in floor.machines.items()
            if (key := state.changeover_for) and _is_to_be_had(factory, key)
        }
        free = {
            machine
            for machine, state in floor.machines.items()
            if not (state.running or state.down or machine in chosen)
            and floor.calendar(machine).open_time(now, now + 1)
        }
        queues: dict[str, list[OperationId]] = {machine: [] for machine in floor.machines}
        for _, key in waiting:
            if key in chosen.values():
                continue
            able = [machine for machine in floor.eligible_machines(key) if floor.machines[machine].running != key]
            if idle := [machine for machine in able if machine in free and factory.may_start(machine, key)]:
                fastest = min((_length(factory, machine, key), place) for place, machine in enumerate(idle))[1]
                chosen[idle[fastest]] = key
                free.remove(idle[fastest])
            for machine in able:
                queues[machine].append(key)
        for machine in floor.machines:
            given = chosen.get(machine)
            factory.assign(machine, [ListEntry(given[0], floor.orders[given[0]].product, given[1])] if given else [])
        return {machine: tuple(queue[:LIST_HEAD_LENGTH]) for machine, queue in queues.items()}


def _is_to_be_had(factory: Factory, key: OperationId) -> bool:
    if key[0] not in factory.floor.orders or factory.floor.orders[key[0]].closed is not None:
        return False
    status = factory.floor.progress(key).status
    return status in ("waiting", "paused") or (status == "running" and factory.may_move(key))


def _coming(factory: Factory) -> Iterator[tuple[OperationId, int]]:
    """The operations whose material has left the step before, each with the instant at which it is there."""
    floor = factory.floor
    for order in floor.open_orders():
        for step, work in enumerate(order.steps):
            key = order.id, step
            if work.status == "waiting" or (work.status != "done" and factory.may_move(key)):
                if (usable := factory.material.usable(floor, key)) is not None:
                    yield key, max(usable, order.received)
                break


def _length(factory: Factory, machine: str, key: OperationId) -> int:
    floor = factory.floor
    work = floor.shop.duration(floor.step(key), floor.orders[key[0]].quantity_left(key[1]), machine)
    return factory.changeover(machine, key[0]) + work
