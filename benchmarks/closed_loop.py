"""Measures tardiness and list changes in closed loop, against the two dispatch rules and against free replanning.

    .venv/bin/python -m benchmarks.closed_loop [--shops nails pipes] [--seed 1] [--replications 4]

The scenarios below were fixed before any default was tuned. Seed 1 is for the report; tune on others. The searches
stop on iterations, so the figures do not depend on the machine or its load.
"""

import argparse
import time

from flowdispatch.adapters.log import configure_logging
from flowdispatch.cli.experiment.design import Experiment, ExperimentConditions
from flowdispatch.cli.experiment.policies import POLICIES
from flowdispatch.cli.experiment.runner import run_experiment
from flowdispatch.cli.experiment.shops import load_shop_and_lots
from flowdispatch.cli.render.experiment import print_experiment
from flowdispatch.shop.model import Shop
from flowdispatch.sim.measures import MeanEstimate
from flowdispatch.solver.warmup import warm_up

WEEKS = {"nails": 0.6, "protectors": 11, "bushings-whole": 38, "pipes": 120}
"""About 120 measured orders in each. The pipe mill has roll changes of 72 hours."""
CONDITIONS = {"load": 0.9, "slack": 8, "size_spread": 0.75, "rush": 0, "noise": 0.15, "downtime": 0.03, "iterations": 4}
RANDOMNESS_KEYS = {"repair_time", "time_between_failures", "time_noise"}
"""The examples' own keys are left out, so a repair takes a mean step."""
REPLICATIONS = 4
TARGETS = (
    ("tardiness", "first-come", 0.5),
    ("tardiness", "due-date", 0.75),
    ("tardiness", "free", 1.05),
    ("list_changes", "free", 0.5),
)
"""The most that the policy `calm` may have of a measure, as a share of another policy's."""


def judge_target(results, measure, other, most):
    """Return the ratio of the means, its interval by the delta method on paired runs, and whether the target is met."""
    ours = [getattr(run.measures, measure) for run in results["calm"]]
    theirs = [getattr(run.measures, measure) for run in results[other]]
    if not sum(theirs):
        return "none in either" if not sum(ours) else "missed"
    ratio = sum(ours) / sum(theirs)
    margin = MeanEstimate.from_values([one - ratio * two for one, two in zip(ours, theirs, strict=True)]).margin
    spread = "" if margin is None else f" ± {margin * len(theirs) / sum(theirs):.2f}"
    return f"{ratio:.2f}{spread} {'met' if ratio <= most else 'missed'}"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--shops", nargs="+", choices=WEEKS, default=list(WEEKS))
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--replications", type=int, default=REPLICATIONS)
    arguments = parser.parse_args()
    configure_logging("error")
    warm_up(lambda: None)
    started = time.perf_counter()
    rows = []
    for name in arguments.shops:
        conditions = ExperimentConditions(
            weeks=WEEKS[name], seed=arguments.seed, replications=arguments.replications, **CONDITIONS
        )
        shop, settings, lots = load_shop_and_lots(name)
        shop = Shop.model_validate(shop.model_dump(exclude=RANDOMNESS_KEYS))
        experiment = Experiment.from_conditions(shop, settings, lots, conditions)
        results = run_experiment(experiment, list(POLICIES), 2, lambda *_: None)
        print_experiment(experiment, results)
        rows.append([name, *(judge_target(results, *target) for target in TARGETS)])
    titles = ["shop", *(f"{measure.replace('_', ' ')} / {other}, at most {most}" for measure, other, most in TARGETS)]
    for row in (titles, ["---"] * len(titles), *rows):
        print(f"| {' | '.join(row)} |")
    print(f"\n{time.perf_counter() - started:.0f} s")


if __name__ == "__main__":
    main()
