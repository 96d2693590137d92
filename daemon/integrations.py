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
"""The sections of the shop file that are read only at a start."""
# The lists get a head start on their way to the broker, and a busy loop is waited for, but not for ever.
HEAD_START, LONGEST_WAIT = 0.05, 0.5


def require_asyncua() -> None:
    if find_spec("asyncua") is None:
        raise InputError("[opcua] needs the package asyncua; install it with: pip install 'flowdispatch[opcua]'")


def _switched_on(host: IntegrationHost) -> Iterator[tuple[str, Integration]]:
    """Each is imported only here, so one that is off costs nothing."""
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
def run_integrations(service: IntegrationHost) -> Iterator[None]:
    """Open it before the decision loop starts, so that no plan is missed."""
    with ExitStack() as stack:
        for name, integration in _switched_on(service):
            stack.enter_context(integration)
            stack.enter_context(_fed(name, integration, service))
        yield


@contextmanager
def _fed(name: str, integration: Integration, service: IntegrationHost) -> Iterator[None]:
    news, closing = threading.Event(), threading.Event()

    def feed() -> None:
        failing = False
        while news.wait() and not closing.wait(HEAD_START):
            IdleWait(service, LONGEST_WAIT, poll_s=HEAD_START).wait(closing)
            news.clear()
            if closing.is_set() or service.published is None:
                return
            try:
                integration.publish_plan(service.published)
                failing = False
            except Exception as error:
                if not failing:
                    log.exception("an integration failed", integration=name)
                    service.raise_alarm("integration", f"{name} could not pass on the plan: {error!r}")
                failing = True

    service.observe(lambda _: news.set())
    thread = threading.Thread(target=feed, name=f"{name}-feed", daemon=True)
    thread.start()
    try:
        yield
    finally:
        closing.set()
        news.set()
        thread.join(0.5)
