"""Starts and stops the integrations that the shop file switches on, and hands them each plan off the decision loop."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec

import structlog

from ..adapters.ports.idle import IdleWait
from ..adapters.ports.integration import Integration, IntegrationHost
from ..shop.errors import InputError

log = structlog.get_logger(__name__)

INTEGRATION_SECTIONS = ("signals", "mappings", "opcua", "sparkplug")
"""The sections of the shop file that configure integrations. They are read only at a start."""
# An integration gets a plan this long after it is published, so that the dispatch lists reach the broker first.
FEED_DELAY_S = 0.05
# After that it waits for a busy decision loop, but no longer than this.
MAX_YIELD_S = 0.5


def require_asyncua() -> None:
    """Raise InputError if the optional package for OPC UA is not installed."""
    if find_spec("asyncua") is None:
        raise InputError("[opcua] needs the package asyncua; install it with: pip install 'flowdispatch[opcua]'")


@contextmanager
def run_integrations(host: IntegrationHost) -> Iterator[None]:
    """Run the integrations while the context is open. Open it before the decision loop starts, or plans are missed."""
    with ExitStack() as stack:
        for name, integration in _create_integrations(host):
            stack.enter_context(integration)
            stack.enter_context(_feed_plans(name, integration, host))
        yield


def _create_integrations(host: IntegrationHost) -> Iterator[tuple[str, Integration]]:
    """Yield each integration that is switched on, with its name. One that is off is not even imported."""
    if host.settings.signals or host.settings.mappings:
        from ..adapters.signals.mapped_topics import MappedTopicListener

        yield "topics", MappedTopicListener(host)
    if host.settings.opcua:
        require_asyncua()
        from ..adapters.opcua.integration import OpcuaIntegration

        yield "opcua", OpcuaIntegration(host, host.settings.opcua)
    if host.settings.sparkplug:
        from ..adapters.sparkplug.integration import SparkplugIntegration

        yield "sparkplug", SparkplugIntegration(host, host.settings.sparkplug)


@contextmanager
def _feed_plans(name: str, integration: Integration, host: IntegrationHost) -> Iterator[None]:
    """Run a thread that hands the newest plan to an integration. A series of failures raises one alarm."""
    wake = threading.Event()
    closing = threading.Event()

    def feed() -> None:
        failing = False
        while True:
            wake.wait()
            if closing.wait(FEED_DELAY_S):
                return
            IdleWait(host, MAX_YIELD_S, poll_s=FEED_DELAY_S).wait(closing)
            wake.clear()
            if closing.is_set() or host.published is None:
                return
            try:
                integration.publish_plan(host.published)
                failing = False
            except Exception as error:
                if not failing:
                    log.exception("an integration failed", integration=name)
                    host.raise_alarm("integration", f"{name} could not pass on the plan: {error!r}")
                failing = True

    host.observe(lambda _: wake.set())
    thread = threading.Thread(target=feed, name=f"{name}-feed", daemon=True)
    thread.start()
    try:
        yield
    finally:
        closing.set()
        wake.set()
        thread.join(0.5)
