"""Sets how hard the fuzzing tests try. FUZZ=100 in the environment tries 100 times as many examples."""

import os

from hypothesis import settings

FUZZ_EFFORT = int(os.environ.get("FUZZ", "1"))


def fuzz_settings(count, seconds=2):
    """Return Hypothesis settings for `count` examples, times the effort.

    Only a long run limits each example to `seconds`, because a busy test machine could not keep that limit.
    """
    return settings(max_examples=count * FUZZ_EFFORT, deadline=1000 * seconds if FUZZ_EFFORT > 1 else None)
