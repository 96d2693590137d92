"""Estimates each order's chance of being on time.

`forecast` turns Monte Carlo replications into possible end times, `calibration` corrects them by past outcomes,
`report` summarises them, and `alerts` decides which orders get an alarm.
"""
