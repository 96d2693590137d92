"""The results as JSON and as tables: each policy's means, and its differences from the last on the same draws."""

from math import floor, log10
from statistics import fmean
from typing import Any

from rich.console import Console

from ...adapters.files.text import printable
from ...sim.measures import CONFIDENCE, MeanEstimate, Measures
from ..experiment.design import Experiment
from ..experiment.runner import ResultsByPolicy
from .text import print_table


def means(results: ResultsByPolicy, name: str) -> dict[str, MeanEstimate]:
    return {
        measure: MeanEstimate.of([getattr(run.measures, measure) for run in results[name]])
        for measure in Measures._fields
    }


def differences(results: ResultsByPolicy, name: str, other: str) -> dict[str, MeanEstimate]:
    """One policy less another, replication by replication. The luck of the draws is the same in both, and cancels."""
    pairs = [(one.measures, two.measures) for one, two in zip(results[name], results[other], strict=True)]
    return {
        measure: MeanEstimate.of([one[place] - two[place] for one, two in pairs])
        for place, measure in enumerate(Measures._fields)
    }


def experiment_as_json(experiment: Experiment, results: ResultsByPolicy) -> dict[str, Any]:
    def plain(estimates: dict[str, MeanEstimate]) -> dict[str, Any]:
        return {measure: estimate._asdict() for measure, estimate in estimates.items()}

    *others, last = results
    return {
        "shop": experiment.shop.name,
        "time_unit": experiment.shop.time_unit,
        "conditions": experiment.conditions.model_dump(),
        "confidence": CONFIDENCE,
        "policies": {
            name: plain(means(results, name))
            | {"runs": [{"orders": run.orders, "unfinished": run.unfinished, **run.measures._asdict()} for run in runs]}
            for name, runs in results.items()
        },
        "differences": [{"policy": last, "less": name, **plain(differences(results, last, name))} for name in others],
    }


def print_experiment(experiment: Experiment, results: ResultsByPolicy) -> None:
    console, given, unit = Console(highlight=False), experiment.conditions, experiment.shop.time_unit
    *others, last = results
    orders = fmean(run.orders for run in results[last])
    print(
        f"{printable(experiment.shop.name)} at {given.load:.0%} load: {given.replications} x {given.weeks:.4g} weeks, "
        f"about {orders:.0f} orders each.\nMeans per order"
        + (f", with {CONFIDENCE:.0%} confidence intervals.\n" if given.replications > 1 else ".\n")
    )
    titles = {
        "tardiness": f"Tardiness\n{unit}",
        "weighted_tardiness": f"Weighted\n{unit}",
        "on_time": "On time\n%",
        "flow_time": f"Flow time\n{unit}",
        "changeover_time": f"Changeovers\n{unit}",
        "list_changes": "List\nchanges",
    }
    if not given.rush:
        del titles["weighted_tardiness"]
    if not experiment.shop.changeovers:
        del titles["changeover_time"]
    between = " +-" if console.options.ascii_only else " \u00b1"
    for first, sign, rows in (
        ("Policy", "", {name: means(results, name) for name in results}),
        (f"{last} less", "+", {name: differences(results, last, name) for name in others}),
    ):
        cells = [
            (name, *(_cell(row[each], 100 if each == "on_time" else 1, sign, between) for each in titles))
            for name, row in rows.items()
        ]
        if cells:
            print_table(console, (first, *titles.values()), cells, right=titles.values(), gap=2)
    for name, runs in results.items():
        if unfinished := sum(run.unfinished for run in runs):
            print(f"{name}: {unfinished} orders were still open at the cut-off, so its true times are longer.")


def _cell(estimate: MeanEstimate, scale: int, sign: str, between: str) -> str:
    """Three digits of the larger of the two numbers, or all before the point."""
    mean, margin = estimate.mean * scale, (estimate.margin or 0) * scale
    digits = min(3, max(0, 2 - floor(log10(max(abs(mean), margin) or 100))))
    return f"{mean:{sign}.{digits}f}" + ("" if estimate.margin is None else f"{between}{margin:.{digits}f}")
