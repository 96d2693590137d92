"""Simulates open boards and terminals, to put their load on a daemon during a benchmark.

Every fifth page is a board and the others are terminals. They make the same requests as the real pages, as often, but
draw nothing. They run in a process of their own, so that they do not delay the process that measures.
"""

import asyncio
import json
import multiprocessing
from contextlib import contextmanager
from urllib.request import ProxyHandler, build_opener

from websockets.asyncio.client import connect

BOARD_EVERY = 5
# The same intervals as in the board's sync.js.
MIN_INTERVAL_S = {"chart": 0.4, "first-come": 1, "alarms": 1}
ALARM_POLL_S = 3


@contextmanager
def open_pages(url, machines, count):
    """Hold `count` pages open, and yield a shared counter of the updates that they have received.

    Raises RuntimeError if a page is rejected or loses its connection.
    """
    spawn = multiprocessing.get_context("spawn")
    updates = spawn.Value("i", 0)
    ready = spawn.Event()
    process = spawn.Process(target=_run_pages, args=(url, machines, count, updates, ready), daemon=True)
    process.start()
    try:
        if not ready.wait(60):
            raise RuntimeError("the pages did not open")
        yield updates
        if not process.is_alive():
            raise RuntimeError("a page lost its connection")
    finally:
        process.kill()
        process.join()


def _run_pages(url, machines, count, updates, ready):
    """Run all pages until the process is killed. `ready` is set once each has received its first update."""
    opener = build_opener(ProxyHandler({}))
    opened = set()

    def read(path):
        with opener.open(f"{url}/api/board/{path}") as answer:
            answer.read()

    async def listen(number, query, on_data):
        async with connect(f"{url.replace('http', 'ws')}/live?{query}", proxy=None, max_size=None) as socket:
            async for message in socket:
                if "data" in json.loads(message):
                    on_data()
                    updates.value += 1
                    opened.add(number)
                    if len(opened) == count:
                        ready.set()

    async def run_board(number):
        wanted = {path: asyncio.Event() for path in MIN_INTERVAL_S}

        async def fetch_when_wanted(path):
            while await wanted[path].wait():
                wanted[path].clear()
                await asyncio.to_thread(read, path)
                if path == "chart":
                    wanted["first-come"].set()
                    wanted["alarms"].set()
                await asyncio.sleep(MIN_INTERVAL_S[path])

        async def poll_alarms():
            while True:
                await asyncio.sleep(ALARM_POLL_S)
                wanted["alarms"].set()

        await asyncio.gather(
            listen(number, "channel=board", wanted["chart"].set), poll_alarms(), *map(fetch_when_wanted, MIN_INTERVAL_S)
        )

    async def run_all():
        boards = range(BOARD_EVERY - 1, count, BOARD_EVERY)
        terminals = [number for number in range(count) if number not in boards]
        queries = (f"channel=terminal&key={machines[index % len(machines)]}" for index in range(len(terminals)))
        listeners = (listen(number, query, lambda: None) for number, query in zip(terminals, queries, strict=True))
        await asyncio.gather(*map(run_board, boards), *listeners)

    asyncio.run(run_all())
