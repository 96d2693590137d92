"""Serves the reports on past production."""

from fastapi import APIRouter

from ...ports.queries import QueryBackend
from ..context import RouteContext


def create_router(context: RouteContext, queries: QueryBackend) -> APIRouter:
    """Return the routes for reports."""
    return APIRouter()
