"""Builds the daemon's web application from the groups of routes and the services behind them."""

from pathlib import Path

from fastapi import FastAPI

from ..adapters.ports.queries import QueryBackend
from ..adapters.ports.sync import SyncBackend
from ..adapters.ports.web import WebBackend
from ..adapters.web.app import create_app
from ..adapters.web.authentication import Authenticator
from ..adapters.web.config import WebConfig
from ..adapters.web.context import RouteContext
from ..adapters.web.routes import board, metrics, order_upload, queries, reports, shop, standard_times, terminal
from .board.service import BoardService
from .board.shop_service import ShopService
from .metrics import Metrics


def build_app(
    backend: WebBackend,
    board_service: BoardService,
    shop_service: ShopService,
    order_sync: SyncBackend,
    query_service: QueryBackend,
    daemon_metrics: Metrics,
    config: WebConfig,
    state_folder: Path,
) -> FastAPI:
    """Return the application. Call this before the decision loop starts, so that its observers see every plan."""
    context = RouteContext(backend)
    routers = [
        terminal.create_router(context),
        board.create_router(context, board_service),
        order_upload.create_router(context, order_sync),
        shop.create_router(context, shop_service),
        reports.create_router(context, query_service),
        metrics.create_router(context, daemon_metrics),
        queries.create_router(context, query_service),
        standard_times.create_router(context, query_service, shop_service),
    ]
    return create_app(context, Authenticator(config.keys, state_folder), config.options, routers)
