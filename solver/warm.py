"""Load the kernels ahead of their first use, so that no time limit pays for it."""

from collections.abc import Callable

from flowdispatch.shop.events import OrderEvent
from flowdispatch.shop.fold import floor_with
from flowdispatch.shop.model import Product, Shop, Stage, Step
from flowdispatch.shop.workload import Workload
from flowdispatch.solver.builder import Builder, by_arrival
from flowdispatch.solver.jit import CACHE
from flowdispatch.solver.problem import Problem


def warm_up(before_compiling: Callable[[], None] = lambda: None) -> None:
    """The very first time, the kernels are compiled; `before_compiling` can say so."""
    compiled = CACHE / "compiled"
    if not compiled.exists():
        before_compiling()
    product = Product(name="product", route=(Step(stage="stage", per_unit=1),))
    shop = Shop(name="shop", stages=(Stage(name="stage", machines=("machine",)),), products=(product,))
    orders = [OrderEvent(order_id=name, product=product.name, quantity=1) for name in "ab"]
    problem = Problem(Workload.of(floor_with(shop, orders, 0), 0))
    builder = Builder(problem)
    builder.from_sequence(by_arrival(problem))
    builder.from_urgency(by_arrival(problem))
    compiled.touch()
