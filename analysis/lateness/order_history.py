"""Reconstructs where an order's time has gone since it arrived, as far as the floor and known breakdowns tell."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import pairwise

from ...shop.order import MachineWork, Order, StepProgress
from ...shop.plan import Plan
from .closed_time import ClosedTime
from .spans import (
    CauseSpan,
    Downtime,
    StepSpan,
    clip,
    fully_occupied,
    overlay,
    reassign_tail,
    remove_overlaps,
    total_time,
)


class OrderHistory:
    """The past of the orders on a plan's floor.

    The floor remembers each machine's last start and last report on a step. It forgets a breakdown once that is
    repaired, so the caller supplies those as `past_downtimes`.
    """

    def __init__(self, plan: Plan, closed: ClosedTime, past_downtimes: Iterable[Downtime]) -> None:
        floor = plan.workload.floor
        now = plan.workload.now
        self._plan = plan
        self._closed = closed
        self._floor = floor
        self._now = now
        self.current_downtimes = {
            machine: Downtime(
                machine=machine,
                start=min(now, state.down_since),
                end=floor.expected_up_at(machine, now),
                reason=state.reason if state.reported_down else "assumed, as its state is unknown",
            )
            for machine, state in floor.machines.items()
            if state.down_since is not None
        }
        self.downtimes = [*past_downtimes, *self.current_downtimes.values()]
        self._occupancy = self._past_occupancy()
        self._spans_by_order: dict[str, list[StepSpan]] = {}

    def spans(self, order: Order) -> list[StepSpan]:
        """Return the spans from an order's arrival until now, without a gap."""
        if order.id not in self._spans_by_order:
            self._spans_by_order[order.id] = list(self._trace(order))
        return self._spans_by_order[order.id]

    def transport_to(self, order: Order, step: int) -> CauseSpan:
        """Return the wait that follows the reported end of the step before. Without such an end, it is empty."""
        departure = order.steps[step - 1].ended if step else None
        if departure is None:
            return CauseSpan(0, 0, "transport")
        wait = round(order.route[step - 1].wait_after * self._floor.shop.unit_ms)
        return CauseSpan(departure, departure + wait, "transport")

    def _end_of_work(self, progress: StepProgress, work: MachineWork) -> int:
        """Return until when a machine is known to have worked on a step."""
        if work.status == "running":
            return self._now
        if progress.machine == work.machine and progress.ended is not None and progress.ended >= (work.started or 0):
            return progress.ended
        return work.timestamp

    def _past_occupancy(self) -> dict[str, list[CauseSpan]]:
        """Return when each machine was occupied with work or a changeover, as those who waited for it saw it."""
        spans: defaultdict[str, list[CauseSpan]] = defaultdict(list)
        for order in self._floor.orders.values():
            for step, progress in enumerate(order.steps):
                for work in progress.work:
                    if work.started is not None and work.started <= (end := self._end_of_work(progress, work)):
                        spans[work.machine].append(CauseSpan(work.started, end, "queue", (order.id, step)))
        return {
            machine: overlay(
                fully_occupied(spans[machine], self._floor.shop.machine[machine].concurrent),
                self._changeovers(machine, sorted(spans[machine])),
            )
            for machine in self._floor.machines
        }

    def _changeovers(self, machine: str, work: list[CauseSpan]) -> Iterator[CauseSpan]:
        """Yield the changeover under way, and those that the order of past work implies, at their standard time."""
        floor = self._floor
        active = floor.machines[machine].changeover
        if active and active.working_since is not None:
            yield CauseSpan(active.working_since, self._now, "changeover", active.operation)
        rule = floor.shop.changeovers_of(machine)
        if not rule:
            return
        for before, after in pairwise(work):
            order_ids = [span.occupant_order for span in (before, after) if span.occupant_order is not None]
            duration = min(after.start - before.end, rule.between(*map(floor.family, order_ids)))
            start = before.end if rule.ahead else after.start - duration
            yield CauseSpan(start, start + duration, "changeover", after.occupant)

    def _trace(self, order: Order) -> Iterator[StepSpan]:
        """Yield the waiting and the work of each step, up to the first that is not done.

        Where steps overlap, the time counts for the earlier one.
        """
        now = self._now
        arrival = min(now, order.received)
        for step, progress in enumerate(order.steps):
            machine = self._machine_of(order, step)
            is_done = progress.status == "done"
            if is_done:
                end = progress.ended or progress.started or arrival
            elif progress.status == "waiting" and progress.work:
                end = max(work.timestamp for work in progress.work)
            else:
                end = now
            end = max(arrival, min(now, end))
            first_start = min((work.started for work in progress.work if work.started is not None), default=end)
            start = max(arrival, min(end, first_start))
            waiting = self._waiting_spans(order, step, machine, arrival, start)
            working = self._overlay_stoppages(machine, [CauseSpan(start, end, "work")], start, end)
            waiting, working = self._apply_standard_time(order, step, machine, waiting, working)
            for span in (*waiting, *working):
                yield StepSpan(step, machine, span)
            if not is_done:
                yield from self._trace_since_last_report(order, step, machine, end)
                return
            arrival = end

    def _trace_since_last_report(self, order: Order, step: int, machine: str | None, since: int) -> Iterator[StepSpan]:
        """Yield the time of an open step that machines have worked on and left, as before it was reopened.

        The order may have been at later steps meanwhile.
        """
        later_work = remove_overlaps(
            CauseSpan(work.started, self._end_of_work(progress, work), "work", (order.id, later))
            for later, progress in enumerate(order.steps[step + 1 :], step + 1)
            for work in progress.work
            if work.started is not None
        )
        for span in clip(later_work, since, self._now):
            for wait in self._waiting_spans(order, step, machine, since, span.start):
                yield StepSpan(step, machine, wait)
            assert span.occupant is not None
            _, later = span.occupant
            later_machine = self._machine_of(order, later)
            for part in self._overlay_stoppages(later_machine, [span._replace(occupant=None)], span.start, span.end):
                yield StepSpan(later, later_machine, part)
            since = span.end
        for wait in self._waiting_spans(order, step, machine, since, self._now):
            yield StepSpan(step, machine, wait)

    def _apply_standard_time(
        self, order: Order, step: int, machine: str | None, waiting: list[CauseSpan], working: list[CauseSpan]
    ) -> tuple[list[CauseSpan], list[CauseSpan]]:
        """Refine a step's waiting and working spans by what its standard time says about the work."""
        progress = order.steps[step]
        if machine not in self._floor.eligible_machines((order.id, step)):
            machine = None

        def standard_time(pieces: float) -> int:
            return self._floor.shop.duration(order.route[step], pieces, machine) if pieces else 0

        processed = progress.done + progress.scrap
        # Work without a reported start, or before the last one, is hidden in the time that seems to be waiting.
        hidden = 0
        if all(work.started is None for work in progress.work):
            hidden = standard_time(order.quantity_reaching(step) if progress.status == "done" else processed)
        elif progress.status != "waiting":
            first_pass = progress.sent_back + progress.reopened_with
            if progress.status == "done" and progress.sent_back:
                first_pass = progress.done
            resumed = (work.worked_ms for work in progress.running_work if work.working_since == work.started)
            hidden = standard_time(first_pass) + max([0, *resumed])
        waiting = reassign_tail(waiting, ["unknown"], hidden, "work")

        worked = total_time(working, "work")
        if progress.status == "paused":
            before_pause = max(work.worked_ms for work in progress.work) + standard_time(processed)
            working = reassign_tail(working, ["work"], worked - before_pause, "paused")
            worked = total_time(working, "work")
        elif progress.sent_back and progress.status != "waiting":
            return waiting, reassign_tail(working, ["work"], worked, "rework")
        standard = standard_time(max(order.quantity_reaching(step), processed))
        return waiting, reassign_tail(working, ["work"], worked - standard, "overrun")

    def _machine_of(self, order: Order, step: int) -> str | None:
        """Return the machine that did a step or is planned for it, or else the stage's only machine."""
        shop = self._floor.shop
        progress = order.steps[step]
        planned = (operation.machine for operation in self._plan.routes.get(order.id, ()) if operation.step == step)
        machine = progress.machine or next(planned, None)
        stage_machines = shop.machines_of.get(progress.stage, ())
        if not machine and len(stage_machines) == 1:
            machine = stage_machines[0]
        return machine if machine in shop.stage_of else None

    def _waiting_spans(self, order: Order, step: int, machine: str | None, start: int, end: int) -> list[CauseSpan]:
        """Return the causes of a step's wait for a machine."""
        occupancy = clip(self._occupancy[machine] if machine else (), start, end)
        other_orders = [span for span in occupancy if span.occupant_order != order.id]
        own_changeovers = [
            span._replace(occupant=None)
            for span in occupancy
            if span.occupant_order == order.id and span.cause == "changeover"
        ]
        waits = overlay(other_orders + own_changeovers, [CauseSpan(start, end, "unknown")])
        waits = self._overlay_stoppages(machine, waits, start, end)
        not_ready = [self.transport_to(order, step)]
        # A release date that was set after the order began has not held up its start.
        if not step and order.release and (order.release <= end or not order.started):
            not_ready = [CauseSpan(start, order.release, "release")]
        # The floor does not know when a step was given its date, only that it was no later than its last news.
        date = CauseSpan(order.updated, order.steps[step].not_before or 0, "not_before")
        return overlay(clip(overlay(not_ready, [date]), start, end), waits)

    def _overlay_stoppages(self, machine: str | None, spans: list[CauseSpan], start: int, end: int) -> list[CauseSpan]:
        """Return the spans with the time in which a machine was closed or down given to those causes."""
        if machine is None:
            return remove_overlaps(spans)
        breakdowns = remove_overlaps(
            CauseSpan(downtime.start, downtime.end, "breakdown", downtime=downtime)
            for downtime in self.downtimes
            if downtime.machine == machine
        )
        return overlay(clip(self._closed.spans(machine), start, end), clip(breakdowns, start, end), spans)
