"""How long a breakdown takes to come back as checked lists, through Mosquitto; also memory and the time to start.

    .venv/bin/python -m benchmarks.reaction [--orders 200 2000] [--samples 40] [--no-first-start] [--rules] [--pages N]
                                            [--foresight]

The shop has 10 stages of 3 machines and two shifts. A sample runs from publishing `down` for a machine to receiving
the plan that names that event, which follows all 30 lists. Mosquitto runs on its default settings.

--rules turns the floor's rules on: five families with changeovers at every other stage, ten transfer batches at most
for every fourth product, a third shift on the first machine of each stage, maintenance, three speeds, a wait after
every third step, and lists that count as seen at once. Damping of flapping machines is off in both variants: the
samples stop the same machines again and again, and each is to get a whole repair.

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

from paho.mqtt.client import CallbackAPIVersion, Client

from benchmarks.onlookers import Memory, Questions
from benchmarks.open_pages import open_pages
from tests.support.daemon_process import DaemonProcess
from tests.support.mosquitto import Mosquitto
from tests.support.waiting import eventually

STAGES, MACHINES, PRODUCTS, FAMILIES = 10, 3, 20, 5
WEEKDAYS = '["mon", "tue", "wed", "thu", "fri"]'
PREFIX = "flowdispatch/reaction"
PORTION = 500


def shop_file(draw, rules):
    lines = ['name = "reaction"', 'timezone = "Europe/Berlin"', "[dispatch]", "flap_time = 0"]
    lines += ["seen_after = 0"] if rules else []
    for start, end in ("06:00", "14:00"), ("14:30", "22:30"):
        lines += ["[[shifts]]", f"days = {WEEKDAYS}", f'start = "{start}"', f'end = "{end}"']
    for stage in range(STAGES):
        machines = [f"m{stage}-{number}" for number in range(MACHINES)]
        lines += ["[[stages]]", f'name = "s{stage}"', f"machines = {json.dumps(machines)}"]
    for product in range(PRODUCTS):
        steps = (
            f'{{ stage = "s{stage}", per_unit = {draw.uniform(0.2, 2):.2f}, setup = {draw.randint(0, 15)}'
            + (", wait_after = 20 }" if rules and stage % 3 == 1 else " }")
            for stage in range(STAGES)
        )
        lines += ["[[products]]", f'name = "p{product}"', f"route = [{', '.join(steps)}]"]
        if rules:
            lines += [f'family = "f{product % FAMILIES}"', "" if product % 4 else "transfer_batch = 10"]
    return "\n".join([*lines, *(machine_rules() if rules else ())])


def machine_rules():
    families, today = range(FAMILIES), datetime.now(UTC).date()
    for stage in range(STAGES):
        yield f'[[machines]]\nname = "m{stage}-0"\nshifts = [{{ days = {WEEKDAYS}, start = "00:00", end = "24:00" }}]'
        yield f'[[machines]]\nname = "m{stage}-1"\nspeed = 1.25'
        yield f'[[machines]]\nname = "m{stage}-2"\nspeed = 0.8'
        yield f'[[maintenance]]\nmachine = "m{stage}-2"\nstart = {today + timedelta(days=2 + stage)}'
        if stage % 2 == 0:
            yield f'[[changeovers]]\nstage = "s{stage}"\nahead = {json.dumps(stage % 4 == 0)}'
            yield f"families = {json.dumps([f'f{family}' for family in families])}"
            yield f"matrix = {[[5 * ((after - before) % FAMILIES) for after in families] for before in families]}"


class Floor:
    """Sends events, and hears the lists and plans."""

    def __init__(self, port):
        self._heard, self._sent = SimpleQueue(), 0
        self._client = client = Client(CallbackAPIVersion.VERSION2)
        client.on_message = self._hear
        client.max_inflight_messages = 0
        client.connect("127.0.0.1", port)
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.subscribe([(f"{PREFIX}/{topic}", 1) for topic in ("dispatch/+", "plan", "status", "alarm")])
        client.loop_start()

    def _hear(self, _client, _userdata, message):
        self._heard.put((time.perf_counter(), message.topic.removeprefix(f"{PREFIX}/"), message.payload))

    def close(self):
        self._client.disconnect()
        self._client.loop_stop()

    def send(self, topic, message):
        self._sent += 1
        self._client.publish(f"{PREFIX}/in/{topic}", json.dumps(message | {"event_id": str(self._sent)}), qos=1)

    def until(self, wanted, **fields):
        """When a message with these fields came, the message, and the lists before it."""
        lists = {}
        while True:
            at, topic, payload = self._heard.get(timeout=120)
            if topic == "alarm" and json.loads(payload)["kind"] != "at_risk":
                raise RuntimeError(payload.decode())
            if topic.startswith("dispatch/"):
                lists[topic.removeprefix("dispatch/")] = payload
            elif topic == wanted and fields.items() <= (message := json.loads(payload)).items():
                return at, message, {machine: json.loads(text) for machine, text in lists.items()}

    def answer(self):
        return self.until("plan", last_event_id=str(self._sent))

    def breakdown(self, machine):
        """Milliseconds until the lists are here."""
        began = time.perf_counter()
        self.send(f"machine/{machine}", {"state": "down"})
        at, plan, lists = self.answer()
        if [each["plan_id"] for each in lists.values()] != [plan["plan_id"]] * STAGES * MACHINES:
            raise RuntimeError("the plan came without all of its lists")
        if lists[machine]["state"] != "down":
            raise RuntimeError("the lists do not show the breakdown")
        return 1000 * (at - began)


def searching(daemon):
    """Whether, by the daemon's log, a search is running. None if one is still to start."""
    for line in reversed(daemon.lines):
        if "search started" in line or "search ended" in line:
            return None if '"cancelled": true' in line else "started" in line
        if "event accepted" in line:
            return None
    return None


def samples(floor, daemon, draw, count, during_search):
    times = []
    while len(times) < count:
        eventually(lambda: searching(daemon) is during_search)
        time.sleep(draw.uniform(0.02, 0.5) if during_search else 0.5)
        machine, as_wanted = f"m{draw.randrange(STAGES)}-{draw.randrange(MACHINES)}", searching(daemon) is during_search
        took = floor.breakdown(machine)
        times += [took] if as_wanted else []
        floor.send(f"machine/{machine}", {"state": "up"})
        floor.answer()
        time.sleep(0.02)
    return sorted(times)


def spread(times):
    p50, p95 = (sorted(times)[math.ceil(share * len(times)) - 1] for share in (0.5, 0.95))
    return f"p50 {p50:.0f} ms, p95 {p95:.0f} ms, most {max(times):.0f} ms"


def measure(folder, orders, count, rules, pages, foresight, **environment):
    """Start a daemon and print how long it takes; then, if there are orders, how it reacts."""
    draw, broker = random.Random(1), Mosquitto(folder).start()
    floor, text, began = Floor(broker.port), shop_file(draw, rules), time.perf_counter()
    daemon = DaemonProcess(folder, broker.url, text, ["--log-level", "debug", "--http", "127.0.0.1:0"], **environment)
    stack = ExitStack()
    for end in broker.stop, floor.close, daemon.kill:
        stack.callback(end)
    try:
        memory = stack.enter_context(Memory(daemon.process.pid))
        ready = floor.until("status", state="online")[0] - began
        kernels = "compiled first" if "compiling" in daemon.log else "cached"
        print(f"ready in {ready:.1f} s, kernels {kernels}, peak {memory}", flush=True)
        if not orders:
            return
        began = time.perf_counter()
        for number in range(1, orders + 1):
            due = round(1000 * (time.time() + draw.uniform(0.2, 1.2) * (orders * 3600 + 86_400)))
            order = {"product": f"p{draw.randrange(PRODUCTS)}", "quantity": draw.randint(10, 100), "due": due}
            floor.send("order", order | {"order_id": f"O{number}", "priority": draw.choice([0, 0, 0, 1])})
            if (number % PORTION == 0 or number == orders) and floor.answer()[1]["open_orders"] != number:
                raise RuntimeError("an order was lost")
        print(f"{orders} orders stored and planned in {time.perf_counter() - began:.1f} s")
        if foresight:
            questions = Questions(daemon.says("serving the board")["url"], PRODUCTS)
            print(f"{orders} orders: the first promise took {questions.promise():.0f} ms", flush=True)
            stack.enter_context(questions)
        if pages:
            machines = [f"m{stage}-{number}" for stage in range(STAGES) for number in range(MACHINES)]
            updates = stack.enter_context(open_pages(daemon.says("serving the board")["url"], machines, pages))
        for state, during_search in ("idle", False), ("searching", True):
            times = samples(floor, daemon, draw, count, during_search)
            print(f"{orders} orders, {state}: {spread(times)}", flush=True)
        if foresight:
            for name, times in questions.results().items():
                print(f"{orders} orders, {len(times)} x {name}: {spread(times)}")
        print(f"{orders} orders: peak {memory}")
        if pages:
            print(f"{pages} pages were open, and had {updates.value} updates")
    finally:
        stack.close()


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
        environment = {} if arguments.no_first_start else {"NUMBA_CACHE_DIR": f"{root}/kernels"}
        for orders in [0, *arguments.orders] if environment else arguments.orders:
            folder = Path(tempfile.mkdtemp(dir=root))
            variant = arguments.rules, arguments.pages, arguments.foresight
            measure(folder, orders, arguments.samples, *variant, **environment)


if __name__ == "__main__":
    main()
