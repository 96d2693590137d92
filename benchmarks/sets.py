"""Loads the instances of the public benchmark sets as plain numbers, and turns them into shops with orders."""

import csv
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from benchmarks.recheck import Row
from flowdispatch.shop.definitions import Product, Stage, Step
from flowdispatch.shop.errors import InputError
from flowdispatch.shop.events import OrderEvent
from flowdispatch.shop.model import Shop
from flowdispatch.shop.transitions.apply import build_floor
from flowdispatch.shop.values import MINUTE_MS
from flowdispatch.shop.workload import Workload

START = 1_803_880_800_000
"""Monday 1 March 2027, 06:00 UTC. An instance's times are minutes from here."""
TAILLARD = Path(__file__).with_name("taillard.csv")


@dataclass(frozen=True)
class Instance:
    """One benchmark instance. With `due` the objective is total tardiness, and without it the makespan."""

    name: str
    times: list[list[int]]
    """[jobs][stages]"""
    machines: list[int]
    """The number of machines at each stage."""
    reference: int
    """The published value that results are compared with."""
    permutation: bool
    """Whether all machines must take the jobs in one order."""
    due: list[int] | None = None
    changeovers: list[list[list[int]]] | None = None
    """[stages][previous job][next job]. One may run before its job arrives, and the first job needs none."""

    @property
    def objective(self):
        return "makespan" if self.due is None else "tardiness"


def taillard_times(seed, jobs, stages):
    """Return the times from Taillard's generator, which draws them machine by machine."""
    times = [[0] * stages for _ in range(jobs)]
    modulus = 2**31 - 1
    for stage in range(stages):
        for job in range(jobs):
            seed = 16807 * seed % modulus
            times[job][stage] = 1 + 99 * seed // modulus
    return times


def _generate_taillard(row, _folder):
    jobs = int(row["jobs"])
    stages = int(row["stages"])
    times = taillard_times(int(row["seed"]), jobs, stages)
    return Instance(row["instance"], times, [1] * stages, int(row["best_known"]), permutation=True)


def _read_hybrid(row, folder):
    machines, times = _read_numbers(folder, row, int(row["stages"]))
    return Instance(row["instance"], times, machines, int(row["cp_optimizer_3600s"]), permutation=False)


def _read_tardiness(row, folder):
    due, times = _read_numbers(folder, row, int(row["jobs"]))
    return Instance(row["instance"], times, [1] * len(times[0]), int(row["best_known"]), permutation=True, due=due)


def _read_changeovers(row, folder):
    jobs = int(row["jobs"])
    stages = int(row["stages"])
    numbers, times = _read_numbers(folder, row, 0, stages * jobs * jobs)
    rows = [numbers[first : first + jobs] for first in range(0, len(numbers), jobs)]
    matrices = [rows[first : first + jobs] for first in range(0, len(rows), jobs)]
    return Instance(
        row["instance"], times, [1] * stages, int(row["best_known"]), permutation=True, changeovers=matrices
    )


def _read_numbers(folder, row, leading, trailing=0):
    """Return an instance file's other numbers, and its table of times.

    The file holds jobs, stages, `leading` further numbers, a row of times for each job, and `trailing` numbers.
    """
    path = folder / f"{row['instance']}.txt"
    jobs = int(row["jobs"])
    stages = int(row["stages"])
    numbers = [int(word) for word in path.read_text().split()]
    if numbers[:2] != [jobs, stages] or len(numbers) != 2 + leading + jobs * stages + trailing:
        raise ValueError(f"{path.name} does not hold {jobs} jobs on {stages} stages")
    times = numbers[2 + leading :]
    others = numbers[2 : 2 + leading] + times[jobs * stages :]
    return others, [times[job * stages : (job + 1) * stages] for job in range(jobs)]


class BenchmarkSet(NamedTuple):
    reference: str
    """Where the reference values come from."""
    read_instance: Callable[[dict[str, str], Path], Instance]
    """Makes an instance from its row of reference.csv and the set's folder."""


SETS = {
    "taillard": BenchmarkSet("best known", _generate_taillard),
    "hybrid": BenchmarkSet("CP Optimizer, 1 h", _read_hybrid),
    "tardiness": BenchmarkSet("best known", _read_tardiness),
    "changeovers": BenchmarkSet("best known", _read_changeovers),
}


def load_instances(name, folder=None):
    """Return the instances that `folder/name/reference.csv` lists. Taillard's set needs no folder."""
    if folder is None and name != "taillard":
        raise InputError(f"the set {name} needs a folder")
    table = TAILLARD if folder is None else folder / name / "reference.csv"
    try:
        rows = csv.DictReader(line for line in table.read_text().splitlines() if not line.startswith("#"))
        return [SETS[name].read_instance(row, table.parent) for row in rows]
    except KeyError as error:
        raise InputError(f"{table}: the column {error} is missing") from None
    except (OSError, TypeError, ValueError) as error:
        raise InputError(f"{table}: {error}") from None


def workload_of(instance):
    """Return an instance as a workload. Job 7 is the order "7", and the first stage's second machine is "0-1"."""
    stages = [
        Stage(name=str(stage), machines=[f"{stage}-{machine}" for machine in range(count)])
        for stage, count in enumerate(instance.machines)
    ]
    products = [
        Product(name=str(job), route=[Step(stage=str(stage), per_unit=time) for stage, time in enumerate(row)])
        for job, row in enumerate(instance.times)
    ]
    due = [START + minutes * MINUTE_MS for minutes in instance.due] if instance.due else [None] * len(products)
    orders = [OrderEvent(order_id=str(job), product=str(job), quantity=1, due=at) for job, at in enumerate(due)]
    changeovers = [
        {
            "stage": str(stage),
            "families": [product.name for product in products],
            "matrix": [[time * (to != last) for to, time in enumerate(row)] for last, row in enumerate(matrix)],
            "ahead": True,
        }
        for stage, matrix in enumerate(instance.changeovers or ())
    ]
    shop = Shop(name=instance.name, stages=stages, products=products, changeovers=changeovers)
    return Workload.from_floor(build_floor(shop, orders, START), START)


def rows_of(plan):
    """Return a plan for `workload_of(instance)` in the instance's own terms."""
    rows = []
    for operation in plan.operations:
        stage, machine = map(int, operation.machine.split("-"))
        start = (operation.start - START) / MINUTE_MS
        end = (operation.end - START) / MINUTE_MS
        rows.append(Row(int(operation.order_id), stage, machine, start, end))
    return rows
