"""Gives the routes asynchronous access to the daemon."""

import asyncio
from collections.abc import Callable
from concurrent.futures import Future

import structlog
from fastapi import HTTPException

from ...shop.errors import InputError
from ...shop.events import Event
from ...shop.floor import Floor
from ...shop.messages.dispatch import Ack
from ..ports.idle import IdleWait
from ..ports.published_plan import PublishedPlan
from ..ports.queries import NotFoundError, QueryUnavailableError, QueueFullError, WorkerError
from ..ports.web import WebBackend
from .live import LiveUpdates

log = structlog.get_logger(__name__)


ACK_TIMEOUT_S = 20
QUERY_TIMEOUT_S = 120
# How long a request waits at most for the decision loop: before heavy work, and before it reads the latest plan.
_MAX_YIELD_S = 0.5
_MAX_PLAN_WAIT_S = 2


class RouteContext:
    """What all routes share. Its coroutines run on the web server's event loop, and never block it."""

    def __init__(self, backend: WebBackend) -> None:
        self.backend = backend
        self.live = LiveUpdates(backend, self.wait_until_idle)

    async def wait_until_idle(self, max_wait_s: float = _MAX_YIELD_S) -> None:
        """Wait until the decision loop is idle, or for `max_wait_s`. The two share the interpreter lock."""
        await IdleWait(self.backend, max_wait_s).wait_async()

    async def latest_plan(self) -> PublishedPlan:
        """Return the latest plan, after the waiting events have been handled. Raises 503 before the first plan."""
        await self.wait_until_idle(_MAX_PLAN_WAIT_S)
        if (published := self.backend.published) is None:
            raise HTTPException(503, "there is no plan yet: the daemon is starting", {"Retry-After": "1"})
        return published

    async def submit(self, event: Event | Callable[[Floor], Event]) -> Ack:
        """Submit an event and return its ack. Raises 503 after a timeout, but the event stays in the queue."""
        ack = asyncio.wrap_future(self.backend.submit(event, "http"))
        try:
            return await asyncio.wait_for(asyncio.shield(ack), ACK_TIMEOUT_S)
        except TimeoutError:
            cause = "the event is not stored yet, but still may be; send it again with the same event_id"
            raise HTTPException(503, cause, {"Retry-After": "1"}) from None

    async def await_query[Result](self, pending: Future[Result]) -> Result:
        """Return the result of a query, or raise the HTTP error that fits its failure."""
        try:
            return await asyncio.wait_for(asyncio.wrap_future(pending), QUERY_TIMEOUT_S)
        except NotFoundError as error:
            raise HTTPException(404, str(error)) from None
        except InputError:
            raise
        except (QueryUnavailableError, TimeoutError) as error:
            cause = str(error) or f"there is no answer after {QUERY_TIMEOUT_S} s; ask again"
            status = 429 if isinstance(error, QueueFullError) else 503
            raise HTTPException(status, cause, {"Retry-After": "1"}) from None
        except Exception as error:
            if not isinstance(error, WorkerError):
                log.exception("a question could not be answered")
            raise HTTPException(500, f"the question could not be answered: {error}") from None

    async def compute[Result](self, work: Callable[[], Result]) -> Result:
        """Run `work` on another thread once the decision loop is idle, and return its result."""
        await self.wait_until_idle()
        return await asyncio.to_thread(work)
