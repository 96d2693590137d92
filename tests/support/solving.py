"""Helps the solver's tests to draw workloads and to solve them with every plan checked."""

import numpy as np

from flowdispatch.shop.settings.sections import SolverOptions
from flowdispatch.sim.check import find_fault
from flowdispatch.solver.api import solve
from tests.support.builders import make_shop, order, workload_of


def solve_and_verify(workload, method="auto", iterations=10, **options):
    """Solve a workload, assert that the simulation confirms the plan, and return the result."""
    result = solve(workload, SolverOptions(method=method, iterations=iterations, **options))
    assert find_fault(result.plan) is None
    return result


def random_workload(jobs, machines, seed=1):
    """Return `jobs` orders with random times, in a shop that has `machines[n]` machines at stage n."""
    times = np.random.default_rng(seed).integers(1, 100, (jobs, len(machines))).tolist()
    stages = {f"s{n}": count for n, count in enumerate(machines)}
    shop = make_shop(stages, {f"p{n}": dict(zip(stages, row, strict=True)) for n, row in enumerate(times)})
    return workload_of(shop, *(order(f"o{n}", f"p{n}") for n in range(jobs)))
