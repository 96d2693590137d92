"""The web server's wiring: which groups of routes the daemon serves."""

from pathlib import Path

from fastapi import APIRouter, FastAPI

from flowdispatch.adapters.foresight import Foresight
from flowdispatch.adapters.web import board, metrics, questions, standards, terminal
from flowdispatch.adapters.web.access import Access
from flowdispatch.adapters.web.app import create_app
from flowdispatch.adapters.web.backend import Backend
from flowdispatch.adapters.web.context import Web
from flowdispatch.adapters.web.site import Site
from flowdispatch.daemon.board.desk import Desk
from flowdispatch.daemon.meter import Meter


def build_app(backend: Backend, desk: Desk, queries: Foresight, meter: Meter, site: Site, state: Path) -> FastAPI:
    """It is built before the decision loop starts, so whatever observes the service sees every plan."""
    web = Web(backend)
    routers: list[APIRouter] = [terminal.router(web), board.router(web, desk), metrics.router(web, meter)]
    routers += [questions.router(web, queries), standards.router(web, queries, desk)]
    return create_app(web, Access(site.keys, state), site.options, routers)
