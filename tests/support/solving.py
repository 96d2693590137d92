"""TODO: say what this module is for."""

import numpy as np

from flowdispatch.shop.settings.sections import SolverOptions
from flowdispatch.sim.check import find_fault
from flowdispatch.solver.api import solve
from tests.support.builders import make_shop, order, workload_of


def solve_and_verify(workload, method="auto", iterations=10, **options):
    result = solve(workload, SolverOptions(method=method, iterations=iterations, **options))
    assert find_fault(result.plan) is None
    return result


def random_workload(jobs, machines, seed=1):
    times = np.random.default_rng(seed).integers(1, 100, (jobs, len(machines))).tolist()
    stages = {f"s{n}": count for n, count in enumerate(machines)}
    shop = make_shop(stages, {f"p{n}": dict(zip(stages, row, strict=True)) for n, row in enumerate(times)})
    return workload_of(shop, *(order(f"o{n}", f"p{n}") for n in range(jobs)))
