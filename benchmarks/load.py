"""Measures how the daemon keeps up with a steady flood of events, each of which is synced to disk before its answer.

    .venv/bin/python -m benchmarks.load [--rate 1000] [--seconds 60] [--orders 200] [--default-broker]

The shop is that of reaction.py. The sender does not wait for answers and sends nothing twice. The broker has the
queue settings of config/mosquitto.conf, or with --default-broker Mosquitto's own. The exit status is 1 if an event is
missing from the journal.
"""

import argparse
import json
import random
import socket
import sys
import tempfile
import time
from contextlib import ExitStack
from itertools import islice, pairwise
from pathlib import Path
from statistics import quantiles

from paho.mqtt.client import CallbackAPIVersion, Client

from benchmarks.reaction import PREFIX, shop_file
from flowdispatch.adapters.journal.reader import JournalReader
from flowdispatch.adapters.shop_file.reader import read_shop_file
from tests.support.daemon_process import DaemonProcess
from tests.support.mosquitto import Mosquitto
from tests.support.traffic import traffic
from tests.support.waiting import eventually


def shipped_broker_settings():
    """Return the lines of config/mosquitto.conf that set the broker's queues and TCP options."""
    lines = (Path(__file__).parents[1] / "config/mosquitto.conf").read_text().splitlines()
    return [line for line in lines if line.startswith(("max_", "set_tcp"))]


def flood(port, messages, rate):
    """Send `rate` messages a second, and wait until the answers have stopped for three seconds.

    Return the time at which each message was sent, and the time, topic and payload of each message heard.
    """
    sent = []
    heard = []
    client = Client(CallbackAPIVersion.VERSION2)
    client.on_message = lambda _, __, message: heard.append((time.perf_counter(), message.topic, message.payload))
    client.max_inflight_messages = 0
    client.connect("127.0.0.1", port)
    client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    client.subscribe([(f"{PREFIX}/{topic}", 0) for topic in ("ack", "plan", "dispatch/m0-0", "status")])
    client.loop_start()
    eventually(lambda: any(b"online" in payload for *_, payload in heard))
    began = time.perf_counter()
    for number, (topic, payload) in enumerate(messages):
        early_s = began + number / rate - time.perf_counter()
        if early_s > 0:
            time.sleep(early_s + 0.002)
        sent.append(time.perf_counter())
        client.publish(f"{PREFIX}/in/{topic}", payload, qos=1)
    while time.perf_counter() - max(at for at, topic, _ in heard if topic.endswith(("ack", "status"))) < 3:
        time.sleep(0.5)
    client.disconnect()
    client.loop_stop()
    return sent, heard


def format_percentiles(seconds):
    cuts = quantiles(seconds, n=100, method="inclusive")
    return f"p50 {1000 * cuts[49]:.0f} ms, p95 {1000 * cuts[94]:.0f} ms, most {1000 * max(seconds):.0f} ms"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rate", type=float, default=1000, help="events a second")
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--orders", type=int, default=200)
    parser.add_argument("--default-broker", action="store_true")
    arguments = parser.parse_args()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker = Mosquitto(folder, *([] if arguments.default_broker else shipped_broker_settings())).start()
        stack.callback(broker.stop)
        daemon = DaemonProcess(folder, broker.url, shop_file(random.Random(1), rules=False), ["--http", "127.0.0.1:0"])
        stack.callback(daemon.kill)
        shop, _ = read_shop_file(folder / "shop.toml")
        stream = traffic(shop, 1, arguments.orders, lambda: int(1000 * time.time()))
        numbered = enumerate(islice(stream, round(arguments.rate * arguments.seconds)))
        messages = [(topic, json.dumps(message | {"event_id": str(number)})) for number, (topic, message) in numbered]
        sent, heard = flood(broker.port, messages, arguments.rate)
        daemon.kill()
        with JournalReader(folder / "state/journal.sqlite") as reader:
            stored = reader.query_value("SELECT count(event_id) FROM events")

    acks = [(at, json.loads(payload)) for at, topic, payload in heard if topic.endswith("/ack")]
    waits = [at - sent[int(ack["event_id"])] for at, ack in acks if ack["status"] == "accepted"]
    list_times = [at for at, topic, _ in heard if "/dispatch/" in topic and sent[0] <= at <= sent[-1]]
    print(f"{len(sent)} sent in {sent[-1] - sent[0]:.1f} s, {len(waits)} accepted, {stored} stored")
    print(f"from sending to the answer: {format_percentiles(waits)}")
    gaps = [later - earlier for earlier, later in pairwise(list_times)]
    print(f"{len(list_times)} lists for one machine; between two: {format_percentiles(gaps)}")
    return int(stored != len(sent))


if __name__ == "__main__":
    sys.exit(main())
