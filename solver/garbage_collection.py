"""Keeps Python's full garbage collections out of a time limit. With numba loaded, one takes a tenth of a second."""

import gc
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_NEVER = 2**30
_lock = threading.Lock()
_usual: list[int] = []
"""The threshold from before the first of the blocks that are open, once for each of them."""


@contextmanager
def full_collections_put_off() -> Iterator[None]:
    """Young objects are still collected. Blocks on several threads may overlap."""
    with _lock:
        young, middle, full = gc.get_threshold()
        _usual.append(_usual[0] if _usual else full)
        gc.set_threshold(young, middle, _NEVER)
    try:
        yield
    finally:
        with _lock:
            full = _usual.pop()
            if not _usual:
                gc.set_threshold(*gc.get_threshold()[:2], full)
