"""Measures the review of times in the virtual factory: false proposals, how soon it finds a drift, and its cost.

    .venv/bin/python -m benchmarks.drift [--parts false found cost] [--short]

All is seeded, so only the last part depends on the machine.
"""

import argparse
import pickle
import time
from dataclasses import replace
from statistics import median

from benchmarks.shapes import SHAPES
from flowdispatch.analysis.time_study.observations import TimeObservations
from flowdispatch.analysis.time_study.review import review_times
from flowdispatch.cli.experiment.shops import load_shop_and_lots
from flowdispatch.shop.events import ProgressEvent
from flowdispatch.shop.model import Shop
from flowdispatch.sim.scenario import Scenario, bottleneck_time
from tests.support.learning import Learner, extend_reports, factory_reports, scale_step_times

SHOPS = ("nails", "protectors", "bushings-whole")
REVIEWS = 10
"""How often the reports of each factory are reviewed."""


def load_scenario(name):
    """Return a shop and a scenario at 70% load, with the noise and failures of its file, and repairs to scale."""
    shop, _, lots = load_shop_and_lots(name)
    gap = bottleneck_time(shop, lots) / 0.7
    shop = Shop.model_validate(shop.model_dump() | {"repair_time": round(0.6 * gap / shop.unit_ms)})
    return shop, Scenario(lots=lots, size_spread=0.75, order_gap=gap, noise=None, downtime=None, reports=1)


def measure_false_proposals(seeds, orders):
    """Print how often a review proposes a change although nothing has drifted.

    Findings on noise count only for the log-normal shape. The others have the stated deviation, but their logarithms
    do not.
    """
    print("| shape | values tested | reviews with a proposal | factories that ever had one |\n|---|---|---|---|")
    for shape, (times, repairs) in SHAPES.items():
        alarms = []
        tested = []
        for name in SHOPS:
            shop, scenario = load_scenario(name)
            for seed in range(seeds):
                seeded = replace(scenario, seed=seed, time_distribution=times, repair_distribution=repairs)
                reports = factory_reports(shop, seeded, orders)
                learner = Learner(shop)
                alarms.append([])
                for review in range(REVIEWS):
                    learner.add_reports(
                        reports[len(reports) * review // REVIEWS : len(reports) * (review + 1) // REVIEWS]
                    )
                    findings = [each for each in learner.review()["findings"] if each["p_value"] is not None]
                    counted = [each for each in findings if each["kind"] != "noise" or shape == "log-normal"]
                    alarms[-1].append(any(each["changes"] for each in counted))
                tested.append(len(findings))
        print(
            f"| {shape} | {min(tested)} to {max(tested)} | {sum(map(sum, alarms))} of {REVIEWS * len(alarms)} "
            f"| {sum(map(any, alarms))} of {len(alarms)} |",
            flush=True,
        )


def first_proposal(learner, reports, watched):
    """Return how many runs of the watched step it takes until a proposal, with its finding, or None."""
    product = watched["product"]
    stage = watched["stage"]
    runs = 0
    for event, now in reports:
        learner.add_reports([(event, now)])
        if isinstance(event, ProgressEvent) and event.action == "finish":
            floor = learner.floor
            if (floor.orders[event.order_id].product, floor.shop.stage_of[event.machine]) == (product, stage):
                runs += 1
                finding = learner.finding("time", **watched)
                if finding["changes"]:
                    return runs, finding
    return None


def measure_detection(seeds, orders):
    """Print how soon and how exactly a drift in one step's time is found."""
    shop, scenario = load_scenario("nails")
    watched = {"product": "N3", "stage": "cutting"}
    print("| drift | begins | found | runs needed, median | error of the first proposal, median | at the end |")
    print("|---|---|---|---|---|---|")
    for factor in (1.1, 1.25, 1.5, 0.8):
        true_shop = scale_step_times(shop, "N3", 2, per_unit=factor)
        true_value = true_shop.product["N3"].route[1].per_unit
        for history in (0, orders):
            runs = []
            first_errors = []
            last_errors = []
            for seed in range(seeds):
                seeded = replace(scenario, seed=seed)
                old = factory_reports(shop, seeded, history) if history else []
                reports = (
                    extend_reports(old, true_shop, seeded, orders)
                    if old
                    else factory_reports(true_shop, seeded, orders)
                )
                if first := first_proposal(Learner(shop).add_reports(old), reports[len(old) :], watched):
                    runs_needed, first_finding = first
                    last_finding = Learner(shop).add_reports(reports).finding("time", **watched)
                    runs.append(runs_needed)
                    first_errors.append(abs(first_finding["observed"] / true_value - 1))
                    last_errors.append(abs(last_finding["observed"] / true_value - 1))
            figures = "- | - | -"
            if runs:
                figures = f"{median(runs):.0f} | {median(first_errors):.1%} | {median(last_errors):.1%}"
            begins = f"after {history} orders" if history else "at once"
            print(f"| {factor - 1:+.0%} | {begins} | {len(runs)} of {seeds} | {figures} |", flush=True)


class TimedObservations(TimeObservations):
    """Observations that add up the processor time of `add`."""

    seconds = 0

    def add(self, *arguments):
        began = time.process_time()
        super().add(*arguments)
        self.seconds += time.process_time() - began


def measure_cost(orders):
    """Print the processor time and the memory that the observations and a review take."""
    print("| shop | events | for each event | stored | review |\n|---|---|---|---|---|")
    for name in ("protectors", "bushings-whole"):
        shop, scenario = load_scenario(name)
        learner = Learner(shop)
        observations = TimedObservations()
        learner.observations = observations
        learner.add_reports(factory_reports(shop, replace(scenario, reports=2), orders))
        began = time.process_time()
        values = len(review_times(observations, shop)["findings"])
        took = time.process_time() - began
        print(
            f"| {name} | {observations.serial} | {observations.seconds / observations.serial * 1e6:.1f} µs "
            f"| {len(pickle.dumps(observations)) // 1000} kB | {took * 1000:.0f} ms for {values} values |"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--parts", nargs="+", choices=("false", "found", "cost"), default=("false", "found", "cost"))
    parser.add_argument("--short", action="store_true")
    arguments = parser.parse_args()
    parts = {
        "false": lambda: measure_false_proposals(1 if arguments.short else 6, 100 if arguments.short else 300),
        "found": lambda: measure_detection(1 if arguments.short else 10, 100 if arguments.short else 300),
        "cost": lambda: measure_cost(200 if arguments.short else 2000),
    }
    for part in arguments.parts:
        parts[part]()
        print()


if __name__ == "__main__":
    main()
