"""The terminal's page, and what it is told: the machine's dispatch list with what an operator needs beside it."""

from collections import deque
from collections.abc import Mapping

from fastapi import APIRouter, HTTPException, Response

from ....shop.errors import quote_value
from ....shop.messages.dispatch import Item, build_list_items
from ....shop.messages.reasons import PlanCause
from ....shop.plan import Plan
from ....shop.values import MINUTE, format_instant, tidy_number
from ...ports.published_plan import PublishedPlan
from .. import responses
from ..context import RouteContext

KEPT_CAUSES = 8
_RecentPlan = tuple[int, str, list[PlanCause] | None]
"""A plan's id, its reason in English, and its causes as codes."""


def create_router(web: RouteContext) -> APIRouter:
    routes = APIRouter(include_in_schema=False)
    # A page may skip plans, and must still be able to say why its list has changed.
    causes: deque[_RecentPlan] = deque(maxlen=KEPT_CAUSES)
    web.backend.observe(lambda published: causes.append(_as_recent_plan(published)))
    web.live.channel("terminal", lambda published, machine: _view(published, machine, list(causes)))

    @routes.get("/terminal")
    @routes.get("/terminal/")
    async def chooser() -> Response:
        return responses.page("terminal/chooser.html")

    @routes.get("/terminal/{machine:path}")
    async def terminal(machine: str) -> Response:
        if machine not in web.backend.floor.machines:
            return responses.page("terminal/chooser.html", 404)
        return responses.page("terminal/terminal.html")

    @routes.get("/terminal-worker.js")
    async def worker() -> Response:
        """A service worker may serve only what lies beside or below its own address."""
        return Response((responses.STATIC / "terminal/worker.js").read_bytes(), media_type="text/javascript")

    @routes.get("/api/terminal/stages")
    async def stages() -> Response:
        shop = web.backend.floor.shop
        return responses.json({"shop": shop.name, "stages": [[each.name, each.machines] for each in shop.stages]})

    @routes.get("/api/terminal/scan")
    async def scan(machine: str, order_id: str) -> Response:
        """An order that is not on a machine's list, but that the machine could take."""
        plan = (await web.latest()).plan
        floor = plan.workload.floor
        for operation in (each for each in plan.operations if each.order_id == order_id):
            if machine in floor.eligible_machines((order_id, operation.step)):
                item = _item(plan, build_list_items(plan, operation.machine, [operation])[0])
                if item["status"] in ("running", "paused") and operation.machine != machine:
                    item["status"] = "ready"
                return responses.json(item | {"changeover": None, "planned_on": operation.machine})
        raise HTTPException(
            404, f"order_id: no step of {quote_value(order_id)} is planned that {quote_value(machine)} can do"
        )

    return routes


def _as_recent_plan(published: PublishedPlan) -> _RecentPlan:
    return published.plan_id, published.summary["reason"], published.summary.get("reasons")


def _view(published: PublishedPlan, machine: str, causes: list[_RecentPlan]) -> Mapping[str, object]:
    plan, lists = published.plan, {each["machine"]: each for each in published.lists}
    floor, shop = plan.workload.floor, plan.workload.floor.shop
    if machine not in lists:
        return {"removed": True}
    stage, state = shop.stage_of[machine], floor.machines[machine]
    neighbours = [name for name in lists if name != machine and shop.stage_of[name] == stage]
    return {
        **lists[machine],
        "items": [_item(plan, item) for item in lists[machine]["items"]],
        "state": "down" if state.down else "up",
        "silent": lists[machine]["state"] not in ("up", "down"),
        "shop": shop.name,
        "stage": stage,
        "timezone": str(shop.zone),
        "unit_minutes": shop.unit_ms / MINUTE,
        "planned": len(plan.lists[machine]),
        "changing": state.changeover_for and (state.changeover_for[0], state.changeover_for[1] + 1),
        "down_reason": state.reason,
        "causes": [cause for cause in causes if cause[0] <= published.plan_id],
        "reports": [trace.event_id for trace in floor.undo_records.get(machine, ())],
        "elsewhere": [(each["order_id"], each["step"], name) for name in neighbours for each in lists[name]["items"]],
    }


def _item(plan: Plan, item: Item) -> dict[str, object]:
    floor, step = plan.workload.floor, item["step"] - 1
    order, zone = floor.orders[item["order_id"]], floor.shop.zone
    ready = plan.workload.jobs[order.id].ready
    route = plan.routes[order.id]
    before = route[step - 1 - route[0].step] if step > route[0].step else None
    # The plan does not say when a first transfer batch arrives.
    arrives = None if before and floor.transfer_batch(order) else before.end if before else ready
    return {
        **item,
        "scrap": tidy_number(order.steps[step].scrap),
        "rush": order.rush,
        "late": order.id in plan.tardiness,
        "due": None if order.due is None else format_instant(order.due, zone),
        "from_stage": order.steps[step - 1].stage if step else None,
        "arrives": format_instant(arrives, zone) if arrives and item["status"] == "waiting" else None,
    }
