"""Runs the OPC UA server and clients on one thread, with an event loop of its own."""

import asyncio
import logging
import threading
from concurrent.futures import Future
from contextlib import AsyncExitStack, suppress
from typing import Self

import structlog

from ...shop.settings.opcua import OpcuaOptions
from ..ports.integration import IntegrationHost
from ..ports.published_plan import PublishedPlan
from ..signals.processor import SignalProcessor
from .address_space import AddressSpace
from .plc_client import PlcClient
from .security import read_identity
from .server import PlanServer

log = structlog.get_logger(__name__)


class OpcuaIntegration:
    """Making one checks the settings and reads their files. Entering it returns once the server listens."""

    def __init__(self, host: IntegrationHost, options: OpcuaOptions) -> None:
        self._host, self._signals = host, SignalProcessor(host, "opcua")
        identity = (
            read_identity(options.cert_file, options.key_file) if options.cert_file and options.key_file else None
        )
        self._server = PlanServer(options.listen, options, identity) if options.listen else None
        self._plcs = [PlcClient(each, identity, self._signals) for each in options.plcs]
        self._space: AddressSpace | None = None
        self._started: Future[asyncio.AbstractEventLoop] = Future()
        self._closing = asyncio.Event()
        self._thread = threading.Thread(target=self._run, name="opcua", daemon=True)

    def __enter__(self) -> Self:
        # asyncua logs a traceback for every refused or dropped connection. The causes are logged here, in one line.
        logging.getLogger("asyncua").setLevel(logging.CRITICAL)
        self._thread.start()
        self._loop = self._started.result()
        self._signals.__enter__()
        return self

    def __exit__(self, *_: object) -> None:
        self._signals.__exit__()
        with suppress(RuntimeError):
            self._loop.call_soon_threadsafe(self._closing.set)
        self._thread.join(0.5)

    def publish_plan(self, published: PublishedPlan) -> None:
        if self._space:
            asyncio.run_coroutine_threadsafe(self._space.show(published), self._loop).result()

    def _run(self) -> None:
        try:
            asyncio.run(self._serve())
        except Exception as error:
            if not self._started.done():
                self._started.set_exception(error)
            elif not self._closing.is_set():
                log.exception("an integration failed", integration="opcua")
                self._host.raise_alarm("integration", f"opcua has stopped: {error!r}")

    async def _serve(self) -> None:
        async with AsyncExitStack() as stack:
            if self._server:
                self._space = await stack.enter_async_context(self._server.serving(self._host))
            clients = [asyncio.create_task(plc.run()) for plc in self._plcs]
            self._started.set_result(asyncio.get_running_loop())
            await self._closing.wait()
            for client in clients:
                client.cancel()
            await asyncio.gather(*clients, return_exceptions=True)
