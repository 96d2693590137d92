"""The journal's upkeep: plans, snapshots and pruning, at moments that cost the floor nothing."""

import structlog

from ...adapters.journal.writer import Journal
from ..dispatcher import Decision, Dispatcher
from .replay import build_plan_record

log = structlog.get_logger(__name__)

# While events never let up, upkeep waits until a snapshot is this many times overdue.
PRESSING = 1.5


class JournalMaintenance:
    """For the decision loop, between two batches: the dispatcher's floor is then the one after the last event."""

    def __init__(self, journal: Journal, dispatcher: Dispatcher) -> None:
        self._journal, self._dispatcher = journal, dispatcher
        self._may_prune = True

    def store(self, decision: Decision, number: int) -> None:
        summary, length = decision.summary, self._dispatcher.settings.dispatch.list_length
        record = build_plan_record(
            decision.plan, decision.plan_id, number, summary["reason"], summary["last_event_id"], length
        )
        record = record._replace(causes=tuple(summary.get("reasons", ())))
        self._journal.store_plan(record, decision.placements)

    def tidy(self, now: int, *, at_rest: bool) -> None:
        """At most one snapshot and two steps of pruning, so that pruning always catches up."""
        journal, dispatcher = self._journal, self._dispatcher
        if due := journal.snapshot_urgency(now) >= (1 if at_rest else PRESSING):
            journal.store_snapshot(dispatcher.floor, dispatcher.last_event_id, now)
            log.debug("snapshot stored", event_number=journal.number)
            self._may_prune = True
        steps = 1 if at_rest else 2 if due else 0
        for _ in range(steps):
            self._may_prune = self._may_prune and journal.prune(dispatcher.settings.journal)
