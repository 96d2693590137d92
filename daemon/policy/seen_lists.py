"""Tracks which heads of dispatch lists people have seen. A new plan should leave that work where it is."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ...shop.floor import Floor
from ...shop.order import OperationId
from ...shop.plan import LIST_HEAD_LENGTH, Placement, Plan, make_waiting_filter
from ...shop.settings.sections import DispatchOptions
from ...shop.values import SECOND_MS
from ...solver.stability import StabilityPolicy, list_heads, lists_by_machine, stability_policy

DEFAULT_SEEN_AFTER_MS = 30 * SECOND_MS


class _PublishedHead(NamedTuple):
    """The first operations of a machine's published list, and the instant since which they have stood there."""

    operations: tuple[OperationId, ...]
    since: int


class SeenListTracker:
    """Counts the head of a list as seen once it has stood for a while. Until then the head before it still counts.

    So the solver is not bound by a quick replan that a search soon improves, or by a list that is still filling up.
    The lists from before a restart count as seen.
    """

    def __init__(self, before_restart: Sequence[Placement] = ()) -> None:
        self._seen: dict[str, Sequence[OperationId]] = dict(lists_by_machine(before_restart))
        self._published: Mapping[str, _PublishedHead] = {}

    def record_published(self, plan: Plan, options: DispatchOptions) -> None:
        """Note the heads of a plan that is being published."""
        floor = plan.workload.floor
        now = plan.workload.now
        self._update_seen(floor, now, options)
        is_waiting = make_waiting_filter(floor)
        published = {}
        for machine, head in list_heads(plan, LIST_HEAD_LENGTH).items():
            previous = self._published.get(machine, _PublishedHead((), now))
            # A list that has only moved up is not new, or a fast machine's list would never count as seen.
            still_waiting = tuple(filter(is_waiting, previous.operations))
            only_moved_up = still_waiting and head[: len(still_waiting)] == still_waiting
            published[machine] = _PublishedHead(head, previous.since if only_moved_up else now)
        self._published = published

    def derive_policy(self, floor: Floor, now: int, options: DispatchOptions) -> StabilityPolicy | None:
        """Mark the heads that have stood long enough as seen, and return the policy that protects all seen work.

        Return None if nothing has been seen, or if the options turn the protection off.
        """
        self._update_seen(floor, now, options)
        return stability_policy(floor, now, self._seen, options)

    def _update_seen(self, floor: Floor, now: int, options: DispatchOptions) -> None:
        seen_after_ms = DEFAULT_SEEN_AFTER_MS if options.seen_after is None else options.seen_after * floor.shop.unit_ms
        for machine, head in self._published.items():
            if now - head.since >= seen_after_ms:
                self._seen[machine] = head.operations
