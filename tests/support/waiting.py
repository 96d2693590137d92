"""TODO: say what this module is for."""

import time

WAIT_LIMIT_S = 60


def eventually(condition, describe=lambda: ""):
    deadline = time.monotonic() + WAIT_LIMIT_S
    while not (result := condition()):
        assert time.monotonic() < deadline, f"waited in vain: {describe()}"
        time.sleep(0.005)
    return result
