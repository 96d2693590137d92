"""The HTTP twins of the MQTT topics, and the daemon's health."""

from typing import Any, Literal

from fastapi import APIRouter, HTTPException, Request, Response
from typing_extensions import TypedDict

from ....shop.errors import describe_unknown
from ....shop.events import BaseEvent, CalendarEvent, MachineEvent, OrderEvent, PlannerEvent, ProgressEvent, UndoEvent
from ....shop.messages.dispatch import Ack, DispatchList, OrderStatus, PlanSummary, build_order_status
from ....shop.values import format_instant
from ...mqtt.codec import MAX_MESSAGE_BYTES, decode, encode
from ...ports.published_plan import PublishedPlan
from ...ports.web import Health
from .. import responses, roles
from ..context import RouteContext


class PlannedOperation(TypedDict):
    order_id: str
    product: str
    step: int
    stage: str
    machine: str
    start: str
    end: str


class WholePlan(PlanSummary):
    operations: list[PlannedOperation]
    orders: list[OrderStatus]


def create_router(web: RouteContext) -> APIRouter:
    routes = APIRouter()
    encoded: dict[int, bytes] = {}

    async def report(request: Request, *levels: str) -> Response:
        payload = await request.body()
        if len(payload) > MAX_MESSAGE_BYTES:
            raise HTTPException(413, f"payload: more than the limit of {MAX_MESSAGE_BYTES} bytes")
        ack = await web.submit(lambda floor: decode(["in", *levels], payload, floor.shop.zone))
        return responses.json(ack, 422 if ack["status"] == "rejected" else 200)

    @routes.post("/api/orders", **_takes(OrderEvent, "planner"))
    async def order(request: Request) -> Response:
        """Add, change or cancel an order."""
        return await report(request, "order")

    @routes.post("/api/calendar", **_takes(CalendarEvent, "planner"))
    async def calendar(request: Request) -> Response:
        """Plan or withdraw overtime, a closure or maintenance."""
        return await report(request, "calendar")

    @routes.post("/api/planner", **_takes(PlannerEvent, "planner"))
    async def planner(request: Request) -> Response:
        """Pin, hold or rush an order, or pause resequencing."""
        return await report(request, "planner")

    @routes.post("/api/machine/{machine:path}", **_takes(MachineEvent, "terminal"))
    async def machine_state(request: Request, machine: str) -> Response:
        """Report a breakdown or a repair."""
        return await report(request, "machine", machine)

    @routes.post("/api/progress/{machine:path}", **_takes(ProgressEvent, "terminal"))
    async def progress(request: Request, machine: str) -> Response:
        """Report a changeover, a start, a count or a finish."""
        return await report(request, "progress", machine)

    @routes.post("/api/undo/{machine:path}", **_takes(UndoEvent, "terminal"))
    async def undo(request: Request, machine: str) -> Response:
        """Take back one of the machine's last reports."""
        return await report(request, "undo", machine)

    @routes.get("/api/plan", response_model=WholePlan)
    async def plan() -> Response:
        """The plan in force, with every operation and order."""
        published = await web.latest()
        if (body := encoded.get(published.plan_id)) is None:
            body = await web.compute(lambda: encode(_whole(published)))
            encoded.clear()
            encoded[published.plan_id] = body
        return responses.json(body)

    @routes.get("/api/dispatch/{machine:path}", response_model=DispatchList)
    async def dispatch_list(machine: str) -> Response:
        """A machine's dispatch list."""
        lists = {each["machine"]: each for each in (await web.latest()).lists}
        if machine not in lists:
            raise HTTPException(404, f"machine: {describe_unknown('machine', machine, lists)}")
        return responses.json(lists[machine])

    @routes.head("/healthz", include_in_schema=False)
    @routes.get("/healthz", response_model=Health, responses={503: {"model": Health}})
    async def health() -> Response:
        """Whether the daemon stores events and plans."""
        found = web.backend.health()
        return responses.json(found, 200 if found["status"] == "ok" else 503)

    return routes


def _takes(model: type[BaseEvent], role: Literal["planner", "terminal"]) -> dict[str, Any]:
    """A route's description. The body is read as MQTT's payload is, so FastAPI is only told its schema."""
    schema = model.model_json_schema()
    if role == "terminal":
        schema["required"].remove("machine")
    return {
        "dependencies": [roles.PLANNER if role == "planner" else roles.TERMINAL],
        "response_model": Ack,
        "responses": {422: {"model": Ack, "description": "Rejected"}},
        "openapi_extra": {"requestBody": {"required": True, "content": {"application/json": {"schema": schema}}}},
    }


def _whole(published: PublishedPlan) -> WholePlan:
    plan = published.plan
    orders, zone = plan.workload.floor.orders, plan.workload.floor.shop.zone
    operations = [
        PlannedOperation(
            order_id=each.order_id,
            product=orders[each.order_id].product,
            step=each.step + 1,
            stage=orders[each.order_id].steps[each.step].stage,
            machine=each.machine,
            start=format_instant(each.start, zone),
            end=format_instant(each.end, zone),
        )
        for each in plan.operations
    ]
    return {
        **published.summary,
        "operations": operations,
        "orders": [build_order_status(plan, o) for o in orders.values()],
    }
