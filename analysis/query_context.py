"""Holds the state on which a query is answered, and checks the plans behind an answer."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from ..shop.floor import Floor
from ..shop.plan import Placement, Plan
from ..shop.settings.sections import Settings
from ..shop.transitions.conclusions import renumber_placements
from ..shop.workload import Workload
from ..sim.check import PlanRejected, verify_plan
from ..solver.replan import retime
from ..solver.stability import StabilityPolicy, lists_by_machine, stability_policy
from .plan_snapshot import PlanSnapshot


@dataclass(frozen=True)
class QueryContext:
    """The floor, the live order of work and the settings at the time of a query."""

    floor: Floor
    placements: Sequence[Placement]
    """The order of work in the live plan."""
    settings: Settings
    now: int
    reserve: float = 0
    """The reserve of the live plan's workload."""
    committed: Sequence[str] = ()
    """The ids of the orders whose quoted due dates the daemon protects."""

    @classmethod
    def from_snapshot(cls, snapshot: PlanSnapshot, settings: Settings, now: int) -> Self:
        """Unpack a plan snapshot in a worker. The time is never earlier than the plan's own."""
        return cls(snapshot.floor(), snapshot.placements(), settings, max(now, snapshot.now), snapshot.reserve)

    def workload(self, floor: Floor | None = None) -> Workload:
        """Return the open work on the live floor, or on a changed copy of it."""
        return replace(Workload.from_floor(floor or self.floor, self.now), reserve=self.reserve)

    def live_plan(self) -> Plan:
        """Return the live order of work, timed from `now`."""
        return retime(self.workload(), self.placements)

    def placements_on(self, floor: Floor) -> Sequence[Placement]:
        """Return the live order of work for a changed copy of the floor, in which steps may have other numbers."""
        return renumber_placements(self.placements, self.floor, floor)

    def stability(self, floor: Floor | None = None) -> StabilityPolicy | None:
        """Return the stability policy for the live floor, or for a changed copy of it.

        The heads of all live lists count as seen, because they will be by the time that anyone acts on an answer.
        """
        lists = lists_by_machine(self.placements_on(floor or self.floor))
        return stability_policy(floor or self.floor, self.now, lists, self.settings.dispatch)


def require_checked(workload: Workload, proposal: Plan) -> Plan:
    """Verify the plan behind an answer against the caller's own workload. Raise PlanRejected for a fault."""
    try:
        return verify_plan(workload, proposal)
    except PlanRejected as fault:
        raise PlanRejected(f"the plan behind the answer failed its check, so there is no answer: {fault}") from None
