"""Defines the route dependencies that require more than the viewer's role, which the middleware requires of all."""

from fastapi import Depends, HTTPException, Request

from ...shop.errors import quote_value
from .keys import Grant


def _grant_of(request: Request) -> Grant:
    """Return the grant that the middleware found for this request."""
    grant: Grant = request.state.grant
    return grant


async def _require_planner(request: Request) -> None:
    if _grant_of(request).role != "planner":
        raise HTTPException(403, "this needs the planner's access key")


async def _require_terminal(request: Request, machine: str) -> None:
    if not _grant_of(request).may_report_for(machine):
        raise HTTPException(403, f"this needs the access key of {quote_value(machine)}, or the planner's")


PLANNER = Depends(_require_planner)
TERMINAL = Depends(_require_terminal)
