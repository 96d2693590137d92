"""Lets one thread pause and cancel a search that runs on another."""

import threading

# A paused search goes on by itself after this long.
MAX_PAUSE_S = 2.0


class SearchControl:
    """Pauses, resumes and cancels one search.

    Cancelling alone is not enough. A search that winds up still runs Python code, and would share the interpreter
    lock with the quick replan that the floor is waiting for.
    """

    def __init__(self) -> None:
        self.cancel_event = threading.Event()
        self._may_run = threading.Event()
        self._may_run.set()

    @property
    def cancelled(self) -> bool:
        return self.cancel_event.is_set()

    def pause(self) -> None:
        """Make the search wait at its next `wait_if_paused`."""
        self._may_run.clear()

    def resume(self) -> None:
        """End a pause."""
        self._may_run.set()

    def cancel(self) -> None:
        """Make the search end with the best plan so far. A paused search does so once it is resumed."""
        self.cancel_event.set()

    def wait_if_paused(self) -> None:
        """Block the calling search thread until the pause ends."""
        if not self._may_run.wait(MAX_PAUSE_S):
            self.resume()
