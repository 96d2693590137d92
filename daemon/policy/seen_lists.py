"""What people have seen of their lists, and so what a new plan should leave where it is."""

from collections.abc import Mapping, Sequence

from ...shop.floor import Floor, OperationId
from ...shop.plan import LIST_HEAD_LENGTH, Placement, Plan, make_waiting_filter
from ...shop.settings.sections import DispatchOptions
from ...shop.values import SECOND
from ...solver.stability import StabilityPolicy, list_heads, lists_by_machine, stability_policy

DEFAULT_SEEN_AFTER_MS = 30 * SECOND


class SeenListTracker:
    """The head of a list counts as seen once it has stood for a while. Until then the one before it still counts.

    So a first answer that a search soon betters, or a list that is still filling up, binds nobody.
    """

    def __init__(self, before_restart: Sequence[Placement] = ()) -> None:
        self._seen: dict[str, Sequence[OperationId]] = dict(lists_by_machine(before_restart))
        self._shown: Mapping[str, tuple[tuple[OperationId, ...], int]] = {}

    def record_published(self, plan: Plan, options: DispatchOptions) -> None:
        """Note a plan that goes out."""
        floor, now, shown = plan.workload.floor, plan.workload.now, {}
        self._look(floor, now, options)
        waits = make_waiting_filter(floor)
        for machine, head in list_heads(plan, LIST_HEAD_LENGTH).items():
            old, since = self._shown.get(machine, ((), now))
            # Moving up does not make a list new, or a fast machine's would never be seen.
            rest = tuple(filter(waits, old))
            shown[machine] = head, since if rest and head[: len(rest)] == rest else now
        self._shown = shown

    def current_policy(self, floor: Floor, now: int, options: DispatchOptions) -> StabilityPolicy | None:
        """None if nothing has been seen, or if the options leave the solver free."""
        self._look(floor, now, options)
        return stability_policy(floor, now, self._seen, options)

    def _look(self, floor: Floor, now: int, options: DispatchOptions) -> None:
        wait = DEFAULT_SEEN_AFTER_MS if options.seen_after is None else options.seen_after * floor.shop.unit_ms
        self._seen.update((machine, head) for machine, (head, since) in self._shown.items() if now - since >= wait)
