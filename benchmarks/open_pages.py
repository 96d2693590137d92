"""Pages held open on a daemon, in a process of their own so that reading them does not delay the measuring one.

Every fifth is a board and the others are terminals. They ask what the pages' scripts ask, as often, but draw nothing.
"""

import asyncio
import json
import multiprocessing
from contextlib import contextmanager
from urllib.request import ProxyHandler, build_opener

from websockets.asyncio.client import connect

BOARD_EVERY = 5
# Seconds, as in the board's feed.js.
RESTS, ALARM_BEAT = {"chart": 0.4, "first-come": 1, "alarms": 1}, 3


@contextmanager
def open_pages(url, machines, count):
    """Fails if a page loses its connection or is refused. Yields a counter of the updates that the pages have had."""
    spawn = multiprocessing.get_context("spawn")
    updates, ready = spawn.Value("i", 0), spawn.Event()
    process = spawn.Process(target=_run, args=(url, machines, count, updates, ready), daemon=True)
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


def _run(url, machines, count, updates, ready):
    opener, opened = build_opener(ProxyHandler({})), set()

    def read(path):
        with opener.open(f"{url}/api/board/{path}") as answer:
            answer.read()

    async def listen(number, query, on_news):
        async with connect(f"{url.replace('http', 'ws')}/live?{query}", proxy=None, max_size=None) as socket:
            async for message in socket:
                if "data" in json.loads(message):
                    on_news()
                    updates.value += 1
                    opened.add(number)
                    if len(opened) == count:
                        ready.set()

    async def board(number):
        wanted = {path: asyncio.Event() for path in RESTS}

        async def fetch(path):
            while await wanted[path].wait():
                wanted[path].clear()
                await asyncio.to_thread(read, path)
                for then in ("first-come", "alarms") if path == "chart" else ():
                    wanted[then].set()
                await asyncio.sleep(RESTS[path])

        async def beat():
            while True:
                await asyncio.sleep(ALARM_BEAT)
                wanted["alarms"].set()

        await asyncio.gather(listen(number, "channel=board", wanted["chart"].set), beat(), *map(fetch, RESTS))

    async def pages():
        boards = range(BOARD_EVERY - 1, count, BOARD_EVERY)
        terminals = [number for number in range(count) if number not in boards]
        keys = (f"channel=terminal&key={machines[place % len(machines)]}" for place in range(len(terminals)))
        listeners = (listen(number, key, lambda: None) for number, key in zip(terminals, keys, strict=True))
        await asyncio.gather(*map(board, boards), *listeners)

    asyncio.run(pages())
