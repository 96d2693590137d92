"""Live updates, over one WebSocket a page. Browsers do not count those among their six connections to a host.

Every message is `{"now": ..., "speed": ...}`, the shop's clock, with `"data"` when there is news. A page that falls
behind skips to the newest, and one that hears nothing for a few beats knows that it is cut off.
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

Build = Callable[[PublishedPlan, str], Mapping[str, object] | bytes]
Edition = Callable[[PublishedPlan], object]

BEAT = 2.0
# The MQTT thread and the broker get this long to pass a plan's lists on, and rounds are at least REST apart.
HEAD_START, REST = 0.03, 0.1
# How long one round gives way to the decision loop at most.
COURTESY = 0.5
SIGN_IN, UNKNOWN, FULL = 4401, 4404, 4429


@dataclass
class _Feed:
    """The pages that listen to one key of one channel, and what they were last told."""

    pages: set[asyncio.Event] = field(default_factory=set)
    edition: object = None
    data: str | None = None


class LiveUpdates:
    def __init__(self, backend: WebBackend, quiet: Callable[[float], Awaitable[None]]) -> None:
        self._backend, self._quiet = backend, quiet
        self._channels: dict[str, tuple[Build, Edition]] = {}
        self._feeds: dict[tuple[str, str], _Feed] = {}
        self._news = asyncio.Event()
        self._loop: asyncio.AbstractEventLoop | None = None
        backend.observe(lambda _: self.announce())

    def channel(self, name: str, build: Build, edition: Edition = lambda published: published.plan_id) -> None:
        """`build` runs on a worker thread, one call at a time. It may return JSON that is already encoded.

        Its key is a machine's name, or empty. It runs again whenever `edition` has changed, which is looked at after
        each plan and each `announce`.
        """
        self._channels[name] = build, edition

    @property
    def pages(self) -> int:
        return sum(len(feed.pages) for feed in self._feeds.values())

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        self._loop = asyncio.get_running_loop()
        rounds = asyncio.create_task(self._rounds())
        try:
            yield
        finally:
            self._loop = None
            rounds.cancel()

    def announce(self) -> None:
        """From any thread."""
        if self._feeds and (loop := self._loop):
            with contextlib.suppress(RuntimeError):  # The server has just stopped.
                loop.call_soon_threadsafe(self._news.set)

    async def _rounds(self) -> None:
        while True:
            await self._news.wait()
            await asyncio.sleep(HEAD_START)
            self._news.clear()
            deadline = time.monotonic() + COURTESY
            for (channel, key), feed in list(self._feeds.items()):
                await self._quiet(deadline - time.monotonic())
                published = self._backend.published
                if published and feed.pages and feed.edition != (edition := self._channels[channel][1](published)):
                    feed.data = await asyncio.to_thread(self._built, channel, key, published)
                    feed.edition = edition
                    for page in feed.pages:
                        page.set()
            await asyncio.sleep(REST)

    def _built(self, channel: str, key: str, published: PublishedPlan) -> str | None:
        try:
            data = self._channels[channel][0](published, key)
            return (data if isinstance(data, bytes) else encode(data)).decode()
        except Exception:
            log.exception("a live update could not be made", channel=channel)
            return None

    async def serve(self, socket: WebSocket, channel: str = "", key: str = "") -> None:
        await socket.accept()
        if socket.state.grant is None:
            return await socket.close(SIGN_IN)
        if channel not in self._channels or (key and key not in self._backend.floor.machines):
            return await socket.close(UNKNOWN)
        if self.pages >= MAX_LIVE_PAGES:
            return await socket.close(FULL)
        feed, woken = self._feeds.setdefault((channel, key), _Feed()), asyncio.Event()
        feed.pages.add(woken)
        self._news.set()
        telling = asyncio.create_task(self._tell(socket, feed, woken))
        try:
            # A page has nothing to say here, so whatever comes is the end.
            await socket.receive()
        finally:
            telling.cancel()
            feed.pages.remove(woken)
            if not feed.pages:
                del self._feeds[channel, key]

    async def _tell(self, socket: WebSocket, feed: _Feed, woken: asyncio.Event) -> None:
        told: str | None = None
        with contextlib.suppress(WebSocketDisconnect, RuntimeError):
            while True:
                woken.clear()
                news = "" if feed.data is None or feed.data is told else f',"data":{feed.data}'
                told = feed.data
                # Silence tells a page that its list cannot be trusted.
                if self._backend.health()["status"] in ("ok", "starting") and (feed.data or feed.edition is None):
                    await socket.send_text(f'{{"now":{self._backend.now()},"speed":{self._backend.speed}{news}}}')
                elif news:
                    told = None
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(BEAT):
                        await woken.wait()
