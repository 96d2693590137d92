"""Waits for conditions, so that tests need no sleeps of a fixed length."""

import time

# This is generous, because tests must pass on a busy machine. Only a failing test waits this long.
WAIT_LIMIT_S = 60


def eventually(condition, describe=lambda: ""):
    """Poll `condition` and return its first true result. On a timeout, fail with the text from `describe`."""
    deadline = time.monotonic() + WAIT_LIMIT_S
    while not (result := condition()):
        assert time.monotonic() < deadline, f"waited in vain: {describe()}"
        time.sleep(0.005)
    return result
