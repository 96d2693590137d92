"""Serves the board's actions on one order or on many, and the preview of their effect on the plan."""

import asyncio
from functools import partial
from itertools import batched
from typing import Any

from fastapi import APIRouter, Response

from ....shop.messages.answers import SkippedOrder
from ....shop.messages.order_actions import OrderAction
from ....shop.messages.queries import parse_query
from ...ports.queries import QueryBackend
from .. import responses, roles
from ..context import RouteContext

# So many events wait for the decision loop at a time, so that a report from the floor never waits behind thousands.
EVENTS_AT_ONCE = 200


def create_router(context: RouteContext, queries: QueryBackend) -> APIRouter:
    """Return the routes that preview an action and that apply it."""
    router = APIRouter(prefix="/api/board/actions", include_in_schema=False, dependencies=[roles.PLANNER])

    def read_action(body: dict[str, Any]) -> OrderAction:
        return parse_query(OrderAction, body, context.backend.floor.shop.zone)

    @router.post("/preview")
    async def preview(body: dict[str, Any]) -> Response:
        return responses.json(await context.await_query(queries.preview_action(read_action(body))))

    @router.post("/apply")
    async def apply(body: dict[str, Any]) -> Response:
        """Store an event for each order, and name the orders that were skipped. Repeating it does no harm."""
        action = read_action(body)
        order_ids = list(dict.fromkeys(action.order_ids))
        skipped = []
        for batch in batched(order_ids, EVENTS_AT_ONCE, strict=False):
            acks = await asyncio.gather(*(context.submit(partial(action.build_event, each)) for each in batch))
            for order_id, ack in zip(batch, acks, strict=True):
                if ack["error"]:
                    skipped.append(SkippedOrder(order_id=order_id, error=ack["error"]))
        return responses.json({"applied": len(order_ids) - len(skipped), "skipped": skipped})

    return router
