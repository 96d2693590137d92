"""Serves the terminal's pages, its live data and its look-up of scanned orders."""

from fastapi import APIRouter, HTTPException, Response

from ....shop.errors import describe_unknown
from .. import responses
from ..context import RouteContext
from ..terminal_jobs import ScanError, find_scanned_job
from ..terminal_view import TerminalViews


def create_router(context: RouteContext) -> APIRouter:
    """Return the terminal's routes, and register its live channel."""
    router = APIRouter(include_in_schema=False)
    views = TerminalViews()
    context.backend.observe(views.record_plan)
    context.live.add_channel("terminal", views.build)

    @router.get("/terminal")
    @router.get("/terminal/")
    async def chooser() -> Response:
        return responses.page("terminal/chooser.html")

    @router.get("/terminal/{machine:path}")
    async def terminal(machine: str) -> Response:
        if machine not in context.backend.floor.machines:
            return responses.page("terminal/chooser.html", 404)
        return responses.page("terminal/terminal.html")

    @router.get("/terminal-worker.js")
    async def service_worker() -> Response:
        """Serve the service worker from the root, because it may control only paths beside or below its own."""
        return Response(
            (responses.STATIC_FOLDER / "terminal/service-worker.js").read_bytes(), media_type="text/javascript"
        )

    @router.get("/api/terminal/stages")
    async def stages() -> Response:
        shop = context.backend.floor.shop
        return responses.json({"shop": shop.name, "stages": [[each.name, each.machines] for each in shop.stages]})

    @router.get("/api/terminal/scan")
    async def scan(machine: str, order_id: str) -> Response:
        """Return the job that this machine would report on for a scanned order, or a `code` for why there is none."""
        plan = (await context.latest_plan()).plan
        machines = plan.workload.floor.machines
        if machine not in machines:
            raise HTTPException(404, f"machine: {describe_unknown('machine', machine, machines)}")
        try:
            return responses.json(find_scanned_job(plan, machine, order_id))
        except ScanError as error:
            return responses.json({"error": str(error), "code": error.code}, 404)

    return router
