"""Serves the planner's board: its page, the data that it shows, order uploads and edits to the shop file.

The board sends the planner's decisions to the routes in `events`, as any other client does.
"""

import asyncio
from collections.abc import Callable
from typing import Annotated, Any, Literal, Protocol

from fastapi import APIRouter, Depends, HTTPException, Query, Request, Response
from pydantic import Field

from ....shop.errors import InputError, StrictModel
from ....shop.events import OrderEvent
from ....shop.messages.dispatch import Ack
from ....shop.values import Name
from ...shop_file.edits import MachineEdit, ProductEdit, apply_machine_edit, apply_product_edit
from ...tables.table import DateOrder, DecimalMark, TableOptions
from .. import responses, roles
from ..context import RouteContext

# What the page shows of an uploaded file, and the order event for each valid row by its number.
Preview = tuple[dict[str, Any], dict[int, OrderEvent]]


class BoardBackend(Protocol):
    """What the board needs from the daemon. Every method may be slow, and is called on a worker thread."""

    def chart_json(self) -> bytes:
        """Return the latest plan in the form that the Gantt chart reads."""

    def first_come_json(self) -> bytes:
        """Return the figures of a first come, first served plan for the same orders."""

    def history_json(self) -> bytes:
        """Return the recent plans, each with what it changed."""

    def alarms(self) -> dict[str, Any]:
        """Return the recent and the standing alarms, newest first, and how many more stand."""

    def order_detail(self, order_id: str) -> dict[str, Any] | None:
        """Return an order's route and reports, or None if there is no such order."""

    def export_plan(self, suffix: str) -> bytes:
        """Return the latest plan as a file of the type that `suffix` names."""

    def compare_methods(self, seconds: float) -> dict[str, Any]:
        """Run each solver method for `seconds`, and return their figures."""

    def preview_upload(self, data: bytes, name: str, options: TableOptions) -> Preview:
        """Read a table of orders, without submitting them."""

    def shop_view(self) -> dict[str, Any]:
        """Return the products and machines, with the version of the shop file."""

    def edit_shop_file(self, version: str, change: Callable[[str], str]) -> None:
        """Apply `change` to the text of the shop file, unless the file is no longer at `version`."""

    def reload_shop_file(self) -> Ack:
        """Read the shop file again and put it in force."""


class CompareRequest(StrictModel):
    """A request to compare the solver methods, with the time that each may use."""

    seconds: float = Field(default=0.5, ge=0.01, le=5)


class ProductEditRequest(StrictModel):
    """A request to add or change a product in the shop file at `version`. A `product` of null removes it."""

    version: str
    name: Name
    product: ProductEdit | None


class MachineEditRequest(StrictModel):
    """A request to add or change a machine in the shop file at `version`. A `machine` of null removes it."""

    version: str
    name: Name
    machine: MachineEdit | None


def create_router(context: RouteContext, board: BoardBackend) -> APIRouter:
    """Return the board's routes, and register its live channel."""
    # Only the plan's id is pushed. A plan can have thousands of operations, so the page fetches it at its own pace.
    context.live.add_channel("board", lambda published, _: {"plan_id": published.plan_id})
    router = APIRouter()

    @router.get("/", include_in_schema=False)
    async def page() -> Response:
        return responses.page("board.html")

    @router.get("/api/plan.{form}", response_class=Response)
    async def export(form: Literal["csv", "xlsx", "svg"]) -> Response:
        """The plan in force as a table, a workbook or a Gantt chart."""
        plan_id = (await context.latest_plan()).plan_id
        data = await context.compute(lambda: board.export_plan(f".{form}"))
        return responses.attachment(data, f"plan-{plan_id}.{form}")

    for group in (
        _create_view_router(context, board),
        _create_upload_router(context, board),
        _create_edit_router(context, board),
    ):
        router.include_router(group, prefix="/api/board", include_in_schema=False)
    return router


def _create_view_router(context: RouteContext, board: BoardBackend) -> APIRouter:
    """Return the routes that change nothing. Each first waits for the latest plan."""
    router = APIRouter(dependencies=[Depends(context.latest_plan)])

    @router.get("/chart")
    async def chart() -> Response:
        return responses.json(await context.compute(board.chart_json))

    @router.get("/first-come")
    async def first_come() -> Response:
        return responses.json(await context.compute(board.first_come_json))

    @router.get("/history")
    async def history() -> Response:
        return responses.json(await context.compute(board.history_json))

    @router.get("/alarms")
    async def alarms() -> Response:
        return responses.json(await context.compute(board.alarms) | {"broker": context.backend.health()["broker"]})

    @router.get("/order")
    async def order(order_id: Annotated[str, Query(max_length=200)]) -> Response:
        detail = await context.compute(lambda: board.order_detail(order_id))
        if detail is None:
            raise HTTPException(404, f"order_id: unknown order {order_id!r}")
        return responses.json(detail)

    @router.get("/shop")
    async def shop() -> Response:
        return responses.json(await context.compute(board.shop_view))

    @router.post("/compare", dependencies=[roles.PLANNER])
    async def compare(request: CompareRequest) -> Response:
        return responses.json(await context.compute(lambda: board.compare_methods(request.seconds)))

    return router


def _create_upload_router(context: RouteContext, board: BoardBackend) -> APIRouter:
    """Return the routes that preview and import a table of orders."""
    router = APIRouter(dependencies=[roles.PLANNER])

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


def _create_edit_router(context: RouteContext, board: BoardBackend) -> APIRouter:
    """Return the routes that edit and reload the shop file."""
    router = APIRouter(dependencies=[roles.PLANNER])

    async def save_edit(version: str, change: Callable[[str], str]) -> Response:
        await context.compute(lambda: board.edit_shop_file(version, change))
        return responses.json(await context.compute(board.shop_view))

    @router.post("/product")
    async def product(change: ProductEditRequest) -> Response:
        return await save_edit(change.version, lambda text: apply_product_edit(text, change.name, change.product))

    @router.post("/machine")
    async def machine(change: MachineEditRequest) -> Response:
        return await save_edit(change.version, lambda text: apply_machine_edit(text, change.name, change.machine))

    @router.post("/reload")
    async def reload() -> Response:
        ack = await context.compute(board.reload_shop_file)
        return responses.json(ack, 422 if ack["error"] else 200)

    return router
