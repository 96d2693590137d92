"""`flowdispatch run`: the daemon."""

import ctypes
import os
import signal
import sys
import threading
from contextlib import ExitStack
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

STOP_SECONDS = 1.5
M_ARENA_MAX = -8


class Level(StrEnum):
    debug = "debug"
    info = "info"
    warning = "warning"
    error = "error"


def run(
    shop_file: Annotated[Path, typer.Argument(metavar="SHOP.toml", help="The shop file.")],
    broker: Annotated[
        str | None,
        typer.Option(metavar="URL", help="mqtt://HOST:PORT or mqtts://HOST:PORT. Default: an embedded broker."),
    ] = None,
    state: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The journal's folder. Default: ~/.local/state/flowdispatch/NAME."),
    ] = None,
    http: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="Where to serve the pages, or off. Default: 127.0.0.1:8080."),
    ] = None,
    log_level: Annotated[Level, typer.Option(help="The least a log line must matter.")] = Level.info,
) -> None:
    """Take orders and machine reports over MQTT, and publish a checked dispatch list to each machine."""
    running = threading.Event()
    signals: list[int] = []

    def stop(number: int, _: object) -> None:
        # Until the daemon runs there is nothing to put in order.
        if not running.is_set():
            os._exit(0)
        signals.append(number)

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, stop)
    reloads: list[int] = []
    signal.signal(signal.SIGHUP, lambda number, _: reloads.append(number))

    # glibc would give each thread a heap of its own. Python's threads take turns anyway, and one heap is 20 MB less.
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "mallopt"):
        libc.mallopt(M_ARENA_MAX, 1)

    import structlog

    from ...adapters.files.shop_file import read_shop_file
    from ...adapters.journal.folder import default_state_folder
    from ...adapters.log import configure_logging
    from ...adapters.systemd import SystemdNotifier
    from ...adapters.web.config import WebConfig

    configure_logging(log_level)
    log = structlog.get_logger(__name__)
    shop, settings = read_shop_file(shop_file, log.warning)
    site = WebConfig.from_options(http, settings.http, shop.stage_of)

    from ...daemon.clock import Clock
    from ...daemon.service import Service, tune_interpreter
    from ...daemon.watchdog import SystemdReporter

    with ExitStack() as stack:
        url = settings.mqtt.broker if broker is None else broker
        own = url is None
        if url is None:
            from ...adapters.mqtt.embedded_broker import EmbeddedBroker

            url = stack.enter_context(EmbeddedBroker(settings.mqtt.embedded_port)).url
            log.info("no broker was given, so an embedded one listens on this computer only", broker=url)
        folder = state or default_state_folder(shop.name)
        service = Service(
            shop,
            settings,
            broker=url,
            state=folder,
            clock=Clock(),
            shop_file=shop_file,
            site=site,
            own_broker=own,
        )
        service.before_connecting = running.set
        stack.enter_context(service)
        notifier = SystemdNotifier()
        stack.callback(notifier.notify_stopping)
        supervision, tuned = SystemdReporter(service, notifier), False
        while not signals and not service.failed.wait(0.1):
            if reloads:
                reloads.clear()
                supervision.reload()
            if service.solver_ready.is_set() and not tuned:
                tune_interpreter()
                tuned = True
            supervision.step()

        def give_up() -> None:
            # All that was acknowledged is in the journal, and the last will says `offline`.
            log.warning("stopped without waiting any longer for a client, the broker or the decision loop")
            os._exit(int(service.failed.is_set()))

        deadline = threading.Timer(STOP_SECONDS, give_up)
        deadline.daemon = True
        deadline.start()
    deadline.cancel()
    log.info("stopped")
    code = int(service.failed.is_set())
    if not service.solver_ready.is_set():
        # The compiler cannot be interrupted, and may crash if Python is taken down around it. All else is closed.
        os._exit(code)
    raise typer.Exit(code)
