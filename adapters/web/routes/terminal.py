"""Serves the terminal's pages and its live data: a machine's dispatch list with the details that an operator needs."""

from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

from fastapi import APIRouter, HTTPException, Response

from ....shop.errors import quote_value
from ....shop.messages.dispatch import DispatchItem, build_list_items
from ....shop.messages.reasons import PlanCause
from ....shop.order import Order
from ....shop.plan import Plan
from ....shop.values import MINUTE_MS, format_instant, tidy_number
from ...ports.published_plan import PublishedPlan
from .. import responses
from ..context import RouteContext

MAX_RECENT_PLANS = 8


class _RecentPlan(NamedTuple):
    """Why a plan was made, in English and as codes. The page receives it as an array."""

    plan_id: int
    reason: str
    causes: list[PlanCause] | None


def create_router(context: RouteContext) -> APIRouter:
    """Return the terminal's routes, and register its live channel."""
    router = APIRouter(include_in_schema=False)
    # A page may skip plans, and must still be able to say why its list has changed.
    recent_plans: deque[_RecentPlan] = deque(maxlen=MAX_RECENT_PLANS)
    context.backend.observe(lambda published: recent_plans.append(_as_recent_plan(published)))
    context.live.add_channel("terminal", lambda published, machine: _build_view(published, machine, list(recent_plans)))

    @router.get("/terminal")
    @router.get("/terminal/")
    async def chooser() -> Response:
        return responses.page("terminal/chooser.html")

    @router.get("/terminal/{machine:path}")
    async def terminal(machine: str) -> Response:
        if machine not in context.backend.floor.machines:
            return responses.page("terminal/chooser.html", 404)
        return responses.page("terminal/terminal.html")

    @router.get("/terminal-worker.js")
    async def service_worker() -> Response:
        """Serve the service worker from the root, because it may control only paths beside or below its own."""
        return Response(
            (responses.STATIC_FOLDER / "terminal/service-worker.js").read_bytes(), media_type="text/javascript"
        )

    @router.get("/api/terminal/stages")
    async def stages() -> Response:
        shop = context.backend.floor.shop
        return responses.json({"shop": shop.name, "stages": [[each.name, each.machines] for each in shop.stages]})

    @router.get("/api/terminal/scan")
    async def scan(machine: str, order_id: str) -> Response:
        """Return the first planned step of a scanned order that this machine can do, wherever it is planned."""
        plan = (await context.latest_plan()).plan
        floor = plan.workload.floor
        for operation in (each for each in plan.operations if each.order_id == order_id):
            if machine in floor.eligible_machines((order_id, operation.step)):
                items = build_list_items(plan, operation.machine)
                found = next(each for each in items if (each["order_id"], each["step"] - 1) == operation.id)
                item = _add_details(plan, found)
                if item["status"] in ("running", "paused") and operation.machine != machine:
                    item["status"] = "ready"
                return responses.json(item | {"changeover": None, "planned_on": operation.machine})
        raise HTTPException(
            404, f"order_id: no step of {quote_value(order_id)} is planned that {quote_value(machine)} can do"
        )

    return router


def _as_recent_plan(published: PublishedPlan) -> _RecentPlan:
    return _RecentPlan(published.plan_id, published.summary["reason"], published.summary.get("reasons"))


def _build_view(published: PublishedPlan, machine: str, recent_plans: list[_RecentPlan]) -> Mapping[str, object]:
    """Return the live data for one machine's terminal.

    `reports` are the ids of the reports that can be undone. `elsewhere` lists the work on the stage's other machines,
    so that the page can say where an operation has moved.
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
    return {
        **lists[machine],
        "items": [_add_details(plan, item) for item in lists[machine]["items"]],
        "state": "down" if state.down else "up",
        "silent": lists[machine]["state"] not in ("up", "down"),
        "shop": shop.name,
        "stage": stage,
        "timezone": str(shop.zone),
        "unit_minutes": shop.unit_ms / MINUTE_MS,
        "planned": len(plan.lists[machine]),
        "changing": changing,
        "down_reason": state.reason,
        "causes": [tuple(recent) for recent in recent_plans if recent.plan_id <= published.plan_id],
        "reports": [record.event_id for record in floor.undo_records.get(machine, ())],
        "elsewhere": [(each["order_id"], each["step"], name) for name in neighbours for each in lists[name]["items"]],
    }


def _add_details(plan: Plan, item: DispatchItem) -> dict[str, object]:
    """Return a list item with the order's flags and due time, and with where its material comes from and when."""
    floor = plan.workload.floor
    zone = floor.shop.zone
    order = floor.orders[item["order_id"]]
    step = item["step"] - 1
    arrives = _material_arrival(plan, order, step)
    return {
        **item,
        "scrap": tidy_number(order.steps[step].scrap),
        "rush": order.rush,
        "late": order.id in plan.tardiness,
        "due": None if order.due is None else format_instant(order.due, zone),
        "from_stage": order.steps[step - 1].stage if step else None,
        "arrives": format_instant(arrives, zone) if arrives and item["status"] == "waiting" else None,
    }


def _material_arrival(plan: Plan, order: Order, step: int) -> int | None:
    """Return when the material for a step is planned to arrive, or None if the plan does not say."""
    route = plan.routes[order.id]
    first_step = route[0].step
    if step <= first_step:
        return plan.workload.jobs[order.id].ready
    if order.transfer_batch:
        return None  # The plan has no time for the first transfer batch.
    return route[step - 1 - first_step].end
