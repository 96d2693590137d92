"""Serves the HTTP equivalents of the MQTT topics (events in, plans and dispatch lists out) and the health check."""

from typing import Any, Literal

from fastapi import APIRouter, HTTPException, Request, Response

from ....shop.errors import describe_unknown
from ....shop.events import BaseEvent, CalendarEvent, MachineEvent, OrderEvent, PlannerEvent, ProgressEvent, UndoEvent
from ....shop.messages.dispatch import Ack, DispatchList
from ...export.schemas import inline_schema
from ...mqtt.codec import decode, encode
from ...ports.web import Health
from .. import responses, roles
from ..context import RouteContext
from ..request_body import openapi_body, read_message
from ..rework import ReworkRequest, read_rework_request
from ..whole_plan import WholePlan, build_whole_plan


def create_router(context: RouteContext) -> APIRouter:
    """Return the routes for events, the plan, the dispatch lists and the health check."""
    router = APIRouter()
    # The JSON of the newest plan that was asked for, by its id.
    plan_json_cache: dict[int, bytes] = {}

    async def submit_body(request: Request, *levels: str) -> Response:
        """Submit the body as if it had arrived on the MQTT topic with these levels below `in/`."""
        payload = await read_message(request)
        return _respond_with(await context.submit(lambda floor: decode(["in", *levels], payload, floor.shop.zone)))

    @router.post("/api/orders", **_event_route_options(OrderEvent, "planner"))
    async def order(request: Request) -> Response:
        """Add, change or cancel an order."""
        return await submit_body(request, "order")

    @router.post("/api/calendar", **_event_route_options(CalendarEvent, "planner"))
    async def calendar(request: Request) -> Response:
        """Plan or withdraw overtime, a closure or maintenance."""
        return await submit_body(request, "calendar")

    @router.post("/api/planner", **_event_route_options(PlannerEvent, "planner"))
    async def planner(request: Request) -> Response:
        """Pin, hold, rush or correct an order, or pause resequencing."""
        return await submit_body(request, "planner")

    @router.post("/api/machine/{machine:path}", **_event_route_options(MachineEvent, "terminal"))
    async def machine_state(request: Request, machine: str) -> Response:
        """Report a breakdown or a repair."""
        return await submit_body(request, "machine", machine)

    @router.post("/api/progress/{machine:path}", **_event_route_options(ProgressEvent, "terminal"))
    async def progress(request: Request, machine: str) -> Response:
        """Report a changeover, a start, a count, a pause or a finish."""
        return await submit_body(request, "progress", machine)

    @router.post("/api/rework/{machine:path}", **_event_route_options(ReworkRequest, "terminal"))
    async def rework(request: Request, machine: str) -> Response:
        """Send pieces of an order that passes this machine back to its step, or to an earlier one."""
        payload = await read_message(request)
        return _respond_with(await context.submit(lambda floor: read_rework_request(floor, machine, payload)))

    @router.post("/api/undo/{machine:path}", **_event_route_options(UndoEvent, "terminal"))
    async def undo(request: Request, machine: str) -> Response:
        """Take back one of the machine's last reports."""
        return await submit_body(request, "undo", machine)

    @router.get("/api/plan", response_model=WholePlan)
    async def plan() -> Response:
        """The plan in force, with every operation and order."""
        published = await context.latest_plan()
        if (body := plan_json_cache.get(published.plan_id)) is None:
            body = await context.compute(lambda: encode(build_whole_plan(published)))
            plan_json_cache.clear()
            plan_json_cache[published.plan_id] = body
        return responses.json(body)

    @router.get("/api/dispatch/{machine:path}", response_model=DispatchList)
    async def dispatch_list(machine: str) -> Response:
        """A machine's dispatch list."""
        lists = {each["machine"]: each for each in (await context.latest_plan()).lists}
        if machine not in lists:
            raise HTTPException(404, f"machine: {describe_unknown('machine', machine, lists)}")
        return responses.json(lists[machine])

    @router.head("/healthz", include_in_schema=False)
    @router.get("/healthz", response_model=Health, responses={503: {"model": Health}})
    async def health() -> Response:
        """Whether the daemon stores events and plans."""
        current = context.backend.health()
        return responses.json(current, 200 if current["status"] == "ok" else 503)

    return router


def _respond_with(ack: Ack) -> Response:
    return responses.json(ack, 422 if ack["status"] == "rejected" else 200)


def _event_route_options(model: type[BaseEvent], role: Literal["planner", "terminal"]) -> dict[str, Any]:
    """Return the route options for posting this type of event with this role.

    The body is parsed like an MQTT payload, so FastAPI gets only its schema.
    """
    schema = inline_schema(model)
    if role == "terminal":
        schema["required"].remove("machine")
    return {
        "dependencies": [roles.PLANNER if role == "planner" else roles.TERMINAL],
        "response_model": Ack,
        "responses": {422: {"model": Ack, "description": "Rejected"}},
        "openapi_extra": openapi_body(schema),
    }
