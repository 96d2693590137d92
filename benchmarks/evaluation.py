"""Measures what one plan's evaluation costs, on a plain shop and on one with shifts, eligibility and due dates.

    .venv/bin/python -m benchmarks.evaluation [--orders 50 200 2000]

The shops are those of scale.py. `exact` decodes a job sequence in milliseconds, as the classic methods do. `lanes`
is one annealing step of `auto`, divided by the sixteen plans that it tries. Each figure is the best of five rounds.
"""

import argparse
import timeit

import numpy as np

from benchmarks.scale import order_book
from flowdispatch.solver.auto.annealing import new_sequence_state
from flowdispatch.solver.auto.annealing_setup import scalar_objective
from flowdispatch.solver.auto.relaxation import Relaxation
from flowdispatch.solver.decoder import Decoder
from flowdispatch.solver.kernels.simd.sequence_annealing import run_sequence_annealing
from flowdispatch.solver.kernels.simd.vector import LANES
from flowdispatch.solver.problem import Problem
from flowdispatch.solver.warmup import warm_up


def measure_microseconds(orders, *, full):
    """Return the microseconds that each kernel needs for one plan."""
    problem = Problem(order_book(orders, full=full))
    random = np.random.default_rng(1)
    count = 40_000 // orders
    decoder = Decoder(problem)
    quantised = Relaxation(problem).quantised
    sequences = random.permuted(np.tile(np.arange(orders), (count, 1)), axis=1)
    state = new_sequence_state(quantised, sequences[0], random)
    objective = scalar_objective(problem, 0 if full else 1, np.zeros(3))
    exact = min(timeit.repeat(lambda: decoder.score_sequences(sequences), number=1, repeat=5))
    lanes = min(
        timeit.repeat(lambda: run_sequence_annealing(quantised, state, objective, 1.0, 4 * count), number=1, repeat=5)
    )
    return {"exact": 1e6 * exact / count, "lanes": 1e6 * lanes / (4 * count * LANES)}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--orders", nargs="+", type=int, default=[50, 200, 2000])
    arguments = parser.parse_args()
    if not 2 <= min(arguments.orders) <= max(arguments.orders) <= 2047:
        parser.error("--orders must be from 2 to 2047")
    warm_up()
    print("| orders | kernel | plain | full | ratio |\n|--:|---|--:|--:|--:|")
    for orders in arguments.orders:
        plain = measure_microseconds(orders, full=False)
        full = measure_microseconds(orders, full=True)
        for kernel in plain:
            figures = f"{plain[kernel]:.2f} µs | {full[kernel]:.2f} µs | {full[kernel] / plain[kernel]:.1f}"
            print(f"| {orders} | {kernel} | {figures} |")


if __name__ == "__main__":
    main()
