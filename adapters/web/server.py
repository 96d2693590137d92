"""Runs uvicorn in a thread of its own."""

import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import uvicorn
from starlette.types import ASGIApp

from .config import WebConfig
from .limits import MAX_LIVE_MESSAGE_BYTES

StartThread = Callable[[str, Callable[[], None]], threading.Thread]


@contextmanager
def serve_in_thread(
    app: ASGIApp, web_config: WebConfig, listener: socket.socket, start_thread: StartThread
) -> Iterator[None]:
    """Serve `app` on `listener` while the context is open. `start_thread(name, function)` starts the thread."""
    uvicorn_config = uvicorn.Config(
        app,
        loop="asyncio",
        http="h11",
        ws="websockets-sansio",
        ws_max_size=MAX_LIVE_MESSAGE_BYTES,
        # Compression would be repeated for every page that gets the same update.
        ws_per_message_deflate=False,
        lifespan="on",
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_graceful_shutdown=1,
    )
    uvicorn_config.load()
    uvicorn_config.ssl = web_config.tls
    # Connections inherit this. Without it a response's body waits 40 ms behind its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    server = uvicorn.Server(uvicorn_config)
    thread = start_thread("web", lambda: server.run([listener]))
    try:
        yield
    finally:
        server.should_exit = True
        thread.join(2)
