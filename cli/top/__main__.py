"""`python -m flowdispatch` is the command line."""

from flowdispatch.cli.main import main

main()
