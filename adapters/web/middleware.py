"""Checks the origin, rate, access key and size of every request, including those that open a WebSocket."""

import asyncio
import math
from urllib.parse import quote, urlsplit

import structlog
from starlette.exceptions import HTTPException
from starlette.requests import HTTPConnection
from starlette.responses import RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ..mqtt.codec import MAX_MESSAGE_BYTES
from ..ports.author import acting_as
from . import limits, responses
from .authentication import Authenticator
from .config import is_loopback
from .keys import Grant
from .request_body import too_large_error

log = structlog.get_logger(__name__)

_CONTENT_SECURITY_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data: blob:; connect-src 'self'; "
    "base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
)
_SECURITY_HEADERS = {
    b"content-security-policy": _CONTENT_SECURITY_POLICY.encode(),
    b"x-frame-options": b"DENY",
    b"x-content-type-options": b"nosniff",
    b"referrer-policy": b"same-origin",
    b"cross-origin-resource-policy": b"same-origin",
    b"cache-control": b"no-cache, private",
}
# A form on any other web site can send these content types, so they are rejected.
_FORM_CONTENT_TYPES = ("application/x-www-form-urlencoded", "multipart/form-data", "text/plain")
# These need no key. `/live` rejects unknown clients itself, with a close code that differs from a lost connection.
_PUBLIC_PATHS = ("/healthz", "/sign-in", "/api/session", "/live")


class SecurityMiddleware:
    """Rejects requests that fail a check, and adds the security headers to every response.

    It leaves the client's grant, or None, in `request.state.grant`.
    """

    def __init__(self, app: ASGIApp, authenticator: Authenticator, requests_per_second: float) -> None:
        self._app = app
        self._authenticator = authenticator
        self._request_limiter = limits.RateLimiter(
            requests_per_second, max(1, requests_per_second * limits.REQUEST_BURST_S)
        )
        self._wrong_key_limiter = limits.RateLimiter(
            limits.MAX_WRONG_KEYS_PER_MINUTE / 60, limits.MAX_WRONG_KEYS_PER_MINUTE
        )

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                present = dict(message["headers"])
                missing = [(name, value) for name, value in _SECURITY_HEADERS.items() if name not in present]
                message["headers"] = [*message["headers"], *missing]
            await send(message)

        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)
        request = HTTPConnection(scope)
        try:
            grant = self._admit(request)
            if scope["type"] == "http":
                is_planner = grant is not None and grant.role == "planner"
                limit = limits.MAX_UPLOAD_BYTES if is_planner else MAX_MESSAGE_BYTES
                receive = await _buffer_body(request, receive, limit)
        except HTTPException as error:
            if scope["type"] == "websocket":
                return await send({"type": "websocket.close"})
            return await _rejection_response(request, error)(scope, receive, send_with_headers)
        request.state.grant = grant
        with acting_as(grant.name if grant else None):
            await self._app(scope, receive, send_with_headers)

    def _admit(self, request: HTTPConnection) -> Grant | None:
        """Return the client's grant, or None for a public path without one. Raises HTTPException to reject."""
        client = request.client.host if request.client else ""
        path = request.scope["path"]
        # These come before the rate limit, so that another web site cannot use up this browser's requests.
        self._check_host(request)
        _check_origin(request)
        _check_rate(self._request_limiter, client, "too many requests")
        self._request_limiter.take_token(client)
        grant = self._identify(request, client)
        if grant is None and path not in _PUBLIC_PATHS and not path.startswith("/static/"):
            raise _unauthorised_error("sign in, or send an access key as `Authorization: Bearer KEY`")
        if request.headers.get("content-type", "").lower().startswith(_FORM_CONTENT_TYPES):
            raise HTTPException(415, "content-type: send application/json, or a file as application/octet-stream")
        return grant

    def _check_host(self, request: HTTPConnection) -> None:
        """Reject a host name other than loopback if there are no access keys.

        Another site can point its own name at loopback (DNS rebinding). With keys that is harmless: it has no cookie.
        """
        try:
            host = urlsplit("//" + request.headers.get("host", "localhost")).hostname or ""
        except ValueError:
            host = ""
        if self._authenticator.is_open and not is_loopback(host):
            raise HTTPException(403, "host: without access keys the pages answer only to localhost and 127.0.0.1")

    def _identify(self, request: HTTPConnection, client: str) -> Grant | None:
        """Return the grant for the bearer key or else for the cookie. A wrong key raises 401, and is rate limited."""
        scheme, _, key = request.headers.get("authorization", "").partition(" ")
        if self._authenticator.is_open or scheme.lower() != "bearer":
            return self._authenticator.grant_for_token(request.cookies.get(self._authenticator.cookie_name, ""))
        _check_rate(self._wrong_key_limiter, client, "too many wrong keys")
        if grant := self._authenticator.grant_for_key(key.strip()):
            request.state.token = self._authenticator.token_for_key(key.strip())
            return grant
        self._wrong_key_limiter.take_token(client)
        log.warning("a wrong access key was given", client=client)
        raise _unauthorised_error("that access key is not known")


def _check_origin(request: HTTPConnection) -> None:
    """Reject a request from another web site, unless it follows a link to a page. Only browsers send these headers."""
    headers = request.headers
    origin = headers.get("origin")
    own_origin = origin is None or origin.lower().partition("://")[2] == headers.get("host", "localhost").lower()
    from_other_site = headers.get("sec-fetch-site", "none") not in ("same-origin", "none")
    if not own_origin or (from_other_site and not _opens_page(request, "sec-fetch-dest", "document")):
        raise HTTPException(403, "origin: requests from other web sites are refused")


def _opens_page(request: HTTPConnection, header: str, value: str) -> bool:
    """Return whether this is a GET outside the API, with `value` in the given header."""
    is_page = request.scope.get("method") == "GET" and not request.scope["path"].startswith("/api/")
    return is_page and value in request.headers.get(header, "")


def _check_rate(limiter: limits.RateLimiter, client: str, cause: str) -> None:
    if seconds := math.ceil(limiter.seconds_to_wait(client)):
        raise HTTPException(429, f"{cause}; try again in {seconds} s", {"Retry-After": str(seconds)})


def _unauthorised_error(cause: str) -> HTTPException:
    return HTTPException(401, cause, {"WWW-Authenticate": "Bearer"})


def _rejection_response(request: HTTPConnection, error: HTTPException) -> Response:
    """Return the response to a rejected request. A browser that is not signed in is sent to the sign-in page."""
    if error.status_code == 401 and _opens_page(request, "accept", "text/html"):
        return RedirectResponse("/sign-in?next=" + quote(request.scope["raw_path"]), 303)
    return responses.error(error)


async def _buffer_body(request: HTTPConnection, receive: Receive, limit: int) -> Receive:
    """Read the whole body, and return a `receive` function that delivers it again.

    This way no route acts on the beginning of a body that turns out to be too long.
    """
    too_large = too_large_error(limit)
    if int(request.headers.get("content-length", 0)) > limit:
        raise too_large
    body = bytearray()
    has_more = True
    try:
        async with asyncio.timeout(limits.BODY_TIMEOUT_S):
            while has_more:
                message = await receive()
                if message["type"] == "http.disconnect":
                    raise HTTPException(400, "payload: the connection ended before it did")
                body += message.get("body", b"")
                has_more = message.get("more_body", False)
                if len(body) > limit:
                    raise too_large
    except TimeoutError:
        raise HTTPException(408, f"payload: not complete after {limits.BODY_TIMEOUT_S} s") from None
    unread: list[Message] = [{"type": "http.request", "body": bytes(body)}]

    async def replay() -> Message:
        return unread.pop() if unread else await receive()

    return replay
