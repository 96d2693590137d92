"""TODO: say what this module is for."""

import os

from hypothesis import settings

FUZZ_EFFORT = int(os.environ.get("FUZZ", "1"))


def fuzz_settings(count, seconds=2):
    """A long run also holds each example to a time, which a loaded test machine could not promise."""
    return settings(max_examples=count * FUZZ_EFFORT, deadline=1000 * seconds if FUZZ_EFFORT > 1 else None)
