"""Shows the progress of a search in one line on standard error, and erases the line at the end."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from ...analysis.comparison.results import format_number
from ...shop.settings.sections import SolverOptions
from ...solver.search import ProgressPoint

_ERASE_LINE = "\r\x1b[K"
_BAR_WIDTH = 20
_REDRAW_INTERVAL_S = 0.1


def _can_show_progress() -> bool:
    """Return whether standard error is a terminal on which a line can be redrawn."""
    return bool(sys.stderr) and sys.stderr.isatty() and os.environ.get("TERM") != "dumb"


@contextmanager
def show_search_progress(
    title: str, options: SolverOptions, unit: str
) -> Iterator[Callable[[ProgressPoint], None] | None]:
    """Show a progress line during the block. Yield the search's `progress` callback, or None if there is no terminal.

    The cursor is never hidden, because Ctrl-C ends the process before it could be restored.
    """
    if not _can_show_progress():
        yield None
        return
    progress = _SearchProgress(title, options, unit)
    finished = threading.Event()

    def redraw_until_finished() -> None:
        while not finished.wait(_REDRAW_INTERVAL_S):
            _replace_line(progress.format())

    _replace_line(progress.format())
    thread = threading.Thread(target=redraw_until_finished, name="progress", daemon=True)
    thread.start()
    try:
        yield progress.record
    finally:
        finished.set()
        thread.join()
        _replace_line("")


def show_simulation_progress(done: int, total: int) -> None:
    """Show how many runs of `flowdispatch simulate` are done. Erase the line when all are."""
    if _can_show_progress():
        text = f"simulating {_format_bar(_BAR_WIDTH * done // total)} {done} of {total} runs" if done < total else ""
        print(_ERASE_LINE + text, end="", file=sys.stderr, flush=True)


class _SearchProgress:
    """The best value and the highest iteration that any thread of a search has reported."""

    def __init__(self, title: str, options: SolverOptions, unit: str) -> None:
        self._title = title
        self._options = options
        self._unit = unit
        self._started = time.perf_counter()
        self._iteration = 0
        self._best: float | None = None

    def record(self, point: ProgressPoint) -> None:
        self._iteration = max(self._iteration, point.iteration)
        self._best = point.best if self._best is None else min(self._best, point.best)

    def format(self) -> str:
        """Return the progress line. The bar follows whichever limit is nearer: the time or the iterations."""
        seconds = time.perf_counter() - self._started
        budgets = ((seconds, self._options.effective_time_limit_s), (self._iteration, self._options.iterations))
        share_used = min(1, max(used / limit for used, limit in budgets if limit))
        text = f"{self._title} {_format_bar(round(_BAR_WIDTH * share_used))} {seconds:.1f} s"
        if self._best is not None:
            text += f"  best {format_number(self._best, 2)} {self._unit}"
        if self._iteration:
            text += f"  iteration {self._iteration}"
        return text


def _format_bar(filled: int) -> str:
    return f"[{'#' * filled}{'.' * (_BAR_WIDTH - filled)}]"


def _replace_line(text: str) -> None:
    with suppress(OSError):
        # The text is cut to the terminal's width, because a line that wraps cannot be erased.
        width = os.get_terminal_size(sys.stderr.fileno()).columns or 80
        print(_ERASE_LINE + text[: width - 1], end="", file=sys.stderr, flush=True)
