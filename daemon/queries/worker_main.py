"""A worker's main program: `python -m ... PARENT NICENESS MODULE FD...`. Each connection is served by a thread.

A job is the name of a function in the module, with its arguments.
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


def main(parent: int, niceness: int, module: str, *descriptors: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _end_with(parent)
    with suppress(OSError):
        os.nice(niceness)
    jobs = import_module(module)
    getattr(jobs, "prepare", lambda: None)()
    gc.freeze()
    gc.set_threshold(20_000)
    # A promise gives up the interpreter lock at every kernel call, and waits this long for a what-if to return it.
    sys.setswitchinterval(0.001)
    for descriptor in descriptors[1:]:
        threading.Thread(target=_serve, args=(Connection(descriptor), jobs), daemon=True).start()
    _serve(Connection(descriptors[0]), jobs)


def _end_with(parent: int) -> None:
    """Linux ends even a worker that hangs. Elsewhere it ends when it finds its connection closed."""
    if sys.platform == "linux":
        _LIBC.prctl(PR_SET_PDEATHSIG, int(signal.SIGKILL))
    if os.getppid() != parent:
        os._exit(0)


def _serve(connection: Connection, jobs: ModuleType) -> None:
    from ...adapters.ports.queries import WorkerError
    from ...shop.errors import InputError

    try:
        connection.send("ready")
        while True:
            name, arguments = connection.recv()
            try:
                connection.send((getattr(jobs, name)(*arguments), None))
            except InputError as error:
                connection.send((None, InputError(str(error)) if _has_own_arguments(error) else error))
            except Exception as error:  # noqa: BLE001 - the daemon logs it
                connection.send((None, WorkerError(repr(error), traceback.format_exc())))
            _give_memory_back()
    except (EOFError, OSError):
        os._exit(0)
    except BaseException:  # noqa: BLE001 - a worker with a lane missing would only seem to be alive
        traceback.print_exc()
        os._exit(1)


def _give_memory_back() -> None:
    """Or the process would keep what its largest job so far has needed."""
    if hasattr(_LIBC, "malloc_trim"):
        _LIBC.malloc_trim(0)


def _has_own_arguments(error: Exception) -> bool:
    """Such an error may not survive pickling."""
    return type(error).__init__ is not ValueError.__init__


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]), sys.argv[3], *map(int, sys.argv[4:]))
