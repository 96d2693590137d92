"""The web server's wiring: which groups of routes the daemon serves."""

from pathlib import Path
from typing import TYPE_CHECKING

from fastapi import APIRouter, FastAPI

from flowdispatch.adapters.web import board, metrics, questions, standards, terminal
from flowdispatch.adapters.web.access import Access
from flowdispatch.adapters.web.app import create_app
from flowdispatch.adapters.web.context import Web
from flowdispatch.adapters.web.site import Site
from flowdispatch.daemon.board.desk import Desk

if TYPE_CHECKING:
    from flowdispatch.daemon.service import Service


def build_app(service: "Service", site: Site, state: Path) -> FastAPI:
    """It is built before the decision loop starts, so whatever observes the service sees every plan."""
    web, desk = Web(service), Desk(service)
    routers: list[APIRouter] = [terminal.router(web), board.router(web, desk), metrics.router(web, service.meter)]
    routers += [questions.router(web, service.foresight), standards.router(web, service.foresight, desk)]
    return create_app(web, Access(site.keys, state), site.options, routers)
