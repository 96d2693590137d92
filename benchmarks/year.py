"""Runs a year's events through a daemon on a simulated clock, prints its memory and disk use, and times a restart.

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

from benchmarks.reaction import TimingClient, shop_file
from flowdispatch.adapters.journal.reader import JournalReader
from flowdispatch.adapters.log import configure_logging
from flowdispatch.adapters.mqtt.codec import decode
from flowdispatch.adapters.shop_file.reader import read_shop_file
from flowdispatch.daemon.clock import Clock
from flowdispatch.daemon.service import Service, tune_interpreter
from flowdispatch.shop.values import DAY_MS, YEAR_MS
from tests.support.daemon_process import DaemonProcess
from tests.support.mosquitto import Mosquitto
from tests.support.traffic import traffic
from tests.support.waiting import eventually


class ManualClock(Clock):
    """A clock that shows the `instant` that it was last set to, and lets timers fire as soon as they may."""

    instant = 0

    def now(self):
        return self.instant

    def seconds_until(self, instant):
        return 0


def simulate_year(folder, broker_url, event_count, portion):
    """Submit the events in portions that are spread over the past year, and print the figures of each month."""
    shop, settings = read_shop_file(folder / "shop.toml")
    state = folder / "state"
    year_start = int(1000 * time.time()) - YEAR_MS
    clock = ManualClock()
    clock.instant = year_start
    messages = enumerate(traffic(shop, seed=1, open_orders=200, now=clock.now))
    began = time.perf_counter()
    printed_month = 0
    with Service(shop, settings, broker=broker_url, state=state, clock=clock) as service:
        service.wait_online(120)
        tune_interpreter()
        for done in range(portion, event_count + 1, portion):
            clock.instant = year_start + YEAR_MS * done // event_count
            events = []
            for number, (topic, message) in islice(messages, portion):
                payload = json.dumps(message | {"event_id": f"e{number}"}).encode()
                events.append(decode(["in", *topic.split("/")], payload, shop.zone))
            answers = [service.submit(event) for event in events]
            for answer in answers:
                assert answer.result()["status"] == "accepted", answer.result()
            eventually(lambda: not service.busy)
            month = 12 * done // event_count
            if month > printed_month:
                printed_month = month
                disk_mb = sum(path.stat().st_size for path in state.iterdir()) / 1e6
                memory_mb = psutil.Process().memory_info().rss / 1e6
                figures = f"{done:8} events, {memory_mb:4.0f} MB of memory, {disk_mb:4.0f} MB on disk"
                print(f"month {month:2}: {figures} ({time.perf_counter() - began:.0f} s)", flush=True)
    print_retention(state, clock.instant)


def print_retention(state, now):
    """Print how much of the year the journal has kept."""
    with JournalReader(state / "journal.sqlite") as reader:
        first_event, last_event, kept_since = reader.extent()
        [(plan_count, mean_bytes)] = reader.query_rows("SELECT count(*), avg(length(body)) FROM plans")
    days = (now - kept_since) / DAY_MS
    print(f"kept: {days:.0f} days, {last_event - first_event} events, {plan_count} plans of {mean_bytes / 1e3:.1f} kB")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--events", type=int, default=1_000_000)
    parser.add_argument("--portion", type=int, default=250)
    arguments = parser.parse_args()
    configure_logging("critical")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        text = shop_file(random.Random(1), rules=False)
        (folder / "shop.toml").write_text(text)
        broker = Mosquitto(folder).start()
        stack.callback(broker.stop)
        simulate_year(folder, broker.url, arguments.events, arguments.portion)
        client = TimingClient(broker.port)
        stack.callback(client.close)
        client.wait_for("status", state="offline")
        began = time.perf_counter()
        stack.callback(DaemonProcess(folder, broker.url, text, ["--http", "127.0.0.1:0"]).kill)
        orders = client.wait_for("plan", reason="the daemon restarted").message["open_orders"]
        print(f"restart: checked lists for {orders} open orders after {time.perf_counter() - began:.1f} s")


if __name__ == "__main__":
    main()
