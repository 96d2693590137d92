"""Detects machines that flap: they keep stopping and starting. Work is placed as if they were down until that ends."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from ...shop.messages.reasons import make_cause
from ...shop.model import Shop
from ...shop.settings.sections import DispatchOptions
from ...shop.values import MINUTE_MS
from ...shop.workload import Workload
from .deadlines import Deadline

MIN_CHANGES_TO_FLAP = 3
"""A machine flaps after so many changes of state, each within the flap time of the one before: down, up and down."""
DEFAULT_FLAP_TIME_MS = 10 * MINUTE_MS


class ChangeSeries(NamedTuple):
    """A machine's changes of state in a row, and the instant at which the series ends unless another change comes."""

    changes: int
    ends_at: int


@dataclass(frozen=True)
class FlapTracker:
    """The recent changes of state of each machine. It is immutable, so a batch of events is easy to undo."""

    series: Mapping[str, ChangeSeries] = field(default_factory=dict)

    def with_change(self, machine: str, now: int, options: DispatchOptions, shop: Shop) -> FlapTracker:
        """Return the tracker after a machine has gone up or down."""
        flap_time_ms = DEFAULT_FLAP_TIME_MS if options.flap_time is None else round(options.flap_time * shop.unit_ms)
        ongoing = {name: series for name, series in self.series.items() if series.ends_at > now}
        earlier_changes = ongoing[machine].changes if machine in ongoing else 0
        ongoing[machine] = ChangeSeries(earlier_changes + 1, now + flap_time_ms)
        return FlapTracker(ongoing)

    def flapping_machines(self, now: int) -> dict[str, int]:
        """Return the machines that flap, each with the instant at which it will count as stable again."""
        return {
            machine: series.ends_at
            for machine, series in self.series.items()
            if series.changes >= MIN_CHANGES_TO_FLAP and series.ends_at > now
        }

    def deadlines(self, now: int) -> list[Deadline]:
        """Return a deadline for the end of each machine's flapping, when it may get work again."""
        return [
            Deadline(ends_at, make_cause("flapping_stopped", machine=machine))
            for machine, ends_at in self.flapping_machines(now).items()
        ]

    def with_flapping_machines_down(self, workload: Workload) -> Workload:
        """Return the workload with every flapping machine down. It is the same object if none of them is up."""
        floor = workload.floor
        for machine in self.flapping_machines(workload.now):
            if machine in floor.machines and not floor.machines[machine].down:
                floor = floor.with_machine(machine, replace(floor.machines[machine], down_since=workload.now))
        return workload if floor is workload.floor else replace(workload, floor=floor)
