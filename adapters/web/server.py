"""uvicorn, in a thread of its own."""

import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import uvicorn
from starlette.types import ASGIApp

from .config import WebConfig
from .limits import MAX_LIVE_MESSAGE_BYTES

Start = Callable[[str, Callable[[], None]], threading.Thread]


@contextmanager
def serve_in_thread(app: ASGIApp, site: WebConfig, listener: socket.socket, start: Start) -> Iterator[None]:
    """`start` runs a function in a named thread."""
    config = uvicorn.Config(
        app,
        loop="asyncio",
        http="h11",
        ws="websockets-sansio",
        ws_max_size=MAX_LIVE_MESSAGE_BYTES,
        # It would compress one and the same update anew for each page.
        ws_per_message_deflate=False,
        lifespan="on",
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_graceful_shutdown=1,
    )
    config.load()
    config.ssl = site.tls
    # Connections inherit this. Without it an answer's body waits 40 ms behind its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    server = uvicorn.Server(config)
    thread = start("web", lambda: server.run([listener]))
    try:
        yield
    finally:
        server.should_exit = True
        thread.join(2)
