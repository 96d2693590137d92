"""Waiting for the decision loop to become idle."""

import asyncio
import math
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from flowdispatch.adapters.ports.idle import IdleWait


def wait_in_event_loop(idle):
    """Run the asynchronous wait on its own thread, because the browser tests leave an event loop on the main one."""
    with ThreadPoolExecutor(1) as thread:
        thread.submit(asyncio.run, idle.wait_async()).result()


BLOCKING_AND_ASYNC = pytest.mark.parametrize("wait", [IdleWait.wait, wait_in_event_loop])


class LoopBusyFor:
    """A loop that says that it is busy the first `polls` times that it is asked."""

    def __init__(self, polls):
        self._busy_polls = polls
        self.polls = 0

    @property
    def busy(self):
        self.polls += 1
        return self.polls <= self._busy_polls


@BLOCKING_AND_ASYNC
def test_the_wait_ends_as_soon_as_the_loop_is_idle(wait):
    loop = LoopBusyFor(3)
    wait(IdleWait(loop, math.inf))
    assert loop.polls == 4


@BLOCKING_AND_ASYNC
def test_all_waits_on_one_object_share_its_time_limit(wait):
    loop = LoopBusyFor(math.inf)
    idle = IdleWait(loop, 0.02)
    wait(idle)
    polls_in_first_wait = loop.polls
    wait(idle)
    assert loop.polls == polls_in_first_wait + 1


def test_a_stop_ends_the_wait_for_a_busy_loop():
    loop = LoopBusyFor(math.inf)
    stop = threading.Event()
    stop.set()
    IdleWait(loop, math.inf).wait(stop)
    assert loop.polls == 1
