"""Postpones Python's full garbage collections, which take a tenth of a second each once numba is loaded."""

import gc
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_UNREACHABLE_THRESHOLD = 2**30
_lock = threading.Lock()
_saved_thresholds: list[int] = []
"""One entry for each active block. Each is the threshold from before the first of them began."""


@contextmanager
def postpone_full_collections() -> Iterator[None]:
    """Run a block without full garbage collections, so that none counts against a time limit.

    Young objects are still collected. Blocks on several threads may overlap.
    """
    with _lock:
        young, middle, full = gc.get_threshold()
        _saved_thresholds.append(_saved_thresholds[0] if _saved_thresholds else full)
        gc.set_threshold(young, middle, _UNREACHABLE_THRESHOLD)
    try:
        yield
    finally:
        with _lock:
            full = _saved_thresholds.pop()
            if not _saved_thresholds:
                young, middle, _ = gc.get_threshold()
                gc.set_threshold(young, middle, full)
