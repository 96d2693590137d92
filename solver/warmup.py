"""Loads the kernels before their first use, so that loading does not count against a time limit."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..shop.definitions import Product, Stage, Step
from ..shop.events import OrderEvent
from ..shop.model import Shop
from ..shop.settings.sections import SolverOptions
from ..shop.transitions.apply import build_floor
from ..shop.workload import Workload
from .auto.annealing import anneal_operations, anneal_sequence
from .auto.flow_shop_search import beam_search, iterated_greedy
from .auto.portfolio import Engine, Portfolio, Worker
from .auto.relaxation import Relaxation
from .decoder import Decoder, by_arrival
from .flow_shop import GrowingSequence, as_flow_shop
from .kernels.dispatch import decode_any_route
from .kernels.jit import CACHE_FOLDER
from .problem import Problem
from .search import SearchContext


def warm_up(before_compiling: Callable[[], None] = lambda: None) -> None:
    """Run every kernel of the solving methods once, on a tiny problem.

    If the kernels are not in the cache yet, `before_compiling` is called first, so that it can announce the wait.
    """
    marker = CACHE_FOLDER / "compiled"
    if not marker.exists():
        before_compiling()
    problem = _tiny_flow_shop()
    decoder = Decoder(problem)
    sequence = by_arrival(problem)
    flow_shop = as_flow_shop(problem)
    assert flow_shop is not None
    decoder.from_job_ranking(sequence)
    decode_any_route(problem.arrays, decoder.schedule, sequence[None], np.zeros((1, 3)))
    GrowingSequence(flow_shop).add(0)
    search = SearchContext(problem, SolverOptions(), began=0, deadline=None)
    portfolio = Portfolio(search, decoder.from_sequence(sequence))
    engines: list[Engine] = [
        partial(anneal_sequence, Relaxation(problem)),
        anneal_operations,
        partial(beam_search, flow_shop),
        partial(iterated_greedy, flow_shop),
    ]
    for engine in engines:
        engine(Worker(portfolio, thread=0, max_slices=1, max_seconds=float("inf")))
    marker.touch()


def _tiny_flow_shop() -> Problem:
    """Return three jobs on two machines. They arrive in a poor order, so that no engine stops before it has run."""
    times = {"a": (3, 1), "b": (2, 2), "c": (1, 3)}
    stages = tuple(Stage(name=name, machines=(name,)) for name in ("first", "second"))
    products = tuple(
        Product(name=name, route=(Step(stage="first", per_unit=first), Step(stage="second", per_unit=second)))
        for name, (first, second) in times.items()
    )
    orders = [OrderEvent(order_id=name, product=name, quantity=1) for name in times]
    floor = build_floor(Shop(name="line", stages=stages, products=products), orders, 0)
    return Problem(Workload.from_floor(floor, 0))
