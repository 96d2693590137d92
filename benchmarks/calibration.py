"""How often the 50% and 90% dates hold in the virtual factory, in closed loop with the daemon's own decisions.

    .venv/bin/python -m benchmarks.calibration [--seed 1] [--length 1] [--shops nails pipes] [--load 0.85]

The scenarios below were fixed before any tuning. Seed 1 is for the report; tune on others. The searches stop on
iterations, so the figures do not depend on the machine or its load. --length 0.1 is a short run.
"""

import argparse
import time
from dataclasses import replace
from datetime import datetime
from itertools import pairwise
from math import ceil
from multiprocessing import get_context
from statistics import fmean
from typing import NamedTuple

import numpy as np

from benchmarks.shapes import SHAPES
from flowdispatch.adapters.log import configure_logging
from flowdispatch.analysis.risk.calibration import ForecastCalibration
from flowdispatch.analysis.risk.report import FIRST_REPLICATIONS, build_risk_report
from flowdispatch.cli.experiment.design import Experiment, ExperimentConditions
from flowdispatch.cli.experiment.policies import POLICIES
from flowdispatch.cli.experiment.shops import load_shop_and_lots
from flowdispatch.shop.calendar import after_open_time
from flowdispatch.shop.model import Shop
from flowdispatch.shop.values import DAY, HOUR, to_ms
from flowdispatch.sim.factory import Factory
from flowdispatch.sim.measures import MeanEstimate
from flowdispatch.sim.monte_carlo import run_replications
from flowdispatch.solver.warmup import warm_up

SHOPS = "bushings", "pipes", "protectors", "nails"
NOISE, LOAD, SLACK = 0.2, 0.85, 5
ORDERS, BATCHES, BATCH = 70, 3, 10
"""With arrivals so many orders are measured. Without, a batch comes when the one before is done."""
RUNS, LOOK = 100, 2
"""The runs of each forecast, and the mean gaps between orders from one forecast to the next."""
ROSY = 3
"""A wrong shop file states this many times less noise and fewer breakdowns than there are."""
CHANCES = 0, 0.1, 0.5, 0.9, 1.01


class Outcome(NamedTuple):
    """Whether a forecast's dates held: as given, from the runs alone, and from a wrong file, unaided and corrected."""

    half: bool
    most: bool
    bare: bool
    rosy: bool
    learnt: bool
    started: bool
    chance: float
    on_time: bool


def experiment(name, load):
    """Finished orders are kept for long enough that the record, which sees only some plans, misses none."""
    shop, settings, lots = load_shop_and_lots(name)
    shop = Shop.model_validate(shop.model_dump() | {"time_noise": NOISE})
    made = Experiment.from_conditions(shop, settings, lots, ExperimentConditions(load=load, slack=SLACK, iterations=1))
    kept = made.settings.dispatch.model_copy(update={"keep_closed_hours": 6 * LOOK * made.scenario.order_gap / HOUR})
    return replace(made, settings=made.settings.model_copy(update={"dispatch": kept}))


def closed_loop(setting, scenario, start, count):
    """Plans at steady intervals of open time until the first `count` orders are done, and when those ended."""
    reports, plans, shop = [], [], setting.shop
    factory, policy = Factory(shop, scenario, start, reports.append), POLICIES["calm"](setting)
    wanted, look, seen = {f"W{number + 1:03}" for number in range(count)}, start, None
    while not wanted <= factory.completed.keys():
        factory.advance(min(each for each in (factory.next_event_at, policy.due()) if each is not None))
        heard = reports.copy()
        reports.clear()
        policy.turn(factory, heard)
        if policy.plan is not seen and (seen := policy.plan).workload.now >= look and factory.orders:
            look = after_open_time(shop.calendar, factory.now, LOOK * setting.scenario.order_gap)
            plans.append(seen)
    return [*plans, policy.plan], {name: factory.completed[name] for name in wanted}


def held(end, date):
    return date is not None and end <= to_ms(datetime.fromisoformat(date))


def judged(plans, ends, record, rosy_shop, rosy_record):
    outcomes = []
    for plan in plans:
        workload = plan.workload
        rosy = replace(plan, workload=replace(workload, floor=replace(workload.floor, shop=rosy_shop)))
        runs, rosy_runs = run_replications(plan, RUNS), run_replications(rosy, FIRST_REPLICATIONS)
        record, rosy_record = record.after(plan, runs), rosy_record.after(rosy, rosy_runs)
        reports = (
            build_risk_report(plan, 0, runs, record),
            build_risk_report(rosy, 0, rosy_runs),
            build_risk_report(rosy, 0, rosy_runs, rosy_record),
        )
        bare = dict(zip(workload.jobs, np.quantile(runs.ends, 0.9, axis=0, method="weibull"), strict=True))
        for given, *wrong in zip(*(report["orders"] for report in reports), strict=True):
            if end := ends.get(name := given["order_id"]):
                dates = held(end, given["end_50"]), held(end, given["end_90"]), end <= bare[name]
                rest = workload.jobs[name].order.started, given["chance"], held(end, given["due"])
                outcomes.append(Outcome(*dates, *(held(end, each["end_90"]) for each in wrong), *rest))
    return outcomes, record, rosy_record


def life(name, arrivals, arguments):
    """One shop under each shape in turn. Each begins with an empty record; only the wrong file's record is kept."""
    configure_logging("error")
    began, setting = time.process_time(), experiment(name, arguments.load)
    wrong = {"time_noise": NOISE / ROSY, "time_between_failures": setting.shop.time_between_failures * ROSY}
    rosy_shop, rosy_record = Shop.model_validate(setting.shop.model_dump() | wrong), ForecastCalibration()
    start, seed, found = setting.start, arguments.seed * 100_000 + (SHOPS.index(name) * 2 + arrivals) * 1000, {}
    for shape, (times, repairs) in SHAPES.items():
        scenario, record = replace(setting.scenario, time_shape=times, repair_shape=repairs), ForecastCalibration()
        counts = [ceil(ORDERS * arguments.length)]
        if not arrivals:
            scenario, counts = (
                replace(scenario, backlog=BATCH, order_gap=None),
                [BATCH] * ceil(BATCHES * arguments.length),
            )
        for count in counts:
            # Each run begins a day after the last began, so that the record tells their orders apart.
            seed, start = seed + 1, start + DAY
            plans, ends = closed_loop(setting, replace(scenario, seed=seed), start, count)
            outcomes, record, rosy_record = judged(plans, ends, record, rosy_shop, rosy_record)
            found.setdefault((arrivals, name, shape), []).extend(outcomes)
    return found, time.process_time() - began


def share(cells, field):
    """The mean over the runs, with its 95% interval."""
    mean, margin = MeanEstimate.of([100 * fmean(getattr(each, field) for each in cell) for cell in cells if cell])
    return f"{mean:.1f}" + ("" if margin is None else f" ± {margin:.1f}")


def table(titles, rows):
    for row in (titles, ["---"] * len(titles), *rows):
        print(f"| {' | '.join(map(str, row))} |")
    print()


def report(found, shops, modes):
    for arrivals in modes:
        title = "with arrivals" if arrivals else "without"
        cells = {key[1:]: cell for key, cell in found.items() if key[0] == arrivals}
        groups = {name: [cell for key, cell in cells.items() if name in key] for name in (*shops, *SHAPES)}
        groups["all"] = list(cells.values())
        groups["orders not yet begun"] = [[each for each in cell if not each.started] for cell in cells.values()]
        fields = "most", "half", "bare", "rosy", "learnt"
        table(
            [title, "forecasts", "90% date", "50% date", "runs alone", "wrong file", "wrong file and record"],
            [[name, sum(map(len, each)), *(share(each, field) for field in fields)] for name, each in groups.items()],
        )
    table(
        ["90% date with / without arrivals", *SHAPES],
        [
            [name, *(" / ".join(share([found[mode, name, shape]], "most") for mode in modes) for shape in SHAPES)]
            for name in shops
        ],
    )
    everything = [each for cell in found.values() for each in cell]
    bins = {
        f"{low:.0%} to {min(1, high):.0%}": [each for each in everything if low <= each.chance < high]
        for low, high in pairwise(CHANCES)
    }
    table(
        ["stated chance", "forecasts", "its mean", "on time"],
        [[name, len(cell), share([cell], "chance"), share([cell], "on_time")] for name, cell in bins.items() if cell],
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--shops", nargs="+", choices=SHOPS, default=SHOPS)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--length", type=float, default=1)
    parser.add_argument("--load", type=float, default=LOAD)
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--no-arrivals", action="store_true", help="only the runs without later arrivals")
    arguments = parser.parse_args()
    modes = (False,) if arguments.no_arrivals else (True, False)
    warm_up(lambda: None)
    tasks = [(name, arrivals, arguments) for arrivals in modes for name in arguments.shops]
    with get_context("spawn").Pool(arguments.processes) as pool:
        lives = pool.starmap(life, tasks, chunksize=1)
    report({key: cell for found, _ in lives for key, cell in found.items()}, arguments.shops, modes)
    print(f"{sum(seconds for _, seconds in lives):.0f} s of processor time")


if __name__ == "__main__":
    main()
