"""Keeps the latest measured runs of each step of the shop's products."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from ...shop.definitions import Product, Step
from ...shop.model import Shop
from ...shop.order import Order
from ...shop.transitions.renames import Renames

MAX_OBSERVATIONS = 120
"""How many of the latest runs of each step, and breakdowns of each machine, are kept."""
_MAX_WITHDRAWN_RUNS = 20
"""How many of a step's withdrawn runs an undo can bring back."""


class StepKey(NamedTuple):
    """Identifies a step in a way that, unlike its number, outlasts an edit of the route."""

    product: str
    stage: str
    earlier_visits: int
    """How often the route has been at that stage before."""

    @classmethod
    def of(cls, product: Product, position: int) -> StepKey:
        """Return the key of the step at a position in a product's route."""
        stage = product.route[position].stage
        return cls(product.name, stage, sum(earlier.stage == stage for earlier in product.route[:position]))

    def renamed(self, renames: Renames) -> StepKey:
        product = renames.products.get(self.product, self.product)
        return self._replace(product=product, stage=renames.stages.get(self.stage, self.stage))


def steps_by_key(shop: Shop) -> dict[StepKey, tuple[int, Step]]:
    """Return every step of a shop, with its number from 1."""
    return {
        StepKey.of(product, position): (position + 1, step)
        for product in shop.products
        for position, step in enumerate(product.route)
    }


def find_step_key(shop: Shop, order: Order, step: int) -> StepKey | None:
    """Return the product's step that an order's step is a copy of, or None if the step is the order's own."""
    product = shop.product.get(order.product)
    origin = order.steps[step].origin
    if product is None or origin is None or order.has_own_route or origin >= len(product.route):
        return None
    return StepKey.of(product, origin) if product.route[origin].stage == order.steps[step].stage else None


class MeasuredRun(NamedTuple):
    """One machine's measured work on one step of one order. The step ended `at` an instant, with the event `serial`."""

    serial: int
    at: int
    order_id: str
    machine: str
    worked_ms: int
    pieces: float
    loads: int
    includes_setup: bool
    covers_most_pieces: bool
    """Whether at least half of the step's pieces were measured."""


class _WithdrawnRun(NamedTuple):
    """A run that the event numbered `serial` has shown to be wrong."""

    serial: int
    run: MeasuredRun


@dataclass(slots=True)
class StepRuns:
    """The latest runs of one step. `left_out` holds the serials at which it ended with nothing measured."""

    runs: deque[MeasuredRun] = field(default_factory=lambda: deque(maxlen=MAX_OBSERVATIONS))
    left_out: deque[int] = field(default_factory=lambda: deque(maxlen=MAX_OBSERVATIONS))
    _withdrawn: deque[_WithdrawnRun] = field(default_factory=lambda: deque(maxlen=_MAX_WITHDRAWN_RUNS))

    def withdraw(self, order: Order, serial: int) -> None:
        """Remove an order's runs. Those of an earlier order with the same id stay."""
        for run in [run for run in self.runs if run.order_id == order.id and run.at >= order.received]:
            self.runs.remove(run)
            self._withdrawn.append(_WithdrawnRun(serial, run))

    def undo(self, serial: int) -> None:
        """Take back what the event numbered `serial` has added or withdrawn."""
        restored = [entry for entry in self._withdrawn if entry.serial == serial]
        for entry in restored:
            self._withdrawn.remove(entry)
        if restored or (self.runs and self.runs[-1].serial >= serial):
            kept = (run for run in self.runs if run.serial != serial)
            self._set_runs((*kept, *(entry.run for entry in restored)))
        if serial in self.left_out:
            self.left_out = deque((each for each in self.left_out if each != serial), MAX_OBSERVATIONS)

    def rename_machines(self, renames: Renames) -> None:
        self._set_runs(run._replace(machine=renames.machines.get(run.machine, run.machine)) for run in self.runs)

    def _set_runs(self, runs: Iterable[MeasuredRun]) -> None:
        self.runs = deque(sorted(runs, key=lambda run: run.serial), MAX_OBSERVATIONS)
