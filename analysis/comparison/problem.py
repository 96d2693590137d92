"""TODO: say what this module is for."""

from dataclasses import dataclass, field
from datetime import tzinfo
from pathlib import Path

from ...shop.settings.sections import SolverOptions
from ...shop.workload import Workload


@dataclass(frozen=True)
class StaticProblem:
    """`options` are the shop file's. Times are shown in `zone`; `dated` says that the start matters or was given."""

    workload: Workload = field(repr=False)
    options: SolverOptions = field(repr=False)
    zone: tzinfo
    dated: bool
    start_given: bool
    hours_per_day: float | None
    """The length of a working day, unless the shop has shifts."""
    sources: tuple[Path, ...]

    @property
    def shown_zone(self) -> tzinfo | None:
        """The zone in which people see the plan, or None if they are better served by times from its start."""
        return self.zone if self.dated else None
