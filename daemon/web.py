"""The web server's wiring: which groups of routes the daemon serves."""

from pathlib import Path

from fastapi import APIRouter, FastAPI

from ..adapters.ports.queries import QueryBackend
from ..adapters.ports.web import WebBackend
from ..adapters.web.app import create_app
from ..adapters.web.authentication import Authenticator
from ..adapters.web.config import WebConfig
from ..adapters.web.context import RouteContext
from ..adapters.web.routes import board, metrics, standard_times, terminal
from ..adapters.web.routes.queries import create_router
from .board.service import BoardService
from .metrics import Metrics


def build_app(
    backend: WebBackend, desk: BoardService, queries: QueryBackend, meter: Metrics, site: WebConfig, state: Path
) -> FastAPI:
    """It is built before the decision loop starts, so whatever observes the service sees every plan."""
    web = RouteContext(backend)
    routers: list[APIRouter] = [
        terminal.create_router(web),
        board.create_router(web, desk),
        metrics.create_router(web, meter),
    ]
    routers += [create_router(web, queries), standard_times.create_router(web, queries, desk)]
    return create_app(web, Authenticator(site.keys, state), site.options, routers)
