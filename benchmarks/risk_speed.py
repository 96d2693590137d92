"""Measures how long the risk report and the lateness explanation take for a large plan, on the shop of reaction.py.

    .venv/bin/python -m benchmarks.risk_speed [--orders 200] [--profile]

Each figure is the least processor time of three tries. One machine is down.
"""

import argparse
import cProfile
import random
import time
import timeit

from benchmarks.reaction import PRODUCTS, shop_file
from flowdispatch.adapters.shop_file.reader import parse_shop_file
from flowdispatch.analysis.lateness.critical_chain import explain_lateness
from flowdispatch.analysis.risk.calibration import ForecastCalibration
from flowdispatch.analysis.risk.report import FIRST_REPLICATIONS, FULL_REPLICATIONS, build_risk_report
from flowdispatch.shop.events import MachineEvent, OrderEvent
from flowdispatch.shop.transitions.apply import apply_event, build_floor
from flowdispatch.shop.values import DAY_MS, HOUR_MS, SECOND_MS
from flowdispatch.shop.workload import Workload
from flowdispatch.sim.monte_carlo import run_replications
from flowdispatch.solver.api import by_due_date


def large_plan(count, rules):
    """Return a due-date plan of so many orders. `rules` is the option --rules of reaction.py."""
    rng = random.Random(1)
    now = round(time.time() * SECOND_MS)
    shop, _ = parse_shop_file(shop_file(rng, rules).encode(), "shop.toml")
    orders = [
        OrderEvent(
            order_id=f"o{number}",
            product=f"p{rng.randrange(PRODUCTS)}",
            quantity=rng.randint(10, 100),
            due=now + rng.randint(DAY_MS, count * HOUR_MS + DAY_MS),
        )
        for number in range(count)
    ]
    broken = MachineEvent(machine="m0-0", state="down", expected_up=now + 4 * HOUR_MS)
    return by_due_date(Workload.from_floor(apply_event(build_floor(shop, orders, now), broken, now), now))


def jobs(plan):
    """Return the calls to time, by name."""

    def risk(count):
        replications = run_replications(plan, count)
        return build_risk_report(plan, 1, replications, ForecastCalibration().with_plan(plan, replications))

    return {
        f"first answer, {FIRST_REPLICATIONS} runs": lambda: risk(FIRST_REPLICATIONS),
        f"{FULL_REPLICATIONS} runs": lambda: risk(FULL_REPLICATIONS),
        "why, for the last order": lambda: explain_lateness(plan, 1, [max(plan.ends, key=plan.ends.get)]),
        "why, for all": lambda: explain_lateness(plan, 1, plan.ends),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--orders", type=int, default=200)
    parser.add_argument("--profile", action="store_true")
    arguments = parser.parse_args()
    for rules in False, True:
        for name, job in jobs(large_plan(arguments.orders, rules)).items():
            seconds = min(timeit.repeat(job, timer=time.process_time, repeat=3, number=1))
            print(f"{'with' if rules else 'without'} rules, {name}: {seconds:.2f} s")
            if arguments.profile:
                cProfile.runctx("job()", {}, {"job": job}, sort="tottime")


if __name__ == "__main__":
    main()
