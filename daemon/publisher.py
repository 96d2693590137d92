"""What the broker is told, in which order, and what it must be told again after a new connection."""

from collections import Counter, deque
from collections.abc import Callable, Iterable

import structlog

from ..adapters.mqtt.codec import encode
from ..adapters.mqtt.daemon_link import DaemonLink
from ..adapters.mqtt.topics import Topics
from ..shop.floor import Floor
from ..shop.messages.dispatch import Alarm, Catalogue, OrderStatus, Status, build_order_status
from ..shop.model import Shop
from .dispatcher import Decision

log = structlog.get_logger(__name__)

KEPT_ALARMS = 100


class Publisher:
    def __init__(self, link: DaemonLink, topics: Topics, stale: Iterable[str], raised: Counter[str]) -> None:
        self._link, self._topics, self._raised = link, topics, raised
        self._session: object = None
        self._announced = self._overwritten = False
        self._decision: Decision | None = None
        self._shop: Shop | None = None
        self._statuses: dict[str, OrderStatus] = {}
        self._alarms: deque[Alarm] = deque(maxlen=KEPT_ALARMS)
        self.alarm_observers: list[Callable[[Alarm], object]] = []
        self._stale, self._unsent_stale = set(stale), set[str]()

    @property
    def online(self) -> bool:
        return self._announced and self._session is self._link.session

    def alarm(self, alarm: Alarm) -> None:
        """Log an alarm now, and send it with the next `publish` that has a connection."""
        log.error("alarm", **alarm)
        self._raised[alarm["kind"]] += 1
        self._alarms.append(alarm)
        for observer in self.alarm_observers:
            observer(alarm)

    def repeat(self) -> None:
        """Have the next `publish` send all that is retained again, since another daemon has written over it."""
        self._overwritten = True

    def clear(self, topics: set[str]) -> None:
        self._stale |= topics
        self._unsent_stale |= topics

    def has_cleared(self) -> bool:
        """True once, when the broker has confirmed the clearing of all stale topics."""
        if self._stale and not self._unsent_stale and self._link.is_flushed() and self.online:
            self._stale = set()
            return True
        return False

    def publish(self, decision: Decision | None, floor: Floor, *, ready: bool) -> None:
        """Send whatever this connection has not yet had: alarms, lists, the plan, the status, and then orders."""
        link, topics, session = self._link, self._topics, self._link.session
        if session is None:
            return
        if session is not self._session or self._overwritten:
            self._overwritten, self._shop = False, None
            self._session, self._announced, self._decision = session, False, None
            self._statuses, self._unsent_stale = {}, set(self._stale)
        if floor.shop is not self._shop:
            self._shop = shop = floor.shop
            catalogue = Catalogue(name=shop.name, timezone=shop.timezone, products=list(shop.product))
            link.send(topics.catalogue, encode(catalogue), retain=True)
        while self._alarms:
            link.send(topics.alarm, encode(self._alarms.popleft()))
        fresh = decision if decision is not self._decision else None
        if fresh:
            self._decision = fresh
            payloads = {topics.dispatch(each["machine"]): encode(each) for each in fresh.lists}
            for topic, payload in (payloads | {topics.plan: encode(fresh.summary)}).items():
                link.send(topic, payload, retain=True)
        if ready and not self._announced:
            self._announced = True
            link.send(topics.status, encode(Status(state="online")), retain=True)
            log.info("online", prefix=topics.prefix)
        self._unsent_stale.update(link.take_retained_topics())
        if self._unsent_stale:
            self._send_clearings(floor)
        if fresh:
            self._send_statuses(fresh, floor)

    def _send_clearings(self, floor: Floor) -> None:
        lists = set(map(self._topics.dispatch, floor.machines))
        for topic in self._unsent_stale - lists - set(map(self._topics.order, floor.orders)):
            if topic.startswith(self._topics.dispatch("")):
                self._link.send(topic, b"", retain=True)
            else:
                self._link.send_later({topic: b""})
        self._unsent_stale = set()
        self._statuses = {order_id: status for order_id, status in self._statuses.items() if order_id in floor.orders}

    def _send_statuses(self, decision: Decision, floor: Floor) -> None:
        orders = (order for order in decision.plan.workload.floor.orders.values() if order.id in floor.orders)
        before, self._statuses = (
            self._statuses,
            {order.id: build_order_status(decision.plan, order) for order in orders},
        )
        self._link.send_later(
            {self._topics.order(name): encode(new) for name, new in self._statuses.items() if new != before.get(name)}
        )
