"""Pushes live updates to open pages, over one WebSocket for each page.

Browsers allow six HTTP connections to a host, but do not count WebSockets among them.

Every message is `{"now": ..., "speed": ...}`, the shop's clock, with `"data"` added when the data has changed. A page
that falls behind skips to the newest data. A page that misses a few heartbeats knows that it is disconnected.
"""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from dataclasses import dataclass, field

import structlog
from starlette.websockets import WebSocket, WebSocketDisconnect

from ..mqtt.codec import encode
from ..ports.published_plan import PublishedPlan
from ..ports.web import WebBackend
from .limits import MAX_LIVE_PAGES

log = structlog.get_logger(__name__)

BuildData = Callable[[PublishedPlan, str], Mapping[str, object] | bytes]
GetVersion = Callable[[PublishedPlan], object]

HEARTBEAT_S = 2.0
# The MQTT thread and the broker get this long to deliver a plan's dispatch lists before the pages are updated.
UPDATE_DELAY_S = 0.03
MIN_UPDATE_INTERVAL_S = 0.1
# How long one update of all feeds waits for the decision loop at most.
MAX_YIELD_S = 0.5

# WebSocket close codes: 4000 plus the HTTP status with the same meaning.
CLOSE_UNAUTHORISED = 4401
CLOSE_NOT_FOUND = 4404
CLOSE_TOO_MANY_PAGES = 4429


@dataclass(frozen=True)
class _Channel:
    """One kind of live data. See `LiveUpdates.add_channel`."""

    build: BuildData
    get_version: GetVersion


@dataclass
class _Feed:
    """The newest JSON for one key of one channel, and an event for each subscribed page that wakes its sender."""

    pages: set[asyncio.Event] = field(default_factory=set)
    version: object = None
    data: str | None = None


class LiveUpdates:
    """Builds each channel's data once per change, and sends it to all pages that subscribe to it."""

    def __init__(self, backend: WebBackend, wait_until_idle: Callable[[float], Awaitable[None]]) -> None:
        self._backend = backend
        self._wait_until_idle = wait_until_idle
        self._channels: dict[str, _Channel] = {}
        self._feeds: dict[tuple[str, str], _Feed] = {}
        self._update_wanted = asyncio.Event()
        self._loop: asyncio.AbstractEventLoop | None = None
        backend.observe(lambda _: self.notify())

    def add_channel(
        self, name: str, build: BuildData, get_version: GetVersion = lambda published: published.plan_id
    ) -> None:
        """Register a channel. `build(published, key)` returns its data, as a mapping or as encoded JSON.

        The key is a machine's name, or empty. `build` runs on a worker thread, one call at a time. It runs again when
        the result of `get_version` has changed, which is checked after each plan and each `notify`.
        """
        self._channels[name] = _Channel(build, get_version)

    @property
    def _page_count(self) -> int:
        return sum(len(feed.pages) for feed in self._feeds.values())

    @contextlib.asynccontextmanager
    async def lifespan(self) -> AsyncIterator[None]:
        """Keep the feeds up to date for as long as the app runs."""
        self._loop = asyncio.get_running_loop()
        updater = asyncio.create_task(self._update_feeds_forever())
        try:
            yield
        finally:
            self._loop = None
            updater.cancel()

    def notify(self) -> None:
        """Ask for a check of all feeds for new data. Any thread may call this."""
        if self._feeds and (loop := self._loop):
            with contextlib.suppress(RuntimeError):  # The server has just stopped.
                loop.call_soon_threadsafe(self._update_wanted.set)

    async def _update_feeds_forever(self) -> None:
        """Update all feeds after each notification, and give way to the decision loop between them."""
        while True:
            await self._update_wanted.wait()
            await asyncio.sleep(UPDATE_DELAY_S)
            self._update_wanted.clear()
            deadline = time.monotonic() + MAX_YIELD_S
            for (channel, key), feed in list(self._feeds.items()):
                await self._wait_until_idle(deadline - time.monotonic())
                await self._update_feed(channel, key, feed)
            await asyncio.sleep(MIN_UPDATE_INTERVAL_S)

    async def _update_feed(self, channel: str, key: str, feed: _Feed) -> None:
        """Rebuild a feed's data if its version has changed, and wake its pages."""
        published = self._backend.published
        if not published or not feed.pages:
            return
        version = self._channels[channel].get_version(published)
        if version == feed.version:
            return
        feed.data = await asyncio.to_thread(self._build_json, channel, key, published)
        feed.version = version
        for page in feed.pages:
            page.set()

    def _build_json(self, channel: str, key: str, published: PublishedPlan) -> str | None:
        """Return a feed's data as JSON, or None if building it fails."""
        try:
            data = self._channels[channel].build(published, key)
            return (data if isinstance(data, bytes) else encode(data)).decode()
        except Exception:
            log.exception("a live update could not be made", channel=channel)
            return None

    async def serve(self, socket: WebSocket, channel: str = "", key: str = "") -> None:
        """Send one feed to one page, until the page disconnects."""
        await socket.accept()
        if socket.state.grant is None:
            return await socket.close(CLOSE_UNAUTHORISED)
        if channel not in self._channels or (key and key not in self._backend.floor.machines):
            return await socket.close(CLOSE_NOT_FOUND)
        if self._page_count >= MAX_LIVE_PAGES:
            return await socket.close(CLOSE_TOO_MANY_PAGES)
        feed = self._feeds.setdefault((channel, key), _Feed())
        wake_up = asyncio.Event()
        feed.pages.add(wake_up)
        self._update_wanted.set()
        sender = asyncio.create_task(self._send_updates(socket, feed, wake_up))
        try:
            # Pages send nothing, so any message ends the connection.
            await socket.receive()
        finally:
            sender.cancel()
            feed.pages.remove(wake_up)
            if not feed.pages:
                del self._feeds[channel, key]

    async def _send_updates(self, socket: WebSocket, feed: _Feed, wake_up: asyncio.Event) -> None:
        """Send a message whenever the feed's data changes, and otherwise at each heartbeat."""
        last_sent: str | None = None
        with contextlib.suppress(WebSocketDisconnect, RuntimeError):
            while True:
                wake_up.clear()
                data_field = "" if feed.data is None or feed.data is last_sent else f',"data":{feed.data}'
                build_failed = not feed.data and feed.version is not None
                # Missing heartbeats tell a page that its data cannot be trusted.
                if self._backend.health()["status"] in ("ok", "starting") and not build_failed:
                    last_sent = feed.data
                    await socket.send_text(f'{{"now":{self._backend.now()},"speed":{self._backend.speed}{data_field}}}')
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(HEARTBEAT_S):
                        await wake_up.wait()
