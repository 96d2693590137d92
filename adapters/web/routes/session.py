"""Signs browsers in and out. A browser sends its access key once, and uses a session cookie from then on."""

from typing import TypedDict

from fastapi import APIRouter, HTTPException, Request, Response

from .. import responses
from ..authentication import Authenticator
from ..keys import Grant, Role

# The longest that browsers allow. The cookie is renewed whenever a page is opened.
_COOKIE_LIFETIME_S = 400 * 24 * 3600


class Session(TypedDict):
    """`machines` are those that a terminal reports for. `keys` says whether the daemon asks for any."""

    role: Role
    machines: list[str]
    keys: bool


def create_router(authenticator: Authenticator) -> APIRouter:
    """Return the routes for the sign-in page and the session."""
    router = APIRouter()

    @router.get("/sign-in", include_in_schema=False)
    async def sign_in_page() -> Response:
        return responses.page("sign-in.html")

    @router.get("/api/session", response_model=Session)
    async def session(request: Request) -> Response:
        """The role of whoever asks. The answer sets a cookie that stands in for the key."""
        grant: Grant | None = request.state.grant
        if grant is None:
            raise HTTPException(401, "not signed in", {"WWW-Authenticate": "Bearer"})
        response = responses.json(
            Session(role=grant.role, machines=sorted(grant.machines), keys=not authenticator.is_open)
        )
        if not authenticator.is_open:
            token = getattr(request.state, "token", None) or request.cookies[authenticator.cookie_name]
            secure = request.scope["scheme"] == "https" or request.headers.get("x-forwarded-proto") == "https"
            response.set_cookie(
                authenticator.cookie_name, token, _COOKIE_LIFETIME_S, secure=secure, httponly=True, samesite="lax"
            )
        return response

    @router.delete("/api/session", status_code=204)
    async def sign_out() -> Response:
        """Have the browser forget its cookie."""
        response = Response(status_code=204)
        response.delete_cookie(authenticator.cookie_name)
        return response

    return router
