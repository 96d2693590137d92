"""Measures how long the daemon takes to end after SIGTERM, in each state that could hold it up.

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

from benchmarks.reaction import ORDERS_PER_BATCH, PRODUCTS, TimingClient, is_searching, shop_file
from tests.support.daemon_process import DaemonProcess
from tests.support.mosquitto import Mosquitto
from tests.support.waiting import eventually

OPEN_PAGES = 30


def wait_mid_start(daemon, *_):
    time.sleep(random.uniform(0.5, 1.5))


def wait_mid_compilation(daemon, *_):
    daemon.wait_for_log("compiling")
    time.sleep(random.uniform(0, 3))


def wait_mid_search(daemon, *_):
    eventually(lambda: is_searching(daemon))
    time.sleep(random.uniform(0, 1))


def open_pages_mid_search(daemon, _, stack):
    """Open live channels, and begin a request whose body never comes."""
    wait_mid_search(daemon)
    address = daemon.wait_for_log("serving")["url"].removeprefix("http://")
    for _ in range(OPEN_PAGES):
        stack.enter_context(connect(f"ws://{address}/live?channel=board", proxy=None, close_timeout=0))
    stalled_request = stack.enter_context(socket.create_connection(("127.0.0.1", int(address.partition(":")[2]))))
    stalled_request.sendall(b"POST /api/orders HTTP/1.1\r\nhost: localhost\r\ncontent-length: 9\r\n\r\n{")
    time.sleep(0.2)


def open_pages_and_freeze_broker(daemon, broker, stack):
    open_pages_mid_search(daemon, broker, stack)
    broker._process.send_signal(signal.SIGSTOP)
    stack.callback(broker._process.send_signal, signal.SIGCONT)


# Each function returns once the daemon is in that state. It gets the daemon, the broker and the sample's ExitStack.
STATES = {
    "starting": wait_mid_start,
    "compiling": wait_mid_compilation,
    "in a search": wait_mid_search,
    "with pages open": open_pages_mid_search,
    "with a frozen broker too": open_pages_and_freeze_broker,
}


def store_orders(folder, broker, shop_text, orders):
    """Run a daemon until its state in `folder` holds this many orders."""
    client = TimingClient(broker.port)
    daemon = DaemonProcess(folder, broker.url, shop_text, ["--http", "off"])
    rng = random.Random(1)
    try:
        client.wait_for("status", state="online")
        for n in range(1, orders + 1):
            product = f"p{rng.randrange(PRODUCTS)}"
            client.send("order", {"order_id": f"O{n}", "product": product, "quantity": n % 90 + 10})
            if n % ORDERS_PER_BATCH == 0 or n == orders:
                client.wait_for_plan()
    finally:
        daemon.kill()
        client.close()


def time_stop(folder, broker, shop_text, reach_state):
    """Start a daemon, bring it into a state, and return the seconds from SIGTERM to its end."""
    with ExitStack() as stack:
        cache = {"NUMBA_CACHE_DIR": tempfile.mkdtemp(dir=folder)} if reach_state is wait_mid_compilation else {}
        daemon = DaemonProcess(
            folder, broker.url, shop_text, ["--log-level", "debug", "--http", "127.0.0.1:0"], **cache
        )
        stack.callback(daemon.kill)
        reach_state(daemon, broker, stack)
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
    shop_text = shop_file(random.Random(1), rules=False) + "\n[solver]\ntime_limit = 60\n"
    with tempfile.TemporaryDirectory() as root, ExitStack() as stack:
        broker = Mosquitto(Path(root)).start()
        stack.callback(broker.stop)
        store_orders(Path(root), broker, shop_text, arguments.orders)
        for name, reach_state in STATES.items():
            longest = max(time_stop(Path(root), broker, shop_text, reach_state) for _ in range(arguments.samples))
            print(f"{name}: at most {longest:.2f} s", flush=True)


if __name__ == "__main__":
    main()
