"""The main program of a worker process: `python -m ... PARENT_PID NICENESS MODULE FD...`.

Each file descriptor is a connection to the daemon, and is served by a thread of its own. The thread first sends
"ready". Then it receives jobs as `(function name, arguments)`, calls that function of the module, and answers with
`(result, None)` or `(None, error)`. If the module has a function `prepare`, that is called once before any job.
"""

import ctypes
import gc
import os
import signal
import sys
import threading
import traceback
from contextlib import suppress
from importlib import import_module
from multiprocessing.connection import Connection
from types import ModuleType

PR_SET_PDEATHSIG = 1
_LIBC = ctypes.CDLL(None)


def main(parent_pid: int, niceness: int, module: str, *descriptors: int) -> None:
    """Serve jobs until the daemon closes a connection or ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _exit_with_parent(parent_pid)
    with suppress(OSError):
        os.nice(niceness)
    jobs = import_module(module)
    if hasattr(jobs, "prepare"):
        jobs.prepare()
    # A full collection would walk all that has been loaded so far.
    gc.freeze()
    gc.set_threshold(20_000)
    # A quote gives up the interpreter lock at every kernel call, and waits this long for a what-if to return it.
    sys.setswitchinterval(0.001)
    first_descriptor, *other_descriptors = descriptors
    for descriptor in other_descriptors:
        threading.Thread(target=_serve, args=(Connection(descriptor), jobs), daemon=True).start()
    _serve(Connection(first_descriptor), jobs)


def _exit_with_parent(parent_pid: int) -> None:
    """Have Linux kill this process when the daemon ends, even if it hangs.

    On other systems the worker ends when it finds its connection closed.
    """
    if sys.platform == "linux":
        _LIBC.prctl(PR_SET_PDEATHSIG, int(signal.SIGKILL))
    # The daemon may have ended before the call above.
    if os.getppid() != parent_pid:
        os._exit(0)


def _serve(connection: Connection, jobs: ModuleType) -> None:
    """Run the jobs of one connection. When that ends, for whatever reason, end the whole process."""
    from ...adapters.ports.queries import WorkerError
    from ...shop.errors import InputError

    try:
        connection.send("ready")
        while True:
            name, arguments = connection.recv()
            try:
                connection.send((getattr(jobs, name)(*arguments), None))
            except InputError as error:
                picklable = InputError(str(error)) if _has_custom_constructor(error) else error
                connection.send((None, picklable))
            except Exception as error:  # noqa: BLE001 - the daemon logs it
                connection.send((None, WorkerError(repr(error), traceback.format_exc())))
            _release_free_memory()
    except EOFError, OSError:
        os._exit(0)
    except BaseException:  # noqa: BLE001 - a worker with a lane missing would only seem to be alive
        traceback.print_exc()
        os._exit(1)


def _release_free_memory() -> None:
    """Return free heap to the system. Otherwise the process would keep all that its largest job has needed."""
    if hasattr(_LIBC, "malloc_trim"):
        _LIBC.malloc_trim(0)


def _has_custom_constructor(error: Exception) -> bool:
    """Return whether the error's class takes arguments of its own. Such an error may not survive pickling."""
    return type(error).__init__ is not ValueError.__init__


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]), sys.argv[3], *map(int, sys.argv[4:]))
