"""Questions about the plan: risk, promises, what if, why late and the master schedule. Only applying changes it."""

import asyncio
import time
from collections import deque
from collections.abc import Sequence
from typing import Annotated, Any, Literal
from urllib.parse import unquote

from fastapi import APIRouter, HTTPException, Query, Request, Response
from pydantic import BaseModel, Field
from typing_extensions import TypedDict

from ....shop.errors import InputError
from ....shop.events import Event
from ....shop.floor import Floor
from ....shop.messages.answers import MasterSchedule, PromiseAnswer, WhatIfAnswer
from ....shop.messages.dispatch import Ack
from ....shop.messages.lateness import WhyLate
from ....shop.messages.queries import (
    MAX_CHANGES,
    MAX_WEEKS,
    MasterQuestion,
    PromiseQuestion,
    QueryT,
    WhatIfQuestion,
    parse_query,
)
from ....shop.messages.risk import RiskReport
from ....shop.transitions.apply import apply_event
from ...export.schemas import inline_schema
from ...mqtt.codec import MAX_MESSAGE_BYTES, decode, encode, parse_json_object
from ...ports.queries import QueryBackend, RiskUpdate, Whys
from .. import responses, roles
from ..context import RouteContext

LONGEST_WAIT, MOST_EXPLAINED, REMEMBERED_IDS = 60, 200, 2000
Weeks = Annotated[int | None, Query(ge=1, le=MAX_WEEKS, description="Default: as far as the plan reaches.")]


class Proposal(BaseModel):
    topic: str
    message: dict[str, Any]


class Proposals(BaseModel):
    """The `events` of a what-if's answer. Its other fields are passed over."""

    events: list[Proposal] = Field(min_length=1, max_length=2 * MAX_CHANGES)


class Applied(TypedDict):
    acks: list[Ack]
    error: str | None


def create_router(web: RouteContext, foresight: QueryBackend) -> APIRouter:
    routes = APIRouter(responses=responses.REFUSALS)

    async def question(request: Request, model: type[QueryT]) -> QueryT:
        if len(payload := await request.body()) > MAX_MESSAGE_BYTES:
            raise HTTPException(413, f"payload: more than the limit of {MAX_MESSAGE_BYTES} bytes")
        return parse_query(model, parse_json_object(payload), web.backend.floor.shop.zone)

    @routes.post("/api/promise", response_model=PromiseAnswer, openapi_extra=_body(PromiseQuestion))
    async def promise(request: Request) -> Response:
        """The earliest date for a new order that makes no other late, and what an earlier `due` would cost."""
        return responses.json(await web.answer(foresight.quote(await question(request, PromiseQuestion))))

    @routes.post("/api/what-if", response_model=WhatIfAnswer, openapi_extra=_body(WhatIfQuestion))
    async def what_if(request: Request) -> Response:
        """The plan with some changes against the plan without them."""
        return responses.json(await web.answer(foresight.what_if(await question(request, WhatIfQuestion))))

    @routes.get("/api/why", response_model=Whys)
    async def why_all(
        order_id: Annotated[list[str] | None, Query(max_length=MOST_EXPLAINED)] = None,
        limit: Annotated[int, Query(ge=1, le=MOST_EXPLAINED)] = 20,
    ) -> Response:
        """What these orders wait for; with none named, the `limit` latest ones."""
        return responses.json(await web.answer(foresight.explain_lateness(order_id or (), limit)))

    @routes.get("/api/why/{order_id:path}", response_model=WhyLate, responses=responses.NOT_FOUND)
    async def why(order_id: str) -> Response:
        """The chain of waits from an open order's arrival to its planned end."""
        return responses.json(await web.answer(foresight.explain_lateness([order_id], 1, alone=True)))

    @routes.get("/api/master", response_model=MasterSchedule)
    async def master(weeks: Weeks = None) -> Response:
        """Week by week: the quantity of each product, and each stage's load against its capacity."""
        return responses.json(await web.answer(foresight.master_schedule(MasterQuestion(weeks=weeks), None)))

    @routes.get("/api/master.{form}", response_class=Response)
    async def master_file(form: Literal["csv", "xlsx"], weeks: Weeks = None) -> Response:
        """The master schedule as a table or a workbook."""
        data = await web.answer(foresight.master_schedule(MasterQuestion(weeks=weeks), f".{form}"))
        return responses.attachment(data, f"master-schedule.{form}")

    @routes.post("/api/board/ready", include_in_schema=False)
    async def ready() -> Response:
        foresight.prepare_worker()
        return responses.json({})

    routes.include_router(_risk(web, foresight))
    routes.include_router(_applying(web))
    return routes


def _body(model: type) -> dict[str, Any]:
    """A time needs the shop's zone to be read, so FastAPI is only told the schema."""
    return {"requestBody": {"required": True, "content": {"application/json": {"schema": inline_schema(model)}}}}


def _risk(web: RouteContext, foresight: QueryBackend) -> APIRouter:
    routes = APIRouter()

    def news() -> dict[str, object]:
        bulletin, options = foresight.risk_update, foresight.options
        return {
            "report": bulletin.number if bulletin else 0,
            "plan_id": bulletin and bulletin.report["plan_id"],
            "runs": bulletin.report["runs"] if bulletin else 0,
            "enabled": options.risk,
            "below": options.risky_below,
        }

    web.live.channel("risk", lambda *_: news(), edition=lambda _: tuple(news().values()))
    foresight.observe_risk(web.live.announce)

    def settled(bulletin: RiskUpdate | None, plan_id: int) -> bool:
        """The runs of a plan stop short once there is a newer one."""
        if bulletin is None or bulletin.report["plan_id"] < plan_id or (published := web.backend.published) is None:
            return False
        return bulletin.complete or bulletin.report["plan_id"] < published.plan_id

    @routes.get("/api/risk", response_model=RiskReport, responses=responses.NOT_FOUND)
    async def risk(wait: Annotated[float, Query(ge=0, le=LONGEST_WAIT)] = 0) -> Response:
        """Each open order's chance of being on time, and its 50% and 90% dates, from the newest runs.

        With `wait`, up to so many seconds are spent waiting for the runs of the plan in force.
        """
        if not foresight.options.risk:
            raise HTTPException(404, "risk is switched off by foresight.risk in the shop file")
        foresight.request_risk()
        deadline = time.monotonic() + wait
        plan_id = (await web.latest()).plan_id if wait else 0
        while time.monotonic() < deadline and not (settled(foresight.risk_update, plan_id) or foresight.closed):
            await asyncio.sleep(0.05)
        if (bulletin := foresight.risk_update) is None:
            raise HTTPException(503, "the first risk runs are under way; ask again", {"Retry-After": "1"})
        return responses.json(bulletin.encoded)

    return routes


def _applying(web: RouteContext) -> APIRouter:
    routes, applied = APIRouter(), deque[str | None](maxlen=REMEMBERED_IDS)

    @routes.post("/api/what-if/apply", response_model=Applied, dependencies=[roles.PLANNER])
    async def apply_events(proposals: Proposals) -> Response:
        """Store a what-if's events. They are tried together first, and none is stored if one no longer fits."""
        known, backend = set(filter(None, applied)), web.backend
        events = await web.compute(lambda: _tried(proposals.events, backend.floor, backend.now(), known))
        acks = await asyncio.gather(*map(web.submit, events))
        applied.extend(ack["event_id"] for ack in acks if not ack["error"])
        error = next((f"events[{n}]: {ack['error']}" for n, ack in enumerate(acks, 1) if ack["error"]), None)
        return responses.json(Applied(acks=acks, error=error), 422 if error else 200)

    return routes


def _tried(proposals: Sequence[Proposal], floor: Floor, now: int, known: set[str]) -> list[Event]:
    """An event that is `known` to be stored will be a duplicate, though it might not fit a second time."""
    events = []
    for number, proposal in enumerate(proposals, 1):
        try:
            levels = [unquote(level) for level in proposal.topic.split("/")]
            events.append(event := decode(levels, encode(proposal.message), floor.shop.zone))
            floor = floor if event.event_id in known else apply_event(floor, event, now)
        except InputError as error:
            raise InputError(f"events[{number}]: {error}; nothing was applied") from None
    return events
