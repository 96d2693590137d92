"""systemd's notify protocol, as sd_notify(3) gives it: datagrams of KEY=value lines on a Unix socket."""

import os
import socket
import time
from collections.abc import Mapping

import structlog

log = structlog.get_logger(__name__)

_PATIENCE = 0.1


class SystemdNotifier:
    """Does nothing unless a service manager has named its socket. `watchdog` is its limit in seconds, or None."""

    def __init__(self, environment: Mapping[str, str] = os.environ) -> None:
        address = environment.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._failing = False
        limit, own = environment.get("WATCHDOG_USEC", ""), str(os.getpid())
        watched = address and limit.isdecimal() and int(limit) and environment.get("WATCHDOG_PID", own) == own
        self.watchdog_s = int(limit) / 1e6 if watched else None

    def notify_ready(self) -> bool:
        return self._send("READY=1")

    def notify_reloading(self) -> bool:
        return self._send("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")

    def notify_stopping(self) -> bool:
        return self._send("STOPPING=1", "STATUS=stopping")

    def notify_alive(self) -> bool:
        return self._send("WATCHDOG=1")

    def notify_status(self, text: str) -> bool:
        # On a line of its own, a user's text would be an order to the manager.
        return self._send("STATUS=" + " ".join(text.replace("\0", " ").split())[:1000])

    def _send(self, *lines: str) -> bool:
        """False if it is worth sending again."""
        if not self._address:
            return True
        try:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                channel.settimeout(_PATIENCE)
                channel.sendto("\n".join(lines).encode(errors="replace"), self._address)
        except OSError as error:
            if not self._failing:
                log.warning("cannot reach the service manager on NOTIFY_SOCKET", cause=error.strerror or str(error))
            self._failing = True
        else:
            self._failing = False
        return not self._failing
