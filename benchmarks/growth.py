"""Measures how the time and the memory of a quick replan grow with the number of open orders.

    .venv/bin/python -m benchmarks.growth [--orders 200 2000 20000] [--rules]

The shop is that of reaction.py. One sample applies a breakdown, replans, checks the plan and makes the lists, with no
broker and no search. Each size has a process of its own. Its memory is the peak above that process with no orders.
"""

import argparse
import random
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import median

from benchmarks.reaction import PRODUCTS, shop_file
from flowdispatch.adapters.shop_file.reader import read_shop_file
from flowdispatch.daemon.dispatcher import Dispatcher
from flowdispatch.daemon.service import tune_interpreter
from flowdispatch.shop.events import MachineEvent, OrderEvent
from flowdispatch.shop.transitions.apply import build_floor
from flowdispatch.shop.values import DAY_MS, HOUR_MS
from flowdispatch.solver.warmup import warm_up

SAMPLES = 7


def read_memory_mb(name):
    """Return a field of this process's /proc status, in megabytes."""
    return int(Path("/proc/self/status").read_text().split(f"{name}:")[1].split()[0]) * 1024 / 1e6


def measure(count, rules):
    """Return the median milliseconds of a quick replan with `count` orders, and the megabytes that they add."""
    rng = random.Random(1)
    now = int(1000 * time.time())
    with tempfile.NamedTemporaryFile("w", suffix=".toml") as file:
        print(shop_file(rng, rules), file=file, flush=True)
        shop, settings = read_shop_file(Path(file.name))
    warm_up()
    tune_interpreter()
    Path("/proc/self/clear_refs").write_text("5")  # Reset the peak memory, VmHWM.
    empty = read_memory_mb("VmRSS")
    orders = (
        OrderEvent(
            order_id=f"O{number}",
            product=f"p{rng.randrange(PRODUCTS)}",
            quantity=rng.randint(10, 100),
            due=now + round(rng.uniform(0.2, 1.2) * (count * HOUR_MS + DAY_MS)),
        )
        for number in range(count)
    )
    dispatcher = Dispatcher(build_floor(shop, orders, now), settings)
    times = []
    dispatcher.replan(now)
    for machine in rng.sample(list(shop.stage_of), SAMPLES):
        now = now + 1000
        began = time.perf_counter()
        dispatcher.apply_event(MachineEvent(machine=machine, state="down"), now)
        assert len(dispatcher.replan(now).plan.ends) == count and not dispatcher.take_alarms()
        times.append(1000 * (time.perf_counter() - began))
    return median(times), read_memory_mb("VmHWM") - empty


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--orders", type=int, nargs="+", default=[200, 2000, 20_000])
    parser.add_argument("--rules", action="store_true", help="as in reaction.py")
    arguments = parser.parse_args()
    last_ms = None
    last_memory = None
    for count in arguments.orders:
        with ProcessPoolExecutor(1) as pool:
            median_ms, memory = pool.submit(measure, count, arguments.rules).result()
        growth = f" ({median_ms / last_ms:.1f} and {memory / last_memory:.1f} times the last)" if last_ms else ""
        print(f"{count:6} orders: {median_ms:6.0f} ms, {memory:5.0f} MB{growth}", flush=True)
        last_ms = median_ms
        last_memory = memory


if __name__ == "__main__":
    main()
