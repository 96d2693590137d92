"""`flowdispatch demo`: runs the daemon, a broker and a virtual factory in one process."""

import logging
import os
import signal
import sys
import threading
from typing import Annotated

import typer

from .options import argument, option
from .process import EXIT_INTERRUPTED, exit_with_error
lazy from ...adapters.log import configure_logging
lazy from ...adapters.web.config import WebConfig
lazy from ...daemon.service import tune_interpreter
lazy from ...solver.warmup import warm_up
lazy from ..demo.config import DemoConfig
lazy from ..demo.runner import run_demo

TERMINAL_DURATION_S = 600
"""The default duration on a terminal, where the user may want time to try the web pages."""
PIPED_DURATION_S = 40


def demo(
    shop: Annotated[
        str,
        argument(
            "[SHOP]",
            "Run this shop file, or one of the examples: bushings, metalworks, nails, pipes, protectors or toys. "
            "The default is metalworks.",
        ),
    ] = "metalworks",
    seconds: Annotated[
        float | None,
        typer.Option(
            min=0,
            metavar="N",
            help=f"Stop after N seconds. With 0, run until Ctrl-C. The default is {TERMINAL_DURATION_S} on a terminal, "
            f"and {PIPED_DURATION_S} if the output is piped.",
        ),
    ] = None,
    port: Annotated[
        int | None,
        typer.Option(
            min=0,
            max=65535,
            metavar="N",
            help="Run the broker on this port. With 0, use any free port. The default is 1883 if that is free.",
        ),
    ] = None,
    http: Annotated[
        str | None,
        option(
            "--http",
            "HOST:PORT",
            "Serve the web pages at this address. With off, serve none. The default is 127.0.0.1:8080 if that is free.",
        ),
    ] = None,
    speed: Annotated[
        float | None,
        typer.Option(
            min=1, metavar="N", help="Run N times as fast as real time. By default, a step takes a few seconds."
        ),
    ] = None,
    seed: Annotated[
        int, option("--seed", "N", "Set the random seed for orders, breakdowns and working times. The default is 1.")
    ] = 1,
) -> None:
    """Run a virtual factory, and show how its dispatch lists change as it works."""
    # Nothing needs to be closed yet, and there is no gentler way to interrupt numba while it compiles.
    signal.signal(signal.SIGINT, lambda *_: os._exit(EXIT_INTERRUPTED))

    configure_logging("error")
    # The demo shows alarms itself, and a log line would break up the live display.
    for handler in logging.getLogger().handlers:
        handler.addFilter(lambda record: not _is_alarm(record))
    config = DemoConfig.load(shop, speed, seed)
    web_config = WebConfig.from_options(http, config.settings.http, config.shop.stage_of)
    if seconds is None:
        seconds = TERMINAL_DURATION_S if sys.stdout.isatty() else PIPED_DURATION_S

    warm_up(lambda: print("Compiling the solver, on the first start only. It takes up to half a minute.", flush=True))
    tune_interpreter()
    stop = threading.Event()
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), lambda *_: stop.set())
    failure = run_demo(config, port, web_config, seconds, stop)
    if failure:
        exit_with_error(failure)


def _is_alarm(record: logging.LogRecord) -> bool:
    return isinstance(record.msg, dict) and record.msg.get("event") == "alarm"
