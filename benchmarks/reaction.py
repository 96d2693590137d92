"""Measures the time from a breakdown to checked lists, through Mosquitto, and also memory and the time to start.

    .venv/bin/python -m benchmarks.reaction [--orders 200 2000] [--samples 40] [--no-first-start] [--rules] [--pages N]
                                            [--foresight]

The shop has 10 stages of 3 machines and two shifts. A sample runs from publishing `down` for a machine to receiving
the plan that names that event, which follows all 30 lists. Mosquitto runs on its default settings.

--rules turns the floor's rules on: five families with changeovers at every other stage, ten transfer batches at most
for every fourth product, a third shift on the first machine of each stage, maintenance, three speeds, a wait after
every third step, and lists that count as seen at once. Damping of flapping machines is off in both variants: the
samples stop the same machines again and again, and each is to get a whole quick replan.

--pages holds that many terminals and boards open during the samples; see open_pages.py.

--foresight asks for a promise the moment that the orders are planned. It then keeps asking during the samples, through
HTTP: promises on one thread, and what-ifs, why late, the master schedule and drift on another. Risk runs go on with
or without the flag, as in any daemon: every sample's plan starts them anew.

Memory is the proportional set size of the daemon and its workers together, the most of two readings a second.
"""

import argparse
import json
import math
import os
import random
import socket
import tempfile
import time
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from pathlib import Path
from queue import SimpleQueue
from typing import NamedTuple

from paho.mqtt.client import CallbackAPIVersion, Client

from benchmarks.background_load import MemorySampler, QueryLoad
from benchmarks.open_pages import open_pages
from tests.support.daemon_process import DaemonProcess
from tests.support.mosquitto import Mosquitto
from tests.support.waiting import eventually

STAGES = 10
MACHINES = 3
PRODUCTS = 20
FAMILIES = 5
WEEKDAYS = '["mon", "tue", "wed", "thu", "fri"]'
PREFIX = "flowdispatch/reaction"
# Orders are sent in batches of this size, so that they do not overflow the broker's default queue.
ORDERS_PER_BATCH = 500
# These alarms are about the floor. Any other shows a fault of the daemon.
FLOOR_ALARM_KINDS = ("at_risk", "repair_overdue", "cleared")


def shop_file(rng, rules):
    """Return the text of the benchmark's shop file, with random times. `rules` is as `--rules` describes."""
    lines = ['name = "reaction"', 'timezone = "Europe/Berlin"', "[dispatch]", "flap_time = 0"]
    if rules:
        lines.append("seen_after = 0")
    for start, end in ("06:00", "14:00"), ("14:30", "22:30"):
        lines += ["[[shifts]]", f"days = {WEEKDAYS}", f'start = "{start}"', f'end = "{end}"']
    for stage in range(STAGES):
        machines = [f"m{stage}-{number}" for number in range(MACHINES)]
        lines += ["[[stages]]", f'name = "s{stage}"', f"machines = {json.dumps(machines)}"]
    for product in range(PRODUCTS):
        steps = (
            f'{{ stage = "s{stage}", per_unit = {rng.uniform(0.2, 2):.2f}, setup = {rng.randint(0, 15)}'
            + (", wait_after = 20 }" if rules and stage % 3 == 1 else " }")
            for stage in range(STAGES)
        )
        lines += ["[[products]]", f'name = "p{product}"', f"route = [{', '.join(steps)}]"]
        if rules:
            lines += [f'family = "f{product % FAMILIES}"', "" if product % 4 else "transfer_batch = 10"]
    if rules:
        lines += machine_rules()
    return "\n".join(lines)


def machine_rules():
    """Yield the tables of the shop file that give machines their own hours, speeds, maintenance and changeovers."""
    families = range(FAMILIES)
    today = datetime.now(UTC).date()
    for stage in range(STAGES):
        yield f'[[machines]]\nname = "m{stage}-0"\nshifts = [{{ days = {WEEKDAYS}, start = "00:00", end = "24:00" }}]'
        yield f'[[machines]]\nname = "m{stage}-1"\nspeed = 1.25'
        yield f'[[machines]]\nname = "m{stage}-2"\nspeed = 0.8'
        yield f'[[maintenance]]\nmachine = "m{stage}-2"\nstart = {today + timedelta(days=2 + stage)}'
        if stage % 2 == 0:
            yield f'[[changeovers]]\nstage = "s{stage}"\nahead = {json.dumps(stage % 4 == 0)}'
            yield f"families = {json.dumps([f'f{family}' for family in families])}"
            yield f"matrix = {[[5 * ((after - before) % FAMILIES) for after in families] for before in families]}"


class Received(NamedTuple):
    """A message, the `time.perf_counter` at which it came, and by machine the dispatch lists that came before it."""

    at: float
    message: dict
    lists: dict


class TimingClient:
    """An MQTT client that sends events and notes when the daemon's messages arrive. It parses them only afterwards."""

    def __init__(self, port):
        self._inbox = SimpleQueue()
        self._last_event_id = 0
        self._client = Client(CallbackAPIVersion.VERSION2)
        self._client.on_message = self._on_message
        self._client.max_inflight_messages = 0
        self._client.connect("127.0.0.1", port)
        self._client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._client.subscribe([(f"{PREFIX}/{topic}", 1) for topic in ("dispatch/+", "plan", "status", "alarm")])
        self._client.loop_start()

    def _on_message(self, _client, _userdata, message):
        self._inbox.put((time.perf_counter(), message.topic.removeprefix(f"{PREFIX}/"), message.payload))

    def close(self):
        self._client.disconnect()
        self._client.loop_stop()

    def send(self, topic, message):
        """Publish an event with the next id on a topic below `in/`."""
        self._last_event_id += 1
        payload = json.dumps(message | {"event_id": str(self._last_event_id)})
        self._client.publish(f"{PREFIX}/in/{topic}", payload, qos=1)

    def wait_for(self, wanted_topic, **fields):
        """Wait for a message with these fields. Raise RuntimeError on an alarm, unless it is only about the floor."""
        list_payloads = {}
        while True:
            at, topic, payload = self._inbox.get(timeout=120)
            if topic == "alarm" and json.loads(payload)["kind"] not in FLOOR_ALARM_KINDS:
                raise RuntimeError(payload.decode())
            if topic.startswith("dispatch/"):
                list_payloads[topic.removeprefix("dispatch/")] = payload
            elif topic == wanted_topic:
                message = json.loads(payload)
                if fields.items() <= message.items():
                    lists = {machine: json.loads(text) for machine, text in list_payloads.items()}
                    return Received(at, message, lists)

    def wait_for_plan(self):
        """Wait for the plan that reflects the last event sent."""
        return self.wait_for("plan", last_event_id=str(self._last_event_id))

    def time_breakdown(self, machine):
        """Report a machine as down, and return the milliseconds until all new lists and their plan have come."""
        began = time.perf_counter()
        self.send(f"machine/{machine}", {"state": "down"})
        plan = self.wait_for_plan()
        plan_ids = [dispatch["plan_id"] for dispatch in plan.lists.values()]
        if plan_ids != [plan.message["plan_id"]] * STAGES * MACHINES:
            raise RuntimeError("the plan came without all of its lists")
        if plan.lists[machine]["state"] != "down":
            raise RuntimeError("the lists do not show the breakdown")
        return 1000 * (plan.at - began)


def is_searching(daemon):
    """Return whether a search is running, by the daemon's debug log, or None if one is still to start."""
    for line in reversed(daemon.lines):
        if "search started" in line or "search ended" in line:
            return None if '"cancelled": true' in line else "started" in line
        if "event accepted" in line:
            return None
    return None


def sample_breakdowns(client, daemon, rng, count, during_search):
    """Return the reaction times in milliseconds to `count` breakdowns, which come during a search or between two."""
    times_ms = []
    while len(times_ms) < count:
        eventually(lambda: is_searching(daemon) is during_search)
        time.sleep(rng.uniform(0.02, 0.5) if during_search else 0.5)
        machine = f"m{rng.randrange(STAGES)}-{rng.randrange(MACHINES)}"
        still_in_wanted_state = is_searching(daemon) is during_search
        took_ms = client.time_breakdown(machine)
        if still_in_wanted_state:
            times_ms.append(took_ms)
        client.send(f"machine/{machine}", {"state": "up"})
        client.wait_for_plan()
        time.sleep(0.02)
    return times_ms


def percentile(values, share):
    """Return the least of the values that at least `share` of them do not exceed."""
    return sorted(values)[math.ceil(share * len(values)) - 1]


def format_percentiles(times_ms):
    return (
        f"p50 {percentile(times_ms, 0.5):.0f} ms, p95 {percentile(times_ms, 0.95):.0f} ms, most {max(times_ms):.0f} ms"
    )


def send_orders(client, rng, count):
    """Send random orders, and wait until all of them are planned."""
    for number in range(1, count + 1):
        due = round(1000 * (time.time() + rng.uniform(0.2, 1.2) * (count * 3600 + 86_400)))
        order = {"product": f"p{rng.randrange(PRODUCTS)}", "quantity": rng.randint(10, 100), "due": due}
        client.send("order", order | {"order_id": f"O{number}", "priority": rng.choice([0, 0, 0, 1])})
        ends_batch = number % ORDERS_PER_BATCH == 0 or number == count
        if ends_batch and client.wait_for_plan().message["open_orders"] != number:
            raise RuntimeError("an order was lost")


def measure(folder, orders, arguments, environment):
    """Start a daemon and print how long that takes. Then, if there are orders, print how fast it reacts."""
    rng = random.Random(1)
    shop_text = shop_file(rng, arguments.rules)
    with ExitStack() as stack:
        broker = Mosquitto(folder).start()
        stack.callback(broker.stop)
        client = TimingClient(broker.port)
        stack.callback(client.close)
        began = time.perf_counter()
        daemon = DaemonProcess(folder, broker.url, shop_text, ["--log-level", "debug"], **environment)
        stack.callback(daemon.kill)
        memory = stack.enter_context(MemorySampler(daemon.process.pid))
        ready_s = client.wait_for("status", state="online").at - began
        kernels = "compiled first" if "compiling" in daemon.log else "cached"
        print(f"ready in {ready_s:.1f} s, kernels {kernels}, peak {memory.describe_peak()}", flush=True)
        if not orders:
            return

        began = time.perf_counter()
        send_orders(client, rng, orders)
        print(f"{orders} orders stored and planned in {time.perf_counter() - began:.1f} s")
        url = daemon.wait_for_log("serving the board")["url"]
        if arguments.foresight:
            queries = QueryLoad(url, PRODUCTS)
            print(f"{orders} orders: the first promise took {queries.time_promise():.0f} ms", flush=True)
            stack.enter_context(queries)
        if arguments.pages:
            machines = [f"m{stage}-{number}" for stage in range(STAGES) for number in range(MACHINES)]
            updates = stack.enter_context(open_pages(url, machines, arguments.pages))

        for state, during_search in ("idle", False), ("searching", True):
            times_ms = sample_breakdowns(client, daemon, rng, arguments.samples, during_search)
            print(f"{orders} orders, {state}: {format_percentiles(times_ms)}", flush=True)
        if arguments.foresight:
            for name, times_ms in queries.finish().items():
                print(f"{orders} orders, {len(times_ms)} x {name}: {format_percentiles(times_ms)}")
        print(f"{orders} orders: peak {memory.describe_peak()}")
        if arguments.pages:
            print(f"{arguments.pages} pages were open, and had {updates.value} updates")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--orders", type=int, nargs="+", default=[200, 2000])
    parser.add_argument("--samples", type=int, default=40, help="breakdowns for each figure")
    parser.add_argument("--no-first-start", action="store_true", help="do not time a start with an empty kernel cache")
    parser.add_argument("--rules", action="store_true", help="with changeovers, batches, own hours, speeds and waits")
    parser.add_argument("--pages", type=int, default=0, metavar="N", help="terminals and boards to hold open")
    parser.add_argument("--foresight", action="store_true", help="ask questions through HTTP meanwhile")
    arguments = parser.parse_args()
    if Mosquitto.program() is None:
        parser.error("Mosquitto is not installed")
    print(f"{len(os.sched_getaffinity(0))} cores, {arguments.samples} samples for each figure")
    with tempfile.TemporaryDirectory() as root:
        environment = {}
        order_counts = arguments.orders
        if not arguments.no_first_start:
            # A first daemon, with no orders, fills an empty kernel cache. The others then use that.
            environment = {"NUMBA_CACHE_DIR": f"{root}/kernels"}
            order_counts = [0, *order_counts]
        for orders in order_counts:
            measure(Path(tempfile.mkdtemp(dir=root)), orders, arguments, environment)


if __name__ == "__main__":
    main()
