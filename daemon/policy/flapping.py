"""Machines that keep stopping and starting. Work is placed as if they were down, until they have settled."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from ...shop.messages.reasons import make_cause
from ...shop.model import Shop
from ...shop.settings.sections import DispatchOptions
from ...shop.values import MINUTE
from ...shop.workload import Workload
from .deadlines import Deadline

CHANGES = 3
"""Changes of state that make a machine flap, if each comes within the flap time of the last: down, up and down."""
FLAP_TIME = 10 * MINUTE


@dataclass(frozen=True)
class FlapTracker:
    """For each machine, its changes of state in a row, and when it will count as settled."""

    recent: Mapping[str, tuple[int, int]] = field(default_factory=dict)

    def after(self, machine: str, now: int, options: DispatchOptions, shop: Shop) -> "FlapTracker":
        span = FLAP_TIME if options.flap_time is None else round(options.flap_time * shop.unit_ms)
        recent = {name: each for name, each in self.recent.items() if each[1] > now}
        return FlapTracker(recent | {machine: (recent.get(machine, (0, 0))[0] + 1, now + span)})

    def machines(self, now: int) -> dict[str, int]:
        """Those that flap, each with the instant at which it will have settled."""
        return {name: until for name, (count, until) in self.recent.items() if count >= CHANGES and until > now}

    def deadlines(self, now: int) -> list[Deadline]:
        return [
            Deadline(until, make_cause("flapping_stopped", machine=name)) for name, until in self.machines(now).items()
        ]

    def steadied(self, workload: Workload) -> Workload:
        """The workload with every flapping machine down. It is the very same one if none of them is up."""
        floor = workload.floor
        for name in self.machines(workload.now):
            if name in floor.machines and not floor.machines[name].down:
                floor = floor.with_machine(name, replace(floor.machines[name], down_since=workload.now))
        return workload if floor is workload.floor else replace(workload, floor=floor)
