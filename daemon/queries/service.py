"""Takes queries, packs the plan while the decision loop is idle, and leaves the work to two worker processes.

The solver worker answers quotes on one lane, and what-ifs and the master schedule on another, so that no what-if
delays a quote. The analysis worker has a lane each for risk, studies, production reports and the search for orders. It
does not load numba, and so stays small. Neither worker is started before it is of use.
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
from ...shop.messages.answers import ActionPreview, PromiseAnswer
from ...shop.messages.order_actions import OrderAction
from ...shop.messages.production import ReportQuery
from ...shop.messages.queries import MasterScheduleQuery, PromiseQuery, WhatIfQuery
from ...shop.messages.time_study import Evidence, Review, TimeStudy
from ...shop.settings.sections import ForesightOptions
from ...solver.kernels.jit import CACHE_FOLDER
from ..dispatcher import Decision
from ..planner import Planner
from ..policy.commitments import Commitments
from ..policy.previewed_plans import PreviewedPlans
from .job_queue import JobQueue
from .risk_monitor import RiskMonitor
from .worker import WorkerProcess

if TYPE_CHECKING:
    from ...adapters.tables.table import TableOptions
    from ...analysis.action_preview import PreviewResult
    from ...analysis.quote import QuoteResult
    from .risk_forecaster import RiskBatch

# The modules whose functions the workers run. They are named and not imported, so that this process does not load them.
SOLVER_JOBS = f"{__package__}.solver_jobs"
ANALYSIS_JOBS = f"{__package__}.analysis_jobs"
# The daemon's search takes every core. At the very lowest priority a worker would get a hundredth of one beside it.
SOLVER_WORKER_NICENESS = 5
ANALYSIS_WORKER_NICENESS = 10

# By lane, the time after which a job counts as hung. A study or a report may have to read months of journal.
TIMEOUT_S = {"promise": 20, "scenario": 60, "risk": 60, "study": 600, "report": 600, "order": 600}
# Beyond this many orders, the timeouts of jobs on a plan grow in proportion.
TIMEOUT_BASE_ORDERS = 200
WORKER_START_TIMEOUT_S = 60

# With this many open orders, the solver worker is started before the first query, after a delay. With more, a quote
# takes longer than the worker's start, so starting it early is not worth its memory.
EARLY_START_ORDERS = range(50, 1000)
EARLY_START_DELAY_S = 3.0
# Until the solver worker is ready, the daemon's own process answers quotes for up to this many orders.
MAX_ORDERS_FOR_LOCAL_QUOTE = 300

# A risk batch begins after this delay, so that the dispatch lists reach the broker first.
RISK_DELAY_S = 0.05
# The longest that packing a plan waits for a busy decision loop.
MAX_YIELD_S = 0.3


class QueryHost(IntegrationHost, Protocol):
    """What the queries need of the daemon: the same as an integration, but with whole decisions."""

    @property
    def published(self) -> Decision | None:
        """The decision in force, or None before the first plan."""

    def observe(self, observer: Callable[[Decision], object]) -> None:
        """Have `observer` called on the decision loop with each decision, once its lists are out."""


class QueryService:
    """The daemon's `QueryBackend`. Any thread may use it, and its public methods return at once.

    It runs while its context is open. Open that before the decision loop starts.
    """

    def __init__(self, host: QueryHost) -> None:
        self.closed = False
        self._host = host
        self._commitments = Commitments()
        self._previews = PreviewedPlans()
        self._packer = SnapshotPacker()
        raise_alarm = partial(host.raise_alarm, "foresight")
        self._solver_worker = WorkerProcess(
            "questions", SOLVER_JOBS, ("promise", "scenario"), SOLVER_WORKER_NICENESS, raise_alarm
        )
        self._analysis_worker = WorkerProcess(
            "risk and studies",
            ANALYSIS_JOBS,
            ("risk", "study", "report", "order"),
            ANALYSIS_WORKER_NICENESS,
            raise_alarm,
        )
        self._queues = {
            name: JobQueue[Any](name) for name in ("promise", "scenario", "study", "report", "order", "store")
        }
        self._risk_monitor = RiskMonitor(host, self._run_risk_batch)
        # The kernel for quotes takes seconds to compile, once. The worker does that, and as soon as it can.
        self._quote_kernel_cached = any(CACHE_FOLDER.glob("*/deadline_annealing.*.nbc"))
        delay_s = EARLY_START_DELAY_S if self._quote_kernel_cached else 0
        self._early_start = threading.Timer(delay_s, self._start_worker_early)
        self._early_start.daemon = True

    def wrap_planner(self, base: Planner) -> Planner:
        """Return a planner that acts like `base`, and also keeps the quoted due dates and the previewed plans."""
        return self._previews.wrap_planner(self._commitments.wrap_planner(base))

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            for queue in self._queues.values():
                stack.callback(queue.close)
            stack.callback(self._analysis_worker.close)
            stack.callback(self._solver_worker.close)
            stack.callback(self._early_start.cancel)
            stack.callback(self._save_calibration)
            stack.callback(self._risk_monitor.close)
            stack.enter_context(QueryLink(self._host, self))
            self._host.observe(self._on_decision)
            self._risk_monitor.start()
            self._running = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self.closed = True
        self._running.close()

    @property
    def options(self) -> ForesightOptions:
        """The `[foresight]` settings in force."""
        return self._host.settings.foresight

    @property
    def risk_update(self) -> RiskUpdate | None:
        """The newest risk report, or None if there is none yet or risk is switched off."""
        return self._risk_monitor.latest if self.options.risk else None

    def observe_risk(self, observer: Callable[[], object]) -> None:
        """Have `observer` called, on the risk monitor's thread, whenever `risk_update` may have changed."""
        self._risk_monitor.observers.append(observer)

    def request_risk(self) -> None:
        """Have the first risk forecast begin now."""
        self._risk_monitor.skip_initial_delay()

    def prepare_worker(self) -> None:
        """Start the solver worker, because a query is likely to come soon. Before the first plan this does nothing."""
        if self._host.published:
            self._solver_worker.start()

    def quote(self, question: PromiseQuery) -> Future[PromiseAnswer]:
        """Work out when a new order could be finished, and remember the plans behind the answer."""

        def work() -> PromiseAnswer:
            result = self._quote_locally(question) or self._call_solver_worker("promise", "quote", question)
            self._commitments.remember(result.quotes)
            return result.answer

        return self._queues["promise"].submit(work)

    def what_if(self, question: WhatIfQuery) -> Future[bytes]:
        """Work out, as JSON, what some changes would do to the plan."""
        committed = self._commitments.committed_orders(self._host.floor)
        return self._submit_scenario("what_if", question, committed)

    def preview_action(self, action: OrderAction) -> Future[ActionPreview]:
        """Work out what a planner's action would do, and remember the plan behind the answer."""

        def work() -> ActionPreview:
            committed = self._commitments.committed_orders(self._host.floor)
            result: PreviewResult = self._call_solver_worker("promise", "preview", action, committed)
            self._previews.remember(result.plan, self._host.now())
            return result.answer

        return self._queues["promise"].submit(work)

    def master_schedule(self, question: MasterScheduleQuery, suffix: str | None) -> Future[bytes]:
        """Build the master schedule as a file with this suffix, or with none as JSON."""
        return self._submit_scenario("master_schedule", question, suffix)

    def explain_lateness(self, order_ids: Sequence[str], limit: int, *, alone: bool = False) -> Future[bytes]:
        """Explain, as JSON, why these orders are late, or else the `limit` latest. `alone` gives only the first."""
        folder = self._host.state_folder
        return self._submit_study("why_late", lambda: (folder, self._pack_plan(), order_ids, limit, alone))

    def production_report(self, query: ReportQuery, suffix: str | None) -> Future[bytes]:
        """Build the report on past production as a file with this suffix, or with none as JSON."""
        host = self._host
        return self._submit_analysis(
            "report", "production_report", lambda: (host.state_folder, query, host.now(), host.floor.shop.zone, suffix)
        )

    def search_orders(self, text: str, limit: int) -> Future[bytes]:
        """Find, as JSON, the kept orders that have each word of the text."""
        return self._submit_analysis("order", "search_orders", lambda: (self._host.state_folder, text, limit))

    def order_record(self, order_id: str) -> Future[bytes]:
        """Build, as JSON, the record of any order that the journal keeps."""
        return self._submit_analysis("order", "order_record", lambda: (self._host.state_folder, order_id))

    def review_standards(self) -> Future[Review]:
        """Compare the standard times with the times that the journal shows."""
        return self._submit_study("review_standards", lambda: (self._host.state_folder, self._pack_shop()))

    def evidence(self, finding_id: str) -> Future[Evidence]:
        """Collect the observations behind one finding of the review."""
        return self._submit_study("find_evidence", lambda: (self._host.state_folder, self._pack_shop(), finding_id))

    def study_times(
        self, data: bytes, name: str, options: dict[str, Any], table: TableOptions
    ) -> Future[tuple[TimeStudy, list[str]]]:
        """Run a stopwatch study on a file. The result also has the notes on how the file was read."""
        return self._submit_study("study_times", lambda: (self._pack_shop(), data, name, options, table))

    # The solver worker

    def _on_decision(self, decision: Decision) -> None:
        """Schedule the early start of the solver worker, once. This runs on the decision loop."""
        if self._early_start.ident is not None:
            return
        if len(decision.plan.workload.jobs) in EARLY_START_ORDERS or not self._quote_kernel_cached:
            self._early_start.start()

    def _start_worker_early(self) -> None:
        # The orders are counted again, since a large batch may have been arriving when this was scheduled.
        if not self._quote_kernel_cached or sum(1 for _ in self._host.floor.open_orders()) < EARLY_START_ORDERS.stop:
            self.prepare_worker()

    def _quote_locally(self, question: PromiseQuery) -> QuoteResult | None:
        """Answer a quote in this process if the worker has never been ready, or else return None.

        The worker takes longer to load the solver than a quote may take, and this process has it loaded.
        """
        if self._solver_worker.has_been_ready or not self._quote_kernel_cached:
            return None
        decision = self._wait_for_decision(IdleWait(self._host, MAX_YIELD_S))
        workload = decision.plan.workload
        if len(workload.jobs) > MAX_ORDERS_FOR_LOCAL_QUOTE:
            return None
        from ...analysis.query_context import QueryContext
        from ...analysis.quote import quote_order

        now = max(workload.now, self._host.now())
        try:
            context = QueryContext(workload.floor, decision.placements, self._host.settings, now, workload.reserve)
            return quote_order(context, question)
        finally:
            self._solver_worker.start()

    def _submit_scenario(self, job: str, *arguments: object) -> Future[bytes]:
        return self._queues["scenario"].submit(partial(self._call_solver_worker, "scenario", job, *arguments))

    def _call_solver_worker(self, lane: str, job: str, *arguments: object) -> Any:
        """Run a function of `SOLVER_JOBS` on the plan in force, and wait for its result."""
        # Without a plan this fails here, before a worker is started in vain.
        self._wait_for_decision(IdleWait(self._host, MAX_YIELD_S))
        self._solver_worker.wait_ready(TIMEOUT_S[lane])
        snapshot = self._pack_plan()
        timeout_s = _scaled_timeout_s(lane, snapshot)
        return self._solver_worker.call(
            lane, job, snapshot, self._host.settings, self._host.now(), *arguments, timeout_s=timeout_s
        )

    # The analysis worker

    def _submit_study(self, job: str, make_arguments: Callable[[], tuple[object, ...]]) -> Future[Any]:
        return self._submit_analysis("study", job, make_arguments)

    def _submit_analysis(self, lane: str, job: str, make_arguments: Callable[[], tuple[object, ...]]) -> Future[Any]:
        """Queue a function of `ANALYSIS_JOBS`. Its arguments are made when its turn comes, so they are up to date."""

        def work() -> Any:
            self._analysis_worker.wait_ready(WORKER_START_TIMEOUT_S)
            return self._analysis_worker.call(lane, job, *make_arguments(), timeout_s=TIMEOUT_S[lane])

        return self._queues[lane].submit(work)

    def _run_risk_batch(self) -> RiskBatch:
        """Run one batch of replications of the plan in force. This is called on the risk monitor's thread."""
        self._analysis_worker.wait_ready(WORKER_START_TIMEOUT_S)
        time.sleep(RISK_DELAY_S)
        snapshot = self._pack_plan()
        arguments = (self._host.state_folder, snapshot, self.options.risky_below)
        timeout_s = _scaled_timeout_s("risk", snapshot)
        batch: RiskBatch = self._analysis_worker.call("risk", "run_risk_batch", *arguments, timeout_s=timeout_s)
        return batch

    def _save_calibration(self) -> None:
        """Have the worker save the forecasts' calibration. It does so every minute anyway, so the wait is short."""
        if self._risk_monitor.latest:
            folder = self._host.state_folder
            work = partial(self._analysis_worker.call, "study", "save_calibration", folder, timeout_s=1)
            with suppress(TimeoutError, QueryUnavailableError, WorkerError):
                self._queues["store"].submit(work).result(0.2)

    # What the workers are sent

    def _pack_shop(self) -> str:
        return self._packer.pack_shop(self._host.floor.shop)

    def _pack_plan(self) -> PlanSnapshot:
        idle = IdleWait(self._host, MAX_YIELD_S)
        decision = self._wait_for_decision(idle)
        return self._packer.pack(decision.plan_id, decision.plan, idle.wait)

    def _wait_for_decision(self, idle: IdleWait) -> Decision:
        """Let a busy loop finish, and return the decision in force. Raise QueryUnavailableError if there is none."""
        idle.wait()
        decision = self._host.published
        if decision is None:
            raise QueryUnavailableError("there is no plan yet: the daemon is starting")
        return decision


def _scaled_timeout_s(lane: str, snapshot: PlanSnapshot) -> float:
    return TIMEOUT_S[lane] * max(1, len(snapshot.orders) / TIMEOUT_BASE_ORDERS)
