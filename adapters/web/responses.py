"""Builds the responses of the routes: pages, JSON, downloads and errors."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypedDict

from starlette.exceptions import HTTPException
from starlette.responses import HTMLResponse, Response

from ..mqtt.codec import encode

STATIC_FOLDER = Path(__file__).parent / "static"
_MEDIA_TYPES = {
    "csv": "text/csv; charset=utf-8",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    "svg": "image/svg+xml",
}


class Refusal(TypedDict):
    """The body of an error response."""

    error: str


# These describe error responses in the OpenAPI document.
ERROR_RESPONSES: dict[int | str, dict[str, Any]] = {
    422: {"model": Refusal, "description": "Rejected"},
    429: {"model": Refusal, "description": "Too many requests or questions"},
    503: {"model": Refusal, "description": "No answer yet; ask again"},
}
NOT_FOUND_RESPONSE: dict[int | str, dict[str, Any]] = {404: {"model": Refusal, "description": "Not there"}}


def page(name: str, status: int = 200) -> Response:
    """Return an HTML file from the static folder."""
    return HTMLResponse((STATIC_FOLDER / name).read_bytes(), status)


def json(message: Mapping[str, object] | bytes, status: int = 200) -> Response:
    """Return a JSON response. Bytes are taken as JSON that is already encoded."""
    return Response(message if isinstance(message, bytes) else encode(message), status, media_type="application/json")


def attachment(data: bytes, name: str) -> Response:
    """Return a download with this file name, whose suffix sets the media type."""
    headers = {"content-disposition": f'attachment; filename="{name}"'}
    return Response(data, media_type=_MEDIA_TYPES[name.rpartition(".")[2]], headers=headers)


def error(exception: HTTPException) -> Response:
    """Return the response for an HTTP exception, with its status and headers."""
    response = json({"error": exception.detail}, exception.status_code)
    response.headers.update(exception.headers or {})
    return response
