"""A year's events through a whole daemon on a simulated clock: its memory and journal by month, and then a restart.

    .venv/bin/python -m benchmarks.year [--events 1000000] [--portion 250]

It takes about a quarter of an hour, or half of that with --portion 5000.

The shop is that of reaction.py, with 200 open orders. The daemon runs in this process, with Mosquitto, its search and
its default retention. It gets the events in portions and plans as in a flood, since a plan for every event would take
hours. The restart is a real `flowdispatch run`, timed until its first lists are out.
"""

import argparse
import json
import random
import tempfile
import time
from contextlib import ExitStack
from itertools import islice
from pathlib import Path

import psutil

from benchmarks.reaction import Floor, shop_file
from tests.support.daemon_process import DaemonProcess
from tests.support.mosquitto import Mosquitto
from tests.support.waiting import eventually

# isort: split
from flowdispatch.adapters.files.shop_file import read_shop_file
from flowdispatch.adapters.journal.reader import JournalReader
from flowdispatch.adapters.log import configure_logging
from flowdispatch.adapters.mqtt.codec import decode
from flowdispatch.daemon.clock import Clock
from flowdispatch.daemon.service import Service, tune_interpreter
from flowdispatch.shop.values import DAY, YEAR
from tests.support.traffic import traffic


class SetClock(Clock):
    """Shows what it was last set to, and lets timers ring as soon as they may."""

    instant = 0

    def now(self):
        return self.instant

    def seconds_until(self, instant):
        return 0


def live_a_year(folder, url, events, portion):
    shop, settings = read_shop_file(folder / "shop.toml")
    clock, start, state = SetClock(), int(1000 * time.time()) - YEAR, folder / "state"
    clock.instant = start
    stream, began = enumerate(traffic(shop, 1, 200, clock.now)), time.perf_counter()
    with Service(shop, settings, broker=url, state=state, clock=clock) as service:
        service.wait_online(120)
        tune_interpreter()
        for done in range(portion, events + 1, portion):
            clock.instant, answers = start + YEAR * done // events, []
            for number, (topic, message) in islice(stream, portion):
                payload = json.dumps(message | {"event_id": f"e{number}"}).encode()
                answers.append(decode(["in", *topic.split("/")], payload, shop.zone))
            for answer in [service.submit(event) for event in answers]:
                assert answer.result()["status"] == "accepted", answer.result()
            eventually(lambda: not service.busy)
            if (month := 12 * done // events) > 12 * (done - portion) // events:
                disk, memory = sum(each.stat().st_size for each in state.iterdir()), psutil.Process().memory_info().rss
                figures = f"{done:8} events, {memory / 1e6:4.0f} MB of memory, {disk / 1e6:4.0f} MB on disk"
                print(f"month {month:2}: {figures} ({time.perf_counter() - began:.0f} s)", flush=True)
    with JournalReader(state / "journal.sqlite") as reader:
        first, last, since = reader.extent()
        plans, size = reader.query_rows("SELECT count(*), avg(length(body)) FROM plans")[0]
    days = (clock.instant - since) / DAY
    print(f"kept: {days:.0f} days, {last - first} events, {plans} plans of {size / 1e3:.1f} kB")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--events", type=int, default=1_000_000)
    parser.add_argument("--portion", type=int, default=250)
    arguments = parser.parse_args()
    configure_logging("critical")
    with ExitStack() as stack:
        folder, text = Path(stack.enter_context(tempfile.TemporaryDirectory())), shop_file(random.Random(1), False)
        (folder / "shop.toml").write_text(text)
        broker = Mosquitto(folder).start()
        stack.callback(broker.stop)
        live_a_year(folder, broker.url, arguments.events, arguments.portion)
        floor = Floor(broker.port)
        stack.callback(floor.close)
        floor.until("status", state="offline")
        began = time.perf_counter()
        stack.callback(DaemonProcess(folder, broker.url, text, ["--http", "127.0.0.1:0"]).kill)
        orders = floor.until("plan", reason="the daemon restarted")[1]["open_orders"]
        print(f"restart: checked lists for {orders} open orders after {time.perf_counter() - began:.1f} s")


if __name__ == "__main__":
    main()
