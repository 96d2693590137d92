"""Serves the board's upload, which syncs the orders with a table."""

from fastapi import APIRouter, Request, Response

from ....shop.messages.sync import MissingOrders
from ...ports.sync import SyncBackend, SyncResult
from ...tables.order_titles import ORDER_FIELDS
from .. import responses, roles
from ..context import RouteContext
from ..table_upload import UploadName, UploadOptions, describe_reading, reword_for_board


def create_router(context: RouteContext, orders: SyncBackend) -> APIRouter:
    """Return the route that previews or applies a sync."""
    router = APIRouter(include_in_schema=False, dependencies=[roles.PLANNER])

    @router.post("/api/board/sync")
    async def sync(
        request: Request,
        options: UploadOptions,
        name: UploadName = "the file",
        missing: MissingOrders = "check",
        dry_run: bool = False,
    ) -> Response:
        data = await request.body()
        result = await context.compute(lambda: orders.sync(data, name, options, missing=missing, dry_run=dry_run))
        return responses.json(_build_preview(result))

    return router


def _build_preview(result: SyncResult) -> dict[str, object]:
    """Return the report in the board's words, with how the file was read."""
    report = result.report
    messages = [report["error"], *report["notes"], *(row["error"] for row in report["rows"])]
    return {
        **report,
        "error": report["error"] and reword_for_board(report["error"]),
        "warning": report["warning"] and reword_for_board(report["warning"]),
        "notes": [reword_for_board(note) for note in report["notes"]],
        "rows": [row | {"error": row["error"] and reword_for_board(row["error"])} for row in report["rows"]],
        "reading": describe_reading(messages, result.columns, ORDER_FIELDS),
    }
