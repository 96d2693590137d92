"""Loopback ports for servers that must know their port before they listen, or that restart on it."""

import socket
import sys
import weakref


class ReservedPort:
    """A free loopback port, `number`, that the system gives to nobody else while this object lives.

    The port is bound but does not listen. A server that sets SO_REUSEADDR can therefore listen there, and a client
    is refused while none does. Only Linux allows this; elsewhere the port is merely free at first.
    """

    def __init__(self):
        holder = socket.socket()
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        self.number = holder.getsockname()[1]
        weakref.finalize(self, holder.close)
        if sys.platform != "linux":
            holder.close()
