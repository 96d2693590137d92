"""Wires the parts of the daemon together, and starts and stops its threads."""

import gc
import re
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack
from pathlib import Path
from typing import Self

import structlog

from ..adapters.broker.endpoint import Endpoint
from ..adapters.broker.topics import Topics
from ..adapters.journal.writer import Journal, JournalError
from ..adapters.mqtt.codec import decode, encode, message_digest
from ..adapters.mqtt.daemon_link import DaemonLink, Delivery
from ..adapters.mqtt.instance_guard import InstanceGuard
from ..adapters.mqtt.sync_link import SyncLink
from ..adapters.ports.author import current_author
from ..adapters.ports.web import Health
from ..adapters.web.config import WebConfig, is_loopback
from ..shop.errors import InputError
from ..shop.events import Event, ShopEvent
from ..shop.floor import Floor
from ..shop.messages.dispatch import Ack, Alarm
from ..shop.model import Shop
from ..shop.settings.sections import Settings
from ..solver.api import check_method
from .board.shop_editor import ShopFileEditor
from .clock import Clock
from .dispatcher import Decision, Dispatcher
from .erp.folders import ErpFolders
from .erp.sync import OrderSync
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

# The clients that should hear of a lost session have lost theirs too. The alarm waits this long for them to reconnect.
SESSION_LOST_ALARM_DELAY_S = 5.0
_SESSION_LOST = (
    "the broker has lost the daemon's session, and with it what was sent while the daemon was not connected; "
    "send again whatever has no answer"
)
_PLAIN_EVENT_ID = re.compile(rb'"event_id": ?"([^"\\]{1,200})"')


class Service:
    """A whole daemon, which runs in background threads while its context is open.

    Once the context is open, every public member may be used from any thread.

    With a `site` it serves the board, the terminals and the HTTP API there, and `url` is their address.
    `own_broker` says that the broker was started together with the daemon, so it cannot know an earlier session.
    `failed` is set if the daemon stops by itself; the cause is then in the log. `solver_ready` is set once the solver's
    kernels are loaded. `before_connecting` is called when the start has succeeded up to the connection to the broker.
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
        self.endpoint = Endpoint.from_url(broker, settings.mqtt)
        self.state_folder = state
        self.shop_file = shop_file
        self.url: str | None = None
        self.failed = threading.Event()
        self.solver_ready = threading.Event()
        self.before_connecting: Callable[[], None] = lambda: None

        self._initial_shop = shop
        self._initial_settings = settings
        self._clock = clock
        self._web_config = site
        self._expects_session = not own_broker
        self._inbox = Inbox()
        self._send_times = SendTimeEstimator(clock)
        self._dispatcher: Dispatcher

        self.shop_editor = ShopFileEditor(shop_file, lambda: self.reload().result())
        self._order_sync = OrderSync(self)
        self.queries = QueryService(self)
        self.metrics = Metrics(lambda: self._dispatcher.needs_replan)
        self._planner = self.queries.wrap_planner(planner or Planner())
        self._instance_guard = InstanceGuard(self.topics, state, self._on_rival_found, self._on_rival_gone)
        self._link = DaemonLink(
            self.endpoint, self.topics, settings.mqtt, self._on_subscribed, self._on_delivery, self._instance_guard
        )

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            journal = stack.enter_context(Journal(self.state_folder))
            self._instance_guard.refuse_if_taken(self.endpoint)
            ingest = self._restore_state(journal)
            self._publisher = Publisher(self._link, self.topics, journal.stale_topics(), self.metrics.alarms)
            timers = stack.enter_context(Timers(self._clock, lambda: self._inbox.put(LoopSignal.TIMER)))
            self._loop = DecisionLoop(
                self._inbox, self._dispatcher, ingest, journal, self._publisher, timers, self._clock
            )

            # Whatever observes the loop starts before it, and so misses no plan.
            self.observe(self.metrics.record_plan)
            front_ends = stack.enter_context(ExitStack())
            if self._web_config:
                self._start_web_server(self._web_config, journal, front_ends)
            front_ends.enter_context(run_integrations(self))
            front_ends.enter_context(self.queries)
            front_ends.enter_context(SyncLink(self, self._order_sync))
            front_ends.enter_context(ErpFolders(self, self._order_sync))

            self.before_connecting()
            stack.enter_context(self._link)
            loop_thread = self._start_thread("loop", self._loop.run)
            # These run in reverse. The front ends stop before the loop, so that a request under way gets its answer.
            stack.callback(loop_thread.join)
            stack.callback(self._inbox.put, LoopSignal.STOP)
            stack.callback(front_ends.close)
            self._start_thread("warm-up", self._warm_up)
            self._running = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._running.close()

    def wait_online(self, timeout: float) -> bool:
        """Wait until the daemon has published the status `online`. Return False on failure or after `timeout` s."""
        deadline = time.monotonic() + timeout
        while not self._publisher.online:
            if self.failed.wait(0.01) or time.monotonic() > deadline:
                return False
        return True

    @property
    def published(self) -> Decision | None:
        """The decision in force, or None before the first plan."""
        return self._loop.published

    @property
    def floor(self) -> Floor:
        """The present floor state, which may be ahead of the published plan's."""
        return self._dispatcher.floor

    @property
    def settings(self) -> Settings:
        """The settings in force. A reload changes them."""
        return self._dispatcher.settings

    @property
    def busy(self) -> bool:
        """Whether the decision loop is at work, or events wait for it."""
        return self._loop.busy_since is not None or not self._inbox.empty()

    @property
    def heartbeat(self) -> float:
        """When the decision loop last looked into its inbox, by `time.monotonic`."""
        return self._loop.heartbeat

    def wake_loop(self) -> None:
        """Make an idle decision loop look into its inbox, which renews `heartbeat`."""
        if not self.busy:
            self._inbox.put(LoopSignal.WAKE)

    @property
    def speed(self) -> float:
        """How many times as fast as real time the daemon's clock runs."""
        return self._clock.speed

    def now(self) -> int:
        """Return the daemon's time in epoch milliseconds."""
        return self._clock.now()

    def observe(self, observer: Callable[[Decision], object]) -> None:
        """Have `observer` called with each decision once its lists are out.

        The call is made on the decision loop, so it must return at once.
        """
        self._loop.observers.append(observer)

    def observe_alarms(self, observer: Callable[[Alarm], object]) -> None:
        """Have `observer` called with each alarm. It must return at once."""
        self._publisher.alarm_observers.append(observer)

    def health(self) -> Health:
        """Return whether the daemon works, and whether it is connected to the broker."""
        health = Health(status="ok", error=None, broker="online" if self._publisher.online else "offline")
        if self.failed.is_set():
            return health | {"status": "failed", "error": "the daemon cannot go on; its log says why"}
        busy_since = self._loop.busy_since
        if busy_since is not None:
            busy_s = time.monotonic() - busy_since
            if busy_s > self._initial_settings.http.stall_seconds:
                return health | {"status": "stalled", "error": f"the decision loop has been stuck for {busy_s:.0f} s"}
        if self._loop.journal_failing:
            return health | {"status": "failed", "error": "the journal cannot be written"}
        if self.published is None:
            return health | {"status": "starting", "error": "there is no plan yet"}
        return health

    def submit(
        self,
        event: Event | Callable[[Floor], Event],
        source: str = "daemon",
        *,
        digest: bytes | None = None,
        may_repeat: bool = False,
    ) -> Future[Ack]:
        """Hand in an event, or a function that makes one from the floor as it is when its turn comes.

        The future is resolved once the event is stored or refused. `Submission` explains the other arguments.
        """
        answer = _uncancellable_future()
        read = event if callable(event) else lambda _: event
        submission = Submission(read, answer.set_result, source, digest, may_repeat, author=current_author())
        self._inbox.put(self.metrics.instrument(submission))
        return answer

    def raise_alarm(self, kind: str, message: str) -> None:
        """Have the decision loop log and publish an alarm."""
        self.queue_alarm(Alarm(kind=kind, message=message))

    def queue_alarm(self, alarm: Alarm) -> None:
        """Do what `raise_alarm` does, for an alarm that has more fields, such as an id."""
        self._dispatcher.queue_alarm(alarm)
        self._inbox.put(LoopSignal.WAKE)

    def reload(self) -> Future[Ack]:
        """Read the shop file again. If the answer is `rejected`, the old shop and settings stay in force."""
        if self.shop_file is None:
            raise InputError("there is no shop file to reload: the service was started without one")
        answer = _uncancellable_future()
        reload = ShopFileReload(self.shop_file, self._initial_shop, self._dispatcher, self._clock)
        self._inbox.put(reload.to_submission(answer.set_result)._replace(author=current_author()))
        return answer

    def _restore_state(self, journal: Journal) -> EventIngest:
        """Rebuild the dispatcher from the journal, put the shop file in force, and return the intake for events."""
        shop = self._initial_shop
        dispatcher, same_shop = restore_dispatcher(journal, shop, self._initial_settings, self._planner)
        self._dispatcher = dispatcher
        if not dispatcher.floor.orders:
            self._expects_session = False
        ingest = EventIngest(dispatcher, journal, self.topics, self.speed)
        if not same_shop:
            self._commit_initial_shop(ingest, dispatcher.floor.shop)
        open_orders = sum(1 for _ in dispatcher.floor.open_orders())
        log.info("state loaded", shop=shop.name, journal=str(journal.path), open_orders=open_orders)
        return ingest

    def _commit_initial_shop(self, ingest: EventIngest, stored_shop: Shop) -> None:
        """Store the shop file's shop as an event. Raise InputError if that fails."""
        shop = self._initial_shop
        if stored_shop.name != shop.name:
            log.warning(
                "this state was kept for a shop of another name", was=stored_shop.name, state=str(self.state_folder)
            )
        acks: list[Ack] = []
        try:
            ingest.commit([Submission(lambda _: ShopEvent(shop=shop), acks.append)], self._clock.now())
        except JournalError as error:
            raise InputError(f"cannot write the journal: {error}") from None
        if acks[0]["error"]:
            raise InputError(f"the shop file does not fit the state in {self.state_folder}: {acks[0]['error']}")

    def _start_web_server(self, config: WebConfig, journal: Journal, stack: ExitStack) -> None:
        listener = stack.enter_context(config.open_listener())
        # These are imported here so that a daemon without a web server does not load FastAPI.
        from ..adapters.web.server import serve_in_thread
        from .board.service import BoardService
        from .board.shop_service import ShopService
        from .web import build_app

        board = stack.enter_context(BoardService(self, journal.board_log))
        shop = ShopService(self)
        app = build_app(self, board, shop, self._order_sync, self.queries, self.metrics, config, self.state_folder)
        stack.enter_context(serve_in_thread(app, config, listener, self._start_thread))
        port = listener.getsockname()[1]
        self.url = config.url(port)
        if config.port is None and port != config.default_port:
            log.warning(f"port {config.default_port} is taken, so the pages are on a free one; choose one with --http")
        if not config.tls and not is_loopback(config.host):
            log.warning("access keys cross the network unencrypted; give a certificate in http.cert_file")
        log.info("serving the board and the terminals", url=self.url)

    def _on_delivery(self, delivery: Delivery) -> None:
        """Queue an MQTT message for the decision loop, which decodes it. This runs on the network thread."""

        def reply(ack: Ack) -> None:
            self._link.send(self.topics.ack, encode(ack))
            delivery.acknowledge()
            self._send_times.record_answer()

        message = delivery.message
        levels = self.topics.levels(message.topic)
        # A broker that lost the session lost its retained messages too. A machine state that it holds now was sent
        # since, and counts even if it reads just like an earlier one.
        known_to_be_new = levels[:2] == ["in", "machine"] and not delivery.session_resumed
        submission = Submission(
            read=lambda floor: decode(levels, message.payload, floor.shop.zone),
            reply=reply,
            source=message.topic,
            digest=message_digest(message.topic, message.payload),
            may_repeat=message.retained and not known_to_be_new,
            packet_id=message.packet_id,
            resent=message.resent,
            sent_after=self._send_times.record_delivery(delivery.connected_at, resumed=delivery.session_resumed),
            likely_event_id=_guess_event_id(message.payload),
        )
        self._inbox.put(self.metrics.instrument(submission))

    def _on_subscribed(self, session_resumed: bool) -> None:
        """Have the loop publish on a new connection, and raise an alarm if the broker has lost the session."""
        had_session = self.metrics.connections > 0 or self._expects_session
        if had_session and not session_resumed:
            log.warning(_SESSION_LOST)
            timer = threading.Timer(SESSION_LOST_ALARM_DELAY_S, self.raise_alarm, ["broker", _SESSION_LOST])
            timer.daemon = True
            timer.start()
        self.metrics.connections += 1
        self._inbox.put(LoopSignal.WAKE)

    def _on_rival_found(self, message: str) -> None:
        """Raise the alarm that another daemon publishes under the same prefix."""
        self._publisher.queue_alarm(Alarm(kind="rival", message=message))
        self._inbox.put(LoopSignal.WAKE)

    def _on_rival_gone(self) -> None:
        """Restore the retained messages that the other daemon may have overwritten."""
        self._publisher.request_republish()
        self._inbox.put(LoopSignal.WAKE)

    def _warm_up(self) -> None:
        """Load or compile the solver's kernels, and then let the loop plan."""
        self._planner.warm_up(
            lambda: log.info("compiling the solver's kernels; this takes up to half a minute, on the first start only")
        )
        self.solver_ready.set()
        self._inbox.put(LoopSignal.SOLVER_READY)

    def _start_thread(self, name: str, work: Callable[[], None]) -> threading.Thread:
        """Start a thread that the daemon cannot do without: an exception in it sets `failed`."""

        def run() -> None:
            try:
                work()
            except Exception:
                log.exception("the daemon cannot go on", thread=name)
                self.failed.set()

        thread = threading.Thread(target=run, name=name, daemon=True)
        thread.start()
        return thread


def _guess_event_id(payload: bytes) -> str | None:
    """Return what looks like the event id in a payload, without the cost of parsing it."""
    match = _PLAIN_EVENT_ID.search(payload)
    return match[1].decode(errors="replace") if match else None


def _uncancellable_future() -> Future[Ack]:
    """Return a future that counts as running, so that a caller who gives up cannot make `set_result` fail."""
    future: Future[Ack] = Future()
    future.set_running_or_notify_cancel()
    return future


def tune_interpreter() -> None:
    """Shorten the pauses that Python itself causes.

    This affects the whole process. Call it in a process that is the daemon, once its kernels are loaded.
    """
    # A full collection would walk all of numba's objects, which takes longer than a whole reaction to an event.
    gc.freeze()
    # A few plans of some 7,000 objects exist at a time. Most should be gone before a collection would walk them.
    gc.set_threshold(50_000)
    # The loop gives up the interpreter lock at every write, and waits this long for a busy thread to hand it back.
    sys.setswitchinterval(0.001)
