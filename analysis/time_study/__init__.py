"""Finds the standard times that a shop file should state, in two ways.

A stopwatch study (`stopwatch`) works on samples that someone has timed. A review (`review`) works on the machines' own
reports: `observations` records them, and `step_drift` and `machine_drift` test the shop file's values against them.
"""
