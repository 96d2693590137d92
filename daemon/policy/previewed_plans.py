"""Makes a preview come true: when a previewed action arrives, the plan that the planner saw is published.

Without this, the quick replan and the search would end in another plan, in which other orders are late.
"""

import threading
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from ...analysis.commitments import harmed_orders
from ...shop.floor import Floor
from ...shop.order import Order
from ...shop.plan import Placement, Plan
from ...shop.settings.sections import Objective
from ...shop.values import MINUTE_MS
from ...shop.workload import Workload
from ...solver.stability import StabilityPolicy
from ..planner import Planner

if TYPE_CHECKING:
    from ...analysis.action_preview import PreviewedPlan

MAX_REMEMBERED_PREVIEWS = 4
# On the shop's clock. The plan behind an older preview may have become a bad one.
PREVIEW_LIFETIME_MS = 15 * MINUTE_MS


class PreviewedPlans:
    """Remembers the plans behind the latest previews. Any thread may call `remember`."""

    def __init__(self) -> None:
        # The lock guards changes to `_previews`. All fields are replaced whole, so reading needs no lock.
        self._lock = threading.Lock()
        self._previews: tuple[tuple[int, PreviewedPlan], ...] = ()
        self._orders_at_adoption: Mapping[str, Order] | None = None
        self._floor_at_last_replan: Floor | None = None

    def remember(self, plan: PreviewedPlan | None, now: int) -> None:
        """Keep the plan behind a preview, in case its action is applied."""
        if plan:
            with self._lock:
                self._previews = ((now + PREVIEW_LIFETIME_MS, plan), *self._previews)[:MAX_REMEMBERED_PREVIEWS]

    def wrap_planner(self, base: Planner) -> Planner:
        """Return a planner that acts like `base`, except right after an action that was previewed."""
        return replace(base, quick_replan=partial(self._quick_replan, base), gain=partial(self._gain, base))

    def _quick_replan(
        self,
        base: Planner,
        workload: Workload,
        previous: Sequence[Placement],
        objective: Objective,
        stability: StabilityPolicy | None,
    ) -> Plan:
        previewed = self._take_fitting(workload)
        self._floor_at_last_replan = workload.floor
        self._orders_at_adoption = workload.floor.orders if previewed else None
        if previewed:
            return base.retime(workload, previewed.placements)
        return base.quick_replan(workload, previous, objective, stability)

    def _take_fitting(self, workload: Workload) -> PreviewedPlan | None:
        """Return the newest previewed plan whose action has just arrived. All others are then dropped."""
        earlier = self._floor_at_last_replan
        for expires_at, plan in self._previews:
            # A preview that was finished only after its action had been planned for has not been seen.
            if workload.now < expires_at and plan.fits(workload.floor) and not (earlier and plan.fits(earlier)):
                with self._lock:
                    self._previews = ()
                return plan
        return None

    def _gain(
        self, base: Planner, old: Plan, new: Plan, objective: Objective, stability: StabilityPolicy | None
    ) -> float:
        """Return the gain of a search's plan, or 0 if it harms an order before anything else has happened."""
        if old.workload.floor.orders is self._orders_at_adoption and harmed_orders(old, new):
            return 0
        return base.gain(old, new, objective, stability)
