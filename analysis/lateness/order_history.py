"""Reconstructs where an order's time has gone since it arrived, as far as the floor and known breakdowns tell."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import pairwise

from ...shop.order import Order
from ...shop.plan import Plan
from .closed_time import ClosedTime
from .spans import CauseSpan, Downtime, StepSpan, clip, overlay, reassign_tail, remove_overlaps, total_time


class OrderHistory:
    """The past of the orders on a plan's floor.

    The floor remembers each step's last start and its finish. It forgets a breakdown once that is repaired, so the
    caller supplies those as `past_downtimes`.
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

    def _past_occupancy(self) -> dict[str, list[CauseSpan]]:
        """Return when each machine was occupied with work or a changeover, as those who waited for it saw it."""
        work: defaultdict[str | None, list[CauseSpan]] = defaultdict(list)
        for order in self._floor.orders.values():
            for step, progress in enumerate(order.steps):
                end = (order.closed or self._now) if progress.status == "running" else progress.ended
                if progress.started is not None and end is not None:
                    work[progress.machine].append(CauseSpan(progress.started, end, "queue", (order.id, step)))
        return {
            machine: overlay(work[machine], self._changeovers(machine, sorted(work[machine])))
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
            if all(floor.orders[order_id].product in floor.shop.product for order_id in order_ids):
                duration = min(after.start - before.end, rule.between(*map(floor.family, order_ids)))
                start = before.end if rule.ahead else after.start - duration
                yield CauseSpan(start, start + duration, "changeover", after.occupant)

    def _trace(self, order: Order) -> Iterator[StepSpan]:
        """Yield the waiting and the work of each step, up to the first that is not done."""
        now = self._now
        shop = self._floor.shop
        arrival = min(now, order.received)
        not_ready = CauseSpan(arrival, order.release or arrival, "release")
        for step, progress in enumerate(order.steps):
            machine = self._machine_of(order, step)
            is_done = progress.status == "done"
            end = max(arrival, min(now, progress.ended or progress.started or arrival)) if is_done else now
            start = end if progress.started is None else max(arrival, min(end, progress.started))
            waiting = self._waiting_spans(order, machine, not_ready, arrival, start)
            working = self._overlay_stoppages(machine, [CauseSpan(start, end, "work")], start, end)
            if order.product in shop.product:
                waiting, working = self._apply_standard_time(order, step, machine, waiting, working)
                departure = progress.ended or 0
                transport = round(order.route[step].wait_after * shop.unit_ms)
                not_ready = CauseSpan(departure, departure + transport, "transport")
            for span in (*waiting, *working):
                yield StepSpan(step, machine, span)
            if not is_done:
                return
            arrival = end

    def _apply_standard_time(
        self, order: Order, step: int, machine: str | None, waiting: list[CauseSpan], working: list[CauseSpan]
    ) -> tuple[list[CauseSpan], list[CauseSpan]]:
        """Refine a step's waiting and working spans by what its standard time says about the work."""
        shop = self._floor.shop
        progress = order.steps[step]
        definition = order.route[step]
        if machine not in self._floor.eligible_machines((order.id, step)):
            machine = None
        standard = shop.duration(definition, order.quantity_reaching(step), machine)
        if progress.status == "done" and progress.started is None:
            # No start was reported, so the work is hidden in the time that seems to be waiting.
            waiting = reassign_tail(waiting, ["unknown"], standard, "work")
        elif progress.status == "paused":
            pieces = progress.done + progress.scrap
            worked = progress.worked_ms + (shop.duration(definition, pieces, machine) if pieces else 0)
            working = reassign_tail(working, ["work"], total_time(working, "work") - worked, "paused")
        working = reassign_tail(working, ["work"], total_time(working, "work") - standard, "overrun")
        return waiting, working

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

    def _waiting_spans(
        self, order: Order, machine: str | None, not_ready: CauseSpan, start: int, end: int
    ) -> list[CauseSpan]:
        """Return the causes of an order's wait for a machine. `not_ready` is its release or transport wait."""
        occupancy = clip(self._occupancy[machine] if machine else (), start, end)
        other_orders = [span for span in occupancy if span.occupant_order != order.id]
        own_changeovers = [
            span._replace(occupant=None)
            for span in occupancy
            if span.occupant_order == order.id and span.cause == "changeover"
        ]
        waits = overlay(other_orders + own_changeovers, [CauseSpan(start, end, "unknown")])
        waits = self._overlay_stoppages(machine, waits, start, end)
        return overlay(clip(remove_overlaps([not_ready]), start, end), waits)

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
