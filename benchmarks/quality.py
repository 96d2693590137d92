"""Compares the quality per second on public benchmark sets with that of PyJobShop with CP-SAT.

    .venv/bin/pip install -c constraints.txt -e '.[bench]'
    .venv/bin/python -m benchmarks.quality [FOLDER] [--sets taillard hybrid ...] [--limits 1 10]

FOLDER holds a folder for each set, with a reference.csv and the instances it names. Without it only Taillard's set
runs, from its seeds. A score is the mean percentage above the set's reference. Every schedule is recomputed from the
raw instance, and flowdispatch's are also replayed in the simulation; one that fails makes the exit status 1.
"""

import argparse
import sys
import time
from collections import defaultdict
from fnmatch import fnmatch
from importlib.util import find_spec
from pathlib import Path
from statistics import mean
from typing import NamedTuple

from benchmarks import cpsat
from benchmarks.recheck import InvalidSchedule, schedule_value
from benchmarks.sets import SETS, load_instances, rows_of, workload_of
from flowdispatch.shop.errors import InputError
from flowdispatch.shop.settings.sections import SolverOptions
from flowdispatch.shop.values import MINUTE_MS
from flowdispatch.sim.check import PlanRejected, verify_plan
from flowdispatch.solver.api import METHODS, solve
from flowdispatch.solver.warmup import warm_up

THREADS = 2
CP_SAT = "PyJobShop, CP-SAT"
REJECTED = "REJECTED"


class Run(NamedTuple):
    """One solver's result on one instance. Without a `value`, `remark` says why."""

    solver: str
    limit: float
    seconds: float | None
    value: float | None = None
    remark: str = ""


def check_plan(instance, plan):
    """Return a plan's value, once the simulation and the raw instance confirm it. Raise InvalidSchedule if not."""
    try:
        plan = verify_plan(workload_of(instance), plan)
    except PlanRejected as fault:
        raise InvalidSchedule(fault) from None
    value = schedule_value(instance, rows_of(plan))
    claimed = (plan.makespan if instance.due is None else sum(plan.tardiness.values())) / MINUTE_MS
    if value != claimed:
        raise InvalidSchedule(f"it claims {claimed:g} but gives {value:g}")
    return value


def run_flowdispatch(instance, arguments):
    """Yield a run for each method and time limit."""
    workload = workload_of(instance)
    for method in arguments.methods:
        for limit in arguments.limits:
            options = SolverOptions(
                method=method, objective=instance.objective, time_limit=limit, threads=THREADS, seed=arguments.seed
            )
            began = time.perf_counter()
            plan = solve(workload, options).plan
            yield _with_value(Run(method, limit, time.perf_counter() - began), check_plan, instance, plan)


def run_cp_sat(instance, arguments):
    """Yield a run of CP-SAT for each time limit."""
    if arguments.no_cp_sat:
        return
    limits = arguments.cp_limits or arguments.limits
    answers = cpsat.solve(instance, limits, workers=THREADS, grace_s=arguments.cp_patience, max_gb=arguments.cp_memory)
    for limit, (rows, seconds) in zip(limits, answers, strict=True):
        run = Run(CP_SAT, limit, seconds)
        if isinstance(rows, str):
            yield run._replace(remark=f"no plan: {rows}")
        else:
            yield _with_value(run, schedule_value, instance, rows)


def _with_value(run, evaluate, instance, schedule):
    """Return a run with its schedule's value, or with the reason why the schedule is rejected."""
    try:
        return run._replace(value=evaluate(instance, schedule))
    except InvalidSchedule as fault:
        return run._replace(remark=f"{REJECTED}: {fault}")


def percent_above_reference(instance, run):
    return 100 * (run.value - instance.reference) / max(1, instance.reference)


def format_run(name, instance, run):
    size = f"{len(instance.times)}x{len(instance.machines)}"
    took = "" if run.seconds is None else f"{run.seconds:.2f} s"
    result = run.remark or f"{run.value:8.0f} {percent_above_reference(instance, run):+8.2f}%"
    return f"{name:<12}{instance.name:<20}{size:>7}  {run.solver:<18}{run.limit:>5g} s {took:>9}  {result}"


def format_summary(results):
    """Yield the lines of a Markdown table. `results` maps set, solver and limit to pairs of instance and run."""
    yield "| set | reference | solver | limit | above reference | no plan | longest run |"
    yield "|---|---|---|--:|--:|--:|--:|"
    for (name, solver, limit), pairs in results.items():
        gaps = [percent_above_reference(instance, run) for instance, run in pairs if run.value is not None]
        score = f"{mean(gaps):+.2f}%" if gaps else "-"
        if 0 < len(gaps) < len(pairs):
            score += f" on {len(gaps)}"
        seconds = [run.seconds for _, run in pairs if run.seconds is not None]
        longest = f"{max(seconds):.2f} s" if seconds else "-"
        cells = name, SETS[name].reference, solver, f"{limit:g} s", score, f"{len(pairs) - len(gaps)} of {len(pairs)}"
        yield f"| {' | '.join(cells)} | {longest} |"


def positive_number(text):
    """Parse a command-line number above 0 and up to the seconds of a day."""
    if not 0 < float(text) <= 86_400:
        raise ValueError(text)
    return float(text)


def build_parser():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    add = parser.add_argument
    add("folder", nargs="?", type=Path, metavar="FOLDER")
    add("--sets", nargs="+", choices=SETS, help="default: all with a folder, else taillard")
    add("--only", nargs="+", default=["*"], metavar="PATTERN", help="instance names, such as 'ta05*'")
    add("--limits", nargs="+", type=positive_number, default=[1, 10], metavar="SECONDS", help="default: 1 10")
    add("--methods", nargs="+", choices=METHODS, default=["auto"], help="default: auto")
    add("--seed", type=int, default=0)
    add("--no-cp-sat", action="store_true", help="leave PyJobShop out")
    add("--cp-limits", nargs="+", type=positive_number, metavar="SECONDS", help="default: the same limits")
    add(
        "--cp-patience",
        type=positive_number,
        default=30,
        metavar="SECONDS",
        help="to build a model, or overrun; default: 30",
    )
    add("--cp-memory", type=positive_number, default=6, metavar="GB", help="default: 6")
    return parser


def main():
    parser = build_parser()
    arguments = parser.parse_args()
    if not arguments.no_cp_sat and not (find_spec("pyjobshop") and find_spec("psutil")):
        parser.error("PyJobShop is missing; install the extra `bench`, or give --no-cp-sat")
    try:
        chosen = [
            (name, instance)
            for name in arguments.sets or (SETS if arguments.folder else ["taillard"])
            for instance in load_instances(name, arguments.folder)
            if any(fnmatch(instance.name, pattern) for pattern in arguments.only)
        ]
    except InputError as error:
        parser.error(str(error))
    if not chosen:
        parser.error("--only matches no instance")

    warm_up()
    results = defaultdict(list)
    for name, instance in chosen:
        for runs in run_flowdispatch, run_cp_sat:
            for run in runs(instance, arguments):
                print(format_run(name, instance, run), flush=True)
                results[name, run.solver, run.limit].append((instance, run))
    print("", *format_summary(results), sep="\n")
    return int(any(run.remark.startswith(REJECTED) for pairs in results.values() for _, run in pairs))


if __name__ == "__main__":
    sys.exit(main())
