"""TODO: say what this module is for."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Literal

from ...shop.floor import OperationId
from ...shop.settings.signals import SignalOptions

Counter = Literal["count", "scrap"]


@dataclass
class CounterTracker:
    """The pieces that a machine's counters have shown for one operation, and that are yet to be reported."""

    options: SignalOptions
    operation: OperationId | None = None
    pieces: dict[Counter, float] = field(default_factory=lambda: defaultdict(float))
    due: float = 0
    last: dict[Counter, float] = field(default_factory=dict)

    def step(self, counter: Counter, reading: float, options: SignalOptions) -> float:
        """The pieces since the last reading. The first reading only shows where the counter stands."""
        last, self.last[counter] = self.last.get(counter, reading), reading
        return options.pieces_between(last, reading)
