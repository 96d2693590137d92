"""Keeps forgotten orders in the journal, and brings one back when a late report, correction or undo names it."""

from functools import lru_cache

from ...adapters.journal.forgotten import ForgottenChanges, ForgottenOrder
from ...adapters.journal.records import EventRecord
from ...adapters.journal.writer import Journal
from ...shop.events import (
    Event,
    ForgetEvent,
    OrderEvent,
    PlannerEvent,
    ProgressEvent,
    RecallEvent,
    ShopEvent,
    UndoEvent,
)
from ...shop.floor import Floor
from ...shop.order import Order
from ...shop.transitions.corrections import CORRECTIONS
from ...shop.transitions.remarks import Remarks
from ...shop.transitions.renames import find_renames, rename_in_order
from ..dispatcher import Dispatcher
from .replay import JournalReplay

_MAX_CACHED_REPLAYS = 100


class OrderRecall:
    """Applies events to the dispatcher, each after a `RecallEvent` for every forgotten order that it needs."""

    def __init__(self, dispatcher: Dispatcher, journal: Journal) -> None:
        self._dispatcher = dispatcher
        self._journal = journal
        # Reports on a cancelled order may keep coming, and each would cost a replay.
        self._replay_order_cached = lru_cache(_MAX_CACHED_REPLAYS)(self._replay_order)

    def apply_event(
        self, event: Event, now: int, records: list[EventRecord], changes: ForgottenChanges
    ) -> tuple[Floor, Remarks]:
        """Apply an event, and return the floor that it met and the remarks on it.

        `records` and `changes` are what the batch has yet to store. The recalls are added to them, and the caller must
        add the event's own record next. If the event does not fit, raise InputError and change nothing.
        """
        before = self._dispatcher.floor
        if missing := [order_id for order_id in _needed_orders(event, before) if order_id not in before.orders]:
            return self._apply_after_recalls(event, missing, now, records, changes)
        remarks = self._dispatcher.apply_event(event, now)
        if isinstance(event, ForgetEvent | ShopEvent):
            _record_changes(before, self._dispatcher.floor, self._journal.number + len(records) + 1, changes)
        return before, remarks

    def _apply_after_recalls(
        self, event: Event, order_ids: list[str], now: int, records: list[EventRecord], changes: ForgottenChanges
    ) -> tuple[Floor, Remarks]:
        orders = filter(None, (self._find_order(order_id, changes) for order_id in order_ids))
        recalls = [EventRecord.from_event(RecallEvent(order=order), now) for order in orders]
        with self._dispatcher.transaction():
            for recall in recalls:
                self._dispatcher.apply_event(recall.to_event(), now)
            before = self._dispatcher.floor
            remarks = self._dispatcher.apply_event(event, now)
        records.extend(recalls)
        return before, remarks

    def _find_order(self, order_id: str, changes: ForgottenChanges) -> Order | None:
        """Return a forgotten order with the names that the shop uses now, or None if no such order is kept."""
        forgotten = changes.orders.get(order_id) or self._journal.forgotten_order(order_id)
        if forgotten is None:
            return None
        order = forgotten.order or self._replay_order_cached(order_id, forgotten.number)
        if order is None:
            return None
        for number, renames in (self._journal.renames_after(forgotten.number) | changes.renames).items():
            if number > forgotten.number:
                order = rename_in_order(order, renames)
        return order

    def _replay_order(self, order_id: str, last_named_by: int) -> Order | None:
        """Return an order that was forgotten in format 1, from the history after the last event that named it."""
        replay = JournalReplay.at(self._journal, last_named_by)
        later_events = replay.advance(self._journal)
        while replay.floor and (order := replay.floor.orders.get(order_id)):
            if order.closed is not None:
                return order
            if next(later_events, None) is None:
                break
        return None


def _needed_orders(event: Event, floor: Floor) -> list[str]:
    """Return the ids of the orders that an event may reopen. Of the order messages, only a sync's can."""
    match event:
        case ProgressEvent():
            return [event.order_id]
        case PlannerEvent() if event.action in CORRECTIONS and event.order_id:
            return [event.order_id]
        case OrderEvent() if event.sync and event.if_known:
            return [event.order_id]
        case UndoEvent():
            records = floor.undo_records.get(event.machine, ())
            return [order.id for record in records if record.event_id == event.undoes for order, _ in record.orders]
    return []


def _record_changes(before: Floor, after: Floor, number: int, changes: ForgottenChanges) -> None:
    """Add the orders that the event `number` has dropped, and the names that it has changed, to `changes`."""
    for order_id in before.orders.keys() - after.orders.keys():
        changes.orders[order_id] = ForgottenOrder(number, before.orders[order_id])
    if after.shop is not before.shop:
        renames = find_renames(before.shop, after.shop)
        if any(vars(renames).values()):
            changes.renames[number] = renames
