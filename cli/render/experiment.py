"""Formats the result of `flowdispatch simulate`: each policy's means, and how the last policy differs from the rest."""

from collections.abc import Mapping
from math import floor, log10
from statistics import fmean
from typing import Any

from rich.console import Console

from ...adapters.files.text import escape_control_characters
from ...sim.measures import CONFIDENCE, MeanEstimate, Measures
from ..experiment.design import Experiment
from ..experiment.runner import ResultsByPolicy
from .text import make_console, print_table

Estimates = dict[str, MeanEstimate]
"""An estimate for each field of `Measures`."""


def experiment_as_json(experiment: Experiment, results: ResultsByPolicy) -> dict[str, Any]:
    """Return what `flowdispatch simulate --json` prints."""
    policies = {}
    for policy, runs in results.items():
        run_objects = [{"orders": run.orders, "unfinished": run.unfinished, **run.measures._asdict()} for run in runs]
        policies[policy] = {**_estimates_as_json(_estimate_means(results, policy)), "runs": run_objects}
    *other_policies, last_policy = results
    differences = [
        {"policy": last_policy, "less": other, **_estimates_as_json(_estimate_differences(results, last_policy, other))}
        for other in other_policies
    ]
    return {
        "shop": experiment.shop.name,
        "time_unit": experiment.shop.time_unit,
        "conditions": experiment.conditions.model_dump(),
        "confidence": CONFIDENCE,
        "policies": policies,
        "differences": differences,
    }


def print_experiment(experiment: Experiment, results: ResultsByPolicy) -> None:
    """Print a table of each policy's means, and a table of the last policy's means minus those of each other one."""
    conditions = experiment.conditions
    *other_policies, last_policy = results
    mean_orders = fmean(run.orders for run in results[last_policy])
    print(
        f"{escape_control_characters(experiment.shop.name)} at {conditions.load:.0%} load: "
        f"{conditions.replications} x {conditions.weeks:.4g} weeks, about {mean_orders:.0f} orders each."
    )
    intervals = f", with {CONFIDENCE:.0%} confidence intervals" if conditions.replications > 1 else ""
    print(f"Means per order{intervals}.\n")

    console = make_console()
    titles = _column_titles(experiment)
    means = {policy: _estimate_means(results, policy) for policy in results}
    _print_estimates(console, "Policy", titles, means, signed=False)
    if other_policies:
        differences = {other: _estimate_differences(results, last_policy, other) for other in other_policies}
        _print_estimates(console, f"{last_policy} less", titles, differences, signed=True)
    for policy, runs in results.items():
        unfinished = sum(run.unfinished for run in runs)
        if unfinished:
            print(f"{policy}: {unfinished} orders were still open at the cut-off, so its true times are longer.")


def _estimate_means(results: ResultsByPolicy, policy: str) -> Estimates:
    return {
        measure: MeanEstimate.from_values([getattr(run.measures, measure) for run in results[policy]])
        for measure in Measures._fields
    }


def _estimate_differences(results: ResultsByPolicy, policy: str, other: str) -> Estimates:
    """Estimate one policy's measures minus another's, from paired replications.

    Both runs of a pair use the same random numbers, so the effect of chance largely cancels out.
    """
    pairs = [(run.measures, other_run.measures) for run, other_run in zip(results[policy], results[other], strict=True)]
    return {
        measure: MeanEstimate.from_values(
            [getattr(first, measure) - getattr(second, measure) for first, second in pairs]
        )
        for measure in Measures._fields
    }


def _estimates_as_json(estimates: Estimates) -> dict[str, Any]:
    return {measure: estimate._asdict() for measure, estimate in estimates.items()}


def _column_titles(experiment: Experiment) -> dict[str, str]:
    """Return the column title of each measure that says something in this experiment."""
    unit = experiment.shop.time_unit
    titles = {
        "tardiness": f"Tardiness\n{unit}",
        "weighted_tardiness": f"Weighted\n{unit}",
        "on_time": "On time\n%",
        "flow_time": f"Flow time\n{unit}",
        "changeover_time": f"Changeovers\n{unit}",
        "list_changes": "List\nchanges",
    }
    if not experiment.conditions.rush:
        del titles["weighted_tardiness"]
    if not experiment.shop.changeovers:
        del titles["changeover_time"]
    return titles


def _print_estimates(
    console: Console, heading: str, titles: Mapping[str, str], by_policy: Mapping[str, Estimates], *, signed: bool
) -> None:
    plus_minus = "+-" if console.options.ascii_only else "\u00b1"
    rows = []
    for policy, estimates in by_policy.items():
        row = [policy]
        for measure in titles:
            scale = 100 if measure == "on_time" else 1
            row.append(_format_estimate(estimates[measure], scale, plus_minus, signed=signed))
        rows.append(row)
    print_table(console, (heading, *titles.values()), rows, right=titles.values(), gap=2)


def _format_estimate(estimate: MeanEstimate, scale: int, plus_minus: str, *, signed: bool) -> str:
    """Return the mean and its margin, with enough decimals (at most three) for three digits of the larger one."""
    mean = estimate.mean * scale
    margin = (estimate.margin or 0) * scale
    larger = max(abs(mean), margin)
    decimals = min(3, max(0, 2 - floor(log10(larger)))) if larger else 0
    text = f"{mean:+.{decimals}f}" if signed else f"{mean:.{decimals}f}"
    return text if estimate.margin is None else f"{text} {plus_minus}{margin:.{decimals}f}"
