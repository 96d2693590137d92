"""Times that learn, in the virtual factory: false proposals, how soon a drift is found, and what it costs.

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
LOOKS = 10


def setting(name):
    """A shop at 70% load, with the noise and failure rate of its file, and repairs in proportion to its orders."""
    shop, _, lots = load_shop_and_lots(name)
    gap = bottleneck_time(shop, lots) / 0.7
    shop = Shop.model_validate(shop.model_dump() | {"repair_time": round(0.6 * gap / shop.unit_ms)})
    return shop, Scenario(lots=lots, size_spread=0.75, order_gap=gap, noise=None, downtime=None, reports=1)


def false_proposals(seeds, orders):
    """The spreads are left out for other shapes: these have the stated deviation, but not that of the logarithm."""
    print("| shape | values tested | reviews with a proposal | factories that ever had one |\n|---|---|---|---|")
    for shape, (times, repairs) in SHAPES.items():
        alarms, tested = [], []
        for name in SHOPS:
            shop, scenario = setting(name)
            for seed in range(seeds):
                draws = replace(scenario, seed=seed, time_shape=times, repair_shape=repairs)
                reports, learner = factory_reports(shop, draws, orders), Learner(shop)
                alarms.append([])
                for look in range(LOOKS):
                    learner.add_reports(reports[len(reports) * look // LOOKS : len(reports) * (look + 1) // LOOKS])
                    findings = [each for each in learner.review()["findings"] if each["p_value"] is not None]
                    counted = [each for each in findings if each["kind"] != "noise" or shape == "log-normal"]
                    alarms[-1].append(any(each["changes"] for each in counted))
                tested.append(len(findings))
        print(
            f"| {shape} | {min(tested)} to {max(tested)} | {sum(map(sum, alarms))} of {LOOKS * len(alarms)} "
            f"| {sum(map(any, alarms))} of {len(alarms)} |",
            flush=True,
        )


def first_proposal(learner, reports, watched):
    """How many runs of the watched step it took, and the finding."""
    product, stage = watched["product"], watched["stage"]
    runs = 0
    for event, now in reports:
        learner.hear([(event, now)])
        if isinstance(event, ProgressEvent) and event.action == "finish":
            floor = learner.floor
            if (floor.orders[event.order_id].product, floor.shop.stage_of[event.machine]) == (product, stage):
                runs += 1
                if (found := learner.finding("time", **watched))["changes"]:
                    return runs, found
    return None


def detection(seeds, orders):
    shop, scenario = setting("nails")
    watched = {"product": "N3", "stage": "cutting"}
    print("| drift | begins | found | runs needed, median | error of the first proposal, median | at the end |")
    print("|---|---|---|---|---|---|")
    for factor in (1.1, 1.25, 1.5, 0.8):
        truth = scale_step_times(shop, "N3", 2, per_unit=factor)
        true = truth.product["N3"].route[1].per_unit
        for history in (0, orders):
            firsts, lasts = [], []
            for seed in range(seeds):
                draws = replace(scenario, seed=seed)
                old = factory_reports(shop, draws, history) if history else []
                reports = extend_reports(old, truth, draws, orders) if old else factory_reports(truth, draws, orders)
                if first := first_proposal(Learner(shop).add_reports(old), reports[len(old) :], watched):
                    firsts.append((first[0], abs(first[1]["observed"] / true - 1)))
                    lasts.append(
                        abs(Learner(shop).add_reports(reports).finding("time", **watched)["observed"] / true - 1)
                    )
            runs, errors = zip(*firsts, strict=True) if firsts else ((), ())
            figures = f"{median(runs):.0f} | {median(errors):.1%} | {median(lasts):.1%}" if firsts else "- | - | -"
            begins = f"after {history} orders" if history else "at once"
            print(f"| {factor - 1:+.0%} | {begins} | {len(firsts)} of {seeds} | {figures} |", flush=True)


class Timed(TimeObservations):
    seconds = 0

    def add(self, *told):
        began = time.process_time()
        super().add(*told)
        self.seconds += time.process_time() - began


def cost(orders):
    print("| shop | events | for each event | stored | review |\n|---|---|---|---|---|")
    for name in ("protectors", "bushings-whole"):
        shop, scenario = setting(name)
        learner = Learner(shop)
        seen = learner.observations = Timed()
        learner.add_reports(factory_reports(shop, replace(scenario, reports=2), orders))
        began = time.process_time()
        values = len(review_times(seen, shop)["findings"])
        took = time.process_time() - began
        print(
            f"| {name} | {seen.serial} | {seen.seconds / seen.serial * 1e6:.1f} µs "
            f"| {len(pickle.dumps(seen)) // 1000} kB | {took * 1000:.0f} ms for {values} values |"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--parts", nargs="+", choices=("false", "found", "cost"), default=("false", "found", "cost"))
    parser.add_argument("--short", action="store_true")
    arguments = parser.parse_args()
    parts = {
        "false": lambda: false_proposals(1 if arguments.short else 6, 100 if arguments.short else 300),
        "found": lambda: detection(1 if arguments.short else 10, 100 if arguments.short else 300),
        "cost": lambda: cost(200 if arguments.short else 2000),
    }
    for part in arguments.parts:
        parts[part]()
        print()


if __name__ == "__main__":
    main()
