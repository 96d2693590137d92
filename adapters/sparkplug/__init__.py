"""Sparkplug B 3.0: a host application that reads machines, and an edge node that publishes their dispatch lists.

Start at `integration`. It runs each of the two roles, `host` and `edge`, in a `session` of its own.
"""
