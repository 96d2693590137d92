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
from .credentials import read_identity
from .plc_client import PlcClient
from .server import PlanServer

log = structlog.get_logger(__name__)

STOP_TIMEOUT_S = 0.5


class OpcuaIntegration:
    """The integration for `[opcua]`.

    Creating one checks the settings and reads their files. Entering its context returns once the server listens.
    """

    def __init__(self, host: IntegrationHost, options: OpcuaOptions) -> None:
        self._host = host
        self._processor = SignalProcessor(host, "opcua")
        identity = None
        if options.cert_file and options.key_file:
            identity = read_identity(options.cert_file, options.key_file)
        self._server = PlanServer(options.listen, options, identity) if options.listen else None
        self._plc_clients = [PlcClient(plc, identity, self._processor) for plc in options.plcs]
        self._address_space: AddressSpace | None = None
        self._started: Future[asyncio.AbstractEventLoop] = Future()
        self._closing = asyncio.Event()
        self._thread = threading.Thread(target=self._run, name="opcua", daemon=True)

    def __enter__(self) -> Self:
        # asyncua logs a traceback for every refused or dropped connection. This package logs the causes instead.
        logging.getLogger("asyncua").setLevel(logging.CRITICAL)
        self._thread.start()
        self._loop = self._started.result()
        self._processor.__enter__()
        return self

    def __exit__(self, *_: object) -> None:
        self._processor.__exit__()
        with suppress(RuntimeError):
            self._loop.call_soon_threadsafe(self._closing.set)
        self._thread.join(STOP_TIMEOUT_S)

    def publish_plan(self, published: PublishedPlan) -> None:
        """Write the plan into the server's variables, and wait until that is done."""
        if self._address_space:
            asyncio.run_coroutine_threadsafe(self._address_space.write_plan(published), self._loop).result()

    def _run(self) -> None:
        """Run the event loop. A failure at start-up goes to `__enter__`, and a later one raises an alarm."""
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
                self._address_space = await stack.enter_async_context(self._server.serve(self._host, self._processor))
            tasks = [asyncio.create_task(client.run()) for client in self._plc_clients]
            self._started.set_result(asyncio.get_running_loop())
            await self._closing.wait()
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
