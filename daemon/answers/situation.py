"""What a question is asked about: the floor and the order of work in force, in a form that another process can take."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from flowdispatch.daemon.calm import Attention
from flowdispatch.daemon.offline.planning import FailedCheck
from flowdispatch.shop.floor import Floor
from flowdispatch.shop.model import Shop
from flowdispatch.shop.plan import Placement, Plan
from flowdispatch.shop.settings import Settings
from flowdispatch.shop.workload import Workload
from flowdispatch.sim.replay import check
from flowdispatch.solver.api import Calm, retime


@dataclass(frozen=True)
class Situation:
    """`placements` are the live plan's, and `reserve` is that of its workload. `promised` names orders."""

    floor: Floor
    placements: Sequence[Placement]
    settings: Settings
    now: int
    reserve: float = 0
    promised: Sequence[str] = ()

    def workload(self, floor: Floor | None = None) -> Workload:
        return replace(Workload.of(floor or self.floor, self.now), reserve=self.reserve)

    def live(self) -> Plan:
        """The live plan, slid to `now`."""
        return retime(self.workload(), self.placements)

    def calm(self, floor: Floor | None = None) -> Calm | None:
        """By the time that anyone acts on an answer, the heads of the live lists have been seen."""
        return Attention(self.placements).calm(floor or self.floor, self.now, self.settings.dispatch)

    def __reduce__(self) -> tuple[Any, ...]:
        """A shop travels as text: its caches are large, and another thread may be filling them."""
        floor = self.floor
        state = floor.shop.model_dump_json(exclude_unset=True), replace(floor, shop=None, traces={})  # type: ignore[arg-type]
        return _arrived, (*state, self.placements, self.settings, self.now, self.reserve, self.promised)


def _arrived(shop: str, floor: Floor, *rest: Any) -> Situation:
    return Situation(replace(floor, shop=_shop(shop)), *rest)


@lru_cache(maxsize=2)  # One question after another finds the shop's calendars and routes worked out.
def _shop(text: str) -> Shop:
    return Shop.model_validate_json(text)


def checked(plan: Plan) -> Plan:
    if fault := check(plan):
        raise FailedCheck(f"the plan behind the answer failed its check, so there is no answer: {fault}")
    return plan
