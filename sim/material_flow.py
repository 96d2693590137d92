"""Tracks the pieces in the virtual factory: how long a machine really needs, and when they reach the next step."""

import math
from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field
from typing import NamedTuple

from ..shop.floor import Floor
from ..shop.order import OperationId, Order, StepProgress
from ..shop.running_work import count_arrived_pieces
from ..shop.tasks import Task, planned_batch_size, tasks_for_new_order
from .scenario import Scenario

_EPSILON = 1e-9
"""The rounding error that is tolerated when pieces are divided into batches."""
_ALMOST_ALL = 1 - 1e-12
"""This share of a quantity counts as all of it."""


class Milestone(NamedTuple):
    """A point in an operation at which pieces leave the machine or are reported."""

    good: float
    """The good pieces of the operation so far."""
    scrap: float
    work_ms: int
    """The working time on the current machine after which it is reached."""
    is_last: bool
    is_reported: bool


@dataclass
class MachineRun:
    """One machine's work on one operation."""

    machine: str
    earlier_pieces: float
    """The pieces, good or scrap, that other machines had processed before."""
    good: float
    """The good pieces of the operation so far, including those from other machines."""
    worked_ms: int = 0
    portion: float | None = None
    """The pieces to make next, if the machine cannot simply work on to the end of the step."""
    portion_done_ms: int = 0
    """The working time after which the portion is made."""


@dataclass
class _StepOutput:
    """An operation's runs by machine, and the growing total of good pieces that had left at each departure."""

    runs: dict[str, MachineRun] = field(default_factory=dict)
    totals: list[float] = field(default_factory=list)
    departures: list[int] = field(default_factory=list)


class MaterialFlow:
    """The true progress of every open order. A step makes its scrap first, as a machine does while it is adjusted."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        # By order id and `StepProgress.id`, which stays when a route changes.
        self._outputs: dict[str, dict[int, _StepOutput]] = {}

    def forget(self, order_id: str) -> None:
        """Drop the record of a closed order."""
        self._outputs.pop(order_id, None)

    def ensure_run(self, floor: Floor, operation: OperationId, machine: str) -> MachineRun:
        """Return a machine's run of an operation, and start one if it has none.

        On another machine the work begins anew, setup included, with the pieces that were not yet counted.
        """
        progress = floor.progress(operation)
        output = self._output(floor, operation)
        if machine not in output.runs:
            still_running = _running_machines(progress)
            output.runs = {name: run for name, run in output.runs.items() if name in still_running}
            output.runs[machine] = MachineRun(
                machine, earlier_pieces=progress.done + progress.scrap, good=progress.done
            )
        return output.runs[machine]

    def record_departure(self, floor: Floor, operation: OperationId, total_good: float, now: int) -> None:
        """Record that this many good pieces in all have left an operation."""
        output = self._output(floor, operation)
        for run in output.runs.values():
            run.good = total_good
        if not output.totals or total_good > output.totals[-1]:
            output.totals.append(total_good)
            output.departures.append(now)

    def follow_change(self, before: Order, floor: Floor, now: int) -> None:
        """Take as true what someone else has changed in an order's counts, or in the machines that share a step."""
        old_steps = {progress.id: progress for progress in before.steps}
        for step, progress in enumerate(floor.orders[before.id].steps):
            old = old_steps.get(progress.id, progress)
            operation = (before.id, step)
            output = self._output(floor, operation)
            has_portions = any(run.portion is not None for run in output.runs.values())
            if (progress.done, progress.scrap) != (old.done, old.scrap):
                kept = bisect_right(output.totals, progress.done)
                del output.totals[kept:], output.departures[kept:]
                self.record_departure(floor, operation, progress.done, now)
            elif not (has_portions and _running_machines(progress) != _running_machines(old)):
                continue
            for machine in list(output.runs):
                self.restart_run(floor, operation, machine)

    def restart_run(self, floor: Floor, operation: OperationId, machine: str) -> None:
        """Let a machine go on from the step's present counts. If the step has stayed on it, it needs no new setup."""
        progress = floor.progress(operation)
        runs = self._output(floor, operation).runs
        if progress.work_on(machine).status == "ended":
            runs.pop(machine, None)
            return
        run = MachineRun(machine, earlier_pieces=progress.done + progress.scrap, good=progress.done)
        run.worked_ms = self._work_time(floor, operation, run, 0)
        runs[machine] = run

    def ensure_portion(self, floor: Floor, operation: OperationId, run: MachineRun) -> None:
        """Give a run its next portion, if it needs one and is not in the middle of one."""
        if not run.portion:
            run.portion = self._choose_portion(floor, operation)
        if run.portion and not run.portion_done_ms:
            pieces = max(run.earlier_pieces, run.good + floor.progress(operation).scrap) + run.portion
            run.portion_done_ms = self._work_time(floor, operation, run, pieces)

    def _choose_portion(self, floor: Floor, operation: OperationId) -> float | None:
        """Return the pieces that a machine should make next, or None if it can work on to the end of the step.

        Only a person's reports cause portions: a start on a step that is done, on a second machine, or before the step
        that supplies it has ended. The result is 0 if no pieces are there.
        """
        order_id, step = operation
        order = floor.orders[order_id]
        progress = order.steps[step]
        if progress.status == "done":
            return max(work.assumed_quantity for work in progress.work)
        machine_count = len(progress.running_work)
        is_supply_open = step > 0 and order.steps[step - 1].status != "done"
        if machine_count == 1 and not (is_supply_open and not order.transfer_batch):
            return None
        pieces = count_arrived_pieces(order, step) if is_supply_open else order.quantity_left(step)
        return min(pieces, math.ceil(pieces / machine_count))

    def next_milestone(self, floor: Floor, operation: OperationId, run: MachineRun) -> Milestone:
        """Return the end of the next transfer batch or, for an order that moves whole, the next report."""
        order_id, step = operation
        reports = self._scenario.reports
        scrap = self._scrap(floor, operation)
        final_good = floor.orders[order_id].quantity_reaching(step) - scrap
        if batch_size := _batch_size(floor, operation):
            good = _next_batch_total(run.good, batch_size)
            is_reported = not run.good or int(reports * good / final_good) > int(reports * run.good / final_good)
        else:
            is_pieces = final_good >= reports or self._scenario.whole_pieces
            digits = 0 if is_pieces and final_good % 1 == 0 else 3
            totals = (round(final_good * part / reports, digits) for part in range(1, reports))
            good = next((total for total in totals if total > run.good), final_good)
            is_reported = True
        is_last = good >= final_good * _ALMOST_ALL
        if is_last:
            good = max(0, final_good)
        return Milestone(good, scrap, self._work_time(floor, operation, run, good + scrap), is_last, is_reported)

    def count_pieces(self, floor: Floor, operation: OperationId, run: MachineRun) -> tuple[float, float]:
        """Return the good pieces and the scrap that an operator would count if the machine stopped now."""
        milestone = self.next_milestone(floor, operation, run)
        good = run.good
        previous_ms = self._work_time(floor, operation, run, run.good + milestone.scrap)
        is_piece_by_piece = floor.step(operation).per_load is None and milestone.good % 1 == 0
        if is_piece_by_piece and previous_ms < run.worked_ms < milestone.work_ms:
            pieces = milestone.good - good
            good += math.floor(pieces * (run.worked_ms - previous_ms) / (milestone.work_ms - previous_ms))
        return good, milestone.scrap if good else 0

    def arrival_time(self, floor: Floor, operation: OperationId, pieces: float | None = None) -> int | None:
        """Return when so many pieces, or by default the next batch, can be worked on in an operation.

        The result is None if they have not yet left the step before, and 0 if nothing holds them back. A step that is
        not running also waits for its `not_before`.
        """
        progress = floor.progress(operation)
        arrival = self._arrival_from_step_before(floor, operation, pieces)
        if arrival is None or progress.status == "running":
            return arrival
        return max(arrival, progress.not_before or 0)

    def _arrival_from_step_before(self, floor: Floor, operation: OperationId, pieces: float | None) -> int | None:
        order_id, step = operation
        order = floor.orders[order_id]
        if step == 0:
            return 0 if order.started else order.release or 0
        predecessor = order_id, step - 1
        transport = round(floor.step(predecessor).wait_after * floor.shop.unit_ms)
        batch_size = _batch_size(floor, operation)
        if batch_size and _standard_task(floor, operation).overlaps:
            if pieces is None:
                pieces = _next_batch_total(floor.progress(operation).done, batch_size) + self._scrap(floor, operation)
            supply = self._output(floor, predecessor)
            index = bisect_left(supply.totals, min(pieces, order.quantity_reaching(step)) * _ALMOST_ALL)
            if index < len(supply.totals):
                return supply.departures[index] + transport
        progress = floor.progress(predecessor)
        if progress.status != "done":
            return None
        return 0 if progress.ended is None else progress.ended + transport

    def _output(self, floor: Floor, operation: OperationId) -> _StepOutput:
        order_id, _ = operation
        return self._outputs.setdefault(order_id, {}).setdefault(floor.progress(operation).id, _StepOutput())

    def _scrap(self, floor: Floor, operation: OperationId) -> float:
        """Return the scrap that was reported for an operation, or else the scrap that the scenario draws."""
        order_id, step = operation
        progress = floor.progress(operation)
        if progress.scrap:
            return progress.scrap
        return self._scenario.draw_scrap(order_id, progress.id, floor.orders[order_id].quantity_reaching(step))

    def _work_time(self, floor: Floor, operation: OperationId, run: MachineRun, pieces: float) -> int:
        """Return the real working time of a run until the operation has processed so many pieces in all."""
        batch_size = _batch_size(floor, operation)
        batches = round(pieces / batch_size) if batch_size else 0
        task = _standard_task(floor, operation)
        is_whole_batches = batch_size and pieces and abs(pieces - batch_size * batches) < _EPSILON
        if is_whole_batches and not run.earlier_pieces and run.machine in task.work:
            # Whole batches are rounded as in the plan, so that an undisturbed factory follows it to the millisecond.
            setup = task.setup[run.machine]
            share = task.shares[min(batches, len(task.shares)) - 1]
            standard = setup + int((task.work[run.machine] - setup) * share + 0.5)
        else:
            standard = floor.shop.duration(floor.step(operation), max(0, pieces - run.earlier_pieces), run.machine)
        order_id, _ = operation
        noise = floor.shop.noise(floor.step(operation))
        return round(standard * self._scenario.time_factor(order_id, floor.progress(operation).id, noise))


def _running_machines(progress: StepProgress) -> set[str]:
    return {work.machine for work in progress.running_work}


def _next_batch_total(pieces: float, batch_size: float) -> float:
    """Return the first multiple of the batch size above `pieces`."""
    return (math.floor(pieces / batch_size + _EPSILON) + 1) * batch_size


def _batch_size(floor: Floor, operation: OperationId) -> float | None:
    """Return the size of an operation's transfer batches, or None if the order moves whole."""
    if not _standard_task(floor, operation).shares:
        return None
    order_id, _ = operation
    order = floor.orders[order_id]
    return planned_batch_size(order.definition, order.quantity)


def _standard_task(floor: Floor, operation: OperationId) -> Task:
    """Return an operation's standard times, batch by batch, for the whole quantity that was ordered."""
    order_id, step = operation
    order = floor.orders[order_id]
    return tasks_for_new_order(floor.shop, order.definition, order.quantity)[step]
