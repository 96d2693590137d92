"""Measures how the daemon keeps up with a steady flood of events, each of which is synced to disk before its answer.

    .venv/bin/python -m benchmarks.load [--rate 1000] [--seconds 60] [--orders 200] [--default-broker]
                                        [--highest] [--against PYTHON]

The shop is that of reaction.py. The sender does not wait for answers and sends nothing twice. The broker has the
queue settings of config/mosquitto.conf, or with --default-broker Mosquitto's own. Each trial has a new broker, daemon
and journal. An answer is timed from the moment at which its event was due to be sent, so a sender that falls behind
cannot hide a delay.

A rate is *sustained* if every event is stored, answers take under 1 s at p95, and a machine's list never takes more
than 2 s to be followed by the next.

--highest finds the highest sustained rate in seven trials, of 10 s each unless --seconds says otherwise. It starts at
--rate, doubles or halves that until the outcome changes, and then bisects.

--against also runs the daemon of another installation, given by its interpreter, with the same sender and events. The
two take turns. With --highest this takes about four minutes.

The exit status is 1 if this installation loses an event, or with --highest if it sustains no rate.
"""

import argparse
import json
import math
import os
import random
import sqlite3
import sys
import tempfile
import time
from contextlib import ExitStack, closing
from dataclasses import dataclass
from itertools import islice, pairwise
from pathlib import Path

from benchmarks.reaction import PREFIX, format_percentiles, percentile, shop_file
from flowdispatch.adapters.broker.endpoint import Endpoint
from flowdispatch.adapters.mqtt.connection import MqttConnection, Will
from flowdispatch.adapters.shop_file.reader import read_shop_file
from tests.support.daemon_process import DaemonProcess
from tests.support.mosquitto import Mosquitto
from tests.support.traffic import traffic

MAX_ANSWER_P95_MS = 1000
MAX_LIST_GAP_MS = 2000
TRIALS = 7
START_TIMEOUT_S = 180
# The sender wakes this often, and sends the events that have become due.
SEND_INTERVAL_S = 0.002
# After the last event, a trial ends when no answer has come for this long.
SILENCE_S = 5.0


def shipped_broker_settings():
    """Return the lines of config/mosquitto.conf that set the broker's queues and TCP options."""
    lines = (Path(__file__).parents[1] / "config/mosquitto.conf").read_text().splitlines()
    return [line for line in lines if line.startswith(("max_", "set_tcp"))]


def read_cpu_s(pid):
    """Return the processor time of all threads of a process."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    user_ticks, system_ticks = fields[11:13]
    return (int(user_ticks) + int(system_ticks)) / os.sysconf("SC_CLK_TCK")


class FloodClient:
    """Sends prepared messages at a steady rate, and notes when answers and one machine's lists arrive.

    It reads and writes in batches, so that it takes far less processor time for an event than the daemon does.
    `answers` holds pairs of a `time.perf_counter` and a payload.
    """

    def __init__(self, port):
        self.answers = []
        self.list_times = []
        self._is_daemon_online = False
        self._connection = MqttConnection(Endpoint("127.0.0.1", port), "flood", 600, Will("flood/status", b""))
        self._connection.subscribe((f"{PREFIX}/{topic}", 0) for topic in ("ack", "dispatch/m0-0", "status"))

    def close(self):
        self._connection.close(discard_will=True)

    def on_connack(self, reason, session_resumed):
        if reason.is_failure:
            raise ConnectionError(f"the broker refuses the sender: {reason}")

    def on_suback(self, reasons):
        if any(reason.is_failure for reason in reasons):
            raise ConnectionError("the broker refuses the sender's subscriptions")

    def on_message(self, message):
        if message.topic.endswith("/ack"):
            self.answers.append((time.perf_counter(), message.payload))
        elif message.topic.endswith("/status"):
            self._is_daemon_online = b"online" in message.payload
        else:
            self.list_times.append(time.perf_counter())

    def _receive(self, timeout_s):
        self._connection.poll(self, timeout_s)

    def wait_for_daemon(self, daemon):
        deadline = time.perf_counter() + START_TIMEOUT_S
        while not self._is_daemon_online:
            if daemon.process.poll() is not None or time.perf_counter() > deadline:
                raise RuntimeError(f"the daemon did not start: {daemon.log}")
            self._receive(0.1)

    def send(self, messages, rate):
        """Send `rate` messages a second. Return when the first was due, and the longest delay of any in seconds."""
        began = time.perf_counter()
        longest_delay_s = 0
        sent = 0
        while sent < len(messages):
            due = math.floor((time.perf_counter() - began) * rate) + 1
            if due > sent:
                for topic, payload in messages[sent:due]:
                    self._connection.publish(topic, payload)
                self._connection.flush()
                longest_delay_s = max(longest_delay_s, time.perf_counter() - began - sent / rate)
                sent = due
            time.sleep(SEND_INTERVAL_S)
            self._receive(0)
        return began, longest_delay_s

    def wait_for_answers(self, count, limit_s):
        """Wait until there are `count` answers, they have stopped coming, or `limit_s` has passed."""
        began = time.perf_counter()
        while len(self.answers) < count:
            last_news = max(began, self.answers[-1][0]) if self.answers else began
            if time.perf_counter() > min(began + limit_s, last_news + SILENCE_S):
                return
            self._receive(0.1)


@dataclass
class Trial:
    """What one flood showed. An event without an answer has an infinite time in `answer_times_ms`."""

    sent: int
    accepted: int
    stored: int
    answer_times_ms: list[float]
    list_gaps_ms: list[float]
    daemon_cpu_s: float
    sender_cpu_s: float
    sender_delay_s: float

    @property
    def is_sustained(self):
        return (
            self.stored == self.sent
            and percentile(self.answer_times_ms, 0.95) < MAX_ANSWER_P95_MS
            and max(self.list_gaps_ms) <= MAX_LIST_GAP_MS
        )

    def describe(self):
        per_event_us = 1e6 / max(1, self.stored)
        return (
            f"{'sustained' if self.is_sustained else 'not sustained'}; "
            f"{self.sent} sent, {self.accepted} accepted, {self.stored} stored\n"
            f"  from sending to the answer: {format_percentiles(self.answer_times_ms)}\n"
            f"  between two lists of one machine: {format_percentiles(self.list_gaps_ms)}\n"
            f"  processor time for an event: daemon {self.daemon_cpu_s * per_event_us:.0f} µs with its searches, "
            f"sender {self.sender_cpu_s * per_event_us:.0f} µs; "
            f"the sender was at most {1000 * self.sender_delay_s:.0f} ms late"
        )


def prepare_messages(shop, open_orders, count):
    """Return the topics and payloads of `count` events, whose ids are their numbers."""
    stream = traffic(shop, 1, open_orders, lambda: int(1000 * time.time()))
    return [
        (f"{PREFIX}/in/{topic}", json.dumps(message | {"event_id": str(number)}).encode())
        for number, (topic, message) in enumerate(islice(stream, count))
    ]


def count_stored_events(journal):
    """Return the number of events with an id in a journal of any format."""
    with closing(sqlite3.connect(journal)) as db:
        return db.execute("SELECT count(event_id) FROM events").fetchone()[0]


def run_trial(python, rate, arguments):
    """Flood a new daemon of the installation that `python` belongs to."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker = Mosquitto(folder, *([] if arguments.default_broker else shipped_broker_settings())).start()
        stack.callback(broker.stop)
        daemon = DaemonProcess(folder, broker.url, shop_file(random.Random(1), rules=False), python=python)
        stack.callback(daemon.kill)
        client = stack.enter_context(closing(FloodClient(broker.port)))
        shop, _ = read_shop_file(folder / "shop.toml")
        events = prepare_messages(shop, arguments.orders, math.ceil(rate * arguments.seconds))
        client.wait_for_daemon(daemon)

        daemon_cpu_s = read_cpu_s(daemon.process.pid)
        sender_cpu_s = time.process_time()
        began, sender_delay_s = client.send(events, rate)
        ended = time.perf_counter()
        # A search for the highest rate need not see how a long backlog is worked off.
        client.wait_for_answers(len(events), limit_s=3 * MAX_ANSWER_P95_MS / 1000 if arguments.highest else math.inf)
        daemon_cpu_s = read_cpu_s(daemon.process.pid) - daemon_cpu_s
        sender_cpu_s = time.process_time() - sender_cpu_s
        daemon.kill()
        stored = count_stored_events(folder / "state/journal.sqlite")

    answer_times_ms = [math.inf] * len(events)
    for at, payload in client.answers:
        ack = json.loads(payload)
        if ack["status"] == "accepted":
            number = int(ack["event_id"])
            answer_times_ms[number] = 1000 * (at - began - number / rate)
    list_times = [began, *(at for at in client.list_times if began < at < ended), ended]
    return Trial(
        sent=len(events),
        accepted=sum(map(math.isfinite, answer_times_ms)),
        stored=stored,
        answer_times_ms=answer_times_ms,
        list_gaps_ms=[1000 * (later - earlier) for earlier, later in pairwise(list_times)],
        daemon_cpu_s=daemon_cpu_s,
        sender_cpu_s=sender_cpu_s,
        sender_delay_s=sender_delay_s,
    )


@dataclass
class RateSearch:
    """The highest rate that was sustained so far, the lowest that was not, and the rate to try next."""

    next_rate: float
    sustained: float = 0
    failed: float = math.inf

    def record(self, is_sustained):
        """Note the outcome at `next_rate`, and choose the rate after it."""
        if is_sustained:
            self.sustained = self.next_rate
        else:
            self.failed = self.next_rate
        if self.failed == math.inf:
            self.next_rate = 2 * self.sustained
        elif self.sustained == 0:
            self.next_rate = self.failed / 2
        else:
            self.next_rate = math.sqrt(self.sustained * self.failed)


def report_trial(name, python, rate, arguments):
    trial = run_trial(python, rate, arguments)
    print(f"{name}, {rate:.0f} events a second: {trial.describe()}", flush=True)
    return trial


def find_highest_rates(installations, arguments):
    """Print and return the highest sustained rate of each installation. They take turns, to meet the same noise."""
    searches = {name: RateSearch(arguments.rate) for name in installations}
    for _ in range(TRIALS):
        for name, search in searches.items():
            search.record(report_trial(name, installations[name], search.next_rate, arguments).is_sustained)
    for name, search in searches.items():
        print(f"{name}: sustains {search.sustained:.0f} events a second, but not {search.failed:.0f}")
    return {name: search.sustained for name, search in searches.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rate", type=float, default=1000, help="events a second")
    parser.add_argument("--seconds", type=float, help="the length of a trial")
    parser.add_argument("--orders", type=int, default=200)
    parser.add_argument("--default-broker", action="store_true")
    parser.add_argument("--highest", action="store_true", help="find the highest sustained rate")
    parser.add_argument("--against", type=Path, metavar="PYTHON", help="the interpreter of another installation")
    arguments = parser.parse_args()
    if arguments.seconds is None:
        arguments.seconds = 10 if arguments.highest else 60
    if arguments.rate <= 0 or arguments.seconds <= 0:
        parser.error("--rate and --seconds must be above 0")
    installations = {"this": sys.executable}
    if arguments.against:
        if not arguments.against.is_file():
            parser.error(f"--against: {arguments.against} is not a file")
        installations["other"] = arguments.against

    if not arguments.highest:
        trials = {name: report_trial(name, python, arguments.rate, arguments) for name, python in installations.items()}
        return int(trials["this"].stored != trials["this"].sent)
    rates = find_highest_rates(installations, arguments)
    if rates.get("other"):
        print(f"this installation sustains {rates['this'] / rates['other']:.2f} times the other's rate")
    return int(not rates["this"])


if __name__ == "__main__":
    sys.exit(main())
