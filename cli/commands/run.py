"""`flowdispatch run`: starts the daemon, and handles the signals that reload and stop it."""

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
lazy import structlog

from .options import argument, option
from .process import EXIT_FAILURE
lazy from ...adapters.journal.folder import default_state_folder
lazy from ...adapters.log import configure_logging
lazy from ...adapters.mqtt.embedded_broker import EmbeddedBroker
lazy from ...adapters.shop_file.reader import read_shop_file
lazy from ...adapters.systemd import SystemdNotifier
lazy from ...adapters.web.config import WebConfig
lazy from ...daemon.clock import Clock
lazy from ...daemon.service import Service, tune_interpreter
lazy from ...daemon.systemd_reporter import SystemdReporter

SHUTDOWN_TIMEOUT_S = 1.5
POLL_INTERVAL_S = 0.1
M_ARENA_MAX = -8
"""The number of the `mallopt` parameter that limits the number of heaps, from glibc's malloc.h."""


class LogLevel(StrEnum):
    """The choices of `--log-level`."""

    debug = "debug"
    info = "info"
    warning = "warning"
    error = "error"


def run(
    shop_file: Annotated[Path, argument("SHOP.toml", "Run the shop that this file describes.")],
    broker: Annotated[
        str | None,
        option(
            "--broker",
            "URL",
            "Connect to this broker, given as mqtt://HOST:PORT or mqtts://HOST:PORT. The default is the shop file's "
            "broker. If that names none, the daemon starts its own.",
        ),
    ] = None,
    state: Annotated[
        Path | None,
        option("--state", "DIR", "Keep the journal in this folder. The default is ~/.local/state/flowdispatch/NAME."),
    ] = None,
    http: Annotated[
        str | None,
        option(
            "--http",
            "HOST:PORT",
            "Serve the web pages at this address. With off, serve none. The default is 127.0.0.1:8080.",
        ),
    ] = None,
    log_level: Annotated[LogLevel, typer.Option(help="Log only messages of this level or higher.")] = LogLevel.info,
) -> None:
    """Run the daemon. It receives orders and machine reports over MQTT, and publishes each machine's dispatch list."""
    signals = _SignalRequests()
    signals.install_handlers()
    _use_single_heap()

    configure_logging(log_level)
    log = structlog.get_logger(__name__)
    shop, settings = read_shop_file(shop_file, log.warning)
    web_config = WebConfig.from_options(http, settings.http, shop.stage_of)

    # These are slow to load, so errors in the shop file are reported before they are imported.
    with ExitStack() as stack:
        url = settings.mqtt.broker if broker is None else broker
        uses_embedded_broker = url is None
        if url is None:
            url = stack.enter_context(EmbeddedBroker(settings.mqtt.embedded_port)).url
            log.info("no broker was given, so an embedded one listens on this computer only", broker=url)
        service = Service(
            shop,
            settings,
            broker=url,
            state=state or default_state_folder(shop.name),
            clock=Clock(),
            shop_file=shop_file,
            site=web_config,
            own_broker=uses_embedded_broker,
        )
        service.before_connecting = signals.require_orderly_stop
        stack.enter_context(service)
        notifier = SystemdNotifier()
        stack.callback(notifier.notify_stopping)
        _supervise(service, SystemdReporter(service, notifier), signals)

        def force_exit() -> None:
            # This loses nothing: every acknowledged event is in the journal, and the MQTT last will says `offline`.
            log.warning("stopped without waiting any longer for a client, the broker or the decision loop")
            os._exit(_exit_code(service))

        # Leaving the `with` block shuts everything down. The timer limits how long that may take.
        shutdown_timer = threading.Timer(SHUTDOWN_TIMEOUT_S, force_exit)
        shutdown_timer.daemon = True
        shutdown_timer.start()
    shutdown_timer.cancel()
    log.info("stopped")
    if not service.solver_ready.is_set():
        # numba is still compiling. It cannot be interrupted, and it may crash if the interpreter shuts down under it.
        # Everything else is already closed.
        os._exit(_exit_code(service))
    raise typer.Exit(_exit_code(service))


class _SignalRequests:
    """Records the signals that ask the daemon to stop (SIGTERM, SIGINT) or to reload its shop file (SIGHUP)."""

    def __init__(self) -> None:
        self.stop_requested = False
        self.reload_requested = False
        self._needs_orderly_stop = False

    def install_handlers(self) -> None:
        signal.signal(signal.SIGTERM, self._on_stop)
        signal.signal(signal.SIGINT, self._on_stop)
        signal.signal(signal.SIGHUP, self._on_reload)

    def require_orderly_stop(self) -> None:
        """Make later stop signals set `stop_requested`. Until now there was nothing to close, so they exit at once."""
        self._needs_orderly_stop = True

    def _on_stop(self, *_: object) -> None:
        if not self._needs_orderly_stop:
            os._exit(0)
        self.stop_requested = True

    def _on_reload(self, *_: object) -> None:
        self.reload_requested = True


def _use_single_heap() -> None:
    """Stop glibc from giving each thread its own heap. This saves 20 MB, and Python's threads take turns anyway."""
    if sys.platform == "linux":
        libc = ctypes.CDLL(None)
        if hasattr(libc, "mallopt"):
            libc.mallopt(M_ARENA_MAX, 1)


def _supervise(service: Service, reporter: SystemdReporter, signals: _SignalRequests) -> None:
    """Handle reloads and report to systemd, until a stop is requested or the service fails."""
    is_tuned = False
    while not signals.stop_requested and not service.failed.wait(POLL_INTERVAL_S):
        if signals.reload_requested:
            signals.reload_requested = False
            reporter.reload()
        if service.solver_ready.is_set() and not is_tuned:
            tune_interpreter()
            is_tuned = True
        reporter.step()


def _exit_code(service: Service) -> int:
    return EXIT_FAILURE if service.failed.is_set() else 0
