"""Builds a terminal's live data: its machine's dispatch list, and the other jobs that its operator may report on."""

import heapq
from collections import defaultdict, deque
from collections.abc import Mapping
from typing import NamedTuple

from ...shop.floor import Floor
from ...shop.messages.dispatch import build_list_items
from ...shop.messages.reasons import PlanCause
from ...shop.order import OperationId
from ...shop.plan import Plan
from ...shop.values import DAY_MS, MINUTE_MS
from ..ports.published_plan import PublishedPlan
from .terminal_jobs import TerminalJob, describe_job, describe_listed_job

MAX_RECENT_PLANS = 8
MAX_FINISHED_JOBS = 5
FINISHED_JOB_SHOWN_MS = DAY_MS
SHIFT_ENDS_AHEAD_MS = 4 * DAY_MS
"""The page knows the ends of shifts this far ahead, which covers a weekend without a new plan."""


class _RecentPlan(NamedTuple):
    """Why a plan was made, in English and as codes. The page receives it as an array."""

    plan_id: int
    reason: str
    causes: list[PlanCause] | None


class TerminalViews:
    """Builds the live data of all terminals."""

    def __init__(self) -> None:
        # A page may skip plans, and must still be able to say why its list has changed.
        self._recent_plans: deque[_RecentPlan] = deque(maxlen=MAX_RECENT_PLANS)
        # Finding the finished jobs takes a pass over all orders, so it is done once a plan for all machines.
        self._finished: Mapping[str, list[OperationId]] = {}
        self._finished_plan_id: int | None = None

    def record_plan(self, published: PublishedPlan) -> None:
        """Remember why a plan was made."""
        summary = published.summary
        self._recent_plans.append(_RecentPlan(published.plan_id, summary["reason"], summary.get("reasons")))

    def build(self, published: PublishedPlan, machine: str) -> Mapping[str, object]:
        """Return the live data for one machine's terminal.

        `finished` and `joinable` are jobs beside the list's `items`. `reports` are the ids of the reports that can be
        undone. `elsewhere` lists the work on the stage's other machines, so that the page can say where an operation
        has moved. At each of the `shift_ends`, the page signs its operator out.
        """
        plan = published.plan
        floor = plan.workload.floor
        shop = floor.shop
        lists = {each["machine"]: each for each in published.lists}
        if machine not in lists:
            return {"removed": True}
        stage = shop.stage_of[machine]
        state = floor.machines[machine]
        changing = None
        if state.changeover_for:
            order_id, step = state.changeover_for
            changing = (order_id, step + 1)
        neighbours = [name for name in lists if name != machine and shop.stage_of[name] == stage]
        items = lists[machine]["items"]
        if len(items) < len(state.running):
            # However short the published lists are, each running job must be within reach.
            items = build_list_items(plan, machine, len(state.running))
        recent_plans = list(self._recent_plans)
        now = plan.workload.now
        return {
            **lists[machine],
            "items": [describe_listed_job(plan, machine, item) for item in items],
            "finished": self._describe_finished_jobs(published, machine),
            "joinable": _describe_joinable_jobs(plan, machine, neighbours),
            "state": "down" if state.down else "up",
            "silent": lists[machine]["state"] not in ("up", "down"),
            "shop": shop.name,
            "stage": stage,
            "concurrent": shop.machine[machine].concurrent,
            "timezone": str(shop.zone),
            "unit_minutes": shop.unit_ms / MINUTE_MS,
            "planned": len({operation.id for operation in plan.lists[machine]}.union(state.running)),
            "changing": changing,
            "shift_ends": shop.calendar_of(machine).shift_ends(now - DAY_MS, now + SHIFT_ENDS_AHEAD_MS),
            "down_reason": state.reason,
            "causes": [tuple(recent) for recent in recent_plans if recent.plan_id <= published.plan_id],
            "reports": [record.event_id for record in floor.undo_records.get(machine, ())],
            "elsewhere": [
                (each["order_id"], each["step"], name) for name in neighbours for each in lists[name]["items"]
            ],
        }

    def _describe_finished_jobs(self, published: PublishedPlan, machine: str) -> list[TerminalJob]:
        plan = published.plan
        floor = plan.workload.floor
        if published.plan_id != self._finished_plan_id:
            self._finished = _find_finished_steps(floor, plan.workload.now - FINISHED_JOB_SHOWN_MS)
            self._finished_plan_id = published.plan_id
        operations = self._finished.get(machine, ())
        return [describe_job(plan, machine, floor.orders[order_id], step) for order_id, step in operations]


def _find_finished_steps(floor: Floor, since: int) -> dict[str, list[OperationId]]:
    """Return, by machine, the last finished steps that it has reported on since an instant, newest first."""
    found: defaultdict[str, list[tuple[int, OperationId]]] = defaultdict(list)
    for order in floor.orders.values():
        if order.updated < since or order.cancelled:
            continue
        for step, progress in enumerate(order.steps):
            if progress.status != "done":
                break
            for work in progress.work:
                if work.status == "ended" and work.timestamp >= since:
                    found[work.machine].append((work.timestamp, (order.id, step)))
    return {
        machine: [operation for _, operation in heapq.nlargest(MAX_FINISHED_JOBS, entries)]
        for machine, entries in found.items()
    }


def _describe_joinable_jobs(plan: Plan, machine: str, neighbours: list[str]) -> list[TerminalJob]:
    """Return the open work that other machines of the stage are running, and that this machine could share."""
    floor = plan.workload.floor
    operations = dict.fromkeys(operation for name in neighbours for operation in floor.machines[name].running)
    return [
        describe_job(plan, machine, floor.orders[order_id], step)
        for order_id, step in operations
        if (order_id, step) not in floor.machines[machine].running
        and floor.orders[order_id].quantity_left(step) > 0
        and machine in floor.eligible_machines((order_id, step))
    ]
