"""`python -m flowdispatch` is the command line."""

from flowdispatch.daemon.cli import main

main()
