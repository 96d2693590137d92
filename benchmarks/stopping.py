"""How long the daemon takes to end after SIGTERM, in each state that could hold it up.

    .venv/bin/python -m benchmarks.stopping [--orders 2000] [--samples 3]

The shop is that of reaction.py. A sample runs from the signal until the process has ended with exit code 0.
"""

import argparse
import random
import signal
import socket
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from websockets.sync.client import connect

from benchmarks.reaction import PORTION, PRODUCTS, Floor, searching, shop_file
from tests.support.daemon_process import DaemonProcess
from tests.support.mosquitto import Mosquitto
from tests.support.waiting import eventually

PAGES = 30


def starting(daemon, *_):
    time.sleep(random.uniform(0.5, 1.5))


def compiling(daemon, *_):
    daemon.says("compiling")
    time.sleep(random.uniform(0, 3))


def in_a_search(daemon, *_):
    eventually(lambda: searching(daemon))
    time.sleep(random.uniform(0, 1))


def with_pages_open(daemon, _, stack):
    """Live channels, and a request whose body never comes."""
    in_a_search(daemon)
    address = daemon.says("serving")["url"].removeprefix("http://")
    for _ in range(PAGES):
        stack.enter_context(connect(f"ws://{address}/live?channel=board", proxy=None, close_timeout=0))
    slow = stack.enter_context(socket.create_connection(("127.0.0.1", int(address.partition(":")[2]))))
    slow.sendall(b"POST /api/orders HTTP/1.1\r\nhost: localhost\r\ncontent-length: 9\r\n\r\n{")
    time.sleep(0.2)


def with_a_frozen_broker_too(daemon, broker, stack):
    with_pages_open(daemon, broker, stack)
    broker._process.send_signal(signal.SIGSTOP)
    stack.callback(broker._process.send_signal, signal.SIGCONT)


def fill(folder, broker, text, orders):
    floor, daemon, draw = (
        Floor(broker.port),
        DaemonProcess(folder, broker.url, text, ["--http", "off"]),
        random.Random(1),
    )
    try:
        floor.until("status", state="online")
        for n in range(1, orders + 1):
            floor.send(
                "order", {"order_id": f"O{n}", "product": f"p{draw.randrange(PRODUCTS)}", "quantity": n % 90 + 10}
            )
            if n % PORTION == 0 or n == orders:
                floor.answer()
    finally:
        daemon.kill()
        floor.close()


def sample(folder, broker, text, state):
    with ExitStack() as stack:
        cache = {"NUMBA_CACHE_DIR": tempfile.mkdtemp(dir=folder)} if state is compiling else {}
        daemon = DaemonProcess(folder, broker.url, text, ["--log-level", "debug", "--http", "127.0.0.1:0"], **cache)
        stack.callback(daemon.kill)
        state(daemon, broker, stack)
        began = time.perf_counter()
        daemon.process.terminate()
        if daemon.wait() != 0:
            raise RuntimeError(f"the daemon did not end cleanly:\n{daemon.log[-2000:]}")
        return time.perf_counter() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--orders", type=int, default=2000)
    parser.add_argument("--samples", type=int, default=3, help="stops for each figure")
    arguments = parser.parse_args()
    if Mosquitto.program() is None:
        parser.error("Mosquitto is not installed")
    text = shop_file(random.Random(1), rules=False) + "\n[solver]\ntime_limit = 60\n"
    with tempfile.TemporaryDirectory() as root, ExitStack() as stack:
        broker = Mosquitto(Path(root)).start()
        stack.callback(broker.stop)
        fill(Path(root), broker, text, arguments.orders)
        for state in (starting, compiling, in_a_search, with_pages_open, with_a_frozen_broker_too):
            longest = max(sample(Path(root), broker, text, state) for _ in range(arguments.samples))
            print(f"{state.__name__.replace('_', ' ')}: at most {longest:.2f} s", flush=True)


if __name__ == "__main__":
    main()
