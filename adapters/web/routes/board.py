"""Serves the planner's board: its page, and the data that it shows.

The board sends the planner's decisions to the routes in `events`, as any other client does.
"""

from typing import Annotated, Any, Literal, Protocol

from fastapi import APIRouter, Depends, HTTPException, Query, Response
from pydantic import Field

from ....shop.errors import StrictModel
from .. import responses, roles
from ..context import RouteContext
from ..print_lists import build_print_lists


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


class CompareRequest(StrictModel):
    """A request to compare the solver methods, with the time that each may use."""

    seconds: float = Field(default=0.5, ge=0.01, le=5)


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

    router.include_router(_create_view_router(context, board), prefix="/api/board", include_in_schema=False)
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

    @router.get("/lists")
    async def lists() -> Response:
        published = await context.latest_plan()
        return responses.json(await context.compute(lambda: build_print_lists(published.plan, published.plan_id)))

    @router.get("/order")
    async def order(order_id: Annotated[str, Query(max_length=200)]) -> Response:
        detail = await context.compute(lambda: board.order_detail(order_id))
        if detail is None:
            raise HTTPException(404, f"order_id: unknown order {order_id!r}")
        return responses.json(detail)

    @router.post("/compare", dependencies=[roles.PLANNER])
    async def compare(request: CompareRequest) -> Response:
        return responses.json(await context.compute(lambda: board.compare_methods(request.seconds)))

    return router
