"""Measurements of speed and plan quality. Run one from the top of the repository: `python -m benchmarks.NAME`."""
