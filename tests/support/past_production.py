"""Writes a journal through the daemon's own intake and planning, on a clock that the caller sets."""

from flowdispatch.adapters.broker.topics import Topics
from flowdispatch.daemon.ingest import EventIngest, Submission, restore_dispatcher
from flowdispatch.daemon.persistence.maintenance import JournalMaintenance
from flowdispatch.daemon.planner import Planner
from flowdispatch.shop.events import ShopEvent
from flowdispatch.shop.settings.sections import Settings


class JournalWriter:
    """Does what the decision loop does with each event, except that it never searches."""

    def __init__(self, journal, shop, now, settings=None):
        self.journal = journal
        self.dispatcher, _ = restore_dispatcher(journal, shop, settings or Settings(), Planner())
        self._ingest = EventIngest(self.dispatcher, journal, Topics("p"))
        self._maintenance = JournalMaintenance(journal, self.dispatcher)
        self.send(now, ShopEvent(shop=shop))

    def submit(self, now, *events, author=None, plan=True):
        """Store events, and with `plan` the plan for them. Return their acknowledgements."""
        housekeeping = self.dispatcher.next_housekeeping()
        if housekeeping and housekeeping.at <= now:
            self._ingest.commit([Submission(lambda _: housekeeping.event, lambda _: None)], now)
        acks = []
        self._ingest.commit([Submission(lambda _, e=event: e, acks.append, author=author) for event in events], now)
        self.dispatcher.take_alarms()
        if plan and (decision := self.dispatcher.replan(now)):
            self._maintenance.store_plan(decision, self.journal.number)
        self._maintenance.snapshot_and_prune(now, at_rest=True)
        return acks

    def send(self, now, *events, **options):
        """Do what `submit` does, and assert that the events are accepted."""
        for ack in self.submit(now, *events, **options):
            assert ack["status"] == "accepted", ack
