"""Runs the thread that serves the two folders of `[erp]`, and raises an alarm while one of them has a problem."""

import threading
import time
from pathlib import Path
from typing import Self

import structlog

from ...adapters.ports.idle import IdleWait
from ...adapters.ports.integration import IntegrationHost
from ...adapters.ports.sync import SyncBackend
from ...shop.errors import InputError
from ...shop.messages.dispatch import Alarm
from ...shop.settings.tables import ErpOptions
from ...shop.values import to_datetime
from .scheduled_export import write_erp_tables
from .watched_folder import WatchedFolder

log = structlog.get_logger(__name__)

POLL_INTERVAL_S = 0.5
MAX_YIELD_S = 0.2
MAX_RETRY_DELAY_S = 60.0
STOP_TIMEOUT_S = 0.5


class ErpFolders:
    """Serves the folders while the context is open. It follows a reload of the settings."""

    def __init__(self, host: IntegrationHost, orders: SyncBackend) -> None:
        self._host = host
        self._watched = WatchedFolder(orders)
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="erp", daemon=True)
        self._problem_by_alarm_id: dict[str, str | None] = {}
        self._exported_with: ErpOptions | None = None
        self._next_export_s = 0.0

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._thread.join(STOP_TIMEOUT_S)

    def _run(self) -> None:
        while not self._closing.wait(POLL_INTERVAL_S):
            options = self._host.settings.erp
            try:
                if options.import_folder:
                    self._import(Path(options.import_folder))
                if options.export_folder:
                    self._export(Path(options.export_folder), options)
                self._set_problem("erp/failure", None)
            except Exception as error:
                log.exception("the ERP's folders could not be served")
                self._set_problem("erp/failure", f"the ERP's folders could not be served: {error!r}")
                self._closing.wait(MAX_RETRY_DELAY_S)

    def _import(self, folder: Path) -> None:
        timestamp = f"{to_datetime(self._host.now(), self._host.floor.shop.zone):%Y%m%d-%H%M%S}"
        try:
            outcome = self._watched.sync_next_file(folder, time.monotonic(), timestamp)
        except (OSError, InputError) as error:
            self._set_problem("erp/import-folder", f"erp.import_folder: {error}")
            return
        self._set_problem("erp/import-folder", None)
        if outcome:
            self._set_problem("erp/file", outcome.problem, always=True)

    def _export(self, folder: Path, options: ErpOptions) -> None:
        published = self._host.published
        if published is None or (options == self._exported_with and time.monotonic() < self._next_export_s):
            return
        delay_s = 60 * options.export_minutes
        try:
            write_erp_tables(published, folder, options.export_format, self._yield_to_loop)
        except InputError as error:
            self._set_problem("erp/export-folder", f"erp.export_folder: {error}")
            delay_s = min(delay_s, MAX_RETRY_DELAY_S)
        else:
            self._set_problem("erp/export-folder", None)
        self._exported_with = options
        self._next_export_s = time.monotonic() + delay_s

    def _yield_to_loop(self) -> None:
        IdleWait(self._host, MAX_YIELD_S).wait(self._closing)

    def _set_problem(self, alarm_id: str, problem: str | None, *, always: bool = False) -> None:
        """Raise an alarm for a new problem, or clear it. With `always`, the same problem raises it again."""
        earlier = self._problem_by_alarm_id.get(alarm_id)
        self._problem_by_alarm_id[alarm_id] = problem
        if problem and (always or problem != earlier):
            self._host.queue_alarm(Alarm(kind="erp", message=problem, alarm_id=alarm_id))
        elif earlier and not problem:
            message = "the exchange of files with the ERP works again"
            self._host.queue_alarm(Alarm(kind="cleared", message=message, alarm_id=alarm_id))
