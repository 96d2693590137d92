"""Finds any order that a journal keeps, whether it is open, closed or forgotten."""

from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

from ...adapters.journal import searches
from ...adapters.journal.reader import JournalReader
from ...adapters.ports.queries import NotFoundError
from ...analysis.reports.order_events import StoredEvent
from ...analysis.reports.order_record import build_order_record, matches, summarise_order
from ...shop.errors import InputError, quote_value
from ...shop.floor import Floor
from ...shop.messages.order_record import OrderRecord, OrderSearch
from ...shop.order import Order
from ..persistence.replay import JournalReplay


class OrderArchive:
    """The orders of one journal or backup. Of several orders with one id, it has the last. It is not thread-safe."""

    def __init__(self, journal: Path) -> None:
        self._journal = journal
        self._replay: JournalReplay | None = None
        self._format_1_orders: dict[str, Order] | None = None

    def search(self, text: str, limit: int) -> OrderSearch:
        """Return the orders that have each word of the text in their id, product, customer or reference.

        An order whose id is the text comes first, then the closed ones from the latest back, then the open ones.
        """
        words = text.casefold().split()
        with JournalReader(self._journal) as reader:
            floor = self._present_floor(reader)
            exact = self._find(reader, floor, text.strip())
            found = {exact.id: exact} if exact else {}
            on_floor = [order for order in floor.orders.values() if matches(order, words)]
            forgotten = (order for order in self._forgotten(reader, words) if order.id not in floor.orders)
            candidates = [*on_floor, *islice((order for order in forgotten if matches(order, words)), limit + 1)]
        for order in sorted(candidates, key=lambda order: (order.closed or 0, order.received), reverse=True):
            found.setdefault(order.id, order)
        orders = [summarise_order(order, floor.shop.zone) for order in islice(found.values(), limit)]
        return OrderSearch(orders=orders, more=len(found) > limit)

    def record(self, order_id: str) -> OrderRecord:
        """Return an order's record, or raise NotFoundError."""
        with JournalReader(self._journal) as reader:
            floor = self._present_floor(reader)
            order = self._find(reader, floor, order_id)
            if order is None:
                raise NotFoundError(f"the journal keeps no order {quote_value(order_id)}")
            with reader.translate_errors():
                events = [
                    StoredEvent(number, record.received, record.to_event())
                    for number, record in searches.find_order_events(reader, order_id)
                ]
            extent = reader.extent()
        return build_order_record(order, events, floor.shop.zone, (extent.dropped and extent.since) or 0)

    def _present_floor(self, reader: JournalReader) -> Floor:
        last = reader.extent().last
        if self._replay is None or not reader.snapshot_number_until(last) <= self._replay.number <= last:
            self._replay = JournalReplay.at(reader)
        for _ in self._replay.advance(reader):
            pass
        if self._replay.floor is None:
            raise InputError(f"{reader.path}: it holds no shop and no event")
        return self._replay.floor

    def _find(self, reader: JournalReader, floor: Floor, order_id: str) -> Order | None:
        if order_id in floor.orders:
            return floor.orders[order_id]
        forgotten = reader.forgotten_order(order_id)
        return forgotten.order if forgotten and forgotten.order else self._forgotten_in_format_1(reader).get(order_id)

    def _forgotten(self, reader: JournalReader, words: Sequence[str]) -> Iterator[Order]:
        """Yield the forgotten orders that may have the words, the last forgotten first."""
        yield from searches.find_forgotten_orders(reader, words)
        for order in reversed(self._forgotten_in_format_1(reader).values()):
            newer = reader.forgotten_order(order.id)
            if reader.format == 1 or (newer and newer.order is None):
                yield order

    def _forgotten_in_format_1(self, reader: JournalReader) -> dict[str, Order]:
        """Return the orders that events of format 1 have forgotten. Only a replay finds them, so the result is kept."""
        last_number = searches.find_last_format_1_event(reader)
        if not last_number:
            self._format_1_orders = {}
        elif self._format_1_orders is None:
            orders: dict[str, Order] = {}
            for applied in JournalReplay.at(reader, reader.extent().first).advance(reader, last_number):
                if applied.event.kind == "forget":
                    orders |= {
                        key: old for key, old in applied.before.orders.items() if key not in applied.after.orders
                    }
            self._format_1_orders = orders
        return self._format_1_orders
