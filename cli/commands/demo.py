"""`flowdispatch demo`: the daemon, a broker and a virtual factory, all in one process."""

import logging
import os
import signal
import sys
import threading
from typing import Annotated

import typer

WATCHED, PIPED = 600, 40
"""Seconds that it runs by default: on a terminal somebody may want to try the pages."""


def demo(
    shop: Annotated[
        str, typer.Argument(metavar="[SHOP]", help="bushings, nails, pipes, protectors, toys, or a shop file.")
    ] = "protectors",
    seconds: Annotated[
        float | None,
        typer.Option(min=0, metavar="N", help=f"How long; 0 is until Ctrl-C. Default: {WATCHED}, or {PIPED} if piped."),
    ] = None,
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, metavar="N", help="The broker's port; 0 is a free one. Default: 1883 if free."),
    ] = None,
    http: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="Where to serve the pages, or off. Default: 127.0.0.1:8080 if free."),
    ] = None,
    speed: Annotated[
        float | None,
        typer.Option(min=1, metavar="N", help="Times as fast as real time. Default: a step takes a few seconds."),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Picks the orders, breakdowns and working times.")] = 1,
) -> None:
    """Watch the dispatch lists of a real shop change as a virtual factory works through them."""
    # Nothing needs closing yet, and the compiler cannot be interrupted in any gentler way.
    signal.signal(signal.SIGINT, lambda *_: os._exit(130))

    from ...adapters.log import configure_logging
    from ...adapters.web.config import WebConfig
    from ..demo.config import DemoConfig

    configure_logging("error")
    for handler in logging.getLogger().handlers:  # Alarms are among the news, and a log line would tear the picture.
        handler.addFilter(lambda record: not (isinstance(record.msg, dict) and record.msg.get("event") == "alarm"))
    setting = DemoConfig.of(shop, speed, seed)
    site = WebConfig.from_options(http, setting.settings.http, setting.shop.stage_of)
    if seconds is None:
        seconds = WATCHED if sys.stdout.isatty() else PIPED

    from ...daemon.service import tune_interpreter
    from ...solver.warmup import warm_up
    from ..demo.runner import run_demo

    warm_up(lambda: print("Compiling the solver, on the first start only. It takes up to half a minute.", flush=True))
    tune_interpreter()
    stop = threading.Event()
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), lambda *_: stop.set())
    if fault := run_demo(setting, port, site, seconds, stop):
        typer.echo(f"error: {fault}", err=True)
        raise typer.Exit(1)
