"""Serves the reports on past production, the search for orders, and their records."""

from typing import Annotated, Literal

from fastapi import APIRouter, Depends, Query, Response

from ....shop.messages.order_record import OrderRecord, OrderSearch
from ....shop.messages.production import Grouping, ProductionReport, ReportQuery, parse_day
from ...ports.queries import QueryBackend
from .. import responses
from ..context import RouteContext

MAX_FOUND_ORDERS = 1000


async def _read_query(
    first_day: Annotated[str | None, Query(alias="from", description="A date. Default: six days before `to`.")] = None,
    last_day: Annotated[str | None, Query(alias="to", description="A date, which is included. Default: today.")] = None,
    by: Grouping = "day",
) -> ReportQuery:
    return ReportQuery(parse_day(first_day, "from"), parse_day(last_day, "to"), by)


def create_router(context: RouteContext, queries: QueryBackend) -> APIRouter:
    """Return the routes for reports."""
    router = APIRouter(responses=responses.ERROR_RESPONSES)

    @router.get("/api/reports", response_model=ProductionReport)
    async def report(query: Annotated[ReportQuery, Depends(_read_query)]) -> Response:
        """Output, on-time delivery, scrap, downtime and how closely the plan was followed, by day or shift."""
        return responses.json(await context.await_query(queries.production_report(query, None)))

    @router.get("/api/reports.{form}", response_class=Response)
    async def report_file(
        form: Literal["csv", "xlsx"], query: Annotated[ReportQuery, Depends(_read_query)]
    ) -> Response:
        """The report as a table or a workbook."""
        data = await context.await_query(queries.production_report(query, f".{form}"))
        days = "".join(f"-{day}" for day in dict.fromkeys([query.first_day, query.last_day]) if day)
        return responses.attachment(data, f"production{days}.{form}")

    @router.get("/api/reports/orders", response_model=OrderSearch)
    async def search_orders(
        q: Annotated[str, Query(max_length=200)] = "", limit: Annotated[int, Query(ge=1, le=MAX_FOUND_ORDERS)] = 50
    ) -> Response:
        """The kept orders that have each word of `q` in their id, product, customer or reference."""
        return responses.json(await context.await_query(queries.search_orders(q, limit)))

    @router.get("/api/reports/order", response_model=OrderRecord, responses=responses.NOT_FOUND_RESPONSE)
    async def order_record(order_id: Annotated[str, Query(max_length=200)]) -> Response:
        """An order's dates, steps and events, even if the floor has forgotten it."""
        return responses.json(await context.await_query(queries.order_record(order_id)))

    return router
