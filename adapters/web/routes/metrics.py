"""Serves `/metrics` for Prometheus. The figures are collected when they are requested."""

from collections.abc import Iterator, Mapping, Sequence
from importlib.metadata import version
from itertools import accumulate
from typing import Protocol

from fastapi import APIRouter, Response
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from ....shop.values import SECOND_MS
from ...ports.published_plan import PublishedPlan
from ...ports.web import WebBackend
from ..context import RouteContext

TEXT_FORMAT = "text/plain; version=0.0.4; charset=utf-8"


class DaemonCounters(Protocol):
    """What the daemon has counted since it started. The decision loop goes on writing to it."""

    @property
    def events(self) -> Mapping[tuple[str, str], int]:
        """The number of events, by kind and ack status."""

    @property
    def alarms(self) -> Mapping[str, int]:
        """The number of alarms, by kind."""

    @property
    def bounds(self) -> Sequence[float]:
        """The upper bounds of the reaction time histogram's buckets, in seconds."""

    @property
    def reactions(self) -> Sequence[int]:
        """The number of reactions in each bucket, and last the number above all bounds."""

    @property
    def reaction_seconds(self) -> float:
        """The sum of all reaction times."""

    @property
    def plans(self) -> int:
        """The number of plans that were adopted."""

    @property
    def connections(self) -> int:
        """The number of connections made to the broker."""


def create_router(context: RouteContext, counters: DaemonCounters) -> APIRouter:
    """Return the route for the daemon's metrics and those of its process."""
    router = APIRouter()
    registry = CollectorRegistry()
    registry.register(_DaemonCollector(context.backend, counters))
    ProcessCollector(registry=registry)

    @router.get("/metrics", response_class=Response, responses={200: {"content": {TEXT_FORMAT: {}}}})
    async def metrics() -> Response:
        """Events, reaction times, the plan's quality, alarms and the broker link, in Prometheus's text format."""
        return Response(await context.compute(lambda: generate_latest(registry)), media_type=TEXT_FORMAT)

    return router


class _DaemonCollector(Collector):
    """Reads the daemon's counters and state for each scrape. It copies counters that may change meanwhile."""

    def __init__(self, backend: WebBackend, counters: DaemonCounters) -> None:
        self._backend = backend
        self._counters = counters
        self._version = version("flowdispatch")

    def collect(self) -> Iterator[Metric]:
        counters = self._counters
        health = self._backend.health()
        floor = self._backend.floor
        info = GaugeMetricFamily("flowdispatch_info", "The shop and the version.", labels=["shop", "version"])
        info.add_metric([floor.shop.name, self._version], 1)
        yield info
        yield _gauge("healthy", "Whether /healthz says ok.", health["status"] == "ok")
        yield _gauge("broker_connected", "Whether it is online on the broker.", health["broker"] == "online")
        yield _counter("broker_connections", "Connections made to the broker.", counters.connections)
        yield _labelled_counter("events", "Events answered.", ["kind", "status"], dict(counters.events))
        alarms = dict(counters.alarms)
        yield _labelled_counter(
            "alarms", "Alarms raised.", ["kind"], {(kind,): count for kind, count in alarms.items()}
        )
        yield _counter("failed_checks", "Plans that failed the check.", alarms.get("check_failed", 0))
        yield _counter("plans", "Plans that passed the check and were adopted.", counters.plans)
        yield HistogramMetricFamily(
            "flowdispatch_reaction_seconds",
            "From an event's arrival until the lists that answer it are handed to the network.",
            buckets=list(zip([*map(str, counters.bounds), "+Inf"], accumulate(list(counters.reactions)), strict=True)),
            sum_value=counters.reaction_seconds,
        )
        yield _gauge("machines_down", "Machines that are down.", sum(each.down for each in floor.machines.values()))
        if published := self._backend.published:
            yield from _plan_metrics(published)


def _plan_metrics(published: PublishedPlan) -> Iterator[Metric]:
    plan = published.plan
    summary = published.summary
    yield _gauge("plan_timestamp_seconds", "When the plan in force was made.", plan.workload.now / SECOND_MS)
    yield _gauge("plan_open_orders", "Open orders.", summary["open_orders"])
    yield _gauge("plan_late_orders", "Orders planned to end after they are due.", summary["late_orders"])
    yield _gauge("plan_unplanned_orders", "Orders on hold or impossible to plan.", len(summary["unplanned"]))
    yield _gauge("plan_tardiness_seconds", "The sum of all lateness.", sum(plan.tardiness.values()) / SECOND_MS)
    yield _gauge("plan_makespan_seconds", "From the plan's start to its last end.", plan.makespan / SECOND_MS)
    yield _gauge("plan_mean_flow_time_seconds", "The mean time to an order's end.", plan.mean_flow_time / SECOND_MS)


def _gauge(name: str, help_text: str, value: float) -> Metric:
    return GaugeMetricFamily(f"flowdispatch_{name}", help_text, value)


def _counter(name: str, help_text: str, value: int) -> Metric:
    return CounterMetricFamily(f"flowdispatch_{name}", help_text, value)


def _labelled_counter[Labels: tuple[str, ...]](
    name: str, help_text: str, labels: list[str], counts: Mapping[Labels, int]
) -> Metric:
    family = CounterMetricFamily(f"flowdispatch_{name}", help_text, labels=labels)
    for values, count in sorted(counts.items()):
        family.add_metric(values, count)
    return family
