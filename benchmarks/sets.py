"""The public benchmark sets: their instances as plain numbers, and as a shop with orders."""

import csv
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from flowdispatch.shop.definitions import Product, Stage, Step
from flowdispatch.shop.errors import InputError
from flowdispatch.shop.events import OrderEvent
from flowdispatch.shop.model import Shop
from flowdispatch.shop.transitions.apply import build_floor
from flowdispatch.shop.values import MINUTE
from flowdispatch.shop.workload import Workload

START = 1_803_880_800_000
"""Monday 1 March 2027, 06:00 UTC. An instance's times are minutes from here."""
TAILLARD = Path(__file__).with_name("taillard.csv")


@dataclass(frozen=True)
class Instance:
    """`times` is [jobs][stages]. With `due` the objective is total tardiness, and without it the makespan."""

    name: str
    times: list[list[int]]
    machines: list[int]
    reference: int
    permutation: bool
    due: list[int] | None = None
    changeovers: list[list[list[int]]] | None = None
    """[stages][previous job][next job]. One may run before its job arrives, and the first job needs none."""

    @property
    def objective(self):
        return "makespan" if self.due is None else "tardiness"


def taillard_times(seed, jobs, stages):
    """Taillard's generator, which draws machine by machine."""
    times, modulus = [[0] * stages for _ in range(jobs)], 2**31 - 1
    for stage in range(stages):
        for job in range(jobs):
            seed = 16807 * seed % modulus
            times[job][stage] = 1 + 99 * seed // modulus
    return times


def _taillard(row, _folder):
    jobs, stages = int(row["jobs"]), int(row["stages"])
    times = taillard_times(int(row["seed"]), jobs, stages)
    return Instance(row["instance"], times, [1] * stages, int(row["best_known"]), True)


def _hybrid(row, folder):
    machines, times = _read(folder, row, int(row["stages"]))
    return Instance(row["instance"], times, machines, int(row["cp_optimizer_3600s"]), False)


def _tardiness(row, folder):
    due, times = _read(folder, row, int(row["jobs"]))
    return Instance(row["instance"], times, [1] * len(times[0]), int(row["best_known"]), True, due)


def _changeovers(row, folder):
    jobs, stages = int(row["jobs"]), int(row["stages"])
    numbers, times = _read(folder, row, 0, stages * jobs * jobs)
    rows = [numbers[first : first + jobs] for first in range(0, len(numbers), jobs)]
    matrices = [rows[first : first + jobs] for first in range(0, len(rows), jobs)]
    return Instance(row["instance"], times, [1] * stages, int(row["best_known"]), True, changeovers=matrices)


def _read(folder, row, extra, trailing=0):
    """A file holds jobs, stages, `extra` further numbers, a row of times for each job, and `trailing` numbers."""
    path, jobs, stages = folder / f"{row['instance']}.txt", int(row["jobs"]), int(row["stages"])
    numbers = [int(word) for word in path.read_text().split()]
    if numbers[:2] != [jobs, stages] or len(numbers) != 2 + extra + jobs * stages + trailing:
        raise ValueError(f"{path.name} does not hold {jobs} jobs on {stages} stages")
    times = numbers[2 + extra :]
    others = numbers[2 : 2 + extra] + times[jobs * stages :]
    return others, [times[job * stages : (job + 1) * stages] for job in range(jobs)]


class Set(NamedTuple):
    reference: str
    instance: Callable[[dict[str, str], Path], Instance]


SETS = {
    "taillard": Set("best known", _taillard),
    "hybrid": Set("CP Optimizer, 1 h", _hybrid),
    "tardiness": Set("best known", _tardiness),
    "changeovers": Set("best known", _changeovers),
}


def instances(name, folder=None):
    """The instances in `folder/name/reference.csv`. Taillard's need no folder."""
    if folder is None and name != "taillard":
        raise InputError(f"the set {name} needs a folder")
    table = TAILLARD if folder is None else folder / name / "reference.csv"
    try:
        rows = csv.DictReader(line for line in table.read_text().splitlines() if not line.startswith("#"))
        return [SETS[name].instance(row, table.parent) for row in rows]
    except KeyError as error:
        raise InputError(f"{table}: the column {error} is missing") from None
    except (OSError, TypeError, ValueError) as error:
        raise InputError(f"{table}: {error}") from None


def workload_of(instance):
    """Job 7 is the order "7", and the second machine of the first stage is "0-1"."""
    stages = [
        Stage(name=str(stage), machines=[f"{stage}-{machine}" for machine in range(count)])
        for stage, count in enumerate(instance.machines)
    ]
    products = [
        Product(name=str(job), route=[Step(stage=str(stage), per_unit=time) for stage, time in enumerate(row)])
        for job, row in enumerate(instance.times)
    ]
    due = [START + minutes * MINUTE for minutes in instance.due] if instance.due else [None] * len(products)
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
    return Workload.of(build_floor(shop, orders, START), START)


def rows_of(plan):
    """A plan for `workload_of` in the instance's own terms: job, stage, machine, start and end."""
    return [
        (int(job), *map(int, machine.split("-")), (start - START) / MINUTE, (end - START) / MINUTE)
        for job, _, machine, start, end, _, _ in plan.operations
    ]
