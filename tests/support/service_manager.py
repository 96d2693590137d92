"""A stand-in for systemd in the notify protocol: a real datagram socket that records what it receives."""

import socket
import uuid
from contextlib import suppress


class ServiceManager:
    """Receives notifications at `address`, which is the value for NOTIFY_SOCKET.

    Without a `path`, the socket is in the abstract namespace.
    """

    def __init__(self, path=None):
        self.address = str(path or f"@flowdispatch-test-{uuid.uuid4().hex}")
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._socket.bind(self.address if path else "\0" + self.address[1:])
        self._socket.setblocking(False)
        self._lines = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._socket.close()

    def receive(self):
        """Read the datagrams that wait in the socket. It holds only a few, and then the sender blocks."""
        with suppress(BlockingIOError):
            while True:
                self._lines += self._socket.recv(4096).decode().split("\n")

    @property
    def lines(self):
        """Every line that has been sent so far."""
        self.receive()
        return self._lines

    @property
    def watchdog_pings(self):
        """How many watchdog notifications have arrived."""
        return self.lines.count("WATCHDOG=1")
