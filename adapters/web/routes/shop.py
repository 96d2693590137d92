"""Serves the board's editor of the shop file."""

from collections.abc import Callable
from typing import Any, Protocol

from fastapi import APIRouter, Response

from ....shop.errors import StrictModel
from ....shop.messages.dispatch import Ack
from ....shop.values import Name
from ...shop_file.changeover_edits import apply_changeover_edits
from ...shop_file.edits import MachineEdit, ProductEdit, apply_machine_edit, apply_product_edit
from ...shop_file.hours_edits import HoursEdit, apply_hours_edit
from .. import responses, roles
from ..context import RouteContext
from . import shop_tables


class ShopBackend(shop_tables.ShopTablesBackend, Protocol):
    """What the editor needs from the daemon. Every method may be slow, and is called on a worker thread."""

    def shop_view(self) -> dict[str, Any]:
        """Return the products, machines and working hours, with the version of the shop file."""

    def edit_shop_file(self, version: str, change: Callable[[str], str]) -> None:
        """Apply `change` to the text of the shop file, unless the file is no longer at `version`."""

    def reload_shop_file(self) -> Ack:
        """Read the shop file again and put it in force."""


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


class HoursEditRequest(StrictModel):
    """A request to change the working hours in the shop file at `version`."""

    version: str
    hours: HoursEdit


class ChangeoverEditRequest(StrictModel):
    """A request to change some stages' changeover times in the shop file at `version`. Null removes a time."""

    version: str
    times: dict[Name, float | None]


def create_router(context: RouteContext, board: ShopBackend) -> APIRouter:
    """Return the routes that show, edit and reload the shop file."""
    router = APIRouter(prefix="/api/board", include_in_schema=False)

    @router.get("/shop")
    async def shop() -> Response:
        return responses.json(await context.compute(board.shop_view))

    async def save_edit(version: str, change: Callable[[str], str]) -> Response:
        await context.compute(lambda: board.edit_shop_file(version, change))
        return responses.json(await context.compute(board.shop_view))

    @router.post("/product", dependencies=[roles.PLANNER])
    async def product(change: ProductEditRequest) -> Response:
        return await save_edit(change.version, lambda text: apply_product_edit(text, change.name, change.product))

    @router.post("/machine", dependencies=[roles.PLANNER])
    async def machine(change: MachineEditRequest) -> Response:
        return await save_edit(change.version, lambda text: apply_machine_edit(text, change.name, change.machine))

    @router.post("/hours", dependencies=[roles.PLANNER])
    async def hours(change: HoursEditRequest) -> Response:
        return await save_edit(change.version, lambda text: apply_hours_edit(text, change.hours))

    @router.post("/changeovers", dependencies=[roles.PLANNER])
    async def changeovers(change: ChangeoverEditRequest) -> Response:
        return await save_edit(change.version, lambda text: apply_changeover_edits(text, change.times))

    @router.post("/reload", dependencies=[roles.PLANNER])
    async def reload() -> Response:
        ack = await context.compute(board.reload_shop_file)
        return responses.json(ack, 422 if ack["error"] else 200)

    router.include_router(shop_tables.create_router(context, board))
    return router
