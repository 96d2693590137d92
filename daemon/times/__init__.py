"""Standard times, from stopwatch samples and from what machines reported."""
