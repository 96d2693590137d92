"""Sends the daemon's output to the broker in the right order, and sends it again after a new connection."""

from collections import Counter, deque
from collections.abc import Callable, Iterable
from typing import NamedTuple

import structlog

from ..adapters.broker.topics import Topics
from ..adapters.mqtt.codec import encode
from ..adapters.mqtt.daemon_link import DaemonLink
from ..shop.floor import Floor
from ..shop.messages.dispatch import Alarm, Catalogue, DaemonStatus, OrderStatus, build_order_status
from ..shop.model import Shop
from ..shop.order import Order
from .dispatcher import Decision

log = structlog.get_logger(__name__)

# While there is no connection, only the newest alarms are kept.
MAX_QUEUED_ALARMS = 100


class _SentStatus(NamedTuple):
    """An order's status as it was last sent, and the order and the shop that it was built from."""

    order: Order
    shop: Shop
    status: OrderStatus

    def is_final_for(self, order: Order, shop: Shop) -> bool:
        """Return whether the status still holds whatever the plan is, because the order is over and has not changed."""
        return order is self.order and shop is self.shop and self.status["status"] in ("done", "cancelled")


class Publisher:
    """Tracks what the present connection has been sent, and sends what is missing.

    A stale topic is the retained topic of a machine or an order that is gone. It is cleared with an empty message.
    `stale_topics` are those that the journal still lists. Each alarm is counted by its kind in `alarm_counts`.

    It is for the decision loop. Other threads may use `online`, `queue_alarm` and `request_republish`.
    """

    def __init__(
        self, link: DaemonLink, topics: Topics, stale_topics: Iterable[str], alarm_counts: Counter[str]
    ) -> None:
        self.alarm_observers: list[Callable[[Alarm], object]] = []
        self._link = link
        self._topics = topics
        self._alarm_counts = alarm_counts
        self._queued_alarms: deque[Alarm] = deque(maxlen=MAX_QUEUED_ALARMS)
        self._republish_requested = False
        # A topic stays here until the broker has confirmed that it is cleared.
        self._stale_topics = set(stale_topics)

        # The present connection, and what it has and has not been sent.
        self._session: object = None
        self._sent_online = False
        self._sent_shop: Shop | None = None
        self._sent_decision: Decision | None = None
        self._sent_statuses: dict[str, _SentStatus] = {}
        self._topics_to_clear: set[str] = set()

    @property
    def online(self) -> bool:
        """Whether the status `online` has been sent on the present connection."""
        return self._sent_online and self._session is self._link.session

    def queue_alarm(self, alarm: Alarm) -> None:
        """Log an alarm now, and send it with the next `publish` that has a connection."""
        write_log = log.info if alarm["kind"] == "cleared" else log.error
        write_log("alarm", **alarm)
        self._alarm_counts[alarm["kind"]] += 1
        self._queued_alarms.append(alarm)
        for observer in self.alarm_observers:
            observer(alarm)

    def request_republish(self) -> None:
        """Have the next `publish` send all retained messages again, because another daemon has overwritten them."""
        self._republish_requested = True

    def mark_stale(self, topics: set[str]) -> None:
        """Have the next `publish` clear these retained topics."""
        self._stale_topics |= topics
        self._topics_to_clear |= topics

    def flush(self) -> None:
        """Send the answers to events, which the link has only queued."""
        self._link.flush()

    def take_clearing_confirmation(self) -> bool:
        """If the broker has confirmed the clearing of all stale topics, forget them and return True."""
        if self._stale_topics and not self._topics_to_clear and self._link.is_flushed() and self.online:
            self._stale_topics = set()
            return True
        return False

    def publish(self, decision: Decision | None, floor: Floor, *, ready: bool) -> None:
        """Send whatever the present connection has not had yet. Do nothing if there is no connection.

        The order is: the catalogue, alarms, dispatch lists, the plan's summary, the status `online` if the daemon is
        `ready` to plan, the clearing of stale topics, and the statuses of orders.
        """
        session = self._link.session
        if session is None:
            return
        if session is not self._session or self._republish_requested:
            self._start_over(session)
        if floor.shop is not self._sent_shop:
            self._send_catalogue(floor.shop)
        while self._queued_alarms:
            self._link.send(self._topics.alarm, encode(self._queued_alarms.popleft()))
        new_decision = decision if decision is not self._sent_decision else None
        if new_decision:
            self._send_lists_and_summary(new_decision)
        if ready and not self._sent_online:
            self._sent_online = True
            self._link.send(self._topics.status, encode(DaemonStatus(state="online")), retain=True)
            log.info("online", prefix=self._topics.prefix)
        self._link.flush()
        # The broker may hold topics that the journal does not know of, for example from an older save of its own.
        self._topics_to_clear.update(self._link.take_retained_topics())
        if self._topics_to_clear:
            self._clear_topics(floor)
        if new_decision:
            self._send_order_statuses(new_decision, floor)

    def _start_over(self, session: object) -> None:
        """Forget what has been sent, so that all of it is sent again."""
        self._republish_requested = False
        self._sent_online = False
        self._session = session
        self._sent_shop = None
        self._sent_decision = None
        self._sent_statuses = {}
        self._topics_to_clear = set(self._stale_topics)

    def _send_catalogue(self, shop: Shop) -> None:
        self._sent_shop = shop
        catalogue = Catalogue(name=shop.name, timezone=shop.timezone, products=list(shop.product))
        self._link.send(self._topics.catalogue, encode(catalogue), retain=True)

    def _send_lists_and_summary(self, decision: Decision) -> None:
        self._sent_decision = decision
        for dispatch in decision.lists:
            self._link.send(self._topics.dispatch(dispatch["machine"]), encode(dispatch), retain=True)
        self._link.send(self._topics.plan, encode(decision.summary), retain=True)

    def _clear_topics(self, floor: Floor) -> None:
        """Clear the topics that are to be cleared, except those of machines and orders that the floor has."""
        list_topics = set(map(self._topics.dispatch, floor.machines))
        order_topics = set(map(self._topics.order, floor.orders))
        for topic in self._topics_to_clear - list_topics - order_topics:
            if topic.startswith(self._topics.dispatch("")):
                self._link.send(topic, b"", retain=True)
            else:
                self._link.send_later({topic: b""})
        self._link.flush()
        self._topics_to_clear = set()
        self._sent_statuses = {
            order_id: status for order_id, status in self._sent_statuses.items() if order_id in floor.orders
        }

    def _send_order_statuses(self, decision: Decision, floor: Floor) -> None:
        """Queue the status of each order for which it has changed. The link sends these at a gentle pace."""
        plan = decision.plan
        shop = plan.workload.floor.shop
        previous = self._sent_statuses
        self._sent_statuses = {}
        changed = {}
        for order in plan.workload.floor.orders.values():
            if order.id not in floor.orders:
                continue
            sent = previous.get(order.id)
            if sent is None or not sent.is_final_for(order, shop):
                status = build_order_status(plan, order)
                if sent is None or status != sent.status:
                    changed[self._topics.order(order.id)] = encode(status)
                sent = _SentStatus(order, shop, status)
            self._sent_statuses[order.id] = sent
        self._link.send_later(changed)
