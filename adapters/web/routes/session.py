"""Signing in and out. A browser shows its key once, and keeps a cookie from then on."""

from fastapi import APIRouter, HTTPException, Request, Response
from typing_extensions import TypedDict

from .. import responses
from ..authentication import Authenticator
from ..keys import Grant, Role

# The longest that browsers allow. It starts anew whenever a page is opened.
_LIFETIME = 400 * 24 * 3600


class Session(TypedDict):
    """`machines` are those that a terminal reports for. `keys` says whether the daemon asks for any."""

    role: Role
    machines: list[str]
    keys: bool


def create_router(access: Authenticator) -> APIRouter:
    routes = APIRouter()

    @routes.get("/sign-in", include_in_schema=False)
    async def sign_in_page() -> Response:
        return responses.page("sign-in.html")

    @routes.get("/api/session", response_model=Session)
    async def session(request: Request) -> Response:
        """The role of whoever asks. The answer sets a cookie that stands in for the key."""
        grant: Grant | None = request.state.grant
        if grant is None:
            raise HTTPException(401, "not signed in", {"WWW-Authenticate": "Bearer"})
        response = responses.json(Session(role=grant.role, machines=sorted(grant.machines), keys=not access.open))
        if not access.open:
            token = getattr(request.state, "token", None) or request.cookies[access.cookie]
            secure = request.scope["scheme"] == "https" or request.headers.get("x-forwarded-proto") == "https"
            response.set_cookie(access.cookie, token, _LIFETIME, secure=secure, httponly=True, samesite="lax")
        return response

    @routes.delete("/api/session", status_code=204)
    async def sign_out() -> Response:
        """Have the browser forget its cookie."""
        response = Response(status_code=204)
        response.delete_cookie(access.cookie)
        return response

    return routes
