"""Defines a scheduling problem that is solved once, as `solve` and `compare` do, and not kept up to date."""

from dataclasses import dataclass, field
from datetime import tzinfo
from typing import Any

from ...shop.settings.sections import SolverOptions
from ...shop.workload import Workload


@dataclass(frozen=True)
class StaticProblem:
    """A fixed workload, with what is needed to solve it and to show the result."""

    workload: Workload = field(repr=False)
    options: SolverOptions = field(repr=False)
    """The solver options of the shop file."""
    zone: tzinfo
    dated: bool
    """Whether the date of the start matters to the plan, or was given."""
    start_given: bool
    hours_per_day: float | None
    """The length of a working day, unless the shop has shifts."""
    sources: tuple[Any, ...]
    """The paths of the input files, which no output may overwrite. The analysis never looks into them."""

    @property
    def shown_zone(self) -> tzinfo | None:
        """The zone in which to show the plan, or None to show times counted from its start."""
        return self.zone if self.dated else None
