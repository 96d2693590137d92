"""Defines the record of what really happened in the untidy factory. Instants are epoch milliseconds."""

from dataclasses import dataclass, field
from typing import Literal

from ...shop.definitions import Step
from ...shop.model import Shop

StintKind = Literal["regular", "sample", "rework"]
"""A `sample` inspects a few pieces in the middle of a step, and `rework` mends some. Neither advances the order."""

StintEnding = Literal["continues", "set_aside", "lot_complete", "complete"]
"""What follows a stint.

- `continues`: the order stays on the machine, as at a change of shift.
- `set_aside`: the order leaves the machine, and the step goes on later.
- `lot_complete`: a part of the order is packed and shipped.
- `complete`: this machine has nothing more to do for the step.
"""


@dataclass(eq=False)
class Visit:
    """A step that an order really goes through. `usual_step` is its position in the part's route, if it has one."""

    step: Step
    usual_step: int | None
    is_shared: bool = False
    """Whether two machines work on it side by side, each of which then counts its own pieces."""


@dataclass(eq=False)
class Stint:
    """One worker's unbroken work on one order at one machine. `standard_ms` is the standard time for that work."""

    order_id: str
    visit: Visit
    kind: StintKind
    machine: str
    operator: str
    start: int
    end: int
    good: int
    scrap: int
    standard_ms: int
    ending: StintEnding = "continues"


@dataclass(eq=False)
class TrueOrder:
    """An order, the route that it really took, and its stints in the order of their starts."""

    id: str
    product: str
    quantity: int
    arrival: int
    due: int
    visits: list[Visit]
    stints: list[Stint] = field(default_factory=list)

    @property
    def end(self) -> int:
        """When the last work on the order ended."""
        return max(stint.end for stint in self.stints)

    def regular_stints(self, visit: Visit) -> list[Stint]:
        return [stint for stint in self.stints if stint.visit is visit and stint.kind == "regular"]

    def work_left_ms(self, now: int) -> float:
        """Return the standard time of all work that is done after `now`, whether or not anybody can foresee it."""
        return sum(
            stint.standard_ms * min(1, (stint.end - now) / (stint.end - stint.start))
            for stint in self.stints
            if stint.end > now
        )


@dataclass
class History:
    """A run of the untidy factory, in which every order was finished."""

    shop: Shop
    orders: dict[str, TrueOrder]

    @property
    def stints(self) -> list[Stint]:
        """All stints, in the order of their starts."""
        return sorted((stint for order in self.orders.values() for stint in order.stints), key=lambda each: each.start)
