"""What a question is asked about: the floor and the order of work in force."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from ..shop.floor import Floor
from ..shop.plan import Placement, Plan
from ..shop.settings.sections import Settings
from ..shop.workload import Workload
from ..sim.check import PlanRejected, verify_plan
from ..solver.replan import retime
from ..solver.stability import StabilityPolicy, lists_by_machine, stability_policy
from .plan_snapshot import PlanSnapshot


@dataclass(frozen=True)
class QueryContext:
    """`placements` are the live plan's, and `reserve` is that of its workload. `promised` names orders."""

    floor: Floor
    placements: Sequence[Placement]
    settings: Settings
    now: int
    reserve: float = 0
    committed: Sequence[str] = ()

    @classmethod
    def from_snapshot(cls, snapshot: PlanSnapshot, settings: Settings, now: int) -> Self:
        """Unpack a plan snapshot in a worker. The time is never earlier than the plan's own."""
        return cls(snapshot.floor(), snapshot.placements(), settings, max(now, snapshot.now), snapshot.reserve)

    def workload(self, floor: Floor | None = None) -> Workload:
        return replace(Workload.of(floor or self.floor, self.now), reserve=self.reserve)

    def live_plan(self) -> Plan:
        """The live plan, slid to `now`."""
        return retime(self.workload(), self.placements)

    def stability(self, floor: Floor | None = None) -> StabilityPolicy | None:
        """By the time that anyone acts on an answer, the heads of the live lists have been seen."""
        return stability_policy(
            floor or self.floor, self.now, lists_by_machine(self.placements), self.settings.dispatch
        )


def require_checked(workload: Workload, proposal: Plan) -> Plan:
    """Verify the plan behind an answer against the caller's own workload. Raise PlanRejected for a fault."""
    try:
        return verify_plan(workload, proposal)
    except PlanRejected as fault:
        raise PlanRejected(f"the plan behind the answer failed its check, so there is no answer: {fault}") from None
