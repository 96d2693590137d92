"""Builds the FastAPI app from the middleware, the routes that every daemon has, and the routes that are passed in."""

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
from .routes import events, session


def create_app(
    context: RouteContext, authenticator: Authenticator, options: HttpOptions, routers: Iterable[APIRouter]
) -> FastAPI:
    """Return the app. It serves `routers`, the event and session routes, live updates and the static files."""
    # FastAPI's documentation pages are off, because they load their scripts from the internet.
    app = FastAPI(
        title="flowdispatch",
        version=version("flowdispatch"),
        docs_url=None,
        redoc_url=None,
        lifespan=lambda _: context.live.lifespan(),
    )
    app.add_middleware(SecurityMiddleware, authenticator=authenticator, requests_per_second=options.requests_per_second)
    for error_type in (HTTPException, InputError, RequestValidationError):
        app.add_exception_handler(error_type, _handle_error)
    for router in (events.create_router(context), session.create_router(authenticator), *routers):
        app.include_router(router)
    app.add_api_websocket_route("/live", context.live.serve)
    app.mount("/static", StaticFiles(directory=responses.STATIC_FOLDER))
    return app


async def _handle_error(_: Request, error: Exception) -> Response:
    """Convert an exception into a response with the body `{"error": ...}`."""
    if isinstance(error, HTTPException):
        return responses.error(error)
    if isinstance(error, RequestValidationError):
        faults = [f"{'.'.join(map(str, each['loc'][1:])) or 'payload'}: {each['msg']}" for each in error.errors()]
        return responses.json({"error": "; ".join(faults[:MAX_FAULTS_SHOWN])}, 422)
    return responses.json({"error": str(error)}, 422)
