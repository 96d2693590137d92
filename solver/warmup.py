"""Load the kernels ahead of their first use, so that no time limit pays for it."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..shop.definitions import Product, Stage, Step
from ..shop.events import OrderEvent
from ..shop.model import Shop
from ..shop.settings.sections import SolverOptions
from ..shop.transitions.apply import build_floor
from ..shop.workload import Workload
from .auto.annealing import anneal_jobs, anneal_operations
from .auto.flow_shop_search import beam_search, iterated_greedy
from .auto.portfolio import Campaign, Leg
from .auto.relaxation import Relaxation
from .decoder import Decoder, by_arrival
from .flow_shop import GrowingSequence, as_flow_shop
from .kernels.dispatch import decode_any_route
from .kernels.jit import CACHE_FOLDER
from .problem import Problem
from .search import SearchContext


def warm_up(before_compiling: Callable[[], None] = lambda: None) -> None:
    """The very first time, the kernels are compiled; `before_compiling` can say so."""
    compiled = CACHE_FOLDER / "compiled"
    if not compiled.exists():
        before_compiling()
    problem = _poorly_ordered_line()
    builder, line = Decoder(problem), as_flow_shop(problem)
    assert line is not None
    builder.from_urgency(by_arrival(problem))
    decode_any_route(problem.arrays, builder.schedule, by_arrival(problem)[None], np.zeros((1, 3)))
    GrowingSequence(line).add(0)
    search = SearchContext(problem, SolverOptions(), began=0, deadline=None)
    campaign = Campaign(search, builder.from_sequence(by_arrival(problem)))
    on_the_line = partial(beam_search, line), partial(iterated_greedy, line)
    for engine in (partial(anneal_jobs, Relaxation(problem)), anneal_operations, *on_the_line):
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
    return Problem(Workload.of(build_floor(Shop(name="line", stages=stages, products=products), orders, 0), 0))
