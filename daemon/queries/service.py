"""Where questions are handed in. It packs the plan when the decision loop rests, and leaves the work to two workers.

The worker with the solver has a lane for promises alone, so that no what-if stands in their way. The other has no
numba and stays small. Neither is started before it is of use.
"""

import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from functools import partial
from typing import TYPE_CHECKING, Any, Protocol, Self

from ...adapters.mqtt.query_link import QueryLink
from ...adapters.ports.idle import IdleWait
from ...adapters.ports.integration import IntegrationHost
from ...adapters.ports.queries import QueryUnavailableError, RiskUpdate, WorkerError
from ...analysis.plan_snapshot import PlanSnapshot, SnapshotPacker
from ...shop.messages.answers import PromiseAnswer
from ...shop.messages.queries import MasterQuestion, PromiseQuestion, WhatIfQuestion
from ...shop.messages.time_study import Evidence, Review, TimeStudy
from ...shop.settings.sections import ForesightOptions
from ...solver.kernels.jit import CACHE_FOLDER
from ..dispatcher import Decision
from ..planner import Planner
from ..policy.commitments import Commitments
from .risk_monitor import RiskMonitor
from .worker import JobQueue, WorkerProcess

if TYPE_CHECKING:
    from ...adapters.tables.table import TableOptions
    from ...analysis.quote import QuoteResult
    from .risk_forecaster import RiskBatch

# Seconds after which a job on up to USUAL orders counts as hung. One of the studies may have to read months of journal.
PATIENCE = {"promise": 20, "scenario": 60, "risk": 60, "study": 600}
USUAL = 200
# The daemon's search takes every core. At the very lowest priority a worker would get a hundredth of one beside it.
ANSWERING_NICENESS, STUDYING_NICENESS = 5, 10
# With so many open orders, the worker for promises is started unasked, after so many seconds. With far more, a promise
# takes longer than that start, which is then not worth its memory in advance.
MANY, SETTLE = range(50, 1000), 3.0
# Until it is there, the daemon itself answers for up to so many.
STAND_IN = 300
# Seconds: the lists' head start on their way to the broker, and the longest that a job gives way to the loop.
HEAD_START, COURTESY = 0.05, 0.3


class QueryHost(IntegrationHost, Protocol):
    """What the queries need of the daemon: the same as an integration, but with whole decisions."""

    @property
    def published(self) -> Decision | None:
        """The decision in force, or None before the first plan."""

    def observe(self, observer: Callable[[Decision], object]) -> None:
        """Have `observer` called on the decision loop with each decision, once its lists are out."""


class QueryService:
    """Runs while its context is open, which must be before the decision loop starts. It is for any thread."""

    def __init__(self, service: QueryHost) -> None:
        self._service, self._keeper, self._packer = service, Commitments(), SnapshotPacker()
        alarm, package = partial(service.raise_alarm, "foresight"), __package__
        self._answering = WorkerProcess(
            "questions", f"{package}.asking", ("promise", "scenario"), ANSWERING_NICENESS, alarm
        )
        self._studying = WorkerProcess(
            "risk and studies", f"{package}.studying", ("risk", "study"), STUDYING_NICENESS, alarm
        )
        self._lanes = {name: JobQueue[Any](name) for name in ("promise", "scenario", "study", "store")}
        self._lookout = RiskMonitor(service, self._risk)
        # The promise's own kernel takes seconds to compile, once. The worker does that, and as soon as it can.
        self._compiled = any(CACHE_FOLDER.glob("*/deadline_annealing.*.nbc"))
        self._early_start = threading.Timer(SETTLE if self._compiled else 0, self._start_unasked)
        self._early_start.daemon, self.closed = True, False

    def planner(self, plain: Planner) -> Planner:
        """The same planner, which also keeps the promises that are given here."""
        return self._keeper.wrap_planner(plain)

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            for lane in self._lanes.values():
                stack.callback(lane.close)
            stack.callback(self._studying.close)
            stack.callback(self._answering.close)
            stack.callback(self._early_start.cancel)
            stack.callback(self._store)
            stack.callback(self._lookout.close)
            stack.enter_context(QueryLink(self._service, self))
            self._service.observe(self._note_plan)
            self._lookout.start()
            self._running = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self.closed = True
        self._running.close()

    @property
    def options(self) -> ForesightOptions:
        return self._service.settings.foresight

    @property
    def risk_update(self) -> RiskUpdate | None:
        return self._lookout.bulletin if self.options.risk else None

    def observe_risk(self, observer: Callable[[], object]) -> None:
        self._lookout.observers.append(observer)

    def request_risk(self) -> None:
        self._lookout.hurry()

    def prepare_worker(self) -> None:
        if self._service.published:
            self._answering.start()

    def quote(self, question: PromiseQuestion) -> Future[PromiseAnswer]:
        def work() -> PromiseAnswer:
            answer, quotes = self._stand_in(question) or self._answer("promise", "promise", question)
            self._keeper.remember(quotes)
            return answer

        return self._lanes["promise"].submit(work)

    def what_if(self, question: WhatIfQuestion) -> Future[bytes]:
        promised = self._keeper.committed_orders(self._service.floor)
        return self._lanes["scenario"].submit(partial(self._answer, "scenario", "what_if", question, promised))

    def master_schedule(self, question: MasterQuestion, suffix: str | None) -> Future[bytes]:
        return self._lanes["scenario"].submit(partial(self._answer, "scenario", "master", question, suffix))

    def explain_lateness(self, order_ids: Sequence[str], limit: int, *, alone: bool = False) -> Future[bytes]:
        folder = self._service.state_folder
        return self._study("why", lambda: (folder, self._parcel(), order_ids, limit, alone))

    def review_standards(self) -> Future[Review]:
        return self._study("review", lambda: (self._service.state_folder, self._shop()))

    def evidence(self, finding_id: str) -> Future[Evidence]:
        return self._study("evidence", lambda: (self._service.state_folder, self._shop(), finding_id))

    def study_times(
        self, data: bytes, name: str, options: dict[str, Any], table: "TableOptions"
    ) -> Future[tuple[TimeStudy, list[str]]]:
        return self._study("stopwatch", lambda: (self._shop(), data, name, options, table))

    def _note_plan(self, decision: Decision) -> None:
        if self._early_start.ident is None and (len(decision.plan.workload.jobs) in MANY or not self._compiled):
            self._early_start.start()

    def _start_unasked(self) -> None:
        if not self._compiled or sum(1 for _ in self._service.floor.open_orders()) < MANY.stop:
            self.prepare_worker()

    def _stand_in(self, question: PromiseQuestion) -> "QuoteResult | None":
        """The worker takes longer to load the solver than a promise may take, and this process has it loaded."""
        if self._answering.has_been_ready or not self._compiled:
            return None
        decision = self._decision(self._courtesy())
        workload, service = decision.plan.workload, self._service
        if len(workload.jobs) > STAND_IN:
            return None
        from ...analysis.query_context import QueryContext
        from ...analysis.quote import quote_order

        now = max(workload.now, service.now())
        try:
            return quote_order(
                QueryContext(workload.floor, decision.placements, service.settings, now, workload.reserve), question
            )
        finally:
            self._answering.start()

    def _answer(self, lane: str, job: str, *question: object) -> Any:
        self._decision(self._courtesy())
        self._answering.wait_ready(PATIENCE[lane])
        parcel, service = self._parcel(), self._service
        arguments = parcel, service.settings, service.now(), *question
        return self._answering.call(lane, job, *arguments, patience=_patience(lane, parcel))

    def _study(self, job: str, arguments: Callable[[], tuple[object, ...]]) -> Future[Any]:
        def work() -> Any:
            self._studying.wait_ready(PATIENCE["risk"])
            return self._studying.call("study", job, *arguments(), patience=PATIENCE["study"])

        return self._lanes["study"].submit(work)

    def _risk(self) -> "RiskBatch":
        self._studying.wait_ready(PATIENCE["risk"])
        time.sleep(HEAD_START)
        parcel = self._parcel()
        arguments = self._service.state_folder, parcel, self.options.risky_below
        portion: RiskBatch = self._studying.call("risk", "risk", *arguments, patience=_patience("risk", parcel))
        return portion

    def _store(self) -> None:
        """The record of forecasts is stored once a minute anyway, so the daemon's end does not wait long for this."""
        if self._lookout.bulletin:
            work = partial(self._studying.call, "study", "store", self._service.state_folder, patience=1)
            with suppress(TimeoutError, QueryUnavailableError, WorkerError):
                self._lanes["store"].submit(work).result(0.2)

    def _shop(self) -> str:
        return self._packer.pack_shop(self._service.floor.shop)

    def _parcel(self) -> PlanSnapshot:
        give_way = self._courtesy()
        decision = self._decision(give_way)
        return self._packer.pack(decision.plan_id, decision.plan, give_way)

    def _decision(self, give_way: Callable[[], None]) -> Decision:
        give_way()
        if (decision := self._service.published) is None:
            raise QueryUnavailableError("there is no plan yet: the daemon is starting")
        return decision

    def _courtesy(self) -> Callable[[], None]:
        """Waits while the loop is at work, but only for so long in all."""
        return IdleWait(self._service, COURTESY).wait


def _patience(lane: str, parcel: PlanSnapshot) -> float:
    return PATIENCE[lane] * max(1, len(parcel.orders) / USUAL)
