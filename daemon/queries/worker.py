"""A worker process as the daemon sees it: started when it is wanted, and replaced when it dies or hangs.

It is a fresh interpreter and no fork, so it has none of the daemon's threads, locks and sockets.
"""

import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from queue import SimpleQueue
from typing import Any, Generic, TypeVar

import structlog

from ...adapters.ports.queries import QueryUnavailableError, QueueFullError, WorkerError
from . import worker_main as serve

log = structlog.get_logger(__name__)

Result = TypeVar("Result")

# Seconds. A start may have to compile. One that keeps failing is tried ever more seldom.
START_UP, FIRST_RETRY, LAST_RETRY = 300.0, 0.1, 300.0
MOST_WAITING = 32


class _Life:
    """One process. A lane's lock is held for as long as its connection is in use."""

    def __init__(self, module: str, niceness: int, lanes: Sequence[str]) -> None:
        self.fault: str | None = None
        self.locks = {lane: threading.Lock() for lane in lanes}
        self.connections: dict[str, Connection] = {}
        with ExitStack() as stack:
            theirs = []
            for lane in lanes:
                self.connections[lane], end = Pipe()
                theirs.append(stack.enter_context(end).fileno())
            arguments = map(str, (os.getpid(), niceness, module, *theirs))
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", serve.__name__, *arguments],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=theirs,
                env=_environment(),
                # Out of reach of the terminal's Ctrl-C, which is for the daemon.
                process_group=0,
            )

    @contextmanager
    def watched(self, patience: float) -> Iterator[None]:
        """End the process unless the block does so in time. Sending to one that hangs can block as well."""

        def give_up() -> None:
            self.fault = f"gave no answer in {patience:.0f} s"
            self.process.kill()

        timer = threading.Timer(patience, give_up)
        timer.daemon = True
        timer.start()
        try:
            yield
        finally:
            timer.cancel()

    def end(self) -> str:
        """Wait for the process to end, and say how it did."""
        code = self.process.wait()
        for lane, connection in self.connections.items():
            with self.locks[lane]:
                connection.close()
        if code >= 0:
            return self.fault or f"ended with status {code}"
        return self.fault or f"was ended by signal {-code} ({signal.strsignal(-code)})"


def _environment() -> dict[str, str]:
    """Without the daemon's secrets and its line to systemd, and with no idle threads or heaps."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith(("FLOWDISPATCH_", "NOTIFY_"))}
    return kept | {"OPENBLAS_NUM_THREADS": "1", "MALLOC_ARENA_MAX": "1"}


class WorkerProcess:
    """Runs the functions of `module`, one at a time on each of its `lanes`. All of it may be used from any thread."""

    def __init__(
        self, name: str, module: str, lanes: Sequence[str], niceness: int, alarm: Callable[[str], object]
    ) -> None:
        self._name, self._new_life, self._alarm = name, partial(_Life, module, niceness, lanes), alarm
        self._change = threading.Condition()
        self._life: _Life | None = None
        self._ready = self._closed = False
        self._keeper: threading.Thread | None = None
        self.has_been_ready = False

    def start(self) -> None:
        with self._change:
            if self._keeper is None and not self._closed:
                # Linux ends the process with the thread that started it, so this one stays for as long.
                self._keeper = threading.Thread(target=self._keep, name=f"{self._name}-worker", daemon=True)
                self._keeper.start()

    def close(self) -> None:
        with self._change:
            self._closed = True
            if self._life:
                self._life.process.kill()
            self._change.notify_all()
        if self._keeper:
            self._keeper.join(0.3)

    def wait_ready(self, seconds: float) -> None:
        self.start()
        with self._change:
            if not self._change.wait_for(lambda: self._ready or self._closed, seconds):
                raise QueryUnavailableError(f"the worker for {self._name} is still starting; ask again")
            if self._closed:
                raise QueryUnavailableError("the daemon is stopping")

    def call(self, lane: str, job: str, *arguments: object, patience: float) -> Any:
        """The job's result or its error. After `patience` seconds the worker counts as hung."""
        self.wait_ready(patience)
        life = self._life
        assert life is not None
        try:
            with life.locks[lane], life.watched(patience):
                life.connections[lane].send((job, arguments))
                result, error = life.connections[lane].recv()
        except (EOFError, OSError):
            with self._change:
                self._ready = self._ready and self._life is not life
            cause = "the daemon is stopping" if self._closed else f"the worker for {self._name} failed; ask again"
            raise QueryUnavailableError(cause) from None
        if isinstance(error, WorkerError):
            log.error("a worker's job failed", job=job, exception=error.trace)
        if error:
            raise error
        return result

    def _keep(self) -> None:
        delay = FIRST_RETRY
        while True:
            began = time.monotonic()
            try:
                fault = self._live()
            except OSError as error:
                fault = f"could not be started: {error}"
            delay = FIRST_RETRY if time.monotonic() - began > LAST_RETRY else min(4 * delay, LAST_RETRY)
            with self._change:
                self._ready = False
                if not self._closed:
                    self._alarm(f"the worker for {self._name} {fault}, and is replaced; the lists are not affected")
                if self._change.wait_for(lambda: self._closed, delay):
                    return

    def _live(self) -> str:
        life = self._new_life()
        with self._change:
            self._life = life
            if self._closed:
                life.process.kill()
        with suppress(EOFError, OSError), life.watched(START_UP):
            for connection in life.connections.values():
                connection.recv()
            log.info("a worker is ready", worker=self._name, pid=life.process.pid)
            with self._change:
                self._ready = self.has_been_ready = True
                self._change.notify_all()
        return life.end()


class JobQueue(Generic[Result]):
    """Questions of one kind, taken in turn by a thread that does not keep the daemon from ending."""

    def __init__(self, name: str) -> None:
        self._waiting: SimpleQueue[tuple[Future[Result], Callable[[], Result]] | None] = SimpleQueue()
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._lock = threading.Lock()

    def submit(self, work: Callable[[], Result]) -> Future[Result]:
        """One that is cancelled before its turn costs nothing."""
        answer: Future[Result] = Future()
        with self._lock:
            if self._waiting.qsize() >= MOST_WAITING:
                answer.set_exception(QueueFullError(f"{MOST_WAITING} questions are waiting already; ask again later"))
                return answer
            if self._thread.ident is None:
                self._thread.start()
            self._waiting.put((answer, work))
        return answer

    def close(self) -> None:
        self._waiting.put(None)

    def _run(self) -> None:
        for answer, work in iter(self._waiting.get, None):
            if answer.set_running_or_notify_cancel():
                try:
                    answer.set_result(work())
                except Exception as error:  # noqa: BLE001 - it goes to the one who asked
                    answer.set_exception(error)
