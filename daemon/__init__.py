"""The decision loop, its timers, the wiring and the command line."""
