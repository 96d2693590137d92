"""The running daemon: what is done when, and on which thread.

Start with `service`, which wires the parts together. `loop` runs the one thread that changes the daemon's state, and
`dispatcher` holds the decisions that this thread carries out.
"""
