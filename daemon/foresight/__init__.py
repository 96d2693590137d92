"""Risk, promises and the other questions, at work beside the decision loop.

In the daemon's process: `office` takes the questions, `lookout` paces the risk runs, `worker` keeps a process alive.
In the workers: `serve` is their main loop, and `asking`, `outlook` and `hindsight` are their jobs.
`parcel` carries a plan from one to the other. `sources`, `table` and `printing` are for the command line.
"""
