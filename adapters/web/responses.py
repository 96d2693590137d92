"""The forms of an answer."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from starlette.exceptions import HTTPException
from starlette.responses import HTMLResponse, Response
from typing_extensions import TypedDict

from ..mqtt.codec import encode

STATIC = Path(__file__).parent / "static"
_MEDIA_TYPES = {
    "csv": "text/csv; charset=utf-8",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    "svg": "image/svg+xml",
}


class Refusal(TypedDict):
    error: str


REFUSALS: dict[int | str, dict[str, Any]] = {
    422: {"model": Refusal, "description": "Rejected"},
    429: {"model": Refusal, "description": "Too many requests or questions"},
    503: {"model": Refusal, "description": "No answer yet; ask again"},
}
NOT_FOUND: dict[int | str, dict[str, Any]] = {404: {"model": Refusal, "description": "Not there"}}


def page(name: str, status: int = 200) -> Response:
    return HTMLResponse((STATIC / name).read_bytes(), status)


def json(message: Mapping[str, object] | bytes, status: int = 200) -> Response:
    return Response(message if isinstance(message, bytes) else encode(message), status, media_type="application/json")


def attachment(data: bytes, name: str) -> Response:
    saved_as = {"content-disposition": f'attachment; filename="{name}"'}
    return Response(data, media_type=_MEDIA_TYPES[name.rpartition(".")[2]], headers=saved_as)


def refusal(error: HTTPException) -> Response:
    response = json({"error": error.detail}, error.status_code)
    response.headers.update(error.headers or {})
    return response
