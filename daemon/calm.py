"""What people have seen of their lists, and so what a new plan should leave where it is."""

from collections.abc import Mapping, Sequence
from itertools import islice
from statistics import fmean

from flowdispatch.shop.floor import Floor, Key
from flowdispatch.shop.plan import Placement, Plan
from flowdispatch.shop.settings import DispatchOptions
from flowdispatch.shop.values import SECOND
from flowdispatch.sim.measures import NEXT, to_come
from flowdispatch.sim.scenario import after_open_time
from flowdispatch.solver.calm import Calm

DEFAULT_FROZEN_STEPS = 0.05
DEFAULT_MOVE_PRICE_STEPS = 0.05
SEEN_AFTER = 30 * SECOND


def heads(plan: Plan, length: int) -> dict[str, tuple[Key, ...]]:
    """Each machine's next jobs, without the one in hand."""
    waits = to_come(plan.workload.floor)
    return {
        machine: tuple(islice(filter(waits, (operation[:2] for operation in operations)), length))
        for machine, operations in plan.lists.items()
    }


def lists_by_machine(placements: Sequence[Placement]) -> dict[str, list[Key]]:
    """Return each machine's operations, in the order of `placements`."""
    lists: dict[str, list[Key]] = {}
    for order_id, step, machine in placements:
        lists.setdefault(machine, []).append((order_id, step))
    return lists


def stability_policy(
    floor: Floor, now: int, seen_lists: Mapping[str, Sequence[Key]], options: DispatchOptions
) -> Calm | None:
    """Return the policy that protects the heads of the lists that people have seen.

    Return None if nothing on them is still waiting, or if the options leave the solver free.
    """
    if options.frozen == 0 and options.move_price == 0:
        return None
    shop, waits = floor.shop, to_come(floor)
    seen = {machine: tuple(islice(filter(waits, seen_lists.get(machine, ())), NEXT)) for machine in floor.machines}
    lengths = [
        shop.duration(floor.step(key), order.quantity)
        for head in seen.values()
        for key in head
        if (order := floor.orders[key[0]]).product in shop.product
    ]
    if not lengths:
        return None
    frozen, price = (
        round(share * fmean(lengths) if stated is None else stated * shop.unit)
        for share, stated in ((DEFAULT_FROZEN_STEPS, options.frozen), (DEFAULT_MOVE_PRICE_STEPS, options.move_price))
    )
    return Calm(seen, after_open_time(shop.calendar, now, frozen) if frozen else 0, price)


class Attention:
    """The head of a list counts as seen once it has stood for a while. Until then the one before it still counts.

    So a first answer that a search soon betters, or a list that is still filling up, binds nobody.
    """

    def __init__(self, before_restart: Sequence[Placement] = ()) -> None:
        self._seen: dict[str, Sequence[Key]] = dict(lists_by_machine(before_restart))
        self._shown: Mapping[str, tuple[tuple[Key, ...], int]] = {}

    def show(self, plan: Plan, options: DispatchOptions) -> None:
        """Note a plan that goes out."""
        floor, now, shown = plan.workload.floor, plan.workload.now, {}
        self._look(floor, now, options)
        waits = to_come(floor)
        for machine, head in heads(plan, NEXT).items():
            old, since = self._shown.get(machine, ((), now))
            # Moving up does not make a list new, or a fast machine's would never be seen.
            rest = tuple(filter(waits, old))
            shown[machine] = head, since if rest and head[: len(rest)] == rest else now
        self._shown = shown

    def calm(self, floor: Floor, now: int, options: DispatchOptions) -> Calm | None:
        """None if nothing has been seen, or if the options leave the solver free."""
        self._look(floor, now, options)
        return stability_policy(floor, now, self._seen, options)

    def _look(self, floor: Floor, now: int, options: DispatchOptions) -> None:
        wait = SEEN_AFTER if options.seen_after is None else options.seen_after * floor.shop.unit
        self._seen.update((machine, head) for machine, (head, since) in self._shown.items() if now - since >= wait)
