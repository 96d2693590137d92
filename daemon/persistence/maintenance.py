"""Stores plans in the journal, and takes snapshots and prunes it at moments when that delays no event."""

import structlog

from ...adapters.journal.writer import Journal
from ..dispatcher import Decision, Dispatcher
from .replay import build_plan_record

log = structlog.get_logger(__name__)

# A snapshot is due at an urgency of 1. While events never let up, it waits until the urgency has reached this.
# Even with few orders it takes as long as hundreds of events, because each undo record holds two states of an order.
BUSY_SNAPSHOT_URGENCY = 3
# A snapshot's cost grows with the orders, so a busy loop waits for one more unit of urgency for so many of them.
# The limit bounds the events that a start must replay.
ORDERS_PER_URGENCY = 250
MAX_SNAPSHOT_URGENCY = 8


class JournalMaintenance:
    """Makes the journal's writes other than those of events.

    Use it on the decision loop, between two batches. The dispatcher's floor is then the one after the last event.
    """

    def __init__(self, journal: Journal, dispatcher: Dispatcher) -> None:
        self._journal = journal
        self._dispatcher = dispatcher
        self._more_to_prune = True

    def store_plan(self, decision: Decision, event_number: int) -> None:
        """Store a decision that was made for the floor after the event with this number."""
        summary = decision.summary
        list_length = self._dispatcher.settings.dispatch.list_length
        record = build_plan_record(
            decision.plan, decision.plan_id, event_number, summary["reason"], summary["last_event_id"], list_length
        )
        record = record._replace(causes=tuple(summary.get("reasons", ())))
        self._journal.store_plan(record, decision.placements)

    def snapshot_and_prune(self, now: int, *, at_rest: bool) -> None:
        """Store the board's new entries, take a snapshot if one is due, and prune a little.

        `at_rest` says that no event or search is waiting. A loop at rest prunes one step at each call. A busy loop
        prunes only after a snapshot, but then two steps, so that pruning always catches up.
        """
        self._journal.store_board_changes()
        snapshot_due = self._journal.snapshot_urgency(now) >= (1 if at_rest else self._busy_urgency())
        if snapshot_due:
            self._journal.store_snapshot(self._dispatcher.floor, self._dispatcher.last_event_id, now)
            log.debug("snapshot stored", event_number=self._journal.number)
            self._more_to_prune = True
        if at_rest:
            self._prune(steps=1)
        elif snapshot_due:
            self._prune(steps=2)

    def _busy_urgency(self) -> float:
        """Return the urgency at which a loop that is not at rest takes a snapshot."""
        by_size = len(self._dispatcher.floor.orders) / ORDERS_PER_URGENCY
        return min(max(BUSY_SNAPSHOT_URGENCY, by_size), MAX_SNAPSHOT_URGENCY)

    def _prune(self, steps: int) -> None:
        for _ in range(steps):
            if self._more_to_prune:
                self._more_to_prune = self._journal.prune(self._dispatcher.settings.journal)
