"""A broker inside the process, for a first try and for the demo. It listens on loopback and stores nothing."""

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


class _Broker(Broker):  # type: ignore[misc]
    """amqtt 0.12 greets a new client with the retained messages of everybody's subscriptions. This one does not."""

    async def _publish_retained_messages_for_subscription(self, subscription: tuple[str, int], session: Any) -> None:
        if session.client_id in (each.client_id for each, _ in self.subscriptions.get(subscription[0], ())):
            await super()._publish_retained_messages_for_subscription(subscription, session)


class EmbeddedBroker:
    """Runs while the context is open. With no port it takes 1883, or a free one if that is taken; 0 is a free one."""

    def __init__(self, port: int | None = None) -> None:
        self._wanted = port
        self.port = 0

    @property
    def url(self) -> str:
        return f"mqtt://{LOOPBACK_HOST}:{self.port}"

    def __enter__(self) -> Self:
        # amqtt logs every client that merely goes away as an error.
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
        try:
            return socket.create_server((LOOPBACK_HOST, DEFAULT_BROKER_PORT if self._wanted is None else self._wanted))
        except OSError as error:
            if self._wanted is None:
                return socket.create_server((LOOPBACK_HOST, 0))
            raise InputError(f"mqtt.embedded_port: cannot listen on port {self._wanted}: {error.strerror}") from None

    def _run(self, listener: socket.socket, started: Future[None]) -> None:
        try:
            asyncio.run(self._serve(listener, started))
        except Exception as error:
            if started.done():
                raise
            started.set_exception(error)

    async def _serve(self, listener: socket.socket, started: Future[None]) -> None:
        self._loop, self._stop = asyncio.get_running_loop(), asyncio.Event()
        self._loop.set_exception_handler(lambda _, fault: logging.getLogger("amqtt").error(fault["message"]))
        broker = _Broker(
            {
                "listeners": {"default": {"type": "external"}},
                "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
            }
        )
        clients: set[asyncio.StreamWriter] = set()

        async def connected(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            writer.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            clients.add(writer)
            try:
                await broker.external_connected(StreamReaderAdapter(reader), StreamWriterAdapter(writer), "default")
            finally:
                clients.discard(writer)
                writer.close()

        await broker.start()
        server = await asyncio.start_server(connected, sock=listener)
        started.set_result(None)
        await self._stop.wait()
        server.close()
        for writer in list(clients):
            writer.close()
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(broker.shutdown(), 0.5)
