"""Measures how often the 50% and 90% dates hold in the virtual factory, in closed loop with the daemon's decisions.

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
from flowdispatch.shop.values import DAY_MS, HOUR_MS, to_ms
from flowdispatch.sim.factory import Factory
from flowdispatch.sim.measures import MeanEstimate
from flowdispatch.sim.monte_carlo import run_replications
from flowdispatch.solver.warmup import warm_up

SHOPS = "bushings", "pipes", "protectors", "nails"
NOISE = 0.2
LOAD = 0.85
SLACK = 5
ORDERS = 70
"""How many orders are measured in a run with arrivals."""
BATCHES = 3
"""Without arrivals there are so many batches, each of which comes when the one before is done."""
BATCH_SIZE = 10
REPLICATIONS = 100
FORECAST_INTERVAL = 2
"""The time from one forecast to the next, in mean gaps between orders."""
UNDERSTATEMENT = 3
"""The wrong shop file states this many times less noise and fewer breakdowns than there are."""
CHANCE_BINS = 0, 0.1, 0.5, 0.9, 1.01


class Outcome(NamedTuple):
    """Whether the dates of one forecast for one order held."""

    held_50: bool
    held_90: bool
    held_90_replications_alone: bool
    held_90_wrong_file: bool
    held_90_wrong_file_calibrated: bool
    started: bool
    chance: float
    on_time: bool


def build_experiment(name, load):
    """Return the experiment for a shop.

    Finished orders are kept for long enough that the calibration, which sees only some plans, misses none.
    """
    shop, settings, lots = load_shop_and_lots(name)
    shop = Shop.model_validate(shop.model_dump() | {"time_noise": NOISE})
    conditions = ExperimentConditions(load=load, slack=SLACK, iterations=1)
    experiment = Experiment.from_conditions(shop, settings, lots, conditions)
    keep_hours = 6 * FORECAST_INTERVAL * experiment.scenario.order_gap / HOUR_MS
    dispatch = experiment.settings.dispatch.model_copy(update={"keep_closed_hours": keep_hours})
    return replace(experiment, settings=experiment.settings.model_copy(update={"dispatch": dispatch}))


def run_closed_loop(experiment, scenario, start, count):
    """Run until the first `count` orders are done. Return plans at steady intervals, and the ends of those orders."""
    reports = []
    plans = []
    factory = Factory(experiment.shop, scenario, start, reports.append)
    policy = POLICIES["calm"](experiment)
    measured = {f"W{number + 1:03}" for number in range(count)}
    interval = FORECAST_INTERVAL * experiment.scenario.order_gap
    next_forecast = start
    latest_plan = None
    while not measured <= factory.completed.keys():
        factory.advance(min(each for each in (factory.next_event_at, policy.next_wake_up()) if each is not None))
        new_reports = reports.copy()
        reports.clear()
        policy.respond(factory, new_reports)
        if policy.plan is latest_plan:
            continue
        latest_plan = policy.plan
        if latest_plan.workload.now >= next_forecast and factory.orders:
            next_forecast = after_open_time(experiment.shop.calendar, factory.now, interval)
            plans.append(latest_plan)
    return [*plans, policy.plan], {order_id: factory.completed[order_id] for order_id in measured}


def ended_by(end, date):
    return date is not None and end <= to_ms(datetime.fromisoformat(date))


def judge_forecasts(plans, ends, calibration, wrong_shop, wrong_calibration):
    """Forecast each plan under the right and the wrong shop file. Return the outcomes and the two new calibrations."""
    outcomes = []
    for plan in plans:
        workload = plan.workload
        wrong_plan = replace(plan, workload=replace(workload, floor=replace(workload.floor, shop=wrong_shop)))
        replications = run_replications(plan, REPLICATIONS)
        wrong_replications = run_replications(wrong_plan, FIRST_REPLICATIONS)
        calibration = calibration.with_plan(plan, replications)
        wrong_calibration = wrong_calibration.with_plan(wrong_plan, wrong_replications)
        reports = (
            build_risk_report(plan, 0, replications, calibration),
            build_risk_report(wrong_plan, 0, wrong_replications),
            build_risk_report(wrong_plan, 0, wrong_replications, wrong_calibration),
        )
        raw_90 = dict(zip(workload.jobs, np.quantile(replications.ends, 0.9, axis=0, method="weibull"), strict=True))
        for right, wrong, wrong_calibrated in zip(*(report["orders"] for report in reports), strict=True):
            order_id = right["order_id"]
            if end := ends.get(order_id):
                outcome = Outcome(
                    held_50=ended_by(end, right["end_50"]),
                    held_90=ended_by(end, right["end_90"]),
                    held_90_replications_alone=end <= raw_90[order_id],
                    held_90_wrong_file=ended_by(end, wrong["end_90"]),
                    held_90_wrong_file_calibrated=ended_by(end, wrong_calibrated["end_90"]),
                    started=workload.jobs[order_id].order.started,
                    chance=right["chance"],
                    on_time=ended_by(end, right["due"]),
                )
                outcomes.append(outcome)
    return outcomes, calibration, wrong_calibration


def measure_shop(name, arrivals, arguments):
    """Run one shop under each shape in turn, and return the outcomes and the processor seconds used.

    Each shape begins with an empty calibration. Only the calibration under the wrong file is kept throughout.
    """
    configure_logging("error")
    started = time.process_time()
    experiment = build_experiment(name, arguments.load)
    wrong_keys = {
        "time_noise": NOISE / UNDERSTATEMENT,
        "time_between_failures": experiment.shop.time_between_failures * UNDERSTATEMENT,
    }
    wrong_shop = Shop.model_validate(experiment.shop.model_dump() | wrong_keys)
    wrong_calibration = ForecastCalibration()
    start = experiment.start
    seed = arguments.seed * 100_000 + (SHOPS.index(name) * 2 + arrivals) * 1000
    found = {}
    for shape, (times, repairs) in SHAPES.items():
        scenario = replace(experiment.scenario, time_distribution=times, repair_distribution=repairs)
        calibration = ForecastCalibration()
        counts = [ceil(ORDERS * arguments.length)]
        if not arrivals:
            scenario = replace(scenario, backlog=BATCH_SIZE, order_gap=None)
            counts = [BATCH_SIZE] * ceil(BATCHES * arguments.length)
        for count in counts:
            seed += 1
            start += DAY_MS  # The calibration tells the orders of two runs apart by their arrival.
            plans, ends = run_closed_loop(experiment, replace(scenario, seed=seed), start, count)
            outcomes, calibration, wrong_calibration = judge_forecasts(
                plans, ends, calibration, wrong_shop, wrong_calibration
            )
            found.setdefault((arrivals, name, shape), []).extend(outcomes)
    return found, time.process_time() - started


def percentage(cells, field):
    """Return the mean of an outcome's field over the cells, in percent, with its 95% interval."""
    mean, margin = MeanEstimate.from_values(
        [100 * fmean(getattr(each, field) for each in cell) for cell in cells if cell]
    )
    return f"{mean:.1f}" + ("" if margin is None else f" ± {margin:.1f}")


def print_table(titles, rows):
    for row in (titles, ["---"] * len(titles), *rows):
        print(f"| {' | '.join(map(str, row))} |")
    print()


def print_report(found, shops, modes):
    """Print the tables. `found` has a cell of outcomes for each mode of arrivals, shop and shape."""
    for arrivals in modes:
        title = "with arrivals" if arrivals else "without"
        cells = {(name, shape): cell for (mode, name, shape), cell in found.items() if mode == arrivals}
        groups = {name: [cell for key, cell in cells.items() if name in key] for name in (*shops, *SHAPES)}
        groups["all"] = list(cells.values())
        groups["orders not yet begun"] = [[each for each in cell if not each.started] for cell in cells.values()]
        fields = (
            "held_90",
            "held_50",
            "held_90_replications_alone",
            "held_90_wrong_file",
            "held_90_wrong_file_calibrated",
        )
        print_table(
            [title, "forecasts", "90% date", "50% date", "runs alone", "wrong file", "wrong file and record"],
            [
                [name, sum(map(len, each)), *(percentage(each, field) for field in fields)]
                for name, each in groups.items()
            ],
        )
    print_table(
        ["90% date with / without arrivals", *SHAPES],
        [
            [
                name,
                *(" / ".join(percentage([found[mode, name, shape]], "held_90") for mode in modes) for shape in SHAPES),
            ]
            for name in shops
        ],
    )
    everything = [each for cell in found.values() for each in cell]
    bins = {
        f"{low:.0%} to {min(1, high):.0%}": [each for each in everything if low <= each.chance < high]
        for low, high in pairwise(CHANCE_BINS)
    }
    print_table(
        ["stated chance", "forecasts", "its mean", "on time"],
        [
            [name, len(cell), percentage([cell], "chance"), percentage([cell], "on_time")]
            for name, cell in bins.items()
            if cell
        ],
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
        results = pool.starmap(measure_shop, tasks, chunksize=1)
    print_report({key: cell for found, _ in results for key, cell in found.items()}, arguments.shops, modes)
    print(f"{sum(seconds for _, seconds in results):.0f} s of processor time")


if __name__ == "__main__":
    main()
