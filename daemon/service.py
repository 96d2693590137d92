"""The wiring: a whole daemon, running in background threads."""

import gc
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack
from pathlib import Path
from typing import Self

import structlog

from ..adapters.journal.writer import Journal, JournalError
from ..adapters.mqtt.codec import decode, encode, message_digest
from ..adapters.mqtt.daemon_link import DaemonLink, Delivery
from ..adapters.mqtt.endpoint import Endpoint
from ..adapters.mqtt.instance_guard import InstanceGuard
from ..adapters.mqtt.topics import Topics
from ..adapters.ports.web import Health
from ..adapters.web.config import WebConfig, is_loopback
from ..shop.errors import InputError
from ..shop.events import Event, ShopEvent
from ..shop.floor import Floor
from ..shop.messages.dispatch import Ack, Alarm
from ..shop.model import Shop
from ..shop.settings.sections import Settings
from ..solver.api import check_method
from .clock import Clock
from .dispatcher import Decision, Dispatcher
from .ingest import EventIngest, Submission, restore_dispatcher
from .integrations import run_integrations
from .loop import DecisionLoop, Inbox, LoopSignal
from .metrics import Metrics
from .planner import Planner
from .publisher import Publisher
from .queries.service import QueryService
from .reload import ShopFileReload
from .send_time import SendTimeEstimator
from .timers import Timers

log = structlog.get_logger(__name__)

# Those who should hear of a lost session have lost theirs too, so the alarm waits this many seconds for them.
OTHERS_RECONNECT = 5.0
_SESSION_LOST = (
    "the broker has lost the daemon's session, and with it what was sent while the daemon was not connected; "
    "send again whatever has no answer"
)


class Service:
    """Runs while the context is open. `failed` is set if it stops by itself; the cause is then in the log.

    With a `site` it serves its pages there, and `url` is their address. An `own_broker` was started with it, and so
    knows no earlier session.
    """

    def __init__(
        self,
        shop: Shop,
        settings: Settings,
        *,
        broker: str,
        state: Path,
        clock: Clock,
        planner: Planner | None = None,
        shop_file: Path | None = None,
        site: WebConfig | None = None,
        own_broker: bool = False,
    ) -> None:
        check_method(settings.solver.method)
        self.topics = Topics.for_shop(shop, settings)
        self.failed, self.solver_ready = threading.Event(), threading.Event()
        self._shop, self._settings, self._state, self._clock = shop, settings, state, clock
        self.queries = QueryService(self)
        self._planner = self.queries.planner(planner or Planner())
        self._inbox, self._backlog, self.shop_file = Inbox(), SendTimeEstimator(clock), shop_file
        self._site, self._expects_session = site, not own_broker
        self.url: str | None = None
        self.state_folder = state
        self.endpoint = endpoint = Endpoint.from_url(broker, settings.mqtt)
        self.before_connecting: Callable[[], None] = lambda: None
        self._dispatcher: Dispatcher
        self.metrics = Metrics(lambda: self._dispatcher.needs_replan)
        self._rivals = InstanceGuard(self.topics, state, self._rival_found, self._rival_gone)
        self._link = DaemonLink(endpoint, self.topics, settings.mqtt, self._subscribed, self._deliver, self._rivals)

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            journal = stack.enter_context(Journal(self._state))
            self._rivals.refuse_if_taken(self.endpoint)
            dispatcher, same_shop = restore_dispatcher(journal, self._shop, self._settings, self._planner)
            self._dispatcher = dispatcher
            self._expects_session &= bool(dispatcher.floor.orders)
            intake = EventIngest(dispatcher, journal, self.topics, self.speed)
            if not same_shop:
                self._change_shop(intake, dispatcher.floor.shop)
            open_orders = sum(1 for _ in dispatcher.floor.open_orders())
            log.info("state loaded", shop=self._shop.name, journal=str(journal.path), open_orders=open_orders)
            self._publisher = Publisher(self._link, self.topics, journal.stale_topics(), self.metrics.alarms)
            timers = stack.enter_context(Timers(self._clock, lambda: self._inbox.put(LoopSignal.TIMER)))
            self._loop = DecisionLoop(self._inbox, dispatcher, intake, journal, self._publisher, timers, self._clock)
            self.observe(self.metrics.published)
            pages = stack.enter_context(ExitStack())
            if self._site:
                self._serve_pages(self._site, pages)
            pages.enter_context(run_integrations(self))
            pages.enter_context(self.queries)
            self.before_connecting()
            stack.enter_context(self._link)
            stack.callback(self._start("loop", self._loop.run).join)
            stack.callback(self._inbox.put, LoopSignal.STOP)
            # The pages stop first, so that a request under way still gets its answer.
            stack.callback(pages.close)
            self._start("warm-up", self._warm_up)
            self._running = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._running.close()

    def wait_online(self, timeout: float) -> bool:
        """Whether, within `timeout` seconds, it is subscribed, ready to plan and has said so."""
        deadline = time.monotonic() + timeout
        while not self._publisher.online:
            if self.failed.wait(0.01) or time.monotonic() > deadline:
                return False
        return True

    @property
    def published(self) -> Decision | None:
        return self._loop.published

    @property
    def floor(self) -> Floor:
        return self._dispatcher.floor

    @property
    def settings(self) -> Settings:
        """Those in force, which a reload changes."""
        return self._dispatcher.settings

    @property
    def busy(self) -> bool:
        return self._loop.busy_since is not None or not self._inbox.empty()

    @property
    def heartbeat(self) -> float:
        """When the decision loop last looked into its inbox, by `time.monotonic`. `rouse` makes it look now."""
        return self._loop.heartbeat

    def wake_loop(self) -> None:
        if not self.busy:
            self._inbox.put(LoopSignal.WAKE)

    @property
    def speed(self) -> float:
        return self._clock.speed

    def now(self) -> int:
        return self._clock.now()

    def observe(self, observer: Callable[[Decision], object]) -> None:
        self._loop.observers.append(observer)

    def observe_alarms(self, observer: Callable[[Alarm], object]) -> None:
        self._publisher.alarm_observers.append(observer)

    def health(self) -> Health:
        health = Health(status="ok", error=None, broker="online" if self._publisher.online else "offline")
        since = self._loop.busy_since
        if self.failed.is_set():
            return health | {"status": "failed", "error": "the daemon cannot go on; its log says why"}
        if since is not None and (seconds := time.monotonic() - since) > self._settings.http.stall_seconds:
            return health | {"status": "stalled", "error": f"the decision loop has been stuck for {seconds:.0f} s"}
        if self._loop.journal_fault:
            return health | {"status": "failed", "error": "the journal cannot be written"}
        return health if self.published else health | {"status": "starting", "error": "there is no plan yet"}

    def submit(
        self,
        event: Event | Callable[[Floor], Event],
        source: str = "daemon",
        *,
        digest: bytes | None = None,
        may_repeat: bool = False,
    ) -> Future[Ack]:
        """Hand in an event, or a function that reads one, from any thread. The answer comes once it is final."""
        answer: Future[Ack] = Future()
        answer.set_running_or_notify_cancel()
        read = event if callable(event) else lambda _: event
        submission = Submission(read, answer.set_result, source, digest, may_repeat)
        self._inbox.put(self.metrics.watch(submission))
        return answer

    def raise_alarm(self, kind: str, message: str) -> None:
        """Raise an alarm, from any thread."""
        self._dispatcher.raise_alarm(kind, message)
        self._inbox.put(LoopSignal.WAKE)

    def reload(self) -> Future[Ack]:
        """Read the shop file again, from any thread. If the answer is `rejected`, the old shop and settings stay."""
        if self.shop_file is None:
            raise InputError("there is no shop file to reload: the service was started without one")
        answer: Future[Ack] = Future()
        answer.set_running_or_notify_cancel()
        reload = ShopFileReload(self.shop_file, self._shop, self._dispatcher, self._clock)
        self._inbox.put(reload.submission(answer.set_result))
        return answer

    def _serve_pages(self, site: WebConfig, stack: ExitStack) -> None:
        listener = stack.enter_context(site.open_listener())
        # A daemon without pages is spared loading FastAPI.
        from ..adapters.web.server import serve_in_thread
        from .board.service import BoardService
        from .web import build_app

        app = build_app(self, BoardService(self), self.queries, self.metrics, site, self._state)
        stack.enter_context(serve_in_thread(app, site, listener, self._start))
        port = listener.getsockname()[1]
        self.url = site.url(port)
        if site.port is None and port != site.default_port:
            log.warning(f"port {site.default_port} is taken, so the pages are on a free one; choose one with --http")
        if not site.tls and not is_loopback(site.host):
            log.warning("access keys cross the network unencrypted; give a certificate in http.cert_file")
        log.info("serving the board and the terminals", url=self.url)

    def _change_shop(self, intake: EventIngest, old: Shop) -> None:
        if old.name != self._shop.name:
            log.warning("this state was kept for a shop of another name", was=old.name, state=str(self._state))
        acks: list[Ack] = []
        try:
            intake.commit([Submission(lambda _: ShopEvent(shop=self._shop), acks.append)], self._clock.now())
        except JournalError as error:
            raise InputError(f"cannot write the journal: {error}") from None
        if acks[0]["error"]:
            raise InputError(f"the shop file does not fit the state in {self._state}: {acks[0]['error']}")

    def _deliver(self, delivery: Delivery) -> None:
        def reply(ack: Ack) -> None:
            self._link.send(self.topics.ack, encode(ack))
            delivery.acknowledge()
            self._backlog.answered()

        levels = self.topics.levels(delivery.topic)
        # A broker that lost the session lost its retained messages too. A machine state that it holds now was sent
        # since, and counts even if it reads just like an earlier one.
        news = levels[:2] == ["in", "machine"] and not delivery.session_resumed
        submission = Submission(
            lambda floor: decode(levels, delivery.payload, floor.shop.zone),
            reply,
            source=delivery.topic,
            digest=message_digest(delivery.topic, delivery.payload),
            may_repeat=delivery.retained and not news,
            packet=delivery.packet_id,
            resent=delivery.resent,
            sent_after=self._backlog.delivered(delivery.connected_at, resumed=delivery.session_resumed),
        )
        self._inbox.put(self.metrics.watch(submission))

    def _subscribed(self, resumed: bool) -> None:
        if not resumed and (self.metrics.connections or self._expects_session):
            log.warning(_SESSION_LOST)
            later = threading.Timer(OTHERS_RECONNECT, self.raise_alarm, ["broker", _SESSION_LOST])
            later.daemon = True
            later.start()
        self.metrics.connections += 1
        self._inbox.put(LoopSignal.WAKE)

    def _rival_found(self, message: str) -> None:
        self._publisher.alarm(Alarm(kind="rival", message=message))
        self._inbox.put(LoopSignal.WAKE)

    def _rival_gone(self) -> None:
        self._publisher.repeat()
        self._inbox.put(LoopSignal.WAKE)

    def _warm_up(self) -> None:
        self._planner.warm_up(
            lambda: log.info("compiling the solver's kernels; this takes up to half a minute, on the first start only")
        )
        self.solver_ready.set()
        self._inbox.put(LoopSignal.READY)

    def _start(self, name: str, work: Callable[[], None]) -> threading.Thread:
        def guarded() -> None:
            try:
                work()
            except Exception:
                log.exception("the daemon cannot go on", thread=name)
                self.failed.set()

        thread = threading.Thread(target=guarded, name=name, daemon=True)
        thread.start()
        return thread


def tune_interpreter() -> None:
    """Shorten the pauses that Python itself causes. For a process that is the daemon, once its kernels are loaded."""
    # A full collection would walk all of numba's objects, which takes longer than a whole reaction.
    gc.freeze()
    gc.set_threshold(20_000)
    # The loop gives up the interpreter lock at every write, and waits this long for a busy thread to hand it back.
    sys.setswitchinterval(0.001)
