"""Runs every method on large order books, and prints its wall time and its gain over first come.

    .venv/bin/python -m benchmarks.scale [--orders 200 2000] [--limit 1] [--methods auto neh]

The shop has 10 stages of 3 machines, and each order has times of its own. The plain shop is judged by makespan. The
full one has two shifts on weekdays, a third of its steps limited to two machines, and due dates, and is judged by
total tardiness. Every plan is replayed in the simulation. The exit status is 1 if a run is over 10% late.
"""

import argparse
import random
import sys
import time

from benchmarks.sets import START
from flowdispatch.shop.events import OrderEvent
from flowdispatch.shop.model import Shop
from flowdispatch.shop.settings.sections import SolverOptions
from flowdispatch.shop.transitions.apply import build_floor
from flowdispatch.shop.values import MINUTE_MS
from flowdispatch.shop.workload import Workload
from flowdispatch.sim.check import PlanRejected, verify_plan
from flowdispatch.solver.api import METHODS, first_come, solve
from flowdispatch.solver.objectives import plan_score
from flowdispatch.solver.warmup import warm_up

STAGES = 10
MACHINES_PER_STAGE = 3
WEEKDAYS = ["mon", "tue", "wed", "thu", "fri"]
SHIFTS = [{"days": WEEKDAYS, "start": "06:00", "end": "14:00"}, {"days": WEEKDAYS, "start": "14:30", "end": "22:30"}]
OPEN_SHARE = 80 / 168
"""The share of a week that SHIFTS cover."""
MAX_OVERRUN_FACTOR = 1.1


def order_book(orders, *, full, seed=1):
    """Return a random workload in the plain or the full shop."""
    rng = random.Random(seed)
    stages = {f"s{stage}": [f"m{stage}-{number}" for number in range(MACHINES_PER_STAGE)] for stage in range(STAGES)}

    def step(stage):
        minutes = rng.randint(1, 99)
        limited = rng.random() < 1 / 3
        two_machines = rng.sample(stages[stage], 2)
        return {"stage": stage, "per_unit": minutes, "machines": two_machines if full and limited else None}

    shop = Shop(
        name="scale",
        shifts=SHIFTS if full else [],
        stages=[{"name": stage, "machines": machines} for stage, machines in stages.items()],
        products=[{"name": f"p{number}", "route": [step(stage) for stage in stages]} for number in range(orders)],
    )
    # Due dates are spread over about the time that the work takes.
    span = (orders / MACHINES_PER_STAGE + STAGES) * 50 / OPEN_SHARE * MINUTE_MS
    due = [START + round(rng.uniform(0.1, 1) * span) if full else None for _ in range(orders)]
    events = [OrderEvent(order_id=f"o{n}", product=f"p{n}", quantity=1, due=at) for n, at in enumerate(due)]
    return Workload.from_floor(build_floor(shop, events, START), START)


def measure(workload, options):
    """Solve a workload. Return the seconds taken, and the percentage saved on the leading criterion."""
    began = time.perf_counter()
    plan = solve(workload, options).plan
    seconds = time.perf_counter() - began
    try:
        plan = verify_plan(workload, plan)
    except PlanRejected as fault:
        sys.exit(f"{options.method}: {fault}")
    baseline, result = (plan_score(each, options.objective)[0] for each in (first_come(workload), plan))
    return seconds, 100 * (baseline - result) / max(1, baseline)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--orders", nargs="+", type=int, default=[200, 2000])
    parser.add_argument("--limit", type=float, default=1, metavar="SECONDS")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    arguments = parser.parse_args()
    if min(arguments.orders) < 1 or not 0 < arguments.limit <= 86_400:
        parser.error("--orders and --limit must be above 0, and --limit a day at most")

    warm_up()
    cases = [
        (f"{orders}, {'full' if full else 'plain'}", order_book(orders, full=full), "default" if full else "makespan")
        for orders in arguments.orders
        for full in (False, True)
    ]
    print(f"Wall time with a limit of {arguments.limit:g} s, and gain over first come, by orders and shop\n")
    print(f"| method | {' | '.join(title for title, *_ in cases)} |\n|---|{'--:|' * len(cases)}")
    late = False
    for method in arguments.methods:
        cells = []
        for _, workload, objective in cases:
            options = SolverOptions(method=method, objective=objective, time_limit=arguments.limit)
            seconds, saved = measure(workload, options)
            over = seconds > MAX_OVERRUN_FACTOR * arguments.limit
            cells.append(f"{seconds:.2f} s{' (late)' * over}, {saved:+.1f}%")
            late |= over
        print(f"| {method} | {' | '.join(cells)} |", flush=True)
    return int(late)


if __name__ == "__main__":
    sys.exit(main())
