"""Sends notifications to systemd: datagrams of KEY=value lines on a Unix socket, as sd_notify(3) describes."""

import os
import socket
import time
from collections.abc import Mapping

import structlog

log = structlog.get_logger(__name__)

SEND_TIMEOUT_S = 0.1
MAX_STATUS_LENGTH = 1000


class SystemdNotifier:
    """Notifies the service manager, and does nothing unless NOTIFY_SOCKET names its socket.

    Each method returns False if the notification was not delivered and is worth sending again. `watchdog_s` is the
    time within which the manager expects the next `notify_alive`, or None if it expects none.
    """

    def __init__(self, environment: Mapping[str, str] = os.environ) -> None:
        address = environment.get("NOTIFY_SOCKET", "")
        # A leading @ stands for Linux's abstract socket namespace.
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._failing = False
        self.watchdog_s = _read_watchdog_s(environment) if address else None

    def notify_ready(self) -> bool:
        return self._send("READY=1")

    def notify_reloading(self) -> bool:
        return self._send("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")

    def notify_stopping(self) -> bool:
        return self._send("STOPPING=1", "STATUS=stopping")

    def notify_alive(self) -> bool:
        return self._send("WATCHDOG=1")

    def notify_status(self, text: str) -> bool:
        """Set the line of text that `systemctl status` shows."""
        # After a line break, the manager would read a user's text as a command.
        one_line = " ".join(text.replace("\0", " ").split())
        return self._send(f"STATUS={one_line[:MAX_STATUS_LENGTH]}")

    def _send(self, *lines: str) -> bool:
        """Send one datagram, and return False if that fails. Of several failures in a row, only the first is logged."""
        if not self._address:
            return True
        try:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as notify_socket:
                notify_socket.settimeout(SEND_TIMEOUT_S)
                notify_socket.sendto("\n".join(lines).encode(errors="replace"), self._address)
        except OSError as error:
            if not self._failing:
                log.warning("cannot reach the service manager on NOTIFY_SOCKET", cause=error.strerror or str(error))
            self._failing = True
        else:
            self._failing = False
        return not self._failing


def _read_watchdog_s(environment: Mapping[str, str]) -> float | None:
    """Return the watchdog's time limit, or None if the watchdog is off or watches another process."""
    limit_us = environment.get("WATCHDOG_USEC", "")
    own_pid = str(os.getpid())
    if not limit_us.isdecimal() or int(limit_us) == 0 or environment.get("WATCHDOG_PID", own_pid) != own_pid:
        return None
    return int(limit_us) / 1e6
