"""Supervises a worker process: starts it when it is needed, calls it, and replaces it when it dies or hangs.

A worker is a fresh interpreter and not a fork, so it has none of the daemon's threads, locks and sockets. Its main
program is `worker_main`. A *lane* is a pipe to one of its threads, and carries one job at a time.
"""

import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import Any

import structlog

from ...adapters.ports.queries import QueryUnavailableError, WorkerError
from . import worker_main

log = structlog.get_logger(__name__)

# A start may have to compile kernels.
START_TIMEOUT_S = 300.0
# The delay before a restart grows between these limits while the worker keeps failing.
MIN_RESTART_DELAY_S = 0.1
MAX_RESTART_DELAY_S = 300.0


class _Child:
    """One operating-system process, with a connection for each lane. A lane's lock is held while it is in use."""

    def __init__(self, module: str, niceness: int, lanes: Sequence[str]) -> None:
        self.locks = {lane: threading.Lock() for lane in lanes}
        self.connections: dict[str, Connection] = {}
        self._kill_reason: str | None = None
        # The child's ends of the pipes are closed here once it has inherited them.
        with ExitStack() as child_ends:
            descriptors = []
            for lane in lanes:
                own_end, child_end = Pipe()
                self.connections[lane] = own_end
                child_ends.enter_context(child_end)
                descriptors.append(child_end.fileno())
            arguments = map(str, (os.getpid(), niceness, module, *descriptors))
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", worker_main.__name__, *arguments],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=descriptors,
                env=_worker_environment(),
                # Out of reach of the terminal's Ctrl-C, which is for the daemon.
                process_group=0,
            )

    @contextmanager
    def kill_after(self, timeout_s: float) -> Iterator[None]:
        """Kill the process unless the block ends in time. That also frees a `send` that blocks on a hung process."""

        def kill() -> None:
            self._kill_reason = f"gave no answer in {timeout_s:.0f} s"
            self.process.kill()

        timer = threading.Timer(timeout_s, kill)
        timer.daemon = True
        timer.start()
        try:
            yield
        finally:
            timer.cancel()

    def wait_for_exit(self) -> str:
        """Wait for the process to end, close its connections, and return how it ended, in words."""
        code = self.process.wait()
        for lane, connection in self.connections.items():
            with self.locks[lane]:
                connection.close()
        if self._kill_reason:
            return self._kill_reason
        if code >= 0:
            return f"ended with status {code}"
        return f"was ended by signal {-code} ({signal.strsignal(-code)})"


def _worker_environment() -> dict[str, str]:
    """Return the daemon's environment without its secrets and systemd's socket, set for few threads and one heap."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith(("FLOWDISPATCH_", "NOTIFY_"))}
    return kept | {"OPENBLAS_NUM_THREADS": "1", "MALLOC_ARENA_MAX": "1"}


class WorkerProcess:
    """Runs the functions of `module` in another process, one at a time on each of its `lanes`.

    Any thread may use it. `raise_alarm` gets a message each time that the process has to be replaced.
    """

    def __init__(
        self, name: str, module: str, lanes: Sequence[str], niceness: int, raise_alarm: Callable[[str], object]
    ) -> None:
        self.has_been_ready = False
        self._name = name
        self._module = module
        self._lanes = lanes
        self._niceness = niceness
        self._raise_alarm = raise_alarm
        # The condition guards changes to the fields below it.
        self._state_changed = threading.Condition()
        self._child: _Child | None = None
        self._supervisor: threading.Thread | None = None
        self._ready = False
        self._closed = False

    def start(self) -> None:
        """Start the process unless that has been done. This does not wait for it."""
        with self._state_changed:
            if self._supervisor is None and not self._closed:
                # Linux kills the process when the thread that started it ends, so that must be a long-lived one.
                self._supervisor = threading.Thread(target=self._supervise, name=f"{self._name}-worker", daemon=True)
                self._supervisor.start()

    def close(self) -> None:
        """Kill the process for good. Calls under way fail with QueryUnavailableError."""
        with self._state_changed:
            self._closed = True
            if self._child:
                self._child.process.kill()
            self._state_changed.notify_all()
        if self._supervisor:
            self._supervisor.join(0.3)

    def wait_ready(self, timeout_s: float) -> None:
        """Start the process if need be, and wait until it takes jobs. Raise QueryUnavailableError if it does not."""
        self.start()
        with self._state_changed:
            if not self._state_changed.wait_for(lambda: self._ready or self._closed, timeout_s):
                raise QueryUnavailableError(f"the worker for {self._name} is still starting; ask again")
            if self._closed:
                raise QueryUnavailableError("the daemon is stopping")

    def call(self, lane: str, job: str, *arguments: object, timeout_s: float) -> Any:
        """Run the module's function named `job`, and return its result.

        An InputError of the job is raised here, and any other error as a WorkerError. After `timeout_s` the process
        counts as hung and is killed. If it dies, for that or another reason, QueryUnavailableError is raised.
        """
        self.wait_ready(timeout_s)
        child = self._child
        assert child is not None
        try:
            with child.locks[lane], child.kill_after(timeout_s):
                child.connections[lane].send((job, arguments))
                result, error = child.connections[lane].recv()
        except EOFError, OSError:
            with self._state_changed:
                # The supervisor may not have noticed yet, and the next call must wait for the replacement.
                if self._child is child:
                    self._ready = False
            cause = "the daemon is stopping" if self._closed else f"the worker for {self._name} failed; ask again"
            raise QueryUnavailableError(cause) from None
        if isinstance(error, WorkerError):
            log.error("a worker's job failed", job=job, exception=error.trace)
        if error:
            raise error
        return result

    def _supervise(self) -> None:
        """Run one process after another until `close` is called."""
        delay_s = MIN_RESTART_DELAY_S
        while True:
            started_at = time.monotonic()
            try:
                ending = self._run_child()
            except OSError as error:
                ending = f"could not be started: {error}"
            ran_long = time.monotonic() - started_at > MAX_RESTART_DELAY_S
            delay_s = MIN_RESTART_DELAY_S if ran_long else min(4 * delay_s, MAX_RESTART_DELAY_S)
            with self._state_changed:
                self._ready = False
                if not self._closed:
                    message = f"the worker for {self._name} {ending}, and is replaced; the lists are not affected"
                    self._raise_alarm(message)
                if self._state_changed.wait_for(lambda: self._closed, delay_s):
                    return

    def _run_child(self) -> str:
        """Start a process, announce it once all of its lanes are ready, and return how it ended."""
        child = _Child(self._module, self._niceness, self._lanes)
        with self._state_changed:
            self._child = child
            if self._closed:
                child.process.kill()
        with suppress(EOFError, OSError), child.kill_after(START_TIMEOUT_S):
            for connection in child.connections.values():
                connection.recv()
            log.info("a worker is ready", worker=self._name, pid=child.process.pid)
            with self._state_changed:
                self._ready = True
                self.has_been_ready = True
                self._state_changed.notify_all()
        return child.wait_for_exit()
