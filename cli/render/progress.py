"""One line on a terminal that shows how far a search has come, and is gone when it ends."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from ...analysis.comparison.results import format_number
from ...shop.settings.sections import SolverOptions
from ...solver.search import ProgressPoint

_BAR, _TICK = 20, 0.1
_CLEAR = "\r\x1b[K"


@contextmanager
def show_search_progress(
    title: str, options: SolverOptions, unit: str
) -> Iterator[Callable[[ProgressPoint], None] | None]:
    """Gives the search's `progress` argument. The cursor is never hidden, since Ctrl-C leaves no time to restore it."""
    if not (sys.stderr and sys.stderr.isatty()) or os.environ.get("TERM") == "dumb":
        yield None
        return
    line, ended = _Line(title, options, unit), threading.Event()

    def tick() -> None:
        while not ended.wait(_TICK):
            _write(line.text())

    _write(line.text())
    ticker = threading.Thread(target=tick, name="progress", daemon=True)
    ticker.start()
    try:
        yield line.hear
    finally:
        ended.set()
        ticker.join()
        _write("")


class _Line:
    def __init__(self, title: str, options: SolverOptions, unit: str) -> None:
        self._title, self._options, self._unit = title, options, unit
        self._began, self._iteration = time.perf_counter(), 0
        self._best: float | None = None

    def hear(self, point: ProgressPoint) -> None:
        self._iteration = max(self._iteration, point.iteration)
        self._best = point.best if self._best is None else min(self._best, point.best)

    def text(self) -> str:
        seconds = time.perf_counter() - self._began
        budgets = ((seconds, self._options.effective_time_limit_s), (self._iteration, self._options.iterations))
        filled = round(_BAR * min(1, max(spent / limit for spent, limit in budgets if limit)))
        best = "" if self._best is None else f"  best {format_number(self._best, 2)} {self._unit}"
        count = f"  iteration {self._iteration}" if self._iteration else ""
        return f"{self._title} [{'#' * filled:.<{_BAR}}] {seconds:.1f} s{best}{count}"


def _write(text: str) -> None:
    with suppress(OSError):
        # A line that wrapped could not be cleared.
        width = os.get_terminal_size(sys.stderr.fileno()).columns or 80
        print(_CLEAR + text[: width - 1], end="", file=sys.stderr, flush=True)
