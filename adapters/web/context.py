"""What the routes share: the daemon, seen from the event loop."""

import asyncio
import time
from collections.abc import Callable
from typing import TypeVar

from fastapi import HTTPException

from flowdispatch.adapters.web.backend import Backend, Published
from flowdispatch.adapters.web.live import Live
from flowdispatch.shop.events import Event
from flowdispatch.shop.floor import Floor
from flowdispatch.shop.messages import Ack

Result = TypeVar("Result")

ACK_SECONDS = 20
_GLANCE = 0.005
_LONGEST_COURTESY = 0.5


class Web:
    def __init__(self, backend: Backend) -> None:
        self.backend = backend
        self.live = Live(backend, self.quiet)

    async def quiet(self, patience: float = _LONGEST_COURTESY) -> None:
        """Wait until the decision loop rests, for it shares the interpreter. A burst cannot hold this up for long."""
        deadline = time.monotonic() + patience
        while self.backend.busy and time.monotonic() < deadline:
            await asyncio.sleep(_GLANCE)

    async def latest(self) -> Published:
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

    async def compute(self, work: Callable[[], Result]) -> Result:
        await self.quiet()
        return await asyncio.to_thread(work)
