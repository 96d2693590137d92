"""Where an order's time has gone since it came, as far as the floor and the known breakdowns tell."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import pairwise

from ...shop.floor import Order
from ...shop.plan import Plan
from .spans import CauseSpan, ClosedTime, Part, cut, in_turn, length, relabelled, stacked
from .spans import Downtime as Stop


class OrderHistory:
    """The floor remembers each step's last start and its finish. It forgets a breakdown once it is repaired."""

    def __init__(self, plan: Plan, closed: ClosedTime, stops: Iterable[Stop]) -> None:
        self._plan, self._closed = plan, closed
        self._floor, self._now = floor, now = plan.workload.floor, plan.workload.now
        self.down = {
            machine: Stop(
                machine,
                min(now, state.down_since),
                floor.up_at(machine, now),
                state.reason if state.reported_down else "assumed, as its state is unknown",
            )
            for machine, state in floor.machines.items()
            if state.down_since is not None
        }
        self.stops = [*stops, *self.down.values()]
        taken: defaultdict[str | None, list[CauseSpan]] = defaultdict(list)
        for order in floor.orders.values():
            for step, work in enumerate(order.steps):
                end = (order.closed or now) if work.status == "running" else work.ended
                if work.started is not None and end is not None:
                    taken[work.machine].append(CauseSpan(work.started, end, "queue", (order.id, step)))
        self._taken = {
            machine: stacked(taken[machine], self._changeovers(machine, sorted(taken[machine])))
            for machine in floor.machines
        }
        self._parts: dict[str, list[Part]] = {}

    def _changeovers(self, machine: str, taken: list[CauseSpan]) -> Iterator[CauseSpan]:
        """The one under way, and those that the order of work implies, at their standard time."""
        floor, rule = self._floor, self._floor.shop.changeovers_of(machine)
        if (changing := floor.machines[machine].changeover) and changing.working_since is not None:
            yield CauseSpan(changing.working_since, self._now, "changeover", changing.operation)
        for before, after in pairwise(taken):
            orders = [floor.orders[span.other[0]] for span in (before, after) if span.other]
            if rule and all(order.product in floor.shop.product for order in orders):
                time = min(after.start - before.end, rule.between(*(floor.family(order.id) for order in orders)))
                start = before.end if rule.ahead else after.start - time
                yield CauseSpan(start, start + time, "changeover", after.other)

    def of(self, order: Order) -> list[Part]:
        """From the order's arrival until now, without a gap."""
        if order.id not in self._parts:
            self._parts[order.id] = self._traced(order)
        return self._parts[order.id]

    def _traced(self, order: Order) -> list[Part]:
        now, shop = self._now, self._floor.shop
        parts: list[Part] = []
        at = min(now, order.received)
        held_back = CauseSpan(at, order.release or at, "release")
        for step, work in enumerate(order.steps):
            machine = self._machine(order, step)
            end = max(at, min(now, work.ended or work.started or at)) if work.status == "done" else now
            begun = end if work.started is None else max(at, min(end, work.started))
            spans = self._waiting(order, machine, held_back, at, begun)
            worked = self._stopped(machine, [CauseSpan(begun, end, "work")], begun, end)
            if order.product in shop.product:
                route = shop.product[order.product].route
                on = machine if machine in self._floor.eligible_machines((order.id, step)) else None
                standard = shop.duration(route[step], order.quantity_reaching(step), on)
                if work.status == "done" and work.started is None:
                    spans = relabelled(spans, ["unknown"], standard, cause="work")
                elif work.status == "paused":
                    counted = work.done + work.scrap
                    spent = work.worked_ms + (shop.duration(route[step], counted, on) if counted else 0)
                    worked = relabelled(worked, ["work"], length(worked, "work") - spent, cause="paused")
                worked = relabelled(worked, ["work"], length(worked, "work") - standard, cause="overrun")
                left = work.ended or 0
                held_back = CauseSpan(left, left + round(route[step].wait_after * shop.unit_ms), "transport")
            parts += [(step, machine, span) for span in (*spans, *worked)]
            at = end
            if work.status != "done":
                break
        return parts

    def _machine(self, order: Order, step: int) -> str | None:
        """The machine that did a step or is to do it, or else the only one that could."""
        shop, work = self._floor.shop, order.steps[step]
        planned = (each.machine for each in self._plan.routes.get(order.id, ()) if each.step == step)
        machines = shop.machines_of.get(work.stage, ())
        machine = work.machine or next(planned, None) or (machines[0] if len(machines) == 1 else None)
        return machine if machine in shop.stage_of else None

    def _waiting(
        self, order: Order, machine: str | None, held_back: CauseSpan, start: int, end: int
    ) -> list[CauseSpan]:
        ahead = cut(self._taken[machine] if machine else (), start, end)
        own = {span for span in ahead if span.other and span.other[0] == order.id}
        behind = [span for span in ahead if span not in own]
        behind += [span._replace(other=None) for span in own if span.cause == "changeover"]
        waits = self._stopped(machine, stacked(behind, [CauseSpan(start, end, "unknown")]), start, end)
        return stacked(cut(in_turn([held_back]), start, end), waits)

    def _stopped(self, machine: str | None, spans: list[CauseSpan], start: int, end: int) -> list[CauseSpan]:
        """Spans, less the time in which a machine was closed or down."""
        if machine is None:
            return in_turn(spans)
        down = in_turn(CauseSpan(s.start, s.end, "breakdown", stop=s) for s in self.stops if s.machine == machine)
        return stacked(cut(self._closed.of(machine), start, end), cut(down, start, end), spans)
