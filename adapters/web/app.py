"""The app: the guard, the routes that every daemon has, and those that it is given."""

from collections.abc import Iterable
from importlib.metadata import version

from fastapi import APIRouter, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.staticfiles import StaticFiles

from flowdispatch.adapters.web import api, responses, session
from flowdispatch.adapters.web.access import Access
from flowdispatch.adapters.web.context import Web
from flowdispatch.adapters.web.guard import Guard
from flowdispatch.shop.errors import SHOWN, InputError
from flowdispatch.shop.settings import HttpOptions


def create_app(web: Web, access: Access, options: HttpOptions, routers: Iterable[APIRouter]) -> FastAPI:
    # FastAPI's own pages on the API would load their scripts from the internet.
    app = FastAPI(
        title="flowdispatch",
        version=version("flowdispatch"),
        docs_url=None,
        redoc_url=None,
        lifespan=lambda _: web.live.running(),
    )
    app.add_middleware(Guard, access=access, requests_per_second=options.requests_per_second)
    for kind in (HTTPException, InputError, RequestValidationError):
        app.add_exception_handler(kind, _explain)
    for router in (api.router(web), session.router(access), *routers):
        app.include_router(router)
    app.add_api_websocket_route("/live", web.live.serve)
    app.mount("/static", StaticFiles(directory=responses.STATIC))
    return app


async def _explain(_: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return responses.refusal(error)
    if isinstance(error, RequestValidationError):
        faults = [f"{'.'.join(map(str, each['loc'][1:])) or 'payload'}: {each['msg']}" for each in error.errors()]
        return responses.json({"error": "; ".join(faults[:SHOWN])}, 422)
    return responses.json({"error": str(error)}, 422)
