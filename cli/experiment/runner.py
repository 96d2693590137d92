"""One policy on one set of draws, and all of them side by side in processes."""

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
    """`unfinished` orders were still open when the run was cut off, and count as if they had ended then."""

    measures: Measures
    orders: int
    unfinished: int


ResultsByPolicy = Mapping[str, Sequence[ReplicationResult]]
"""For each policy, its runs in the order of the replications."""


def run_replication(experiment: Experiment, name: str, replication: int) -> ReplicationResult:
    """Orders keep coming after the measured weeks, until the measured ones are done or as long again has passed."""
    reports: list[FactoryEvent] = []
    factory = Factory(experiment.shop, experiment.replication_scenario(replication), experiment.start, reports.append)
    policy, begin, end = POLICIES[name](experiment), experiment.measure_from, experiment.measure_until
    arrived: dict[str, int] = {}
    shown: ListHeads = {}
    changes, cut_off = 0, 2 * end - experiment.start
    while factory.now < end or (factory.now < cut_off and not arrived.keys() <= factory.completed.keys()):
        factory.advance(now := min(each for each in (factory.next_event_at, policy.due(), cut_off) if each is not None))
        heard = reports.copy()
        reports.clear()
        heads = policy.turn(factory, heard)
        if begin <= now < end:
            arrived.update((each.order_id, now) for each in heard if isinstance(each, OrderEvent))
            changes += 0 if heads is None else count_list_changes(shown, heads, factory.floor)
        shown = shown if heads is None else heads
    if not arrived:
        raise InputError("--weeks: no order arrived in that time; simulate more")

    ends = {order_id: factory.completed.get(order_id, cut_off) for order_id in arrived}
    late = {order_id: max(0, at - (factory.orders[order_id].due or at)) for order_id, at in ends.items()}
    unit, count = experiment.shop.unit_ms, len(arrived)
    measures = Measures(
        tardiness=fmean(late.values()) / unit,
        weighted_tardiness=fmean((1 + factory.orders[each].priority) * late[each] for each in late) / unit,
        on_time=fmean(each in factory.completed and not late[each] for each in late),
        flow_time=fmean(ends[each] - arrived[each] for each in ends) / unit,
        changeover_time=sum(factory.changeover_time[each] for each in arrived) / count / unit,
        list_changes=changes / count,
    )
    return ReplicationResult(measures, count, len(arrived.keys() - factory.completed.keys()))


def run_experiment(
    experiment: Experiment, names: Sequence[str], processes: int, progress: Callable[[int, int], None]
) -> ResultsByPolicy:
    """The results do not depend on the number of processes. The kernels should be compiled before."""
    count = experiment.conditions.replications
    # The slow policies come last in the table and go first here, so that the processes end together.
    tasks = [(experiment, name, replication) for name in reversed(names) for replication in range(count)]
    runs: list[ReplicationResult] = []
    progress(0, len(tasks))
    with ExitStack() as stack:
        each: Callable[..., Iterable[ReplicationResult]] = map
        if (processes := min(processes, len(tasks))) > 1:
            each = stack.enter_context(get_context("spawn").Pool(processes, _settle_in)).imap
        for done in each(_run, tasks):
            runs.append(done)
            progress(len(runs), len(tasks))
    return {name: [done for task, done in zip(tasks, runs, strict=True) if task[1] == name] for name in names}


def _run(task: tuple[Experiment, str, int]) -> ReplicationResult:
    return run_replication(*task)


def _settle_in() -> None:
    """Ctrl-C is for the parent, which then ends the pool. If it is killed instead, its workers end with it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    configure_logging("error")
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := parent_process():
        parent.join()
        os._exit(1)
