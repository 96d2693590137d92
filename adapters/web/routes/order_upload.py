"""Serves the upload of a table of orders."""

import asyncio
from typing import Annotated, Any, Protocol

from fastapi import APIRouter, Depends, Query, Request, Response

from ....shop.errors import InputError
from ....shop.events import OrderEvent
from ....shop.settings.tables import DateOrder, DecimalMark
from ...tables.table import TableOptions
from .. import responses, roles
from ..context import RouteContext

# What the page shows of an uploaded file, and the order event for each valid row by its number.
Preview = tuple[dict[str, Any], dict[int, OrderEvent]]


class UploadBackend(Protocol):
    def preview_upload(self, data: bytes, name: str, options: TableOptions) -> Preview:
        """Read a table of orders, without submitting them."""


def create_router(context: RouteContext, board: UploadBackend) -> APIRouter:
    """Return the routes that preview and import a table of orders."""
    router = APIRouter(prefix="/api/board", include_in_schema=False, dependencies=[roles.PLANNER])

    async def read_upload(
        request: Request,
        name: Annotated[str, Query(max_length=255)] = "the file",
        decimal: DecimalMark | None = None,
        date_order: DateOrder | None = None,
        encoding: Annotated[str | None, Query(pattern=r"^[\w -]{1,40}$")] = None,
        sheet: str | None = None,
    ) -> Preview:
        data = await request.body()
        options = TableOptions(decimal, date_order, encoding, sheet)
        return await context.compute(lambda: board.preview_upload(data, name, options))

    @router.post("/preview")
    async def preview(parsed: Annotated[Preview, Depends(read_upload)]) -> Response:
        shown, _ = parsed
        return responses.json(shown)

    @router.post("/upload")
    async def upload(
        parsed: Annotated[Preview, Depends(read_upload)], batch: Annotated[str, Query(min_length=1, max_length=100)]
    ) -> Response:
        """Submit an order event for each valid row. The event ids come from `batch`, so a repeat has no effect."""
        shown, orders = parsed
        if shown["error"]:
            raise InputError(shown["error"])
        events = [
            order.model_copy(update={"event_id": order.event_id or f"{batch}-{row}"}) for row, order in orders.items()
        ]
        acks = dict(zip(orders, await asyncio.gather(*map(context.submit, events)), strict=True))
        refused = [f"row {row}: {ack['error']}" for row, ack in acks.items() if ack["error"]]
        accepted = sum(ack["status"] == "accepted" for ack in acks.values())
        notes = [f"row {row}: {ack['note']}" for row, ack in acks.items() if "note" in ack]
        return responses.json({"accepted": accepted, "refused": refused} | ({"notes": notes} if notes else {}))

    return router
