"""The service manager's end of the notify protocol: a real datagram socket that keeps what it is told."""

import socket
import uuid


class ServiceManager:
    """`address` is for NOTIFY_SOCKET. Without a path the socket is in the abstract namespace."""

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

    @property
    def lines(self):
        try:
            while True:
                self._lines += self._socket.recv(4096).decode().split("\n")
        except BlockingIOError:
            return self._lines

    @property
    def watchdog_pings(self):
        return self.lines.count("WATCHDOG=1")
