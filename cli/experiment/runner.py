"""Runs every replication of every policy, in several processes, and measures the results."""

import os
import signal
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from multiprocessing import get_context, parent_process
from statistics import fmean
from typing import NamedTuple

from ...adapters.log import configure_logging
from ...shop.errors import InputError
from ...shop.events import OrderEvent
from ...sim.factory import Factory, FactoryEvent
from ...sim.measures import ListHeads, Measures, count_list_changes
from .design import Experiment
from .policies import POLICIES


class ReplicationResult(NamedTuple):
    """The result of one run of one policy.

    `orders` is the number of measured orders. `unfinished` of them were still open when the run was cut off, and
    count as if they had finished then.
    """

    measures: Measures
    orders: int
    unfinished: int


ResultsByPolicy = Mapping[str, Sequence[ReplicationResult]]
"""Each policy's runs, in the order of the replications."""


class _Task(NamedTuple):
    experiment: Experiment
    policy_name: str
    replication: int


def run_experiment(
    experiment: Experiment, policy_names: Sequence[str], processes: int, progress: Callable[[int, int], None]
) -> ResultsByPolicy:
    """Run all replications of the policies, and call `progress(done, total)` as they finish.

    The results do not depend on the number of processes. Compile the kernels first, or every process will do so.
    """
    # The slowest policies are listed last. They start first, so that the processes finish at about the same time.
    tasks = [
        _Task(experiment, policy_name, replication)
        for policy_name in reversed(policy_names)
        for replication in range(experiment.conditions.replications)
    ]
    results: dict[str, list[ReplicationResult]] = {policy_name: [] for policy_name in policy_names}
    processes = min(processes, len(tasks))
    progress(0, len(tasks))
    with ExitStack() as stack:
        runs: Iterable[ReplicationResult]
        if processes > 1:
            pool = stack.enter_context(get_context("spawn").Pool(processes, _initialise_worker))
            runs = pool.imap(_run_task, tasks)
        else:
            runs = map(_run_task, tasks)
        for done, (task, run) in enumerate(zip(tasks, runs, strict=True), 1):
            results[task.policy_name].append(run)
            progress(done, len(tasks))
    return results


def run_replication(experiment: Experiment, policy_name: str, replication: int) -> ReplicationResult:
    """Run one policy on one replication's random numbers.

    Orders keep arriving after the measured weeks. The run ends when all measured orders are finished, or at the latest
    when its length has doubled.
    """
    pending_reports: list[FactoryEvent] = []
    scenario = experiment.replication_scenario(replication)
    factory = Factory(experiment.shop, scenario, experiment.start, pending_reports.append)
    policy = POLICIES[policy_name](experiment)
    cut_off = 2 * experiment.measure_until - experiment.start
    arrival_times: dict[str, int] = {}
    shown_heads: ListHeads = {}
    list_changes = 0

    def is_over() -> bool:
        if factory.now < experiment.measure_until:
            return False
        return factory.now >= cut_off or arrival_times.keys() <= factory.completed.keys()

    while not is_over():
        now = min(instant for instant in (factory.next_event_at, policy.next_wake_up(), cut_off) if instant is not None)
        factory.advance(now)
        reports = pending_reports.copy()
        pending_reports.clear()
        new_heads = policy.respond(factory, reports)
        if experiment.measure_from <= now < experiment.measure_until:
            arrival_times.update((report.order_id, now) for report in reports if isinstance(report, OrderEvent))
            if new_heads is not None:
                list_changes += count_list_changes(shown_heads, new_heads, factory.floor)
        if new_heads is not None:
            shown_heads = new_heads
    if not arrival_times:
        raise InputError("--weeks: no order arrived in that time; simulate more")

    measures = _measure(factory, arrival_times, list_changes, cut_off, experiment.shop.unit_ms)
    unfinished = len(arrival_times.keys() - factory.completed.keys())
    return ReplicationResult(measures, orders=len(arrival_times), unfinished=unfinished)


def _measure(
    factory: Factory, arrival_times: Mapping[str, int], list_changes: int, cut_off: int, unit_ms: int
) -> Measures:
    """Return the means over the measured orders, with times in the shop's unit."""
    order_ids = list(arrival_times)
    orders = factory.orders
    ends = {order_id: factory.completed.get(order_id, cut_off) for order_id in order_ids}
    tardiness = {order_id: max(0, end - (orders[order_id].due or end)) for order_id, end in ends.items()}
    weighted_tardiness = [(1 + orders[order_id].priority) * tardiness[order_id] for order_id in order_ids]
    return Measures(
        tardiness=fmean(tardiness.values()) / unit_ms,
        weighted_tardiness=fmean(weighted_tardiness) / unit_ms,
        on_time=fmean(order_id in factory.completed and not tardiness[order_id] for order_id in order_ids),
        flow_time=fmean(ends[order_id] - arrival_times[order_id] for order_id in order_ids) / unit_ms,
        changeover_time=sum(factory.changeover_time[order_id] for order_id in order_ids) / len(order_ids) / unit_ms,
        list_changes=list_changes / len(order_ids),
    )


def _run_task(task: _Task) -> ReplicationResult:
    return run_replication(task.experiment, task.policy_name, task.replication)


def _initialise_worker() -> None:
    """Leave Ctrl-C to the parent process, which then stops the pool. Exit if the parent is killed instead."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    configure_logging("error")
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    parent = parent_process()
    if parent:
        parent.join()
        os._exit(1)
