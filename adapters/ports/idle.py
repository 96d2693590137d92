"""Lets background work wait until the decision loop is idle, because the two share the interpreter lock."""

import asyncio
import threading
import time
from typing import Protocol

POLL_S = 0.005


class LoopActivity(Protocol):
    """Tells whether the decision loop has work."""

    @property
    def busy(self) -> bool:
        """Whether the decision loop is at work, or events wait for it."""


class IdleWait:
    """A wait for the decision loop to become idle, which ends `max_wait_s` seconds after its creation at the latest.

    The limit keeps an endless stream of events from holding up the waiting work for ever. A long job may wait on the
    same object between its parts, and so yields only during its first `max_wait_s` seconds.

    It polls, every `poll_s` seconds, so that the decision loop does no work on behalf of those who wait.
    """

    def __init__(self, loop: LoopActivity, max_wait_s: float, poll_s: float = POLL_S) -> None:
        self._loop = loop
        self._deadline = time.monotonic() + max_wait_s
        self._poll_s = poll_s

    def wait(self, stop: threading.Event | None = None) -> None:
        """Block this thread until the loop is idle, the time is up, or `stop` is set."""
        while self._must_wait():
            if stop is None:
                time.sleep(self._poll_s)
            elif stop.wait(self._poll_s):
                return

    async def wait_async(self) -> None:
        """Suspend this coroutine until the loop is idle or the time is up."""
        while self._must_wait():
            await asyncio.sleep(self._poll_s)

    def _must_wait(self) -> bool:
        return self._loop.busy and time.monotonic() < self._deadline
