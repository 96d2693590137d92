"""What the routes share: the daemon, seen from the event loop."""

import asyncio
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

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

Result = TypeVar("Result")

ACK_SECONDS, ANSWER_SECONDS = 20, 120
_LONGEST_COURTESY = 0.5


class RouteContext:
    def __init__(self, backend: WebBackend) -> None:
        self.backend = backend
        self.live = LiveUpdates(backend, self.quiet)

    async def quiet(self, patience: float = _LONGEST_COURTESY) -> None:
        """Wait until the decision loop rests, for it shares the interpreter. A burst cannot hold this up for long."""
        await IdleWait(self.backend, patience).wait_async()

    async def latest(self) -> PublishedPlan:
        await self.quiet(patience=2)
        if (published := self.backend.published) is None:
            raise HTTPException(503, "there is no plan yet: the daemon is starting", {"Retry-After": "1"})
        return published

    async def submit(self, event: Event | Callable[[Floor], Event]) -> Ack:
        answer = asyncio.wrap_future(self.backend.submit(event, "http"))
        try:
            return await asyncio.wait_for(asyncio.shield(answer), ACK_SECONDS)
        except TimeoutError:
            cause = "the event is not stored yet, but still may be; send it again with the same event_id"
            raise HTTPException(503, cause, {"Retry-After": "1"}) from None

    async def answer(self, pending: Future[Result]) -> Result:
        try:
            return await asyncio.wait_for(asyncio.wrap_future(pending), ANSWER_SECONDS)
        except NotFoundError as error:
            raise HTTPException(404, str(error)) from None
        except InputError:
            raise
        except (QueryUnavailableError, TimeoutError) as error:
            cause = str(error) or f"there is no answer after {ANSWER_SECONDS} s; ask again"
            raise HTTPException(
                429 if isinstance(error, QueueFullError) else 503, cause, {"Retry-After": "1"}
            ) from None
        except Exception as error:
            if not isinstance(error, WorkerError):
                log.exception("a question could not be answered")
            raise HTTPException(500, f"the question could not be answered: {error}") from None

    async def compute(self, work: Callable[[], Result]) -> Result:
        await self.quiet()
        return await asyncio.to_thread(work)
