"""Serves the queries about the plan: risk, quotes, what-if, lateness and the master schedule.

Only applying a what-if changes the plan.
"""

import asyncio
import time
from collections import deque
from collections.abc import Sequence
from typing import Annotated, Any, Literal, TypedDict
from urllib.parse import unquote

from fastapi import APIRouter, HTTPException, Query, Request, Response
from pydantic import BaseModel, Field

from ....shop.errors import InputError
from ....shop.events import Event
from ....shop.floor import Floor
from ....shop.messages.answers import MasterSchedule, PromiseAnswer, WhatIfAnswer
from ....shop.messages.dispatch import Ack
from ....shop.messages.lateness import WhyLate
from ....shop.messages.queries import (
    MAX_CHANGES,
    MAX_WEEKS,
    MasterScheduleQuery,
    PromiseQuery,
    WhatIfQuery,
    parse_query,
)
from ....shop.messages.risk import RiskReport
from ....shop.transitions.apply import apply_event
from ...export.schemas import inline_schema
from ...mqtt.codec import decode, encode, parse_json_object
from ...ports.queries import LatenessExplanations, QueryBackend, RiskUpdate
from .. import responses, roles
from ..context import RouteContext
from ..request_body import openapi_body, read_message
from . import order_actions

MAX_RISK_WAIT_S = 60
RISK_POLL_S = 0.05
MAX_EXPLAINED_ORDERS = 200
MAX_REMEMBERED_EVENT_IDS = 2000

Weeks = Annotated[int | None, Query(ge=1, le=MAX_WEEKS, description="Default: as far as the plan reaches.")]


class Proposal(BaseModel):
    """One event of a what-if's answer, as an MQTT topic and its message."""

    topic: str
    message: dict[str, Any]


class Proposals(BaseModel):
    """The `events` of a what-if's answer. Its other fields are passed over."""

    events: list[Proposal] = Field(min_length=1, max_length=2 * MAX_CHANGES)


class Applied(TypedDict):
    """The ack of each event, and the first error among them."""

    acks: list[Ack]
    error: str | None


def create_router(context: RouteContext, queries: QueryBackend) -> APIRouter:
    """Return the routes for all queries, and register the live channel for risk."""
    router = APIRouter(responses=responses.ERROR_RESPONSES)

    async def read_query[QueryT: (PromiseQuery, WhatIfQuery, MasterScheduleQuery)](
        request: Request, model: type[QueryT]
    ) -> QueryT:
        payload = await read_message(request)
        return parse_query(model, parse_json_object(payload), context.backend.floor.shop.zone)

    @router.post("/api/promise", response_model=PromiseAnswer, openapi_extra=_document_body(PromiseQuery))
    async def promise(request: Request) -> Response:
        """The earliest date for a new order that makes no other late, and what an earlier `due` would cost."""
        query = await read_query(request, PromiseQuery)
        return responses.json(await context.await_query(queries.quote(query)))

    @router.post("/api/what-if", response_model=WhatIfAnswer, openapi_extra=_document_body(WhatIfQuery))
    async def what_if(request: Request) -> Response:
        """The plan with some changes against the plan without them."""
        query = await read_query(request, WhatIfQuery)
        return responses.json(await context.await_query(queries.what_if(query)))

    @router.get("/api/why", response_model=LatenessExplanations)
    async def why_all(
        order_id: Annotated[list[str] | None, Query(max_length=MAX_EXPLAINED_ORDERS)] = None,
        limit: Annotated[int, Query(ge=1, le=MAX_EXPLAINED_ORDERS)] = 20,
    ) -> Response:
        """What these orders wait for; with none named, the `limit` latest ones."""
        return responses.json(await context.await_query(queries.explain_lateness(order_id or (), limit)))

    @router.get("/api/why/{order_id:path}", response_model=WhyLate, responses=responses.NOT_FOUND_RESPONSE)
    async def why(order_id: str) -> Response:
        """The chain of waits from an open order's arrival to its planned end."""
        return responses.json(await context.await_query(queries.explain_lateness([order_id], 1, alone=True)))

    @router.get("/api/master", response_model=MasterSchedule)
    async def master(weeks: Weeks = None) -> Response:
        """Week by week: the quantity of each product, and each stage's load against its capacity."""
        return responses.json(
            await context.await_query(queries.master_schedule(MasterScheduleQuery(weeks=weeks), None))
        )

    @router.get("/api/master.{form}", response_class=Response)
    async def master_file(form: Literal["csv", "xlsx"], weeks: Weeks = None) -> Response:
        """The master schedule as a table or a workbook."""
        data = await context.await_query(queries.master_schedule(MasterScheduleQuery(weeks=weeks), f".{form}"))
        return responses.attachment(data, f"master-schedule.{form}")

    @router.post("/api/board/ready", include_in_schema=False)
    async def prepare_worker() -> Response:
        """Start the query worker while the user is still typing a question."""
        queries.prepare_worker()
        return responses.json({})

    router.include_router(_create_risk_router(context, queries))
    router.include_router(_create_apply_router(context))
    router.include_router(order_actions.create_router(context, queries))
    return router


def _document_body(model: type) -> dict[str, Any]:
    """Return the OpenAPI description of a query. FastAPI cannot parse it, because its times need the shop's zone."""
    return openapi_body(inline_schema(model))


def _create_risk_router(context: RouteContext, queries: QueryBackend) -> APIRouter:
    router = APIRouter()

    def risk_status() -> dict[str, object]:
        """Return what the live channel sends: enough for a page to know when to fetch the report."""
        update = queries.risk_update
        options = queries.options
        return {
            "report": update.number if update else 0,
            "plan_id": update and update.report["plan_id"],
            "runs": update.report["runs"] if update else 0,
            "enabled": options.risk,
            "below": options.risky_below,
        }

    context.live.add_channel("risk", lambda *_: risk_status(), get_version=lambda _: tuple(risk_status().values()))
    queries.observe_risk(context.live.notify)

    def is_final(update: RiskUpdate | None, plan_id: int) -> bool:
        """Return whether the update covers this plan or a later one, and will get no more simulation runs.

        The runs for a plan stop early once there is a newer plan.
        """
        published = context.backend.published
        if update is None or published is None or update.report["plan_id"] < plan_id:
            return False
        return update.complete or update.report["plan_id"] < published.plan_id

    @router.get("/api/risk", response_model=RiskReport, responses=responses.NOT_FOUND_RESPONSE)
    async def risk(wait: Annotated[float, Query(ge=0, le=MAX_RISK_WAIT_S)] = 0) -> Response:
        """Each open order's chance of being on time, and its 50% and 90% dates, from the newest runs.

        With `wait`, up to so many seconds are spent waiting for the runs of the plan in force.
        """
        if not queries.options.risk:
            raise HTTPException(404, "risk is switched off by foresight.risk in the shop file")
        queries.request_risk()
        deadline = time.monotonic() + wait
        plan_id = (await context.latest_plan()).plan_id if wait else 0
        while time.monotonic() < deadline and not (is_final(queries.risk_update, plan_id) or queries.closed):
            await asyncio.sleep(RISK_POLL_S)
        if (update := queries.risk_update) is None:
            raise HTTPException(503, "the first risk runs are under way; ask again", {"Retry-After": "1"})
        return responses.json(update.encoded)

    return router


def _create_apply_router(context: RouteContext) -> APIRouter:
    router = APIRouter()
    applied_ids = deque[str | None](maxlen=MAX_REMEMBERED_EVENT_IDS)

    @router.post("/api/what-if/apply", response_model=Applied, dependencies=[roles.PLANNER])
    async def apply_events(proposals: Proposals) -> Response:
        """Store a what-if's events. They are tried together first, and none is stored if one no longer fits."""
        stored_ids = set(filter(None, applied_ids))
        backend = context.backend
        events = await context.compute(
            lambda: _decode_and_check(proposals.events, backend.floor, backend.now(), stored_ids)
        )
        acks = await asyncio.gather(*map(context.submit, events))
        applied_ids.extend(ack["event_id"] for ack in acks if not ack["error"])
        error = next((f"events[{n}]: {ack['error']}" for n, ack in enumerate(acks, 1) if ack["error"]), None)
        return responses.json(Applied(acks=acks, error=error), 422 if error else 200)

    return router


def _decode_and_check(proposals: Sequence[Proposal], floor: Floor, now: int, stored_ids: set[str]) -> list[Event]:
    """Decode the proposals and apply them to a copy of the floor. Raises InputError for the first that fails.

    An event in `stored_ids` is not tried: it will be acknowledged as a duplicate, but might not fit a second time.
    """
    events = []
    for number, proposal in enumerate(proposals, 1):
        try:
            levels = [unquote(level) for level in proposal.topic.split("/")]
            event = decode(levels, encode(proposal.message), floor.shop.zone)
            if event.event_id not in stored_ids:
                floor = apply_event(floor, event, now)
            events.append(event)
        except InputError as error:
            raise InputError(f"events[{number}]: {error}; nothing was applied") from None
    return events
