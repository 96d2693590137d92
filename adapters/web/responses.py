"""The forms of an answer."""

from collections.abc import Mapping
from pathlib import Path

from starlette.exceptions import HTTPException
from starlette.responses import HTMLResponse, Response

from flowdispatch.adapters.wire import encode

STATIC = Path(__file__).parent / "static"


def page(name: str, status: int = 200) -> Response:
    return HTMLResponse((STATIC / name).read_bytes(), status)


def json(message: Mapping[str, object] | bytes, status: int = 200) -> Response:
    return Response(message if isinstance(message, bytes) else encode(message), status, media_type="application/json")


def refusal(error: HTTPException) -> Response:
    response = json({"error": error.detail}, error.status_code)
    response.headers.update(error.headers or {})
    return response
