"""Runs queries of one kind in turn, and refuses new ones when too many are waiting."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from queue import SimpleQueue

from ...adapters.ports.queries import QueueFullError

MAX_WAITING_JOBS = 32


class JobQueue[Result]:
    """A bounded queue with one thread, which starts with the first job. Any thread may submit.

    Unlike the threads of a `ThreadPoolExecutor`, this one does not keep the process from ending.
    """

    def __init__(self, name: str) -> None:
        # None tells the thread to end.
        self._waiting: SimpleQueue[tuple[Future[Result], Callable[[], Result]] | None] = SimpleQueue()
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._submit_lock = threading.Lock()

    def submit(self, work: Callable[[], Result]) -> Future[Result]:
        """Queue a job. If the queue is full, the future fails with QueueFullError.

        A job whose future is cancelled before its turn is not run.
        """
        future: Future[Result] = Future()
        with self._submit_lock:
            if self._waiting.qsize() >= MAX_WAITING_JOBS:
                message = f"{MAX_WAITING_JOBS} questions are waiting already; ask again later"
                future.set_exception(QueueFullError(message))
                return future
            if self._thread.ident is None:
                self._thread.start()
            self._waiting.put((future, work))
        return future

    def close(self) -> None:
        """Let the thread end after the jobs that are waiting. This does not block."""
        self._waiting.put(None)

    def _run(self) -> None:
        for future, work in iter(self._waiting.get, None):
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(work())
                except Exception as error:  # noqa: BLE001 - it goes to the one who asked
                    future.set_exception(error)
