"""Runs the command line for `python -m flowdispatch`."""

from flowdispatch.cli.main import main

main()
