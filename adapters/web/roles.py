"""What a route may ask beyond the role of viewer, which the guard asks of everybody."""

from fastapi import Depends, HTTPException, Request

from ...shop.errors import quote_value
from .keys import Grant


def grant_of(request: Request) -> Grant:
    grant: Grant = request.state.grant
    return grant


async def _planner(request: Request) -> None:
    if grant_of(request).role != "planner":
        raise HTTPException(403, "this needs the planner's access key")


async def _terminal(request: Request, machine: str) -> None:
    if not grant_of(request).reports_for(machine):
        raise HTTPException(403, f"this needs the access key of {quote_value(machine)}, or the planner's")


PLANNER = Depends(_planner)
TERMINAL = Depends(_terminal)
