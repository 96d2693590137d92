"""What the web server and the broker's link may ask about the future, and the messages in which it travels."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from typing_extensions import TypedDict

from ...shop.errors import InputError
from ...shop.messages.answers import PromiseAnswer
from ...shop.messages.lateness import WhyLate
from ...shop.messages.queries import MasterQuestion, PromiseQuestion, WhatIfQuestion
from ...shop.messages.risk import OrderRisk, RiskReport
from ...shop.messages.time_study import Evidence, Review, TimeStudy
from ...shop.settings.sections import ForesightOptions
from ...shop.values import Name, TimeUnit

if TYPE_CHECKING:
    from ..tables.table import TableOptions


class NotFoundError(InputError):
    """The order or finding that a question names is not there."""


class QueryUnavailableError(Exception):
    """No answer now, though the same question may get one later."""


class QueueFullError(QueryUnavailableError):
    """Too many questions are waiting."""


class WorkerError(Exception):
    """A fault of the program in a worker, with its traceback."""

    def __init__(self, cause: str, trace: str = "") -> None:
        super().__init__(cause)
        self.trace = trace


class RiskUpdate(NamedTuple):
    """The newest risk report, also as JSON. `number` counts the reports; a `complete` one has all of its runs."""

    number: int
    report: RiskReport
    encoded: bytes
    complete: bool


class Whys(TypedDict):
    """`late_orders` counts all that are late in the plan, be they explained here or not."""

    orders: list[WhyLate]
    late_orders: int
    time_unit: TimeUnit


class RiskMessage(OrderRisk):
    """One order's risk, as of the plan and the runs that last changed it noticeably."""

    plan_id: int
    generated_at: str
    runs: int


class PromiseRequest(PromiseQuestion):
    """The answer repeats `question_id`."""

    question_id: Name | None = None


class PromiseReply(TypedDict):
    """It has an `answer` or an `error`. `retry` says that the same question may be answered later."""

    question_id: str | None
    error: str | None
    retry: bool
    answer: PromiseAnswer | None


class QueryBackend(Protocol):
    """All of it may be used from any thread and returns at once. Bytes are JSON, or else the file that was asked for.

    A future may fail with InputError, Unavailable or Defect.
    """

    @property
    def options(self) -> ForesightOptions: ...
    @property
    def risk_update(self) -> RiskUpdate | None: ...

    @property
    def closed(self) -> bool: ...

    def observe_risk(self, observer: Callable[[], object]) -> None: ...

    def request_risk(self) -> None:
        """Have the first risk runs begin now."""

    def prepare_worker(self) -> None:
        """A question is likely to come soon."""

    def quote(self, question: PromiseQuestion) -> Future[PromiseAnswer]: ...
    def what_if(self, question: WhatIfQuestion) -> Future[bytes]: ...
    def master_schedule(self, question: MasterQuestion, suffix: str | None) -> Future[bytes]: ...

    def explain_lateness(self, order_ids: Sequence[str], limit: int, *, alone: bool = ...) -> Future[bytes]:
        """`Whys` for these orders, or else for the `limit` latest ones. With `alone`, only the first `WhyLate`."""

    def review_standards(self) -> Future[Review]: ...
    def evidence(self, finding_id: str) -> Future[Evidence]: ...

    def study_times(
        self, data: bytes, name: str, options: dict[str, Any], table: "TableOptions"
    ) -> Future[tuple[TimeStudy, list[str]]]:
        """The study of a file, and the notes on how it was read."""
