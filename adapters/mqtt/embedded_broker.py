"""An MQTT broker inside this process, for a first try and for the demo. It listens on loopback and stores nothing."""

import asyncio
import contextlib
import logging
import socket
import threading
from concurrent.futures import Future
from typing import Any, Self

from amqtt.adapters import StreamReaderAdapter, StreamWriterAdapter
from amqtt.broker import Broker

from ...shop.errors import InputError

LOOPBACK_HOST = "127.0.0.1"
DEFAULT_BROKER_PORT = 1883
SHUTDOWN_TIMEOUT_S = 0.5


class _PatchedBroker(Broker):  # type: ignore[misc]
    """An amqtt broker that sends a client only the retained messages of its own subscriptions.

    amqtt 0.12 sends a new client the retained messages of every client's subscriptions.
    """

    async def _publish_retained_messages_for_subscription(self, subscription: tuple[str, int], session: Any) -> None:
        topic_filter, _ = subscription
        subscribers = self.subscriptions.get(topic_filter, ())
        if any(subscriber.client_id == session.client_id for subscriber, _ in subscribers):
            await super()._publish_retained_messages_for_subscription(subscription, session)


class EmbeddedBroker:
    """Runs a broker on its own thread while the context is open.

    Without a `port` it takes 1883, or a free port if that one is in use. Port 0 means any free port. Once the context
    is entered, the attribute `port` holds the port that was taken.
    """

    def __init__(self, port: int | None = None) -> None:
        self._requested_port = port
        self.port = 0

    @property
    def url(self) -> str:
        return f"mqtt://{LOOPBACK_HOST}:{self.port}"

    def __enter__(self) -> Self:
        # amqtt logs an error for every client that merely disconnects.
        logging.getLogger("amqtt").setLevel(logging.CRITICAL)
        listener = self._listen()
        self.port = listener.getsockname()[1]
        started: Future[None] = Future()
        self._thread = threading.Thread(target=self._run, args=(listener, started), name="broker", daemon=True)
        self._thread.start()
        started.result()
        return self

    def __exit__(self, *_: object) -> None:
        self._loop.call_soon_threadsafe(self._stop.set)
        self._thread.join(1)

    def _listen(self) -> socket.socket:
        """Return the listening socket. Raises InputError if a port that the user asked for is not available."""
        port = DEFAULT_BROKER_PORT if self._requested_port is None else self._requested_port
        try:
            return socket.create_server((LOOPBACK_HOST, port))
        except OSError as error:
            if self._requested_port is None:
                return socket.create_server((LOOPBACK_HOST, 0))
            raise InputError(f"mqtt.embedded_port: cannot listen on port {port}: {error.strerror}") from None

    def _run(self, listener: socket.socket, started: Future[None]) -> None:
        """Run the broker's event loop, and pass a failure at start-up to the thread that waits for `started`."""
        try:
            asyncio.run(self._serve(listener, started))
        except Exception as error:
            if started.done():
                raise
            started.set_exception(error)

    async def _serve(self, listener: socket.socket, started: Future[None]) -> None:
        self._loop = asyncio.get_running_loop()
        self._stop = asyncio.Event()
        self._loop.set_exception_handler(lambda _, context: logging.getLogger("amqtt").error(context["message"]))
        broker = _PatchedBroker(
            {
                "listeners": {"default": {"type": "external"}},
                "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
            }
        )
        client_writers: set[asyncio.StreamWriter] = set()

        async def serve_client(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            writer.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            client_writers.add(writer)
            try:
                await broker.external_connected(StreamReaderAdapter(reader), StreamWriterAdapter(writer), "default")
            finally:
                client_writers.discard(writer)
                writer.close()

        await broker.start()
        server = await asyncio.start_server(serve_client, sock=listener)
        started.set_result(None)
        await self._stop.wait()
        server.close()
        for writer in list(client_writers):
            writer.close()
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(broker.shutdown(), SHUTDOWN_TIMEOUT_S)
