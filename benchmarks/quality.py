"""Quality per second on public benchmark sets, beside PyJobShop with CP-SAT.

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
from benchmarks.recheck import BadPlan, value_of
from benchmarks.sets import SETS, instances, rows_of, workload_of
from flowdispatch.shop.errors import InputError
from flowdispatch.shop.settings.sections import SolverOptions
from flowdispatch.shop.values import MINUTE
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


def checked_value(instance, plan):
    try:
        plan = verify_plan(workload_of(instance), plan)
    except PlanRejected as fault:
        raise BadPlan(fault) from None
    value = value_of(instance, rows_of(plan))
    claimed = (plan.makespan if instance.due is None else sum(plan.tardiness.values())) / MINUTE
    if value != claimed:
        raise BadPlan(f"it claims {claimed:g} but gives {value:g}")
    return value


def our_runs(instance, arguments):
    workload = workload_of(instance)
    for method in arguments.methods:
        for limit in arguments.limits:
            options = SolverOptions(
                method=method, objective=instance.objective, time_limit=limit, threads=THREADS, seed=arguments.seed
            )
            began = time.perf_counter()
            plan = solve(workload, options).plan
            yield _judged(Run(method, limit, time.perf_counter() - began), checked_value, instance, plan)


def cp_sat_runs(instance, arguments):
    if arguments.no_cp_sat:
        return
    limits = arguments.cp_limits or arguments.limits
    answers = cpsat.solve(
        instance, limits, workers=THREADS, patience=arguments.cp_patience, gigabytes=arguments.cp_memory
    )
    for limit, (rows, seconds) in zip(limits, answers, strict=True):
        run = Run(CP_SAT, limit, seconds)
        yield (
            run._replace(remark=f"no plan: {rows}") if isinstance(rows, str) else _judged(run, value_of, instance, rows)
        )


def _judged(run, judge, instance, schedule):
    try:
        return run._replace(value=judge(instance, schedule))
    except BadPlan as fault:
        return run._replace(remark=f"{REJECTED}: {fault}")


def above(instance, run):
    return 100 * (run.value - instance.reference) / max(1, instance.reference)


def line(name, instance, run):
    size = f"{len(instance.times)}x{len(instance.machines)}"
    took = "" if run.seconds is None else f"{run.seconds:.2f} s"
    result = run.remark or f"{run.value:8.0f} {above(instance, run):+8.2f}%"
    return f"{name:<12}{instance.name:<20}{size:>7}  {run.solver:<18}{run.limit:>5g} s {took:>9}  {result}"


def summary(results):
    """`results` holds the pairs of instance and run under each set, solver and limit."""
    yield "| set | reference | solver | limit | above reference | no plan | longest run |"
    yield "|---|---|---|--:|--:|--:|--:|"
    for (name, solver, limit), pairs in results.items():
        gaps = [above(instance, run) for instance, run in pairs if run.value is not None]
        score = f"{mean(gaps):+.2f}%" if gaps else "-"
        if 0 < len(gaps) < len(pairs):
            score += f" on {len(gaps)}"
        seconds = [run.seconds for _, run in pairs if run.seconds is not None]
        longest = f"{max(seconds):.2f} s" if seconds else "-"
        cells = name, SETS[name].reference, solver, f"{limit:g} s", score, f"{len(pairs) - len(gaps)} of {len(pairs)}"
        yield f"| {' | '.join(cells)} | {longest} |"


def positive(text):
    if not 0 < float(text) <= 86_400:
        raise ValueError(text)
    return float(text)


def command_line():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    add = parser.add_argument
    add("folder", nargs="?", type=Path, metavar="FOLDER")
    add("--sets", nargs="+", choices=SETS, help="default: all with a folder, else taillard")
    add("--only", nargs="+", default=["*"], metavar="PATTERN", help="instance names, such as 'ta05*'")
    add("--limits", nargs="+", type=positive, default=[1, 10], metavar="SECONDS", help="default: 1 10")
    add("--methods", nargs="+", choices=METHODS, default=["auto"], help="default: auto")
    add("--seed", type=int, default=0)
    add("--no-cp-sat", action="store_true", help="leave PyJobShop out")
    add("--cp-limits", nargs="+", type=positive, metavar="SECONDS", help="default: the same limits")
    add("--cp-patience", type=positive, default=30, metavar="SECONDS", help="to build a model, or overrun; default: 30")
    add("--cp-memory", type=positive, default=6, metavar="GB", help="default: 6")
    return parser


def main():
    parser = command_line()
    arguments = parser.parse_args()
    if not arguments.no_cp_sat and not (find_spec("pyjobshop") and find_spec("psutil")):
        parser.error("PyJobShop is missing; install the extra `bench`, or give --no-cp-sat")
    try:
        chosen = [
            (name, instance)
            for name in arguments.sets or (SETS if arguments.folder else ["taillard"])
            for instance in instances(name, arguments.folder)
            if any(fnmatch(instance.name, pattern) for pattern in arguments.only)
        ]
    except InputError as error:
        parser.error(str(error))
    if not chosen:
        parser.error("--only matches no instance")

    warm_up()
    results = defaultdict(list)
    for name, instance in chosen:
        for runs in our_runs, cp_sat_runs:
            for run in runs(instance, arguments):
                print(line(name, instance, run), flush=True)
                results[name, run.solver, run.limit].append((instance, run))
    print("", *summary(results), sep="\n")
    return int(any(run.remark.startswith(REJECTED) for pairs in results.values() for _, run in pairs))


if __name__ == "__main__":
    sys.exit(main())
