"""Load the kernels ahead of their first use, so that no time limit pays for it."""

from collections.abc import Callable
from functools import partial

import numpy as np

from flowdispatch.shop.events import OrderEvent
from flowdispatch.shop.fold import floor_with
from flowdispatch.shop.model import Product, Shop, Stage, Step
from flowdispatch.shop.settings import SolverOptions
from flowdispatch.shop.workload import Workload
from flowdispatch.solver.auto.annealing import anneal_jobs, anneal_operations
from flowdispatch.solver.auto.coarse import Coarse
from flowdispatch.solver.auto.line_search import beam_search, iterated_greedy
from flowdispatch.solver.auto.pace import Campaign, Leg
from flowdispatch.solver.builder import Builder, by_arrival
from flowdispatch.solver.jit import CACHE
from flowdispatch.solver.kernels.dispatch import decode_any_route
from flowdispatch.solver.line import Insertion, as_line
from flowdispatch.solver.problem import Problem
from flowdispatch.solver.search import Search


def warm_up(before_compiling: Callable[[], None] = lambda: None) -> None:
    """The very first time, the kernels are compiled; `before_compiling` can say so."""
    compiled = CACHE / "compiled"
    if not compiled.exists():
        before_compiling()
    problem = _poorly_ordered_line()
    builder, line = Builder(problem), as_line(problem)
    assert line is not None
    builder.from_urgency(by_arrival(problem))
    decode_any_route(problem.arrays, builder.schedule, by_arrival(problem)[None], np.zeros((1, 3)))
    Insertion(line).add(0)
    search = Search(problem, SolverOptions(), began=0, deadline=None)
    campaign = Campaign(search, builder.from_sequence(by_arrival(problem)))
    on_the_line = partial(beam_search, line), partial(iterated_greedy, line)
    for engine in (partial(anneal_jobs, Coarse(problem)), anneal_operations, *on_the_line):
        engine(Leg(campaign, thread=0, slices=1, seconds=float("inf")))
    compiled.touch()


def _poorly_ordered_line() -> Problem:
    times = {"a": (3, 1), "b": (2, 2), "c": (1, 3)}
    stages = tuple(Stage(name=name, machines=(name,)) for name in ("first", "second"))
    products = tuple(
        Product(name=name, route=tuple(Step(stage=at.name, per_unit=t) for at, t in zip(stages, row, strict=True)))
        for name, row in times.items()
    )
    orders = [OrderEvent(order_id=name, product=name, quantity=1) for name in times]
    return Problem(Workload.of(floor_with(Shop(name="line", stages=stages, products=products), orders, 0), 0))
