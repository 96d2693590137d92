"""Reads the tables that people bring: orders, processing times, stopwatch samples and benchmark instances.

`grids` and `workbooks` cut a file into cells, and `table` finds the header among them. `numerals`, `dates`, `durations`
and `factors` read single cells. The other modules each read one kind of table.
"""
