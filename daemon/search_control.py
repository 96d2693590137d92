"""Lets one thread pause and cancel a search that runs on another."""

import threading
from collections.abc import Callable

# A paused search goes on by itself after this long.
MAX_PAUSE_S = 2.0


class PausingEvent(threading.Event):
    """A `cancel` event for the solver that is also the place where a search pauses.

    The solver's only hook between two iterations is to call `cancel.is_set()`. So that call first runs
    `wait_if_paused`, and may block. Hand this object to the solver only.
    """

    def __init__(self, wait_if_paused: Callable[[], object]) -> None:
        super().__init__()
        self._wait_if_paused = wait_if_paused

    def is_set(self) -> bool:
        """Wait while the search is paused, then return whether it is cancelled."""
        self._wait_if_paused()
        return super().is_set()


class SearchControl:
    """Pauses, resumes and cancels one search. `solver_event` is what the solver gets as `cancel`.

    Cancelling alone is not enough. A search that winds up still runs Python code, and would share the interpreter
    lock with the quick replan that the floor is waiting for.
    """

    def __init__(self) -> None:
        self.cancelled = False
        self.solver_event = PausingEvent(self.wait_if_paused)
        self._may_run = threading.Event()
        self._may_run.set()

    def pause(self) -> None:
        """Make the search wait at its next `wait_if_paused`."""
        self._may_run.clear()

    def resume(self) -> None:
        """End a pause."""
        self._may_run.set()

    def cancel(self) -> None:
        """Make the search end with the best plan so far. A paused search does so once it is resumed."""
        self.cancelled = True
        self.solver_event.set()

    def wait_if_paused(self) -> None:
        """Block the calling search thread until the pause ends."""
        if not self._may_run.wait(MAX_PAUSE_S):
            self.resume()
