"""What every request passes first, the live channel's too: its rate, its origin, its key and its size."""

import asyncio
import math
from urllib.parse import quote, urlsplit

import structlog
from starlette.exceptions import HTTPException
from starlette.requests import HTTPConnection
from starlette.responses import RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ..mqtt.codec import MAX_MESSAGE_BYTES
from . import limits, responses
from .authentication import Authenticator
from .config import is_loopback
from .keys import Grant

log = structlog.get_logger(__name__)

_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data: blob:; connect-src 'self'; "
    "base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
)
_HEADERS = {
    b"content-security-policy": _POLICY.encode(),
    b"x-frame-options": b"DENY",
    b"x-content-type-options": b"nosniff",
    b"referrer-policy": b"same-origin",
    b"cross-origin-resource-policy": b"same-origin",
    b"cache-control": b"no-cache, private",
}
# What a form on any web site can send.
_FORMS = ("application/x-www-form-urlencoded", "multipart/form-data", "text/plain")
# The live channel turns a stranger away by itself, in a way that a page can tell from a lost connection.
_PUBLIC = ("/healthz", "/sign-in", "/api/session", "/live")


class SecurityMiddleware:
    """Leaves the client's grant, or None, in the request's `state.grant`."""

    def __init__(self, app: ASGIApp, access: Authenticator, requests_per_second: float) -> None:
        self._app, self._access = app, access
        self._requests = limits.RateLimiter(requests_per_second, max(1, requests_per_second * limits.REQUEST_BURST_S))
        self._guesses = limits.RateLimiter(limits.MAX_WRONG_KEYS_PER_MINUTE / 60, limits.MAX_WRONG_KEYS_PER_MINUTE)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                own = dict(message["headers"])
                message["headers"] = [*message["headers"], *(each for each in _HEADERS.items() if each[0] not in own)]
            await send(message)

        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)
        request = HTTPConnection(scope)
        try:
            grant = self._admit(request)
            if scope["type"] == "http":
                planner = grant is not None and grant.role == "planner"
                receive = await _buffered(request, receive, limits.MAX_UPLOAD_BYTES if planner else MAX_MESSAGE_BYTES)
        except HTTPException as refusal:
            if scope["type"] == "websocket":
                return await send({"type": "websocket.close"})
            return await _answer(request, refusal)(scope, receive, send_with_headers)
        request.state.grant = grant
        await self._app(scope, receive, send_with_headers)

    def _admit(self, request: HTTPConnection) -> Grant | None:
        client, path = request.client.host if request.client else "", request.scope["path"]
        # Before the rate, so that another web site cannot use up this browser's allowance.
        self._check_host(request)
        _check_origin(request)
        _check_allowance(self._requests, client, "too many requests")
        self._requests.spend(client)
        grant = self._identify(request, client)
        if grant is None and path not in _PUBLIC and not path.startswith("/static/"):
            raise _unauthorised("sign in, or send an access key as `Authorization: Bearer KEY`")
        if request.headers.get("content-type", "").lower().startswith(_FORMS):
            raise HTTPException(415, "content-type: send application/json, or a file as application/octet-stream")
        return grant

    def _check_host(self, request: HTTPConnection) -> None:
        """Another site can point its own name at loopback. With keys that gains it nothing: it has no cookie."""
        try:
            host = urlsplit("//" + request.headers.get("host", "localhost")).hostname or ""
        except ValueError:
            host = ""
        if self._access.open and not is_loopback(host):
            raise HTTPException(403, "host: without access keys the pages answer only to localhost and 127.0.0.1")

    def _identify(self, request: HTTPConnection, client: str) -> Grant | None:
        scheme, _, key = request.headers.get("authorization", "").partition(" ")
        if self._access.open or scheme.lower() != "bearer":
            return self._access.of_token(request.cookies.get(self._access.cookie, ""))
        _check_allowance(self._guesses, client, "too many wrong keys")
        if grant := self._access.of_key(key.strip()):
            request.state.token = self._access.token(key.strip())
            return grant
        self._guesses.spend(client)
        log.warning("a wrong access key was given", client=client)
        raise _unauthorised("that access key is not known")


def _check_origin(request: HTTPConnection) -> None:
    """Another site may link to a page, and no more. Programs send none of these headers."""
    headers = request.headers
    origin, site = headers.get("origin"), headers.get("sec-fetch-site", "none")
    own = origin is None or origin.lower().partition("://")[2] == headers.get("host", "localhost").lower()
    if not own or (site not in ("same-origin", "none") and not _opens_page(request, "sec-fetch-dest", "document")):
        raise HTTPException(403, "origin: requests from other web sites are refused")


def _opens_page(request: HTTPConnection, header: str, value: str) -> bool:
    is_page = request.scope.get("method") == "GET" and not request.scope["path"].startswith("/api/")
    return is_page and value in request.headers.get(header, "")


def _check_allowance(allowance: limits.RateLimiter, client: str, cause: str) -> None:
    if seconds := math.ceil(allowance.wait(client)):
        raise HTTPException(429, f"{cause}; try again in {seconds} s", {"Retry-After": str(seconds)})


def _unauthorised(cause: str) -> HTTPException:
    return HTTPException(401, cause, {"WWW-Authenticate": "Bearer"})


def _answer(request: HTTPConnection, refusal: HTTPException) -> Response:
    if refusal.status_code == 401 and _opens_page(request, "accept", "text/html"):
        return RedirectResponse("/sign-in?next=" + quote(request.scope["raw_path"]), 303)
    return responses.refusal(refusal)


async def _buffered(request: HTTPConnection, receive: Receive, limit: int) -> Receive:
    """Read the whole body, so that no route acts on the beginning of one that turns out too long."""
    too_large = HTTPException(413, f"payload: more than the limit of {limit} bytes")
    if int(request.headers.get("content-length", 0)) > limit:
        raise too_large
    body, more = bytearray(), True
    try:
        async with asyncio.timeout(limits.BODY_TIMEOUT_S):
            while more:
                message = await receive()
                if message["type"] == "http.disconnect":
                    raise HTTPException(400, "payload: the connection ended before it did")
                body += message.get("body", b"")
                more = message.get("more_body", False)
                if len(body) > limit:
                    raise too_large
    except TimeoutError:
        raise HTTPException(408, f"payload: not complete after {limits.BODY_TIMEOUT_S} s") from None
    unread: list[Message] = [{"type": "http.request", "body": bytes(body)}]

    async def replay() -> Message:
        return unread.pop() if unread else await receive()

    return replay
