"""The planner's board and what it reads and saves. Its decisions go to the routes in `api`, as anyone's do."""

import asyncio
from collections.abc import Callable
from typing import Annotated, Any, Literal, Protocol

from fastapi import APIRouter, Depends, Query, Request, Response
from pydantic import Field

from ....shop.errors import InputError, StrictModel
from ....shop.events import OrderEvent
from ....shop.messages.dispatch import Ack
from ....shop.values import Name
from ...files.shop_edits import MachineEdit, ProductEdit, apply_machine_edit, apply_product_edit
from ...tables.table import DateOrder, DecimalMark, TableOptions
from .. import responses, roles
from ..context import RouteContext

Preview = tuple[dict[str, Any], dict[int, OrderEvent]]


class BoardBackend(Protocol):
    """What the board asks of the daemon. All but `alarms` may take a while."""

    def chart_json(self) -> bytes: ...
    def first_come_json(self) -> bytes: ...
    def history_json(self) -> bytes: ...
    def alarms(self) -> list[dict[str, Any]]: ...
    def export_plan(self, suffix: str) -> bytes: ...
    def compare_methods(self, seconds: float) -> dict[str, Any]: ...
    def preview_upload(self, data: bytes, name: str, options: TableOptions) -> Preview: ...
    def shop_view(self) -> dict[str, Any]: ...
    def edit_shop_file(self, version: str, change: Callable[[str], str]) -> None: ...
    def reload_shop_file(self) -> Ack: ...


class Comparison(StrictModel):
    seconds: float = Field(default=0.5, ge=0.01, le=5)


class ProductChange(StrictModel):
    """A `product` of null removes it."""

    version: str
    name: Name
    product: ProductEdit | None


class MachineChange(StrictModel):
    version: str
    name: Name
    machine: MachineEdit | None


def create_router(web: RouteContext, desk: BoardBackend) -> APIRouter:
    # The page fetches the plan itself, at its own pace: sending thousands of operations with every plan would not do.
    web.live.channel("board", lambda published, _: {"plan_id": published.plan_id})
    routes = APIRouter()

    @routes.get("/", include_in_schema=False)
    async def page() -> Response:
        return responses.page("board.html")

    @routes.get("/api/plan.{form}", response_class=Response)
    async def export(form: Literal["csv", "xlsx", "svg"]) -> Response:
        """The plan in force as a table, a workbook or a Gantt chart."""
        plan_id = (await web.latest()).plan_id
        data = await web.compute(lambda: desk.export_plan(f".{form}"))
        return responses.attachment(data, f"plan-{plan_id}.{form}")

    for group in (_views(web, desk), _uploads(web, desk), _edits(web, desk)):
        routes.include_router(group, prefix="/api/board", include_in_schema=False)
    return routes


def _views(web: RouteContext, desk: BoardBackend) -> APIRouter:
    routes = APIRouter(dependencies=[Depends(web.latest)])

    @routes.get("/chart")
    async def chart() -> Response:
        return responses.json(await web.compute(desk.chart_json))

    @routes.get("/first-come")
    async def first_come() -> Response:
        return responses.json(await web.compute(desk.first_come_json))

    @routes.get("/history")
    async def history() -> Response:
        return responses.json(await web.compute(desk.history_json))

    @routes.get("/alarms")
    async def alarms() -> Response:
        return responses.json({"alarms": desk.alarms(), "broker": web.backend.health()["broker"]})

    @routes.get("/shop")
    async def shop() -> Response:
        return responses.json(await web.compute(desk.shop_view))

    @routes.post("/compare", dependencies=[roles.PLANNER])
    async def compare(wanted: Comparison) -> Response:
        return responses.json(await web.compute(lambda: desk.compare_methods(wanted.seconds)))

    return routes


def _uploads(web: RouteContext, desk: BoardBackend) -> APIRouter:
    routes = APIRouter(dependencies=[roles.PLANNER])

    async def previewed(
        request: Request,
        name: Annotated[str, Query(max_length=255)] = "the file",
        decimal: DecimalMark | None = None,
        date_order: DateOrder | None = None,
        encoding: Annotated[str | None, Query(pattern=r"^[\w -]{1,40}$")] = None,
        sheet: str | None = None,
    ) -> Preview:
        data, options = await request.body(), TableOptions(decimal, date_order, encoding, sheet)
        return await web.compute(lambda: desk.preview_upload(data, name, options))

    @routes.post("/preview")
    async def preview(found: Annotated[Preview, Depends(previewed)]) -> Response:
        return responses.json(found[0])

    @routes.post("/upload")
    async def upload(
        found: Annotated[Preview, Depends(previewed)], batch: Annotated[str, Query(min_length=1, max_length=100)]
    ) -> Response:
        """Each sound row becomes an order event. Their ids come from `batch`, so a repeated request has no effect."""
        shown, orders = found
        if shown["error"]:
            raise InputError(shown["error"])
        events = (each.model_copy(update={"event_id": each.event_id or f"{batch}-{n}"}) for n, each in orders.items())
        acks = dict(zip(orders, await asyncio.gather(*map(web.submit, events)), strict=True))
        refused = [f"row {row}: {ack['error']}" for row, ack in acks.items() if ack["error"]]
        return responses.json(
            {"accepted": sum(ack["status"] == "accepted" for ack in acks.values()), "refused": refused}
        )

    return routes


def _edits(web: RouteContext, desk: BoardBackend) -> APIRouter:
    routes = APIRouter(dependencies=[roles.PLANNER])

    async def saved(version: str, change: Callable[[str], str]) -> Response:
        await web.compute(lambda: desk.edit_shop_file(version, change))
        return responses.json(await web.compute(desk.shop_view))

    @routes.post("/product")
    async def product(change: ProductChange) -> Response:
        return await saved(change.version, lambda text: apply_product_edit(text, change.name, change.product))

    @routes.post("/machine")
    async def machine(change: MachineChange) -> Response:
        return await saved(change.version, lambda text: apply_machine_edit(text, change.name, change.machine))

    @routes.post("/reload")
    async def reload() -> Response:
        ack = await web.compute(desk.reload_shop_file)
        return responses.json(ack, 422 if ack["error"] else 200)

    return routes
