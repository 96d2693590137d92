"""The app: the guard, the routes that every daemon has, and those that it is given."""

from collections.abc import Iterable
from importlib.metadata import version

from fastapi import APIRouter, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.staticfiles import StaticFiles

from ...shop.errors import MAX_FAULTS_SHOWN, InputError
from ...shop.settings.sections import HttpOptions
from . import responses
from .authentication import Authenticator
from .context import RouteContext
from .middleware import SecurityMiddleware
from .routes import session
from .routes.events import create_router


def create_app(web: RouteContext, access: Authenticator, options: HttpOptions, routers: Iterable[APIRouter]) -> FastAPI:
    # FastAPI's own pages on the API would load their scripts from the internet.
    app = FastAPI(
        title="flowdispatch",
        version=version("flowdispatch"),
        docs_url=None,
        redoc_url=None,
        lifespan=lambda _: web.live.running(),
    )
    app.add_middleware(SecurityMiddleware, access=access, requests_per_second=options.requests_per_second)
    for kind in (HTTPException, InputError, RequestValidationError):
        app.add_exception_handler(kind, _explain)
    for router in (create_router(web), session.create_router(access), *routers):
        app.include_router(router)
    app.add_api_websocket_route("/live", web.live.serve)
    app.mount("/static", StaticFiles(directory=responses.STATIC))
    return app


async def _explain(_: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return responses.refusal(error)
    if isinstance(error, RequestValidationError):
        faults = [f"{'.'.join(map(str, each['loc'][1:])) or 'payload'}: {each['msg']}" for each in error.errors()]
        return responses.json({"error": "; ".join(faults[:MAX_FAULTS_SHOWN])}, 422)
    return responses.json({"error": str(error)}, 422)
