"""Answers the board's requests. Each view of a plan is built when it is first asked for, and once for all pages."""

import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple, Protocol, Self

from ...adapters.journal.board_log import BoardLog
from ...adapters.mqtt.codec import encode
from ...adapters.ports.idle import IdleWait
from ...analysis.kpis import plan_kpis
from ...shop.errors import InputError
from ...shop.floor import Floor
from ...shop.messages.dispatch import Alarm
from ...shop.settings.sections import Settings
from ...solver import api
from ..dispatcher import Decision
from .alarm_list import AlarmList
from .chart import board_view
from .comparison import compare_with_methods
from .export import export_plan
from .history import PlanHistory
from .order_detail import order_detail

# The longest that the board's work waits for a busy decision loop at a time.
MAX_YIELD_S = 0.5
# A published plan is compared with the one before it after this long, unless the history is asked for sooner.
HISTORY_DELAY_S = 0.5
# The longest wait for the decision loop to store the history and the alarms.
MAX_STORE_WAIT_S = 0.25


class BoardHost(Protocol):
    """What the board needs of the daemon. All of it may be used from any thread."""

    @property
    def published(self) -> Decision | None:
        """The decision in force, or None before the first plan."""

    @property
    def floor(self) -> Floor:
        """The present floor state, which may be ahead of the published plan's."""

    @property
    def settings(self) -> Settings:
        """The settings in force."""

    @property
    def busy(self) -> bool:
        """Whether the decision loop is at work, or events wait for it."""

    def now(self) -> int:
        """Return the daemon's time in epoch milliseconds."""

    def wake_loop(self) -> None:
        """Make an idle decision loop take a turn."""

    def observe(self, observer: Callable[[Decision], object]) -> None:
        """Have `observer` called on the decision loop with each decision, once its lists are out."""

    def observe_alarms(self, observer: Callable[[Alarm], object]) -> None:
        """Have `observer` called with each alarm."""


class _CachedView(NamedTuple):
    plan_id: int
    json: bytes


class BoardService:
    """The daemon's side of the board.

    Its public methods may block, so they are for the web server's worker threads. They expect that there is a plan.
    Create it before the decision loop starts, so that the history misses no plan, and leave its context before the
    loop stops. The history and the alarms are kept in `board_log`.
    """

    def __init__(self, host: BoardHost, board_log: BoardLog) -> None:
        self._host = host
        self._log = board_log
        self._alarms = AlarmList(board_log)
        self._export_lock = threading.Lock()
        self._comparison_lock = threading.Lock()

        self._cache_lock = threading.Lock()
        self._cache: dict[str, _CachedView] = {}

        self._history = PlanHistory(board_log)
        self._history_update_scheduled = False
        self._has_seen_a_plan = False

        host.observe(self._on_decision)
        host.observe_alarms(self._on_alarm)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._history.compare_plans()
        self._wait_until_stored()

    def chart_json(self) -> bytes:
        """Return the data from which the board draws the plan in force."""
        return self._cached_json("chart", board_view)

    def first_come_json(self) -> bytes:
        """Return the figures that a first-come plan would have for the same orders."""
        return self._cached_json("first come", lambda decision: plan_kpis(api.first_come(decision.plan.workload)))

    def history_json(self) -> bytes:
        """Return the history of the latest plans, newest first."""

        def build(_: Decision) -> dict[str, Any]:
            self._history.compare_plans()
            return {"plans": self._history.entries()}

        view = self._cached_json("history", build)
        self._wait_until_stored()
        return view

    def alarms(self) -> dict[str, Any]:
        """Return the latest alarms and the standing ones. See `AlarmList.view`."""
        view = self._alarms.view(self._host.floor)
        self._wait_until_stored()
        return view

    def order_detail(self, order_id: str) -> dict[str, Any] | None:
        """Return an order's route and reports as they are now, or None if the floor has no such order."""
        floor = self._host.floor
        order = floor.orders.get(order_id)
        return None if order is None else order_detail(floor, order)

    def export_plan(self, suffix: str) -> bytes:
        """Return the plan in force as a file. Raise InputError if another export is under way."""
        with _one_at_a_time(self._export_lock, "an export"):
            return export_plan(self._decision().plan, self._host.settings.solver, suffix)

    def compare_methods(self, seconds: float) -> dict[str, Any]:
        """Compare the plan in force with each method's. Raise InputError if another comparison is under way."""
        with _one_at_a_time(self._comparison_lock, "a comparison"):
            decision = self._decision()
            table = compare_with_methods(decision.plan, self._host.settings.solver, seconds, self._yield_to_loop)
            return {"plan_id": decision.plan_id, **table}

    def _decision(self) -> Decision:
        decision = self._host.published
        assert decision is not None
        return decision

    def _cached_json(self, name: str, build: Callable[[Decision], Mapping[str, object]]) -> bytes:
        """Return a view of the plan in force. It is built only once for each plan."""
        with self._cache_lock:
            view = self._cache.get(name)
            if view is None or view.plan_id != self._decision().plan_id:
                self._yield_to_loop()
                decision = self._decision()
                view = _CachedView(decision.plan_id, encode(build(decision)))
                self._cache[name] = view
            return view.json

    def _yield_to_loop(self) -> None:
        IdleWait(self._host, MAX_YIELD_S).wait()

    def _wait_until_stored(self) -> None:
        """Have the decision loop store the history and the alarms, so that a kill loses nothing that a page shows."""
        if self._log.has_changes:
            self._host.wake_loop()
            self._log.wait_until_stored(MAX_STORE_WAIT_S)

    def _on_alarm(self, alarm: Alarm) -> None:
        self._alarms.add(alarm, self._host.now())

    def _on_decision(self, decision: Decision) -> None:
        """Add a decision to the history. This runs on the decision loop, so plans are compared on another thread."""
        self._history.add(decision)
        if not self._has_seen_a_plan:
            self._has_seen_a_plan = True
            self._alarms.clear_ended_repairs(decision.plan.workload.floor, decision.plan.workload.now)
        if not self._history_update_scheduled:
            self._history_update_scheduled = True
            timer = threading.Timer(HISTORY_DELAY_S, self._update_history_when_idle)
            timer.daemon = True
            timer.start()

    def _update_history_when_idle(self) -> None:
        self._history_update_scheduled = False
        self._yield_to_loop()
        self._history.compare_plans()


@contextmanager
def _one_at_a_time(lock: threading.Lock, activity: str) -> Iterator[None]:
    """Hold the lock during the block, or raise InputError if it is taken."""
    if not lock.acquire(blocking=False):
        raise InputError(f"{activity} is already under way; try again when it has ended")
    try:
        yield
    finally:
        lock.release()
