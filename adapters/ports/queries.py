"""The interface for queries (quotes, risk, what-if, lateness, standard times, reports), with its errors."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypedDict

from ...shop.errors import InputError
from ...shop.messages.answers import ActionPreview, PromiseAnswer
from ...shop.messages.lateness import WhyLate
from ...shop.messages.order_actions import OrderAction
from ...shop.messages.production import ReportQuery
from ...shop.messages.queries import MasterScheduleQuery, PromiseQuery, WhatIfQuery
from ...shop.messages.risk import OrderRisk, RiskReport
from ...shop.messages.time_study import Evidence, Review, TimeStudy
from ...shop.settings.sections import ForesightOptions
from ...shop.values import Name, TimeUnit

if TYPE_CHECKING:
    from ..tables.table import TableOptions


class NotFoundError(InputError):
    """The order or finding that a query names does not exist."""


class QueryUnavailableError(Exception):
    """The query cannot be answered now, but the same query may succeed later."""


class QueueFullError(QueryUnavailableError):
    """Too many queries are waiting."""


class WorkerError(Exception):
    """A bug that occurred in a worker process. `trace` is its traceback."""

    def __init__(self, cause: str, trace: str = "") -> None:
        super().__init__(cause)
        self.trace = trace


class RiskUpdate(NamedTuple):
    """A risk report, with its JSON in `encoded`.

    `number` counts the reports. A report is `complete` once all of its simulation runs are done.
    """

    number: int
    report: RiskReport
    encoded: bytes
    complete: bool


class LatenessExplanations(TypedDict):
    """The explanations of why orders are late. `late_orders` counts all late orders, explained here or not."""

    orders: list[WhyLate]
    late_orders: int
    time_unit: TimeUnit


class RiskMessage(OrderRisk):
    """The MQTT message with one order's risk. It names the plan and the runs of the last noticeable change."""

    plan_id: int
    generated_at: str
    runs: int


class PromiseRequest(PromiseQuery):
    """A promise question as it arrives over MQTT. The reply repeats its `question_id`."""

    question_id: Name | None = None


class PromiseReply(TypedDict):
    """The MQTT reply to a promise question. It has either an `answer` or an `error`.

    `retry` says that the same question may be answered later.
    """

    question_id: str | None
    error: str | None
    retry: bool
    answer: PromiseAnswer | None


class QueryBackend(Protocol):
    """Answers queries. Every member may be used from any thread, and returns at once.

    A result in bytes is JSON, unless a file was asked for. A future may fail with InputError, QueryUnavailableError or
    WorkerError.
    """

    @property
    def options(self) -> ForesightOptions: ...
    @property
    def risk_update(self) -> RiskUpdate | None:
        """The newest risk report, or None if there is none."""

    @property
    def closed(self) -> bool: ...

    def observe_risk(self, observer: Callable[[], object]) -> None:
        """Register a function that is called whenever `risk_update` changes."""

    def request_risk(self) -> None:
        """Start the first risk simulation now."""

    def prepare_worker(self) -> None:
        """Get a worker ready, because a query is likely to come soon."""

    def quote(self, question: PromiseQuery) -> Future[PromiseAnswer]:
        """Work out when a possible order could be ready."""

    def what_if(self, question: WhatIfQuery) -> Future[bytes]:
        """Work out how the plan would change if the question's assumptions came true."""

    def preview_action(self, action: OrderAction) -> Future[ActionPreview]:
        """Work out what a planner's action would do to the plan in force."""

    def master_schedule(self, question: MasterScheduleQuery, suffix: str | None) -> Future[bytes]:
        """Build the master schedule, as JSON or as a file of the type that `suffix` names."""

    def explain_lateness(self, order_ids: Sequence[str], limit: int, *, alone: bool = ...) -> Future[bytes]:
        """Explain why the given orders are late, or without `order_ids` the `limit` latest orders.

        The result is a `LatenessExplanations`. With `alone` it is only the first `WhyLate`.
        """

    def production_report(self, query: ReportQuery, suffix: str | None) -> Future[bytes]:
        """Build the report on past production, as JSON or as a file of the type that `suffix` names."""

    def search_orders(self, text: str, limit: int) -> Future[bytes]:
        """Find the orders that the journal keeps. The result is an `OrderSearch`."""

    def order_record(self, order_id: str) -> Future[bytes]:
        """Build the `OrderRecord` of any order that the journal keeps."""

    def review_standards(self) -> Future[Review]:
        """Compare the standard times with the times that the floor has reported."""

    def evidence(self, finding_id: str) -> Future[Evidence]:
        """Collect the observations behind one finding of the review."""

    def study_times(
        self, data: bytes, name: str, options: dict[str, Any], table: TableOptions
    ) -> Future[tuple[TimeStudy, list[str]]]:
        """Run a time study on an uploaded file. The result is the study, and notes on how the file was read."""
