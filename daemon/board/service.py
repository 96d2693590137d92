"""The board's side of the daemon. Each answer is made when it is first asked for, and once for all pages."""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, Protocol

from ...adapters.files.time_edits import apply_findings, apply_study
from ...adapters.mqtt.codec import encode
from ...adapters.ports.idle import IdleWait
from ...adapters.tables.table import TableOptions
from ...analysis.kpis import plan_kpis
from ...shop.errors import InputError
from ...shop.events import OrderEvent
from ...shop.floor import Floor
from ...shop.messages.dispatch import Ack, Alarm
from ...shop.messages.time_study import Finding, TimeStudy
from ...shop.settings.sections import Settings
from ...shop.values import TimeUnit
from ...solver import api
from ..dispatcher import Decision
from . import uploads
from .chart import board_view
from .comparison import compare_with_methods
from .export import export_plan
from .history import MAX_HISTORY_ENTRIES, PlanHistory
from .shop_editor import ShopFileEditor

KEPT_ALARMS = 50
# Seconds: how long work gives way to the decision loop at a time, and how long plans wait to enter the history.
COURTESY, DIGEST_AFTER = 0.5, 0.5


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
    def shop_file(self) -> Path | None:
        """The shop file, if the daemon was started from one."""

    @property
    def busy(self) -> bool:
        """Whether the decision loop is at work, or events wait for it."""

    def now(self) -> int:
        """Return the daemon's time in epoch milliseconds."""

    def reload(self) -> Future[Ack]:
        """Have the daemon read the shop file again."""

    def observe(self, observer: Callable[[Decision], object]) -> None:
        """Have `observer` called on the decision loop with each decision, once its lists are out."""

    def observe_alarms(self, observer: Callable[[Alarm], object]) -> None:
        """Have `observer` called with each alarm."""


class BoardService:
    """Its public methods are for worker threads, and expect that there is a plan."""

    def __init__(self, service: BoardHost) -> None:
        self._service = service
        self._file = ShopFileEditor(service.shop_file, lambda: service.reload().result())
        self._history, self._unread = PlanHistory(), deque[Decision](maxlen=MAX_HISTORY_ENTRIES)
        self._digest_due = False
        self._alarms: deque[dict[str, Any]] = deque(maxlen=KEPT_ALARMS)
        self._made: dict[str, tuple[int, bytes]] = {}
        self._making, self._digesting = threading.Lock(), threading.Lock()
        self._exporting, self._comparing = threading.Lock(), threading.Lock()
        service.observe(self._note_plan)
        service.observe_alarms(self._note_alarm)

    def chart_json(self) -> bytes:
        return self._once("picture", board_view)

    def first_come_json(self) -> bytes:
        return self._once("first come", lambda each: plan_kpis(api.first_come(each.plan.workload)))

    def history_json(self) -> bytes:
        def entries(_: Decision) -> dict[str, Any]:
            self._digest()
            return {"plans": self._history.entries()}

        return self._once("history", entries)

    def alarms(self) -> list[dict[str, Any]]:
        return list(self._alarms)

    def export_plan(self, suffix: str) -> bytes:
        with _alone(self._exporting, "an export"):
            return export_plan(self._decision().plan, self._service.settings.solver, suffix)

    def compare_methods(self, seconds: float) -> dict[str, Any]:
        with _alone(self._comparing, "a comparison"):
            decision = self._decision()
            found = compare_with_methods(decision.plan, self._service.settings.solver, seconds, self._give_way)
            return {"plan_id": decision.plan_id, **found}

    def preview_upload(
        self, data: bytes, name: str, options: TableOptions
    ) -> tuple[dict[str, Any], dict[int, OrderEvent]]:
        return uploads.preview_upload(data, name, options, self._service.floor, self._service.now())

    def shop_view(self) -> dict[str, Any]:
        return self._file.view(self._service.floor.shop)

    def edit_shop_file(self, version: str | None, change: Callable[[str], str]) -> None:
        self._file.edit(version, change, self._service.floor, self._service.now())

    def shop_file_version(self) -> str | None:
        return self._file.version()

    def save_findings(self, findings: Sequence[Finding], time_unit: TimeUnit) -> None:
        self.edit_shop_file(None, lambda text: apply_findings(text, findings, time_unit))

    def save_study(self, study: TimeStudy, version: str | None) -> None:
        self.edit_shop_file(version, lambda text: apply_study(text, study))

    def reload_shop_file(self) -> Ack:
        return self._file.reload()

    def _decision(self) -> Decision:
        decision = self._service.published
        assert decision is not None
        return decision

    def _once(self, name: str, make: Callable[[Decision], Mapping[str, object]]) -> bytes:
        with self._making:
            if self._made.get(name, (None,))[0] != self._decision().plan_id:
                self._give_way()
                decision = self._decision()
                self._made[name] = decision.plan_id, encode(make(decision))
            return self._made[name][1]

    def _give_way(self) -> None:
        IdleWait(self._service, COURTESY).wait()

    def _note_alarm(self, alarm: Alarm) -> None:
        self._alarms.appendleft({"at": self._service.now(), **alarm})

    def _note_plan(self, decision: Decision) -> None:
        self._unread.append(decision)
        if not self._digest_due:
            self._digest_due = True
            timer = threading.Timer(DIGEST_AFTER, partial(self._digest, self._give_way))
            timer.daemon = True
            timer.start()

    def _digest(self, pause: Callable[[], None] = lambda: None) -> None:
        """Whole plans are too large to keep, so only their differences are."""
        self._digest_due = False
        pause()
        with self._digesting:
            while self._unread:
                self._history.add(self._unread.popleft())


@contextmanager
def _alone(lock: threading.Lock, what: str) -> Iterator[None]:
    if not lock.acquire(blocking=False):
        raise InputError(f"{what} is already under way; try again when it has ended")
    try:
        yield
    finally:
        lock.release()
