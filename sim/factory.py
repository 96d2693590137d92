"""The virtual factory: SimPy machines that follow their dispatch lists, report what they do and break down.

It knows no transport and no real clock. Lists come in through `receive_list`, events leave through a callback, and
the caller moves time on with `advance`. The callback may call `receive_list`.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Literal, NamedTuple

import simpy

from ..shop.calendar import Window
from ..shop.events import CalendarEvent, ForgetEvent, MachineEvent, OrderEvent, PlannerEvent, ProgressEvent, UndoEvent
from ..shop.floor import Floor
from ..shop.messages.dispatch import DispatchList
from ..shop.model import Shop
from ..shop.order import OperationId
from ..shop.transitions.apply import apply_event
from ..shop.values import DAY_MS
from .executor import Process
from .material_flow import MachineRun, MaterialFlow
from .scenario import Outage, Scenario

FactoryEvent = OrderEvent | MachineEvent | ProgressEvent
"""An event that the factory itself sends."""

ExternalEvent = FactoryEvent | CalendarEvent | PlannerEvent | UndoEvent
"""An event that someone else may report to the factory."""


class ListEntry(NamedTuple):
    """A line of a dispatch list. `step` counts from 0."""

    order_id: str
    product: str
    step: int


class _Wait(NamedTuple):
    """Says that a machine has nothing to decide until it is woken, or until an instant."""

    until: int | None = None


class _Work(NamedTuple):
    """A run that is under way, and the instant at which it reaches its next milestone or its shift ends."""

    operation: OperationId
    run: MachineRun
    until: int


class Factory:
    """A simulated shop with its customers, machines and breakdowns. It passes each of its events to `send`."""

    def __init__(self, shop: Shop, scenario: Scenario, start: int, send: Callable[[FactoryEvent], None]) -> None:
        self.floor = Floor.empty(shop)
        """The true state of the floor."""
        self.scenario = scenario
        self.orders: dict[str, OrderEvent] = {}
        """Every order as it was placed."""
        self.completed: dict[str, int] = {}
        """When each finished order ended."""
        self.changeover_time: Counter[str] = Counter()
        """The time spent on changeovers for each order."""
        self.material = MaterialFlow(scenario)
        self.send = send
        """The function that gets each of the factory's own events."""
        self._env = simpy.Environment(start)
        self._lists: dict[str, Sequence[ListEntry]] = dict.fromkeys(shop.stage_of, ())
        self._wake_ups = {machine: self._env.event() for machine in shop.stage_of}
        self._pending_repairs: dict[str, simpy.Event] = {}
        # When each machine may return to the work that a person has paused, by order id and machine.
        self._pause_ends: dict[tuple[str, str], int] = {}
        self._env.process(self._place_orders(scenario.orders(shop, start)))
        for machine in shop.stage_of:
            self._env.process(self._run_machine(machine))
            self._env.process(self._cause_breakdowns(machine, scenario.outages(shop, machine, start)))

    @property
    def now(self) -> int:
        return int(self._env.now)

    @property
    def next_event_at(self) -> int | None:
        """When the next simulation event happens, or None if none is scheduled."""
        instant = self._env.peek()
        return None if instant == simpy.core.Infinity else int(instant)

    def advance(self, until: int) -> None:
        """Run the simulation up to and including an instant."""
        while self._env.peek() <= until:
            self._env.step()
        if until > self.now:
            self._env.run(until)

    def receive_list(self, dispatch: DispatchList) -> None:
        """Hand a published dispatch list to its machine. A list for an unknown machine is ignored."""
        if dispatch["machine"] in self._lists:
            entries = [ListEntry(item["order_id"], item["product"], item["step"] - 1) for item in dispatch["items"]]
            self.assign(dispatch["machine"], entries)

    def assign(self, machine: str, entries: Sequence[ListEntry]) -> None:
        """Replace a machine's list. Running work goes on, whatever the new list says."""
        if entries != self._lists[machine]:
            self._lists[machine] = entries
            if self.free_places(machine):
                self._wake(machine)

    def free_places(self, machine: str) -> int:
        """Return how many more operations a machine can run at once."""
        return max(0, self.floor.shop.machine[machine].concurrent - len(self.floor.machines[machine].running))

    def may_start(self, machine: str, operation: OperationId) -> bool:
        """Return whether the machine's hours let an operation start now. One that cannot pause must fit the shift."""
        floor = self.floor
        if floor.step(operation).pausable or floor.progress(operation).machine == machine:
            return True
        duration = self.remaining_standard_time(machine, operation)
        return floor.calendar(machine).open_time(self.now, self.now + duration) == duration

    def may_move(self, operation: OperationId) -> bool:
        """Return whether another machine may take over the rest of a started operation."""
        progress = self.floor.progress(operation)
        machine_is_down = progress.machine is not None and self.floor.machines[progress.machine].down
        return (progress.status == "paused" or machine_is_down) and self.floor.step(operation).movable

    def remaining_standard_time(self, machine: str, operation: OperationId) -> int:
        """Return the standard time that a machine needs for the pieces of an operation that are left."""
        order_id, step = operation
        floor = self.floor
        return floor.shop.duration(floor.step(operation), floor.orders[order_id].quantity_left(step), machine)

    def changeover_before(self, machine: str, order_id: str) -> int:
        """Return the length of the changeover that a machine needs now before it can work on an order."""
        rule = self.floor.shop.changeovers_of(machine)
        return rule.between(self.floor.family_on(machine), self.floor.family(order_id)) if rule else 0

    def apply_external(self, event: ExternalEvent) -> None:
        """Make true what someone else has reported. Raise InputError if it does not fit the floor.

        A machine reported down stays down until it is reported up, or until its `expected_up`. Paused work is left
        alone for the machine's usual repair time.
        """
        before = self.floor
        self._apply(event)
        for order in self.floor.orders.values():
            if order.closed is None:
                self.completed.pop(order.id, None)
            if before.orders.get(order.id, order) is not order:
                self.material.follow_change(before.orders[order.id], self.floor, self.now)
        if isinstance(event, ProgressEvent) and event.action == "pause":
            length = self.floor.shop.repair_time_ms(event.machine)
            self._pause_ends[event.order_id, event.machine] = self.now + length
            self._env.timeout(length).callbacks.append(lambda _: self._wake(event.machine))
        if isinstance(event, MachineEvent | UndoEvent) and self.floor is not before:
            self._pending_repairs.pop(event.machine, None)
            expected_up = self.floor.machines[event.machine].expected_up
            if expected_up is not None and expected_up > self.now:
                self._schedule_repair(event.machine, expected_up)
        for machine in self._wake_ups:
            self._wake(machine)

    def break_down(self, machine: str, outage: Outage) -> None:
        """Stop a machine now, unless it is down already, and repair it when the outage ends."""
        if self.floor.machines[machine].down:
            return
        self._schedule_repair(machine, outage.up)
        self._wake(machine)
        self._emit(
            MachineEvent(
                machine=machine, state="down", at=self.now, expected_up=outage.expected_up, reason=outage.reason
            )
        )
        # The broken machine must report its count before another machine takes over the rest.
        self._env.timeout(0).callbacks.append(lambda _: self._wake_stage(self.floor.shop.stage_of[machine]))

    def _apply(self, event: ExternalEvent) -> None:
        """Apply an event to the floor, and to the record of placed and completed orders."""
        self.floor = apply_event(self.floor, event, self.now)
        if not isinstance(event, OrderEvent | ProgressEvent | PlannerEvent) or event.order_id is None:
            return
        order = self.floor.orders[event.order_id]
        if isinstance(event, OrderEvent) and event.action == "upsert":
            self.orders[order.id] = event
        if order.closed is not None:
            if not order.is_running:
                self.material.forget(order.id)
            if not order.cancelled:
                self.completed[order.id] = order.closed
            self.floor = apply_event(self.floor, ForgetEvent(before=self.now - DAY_MS), self.now)

    def _emit(self, event: FactoryEvent) -> None:
        """Apply one of the factory's own events, and send it."""
        self._apply(event)
        self.send(event)

    def _wake(self, machine: str) -> None:
        """End a machine's current wait, so that it decides again what to do."""
        if not self._wake_ups[machine].triggered:
            self._wake_ups[machine].succeed()

    def _wake_stage(self, stage: str) -> None:
        for machine in self.floor.shop.machines_of[stage]:
            self._wake(machine)

    def _wait(self, machine: str, until: int | None = None) -> simpy.Event:
        """Return a SimPy event that fires when the machine is woken, and at `until` at the latest."""
        wake_up = self._env.event()
        self._wake_ups[machine] = wake_up
        return wake_up if until is None else wake_up | self._env.timeout(until - self.now)

    def _place_orders(self, arrivals: Iterable[tuple[int, OrderEvent]]) -> Process:
        for arrival, order in arrivals:
            if arrival > self.now:
                yield self._env.timeout(arrival - self.now)
            if order.order_id not in self.orders:
                self._emit(order)
                self._wake_stage(self.floor.orders[order.order_id].steps[0].stage)

    def _cause_breakdowns(self, machine: str, outages: Iterable[Outage]) -> Process:
        for outage in outages:
            yield self._env.timeout(outage.down - self.now)
            self.break_down(machine, outage)

    def _schedule_repair(self, machine: str, instant: int) -> None:
        """Bring a machine up at an instant, unless this repair is replaced or dropped before then."""

        def finish_repair(repair: simpy.Event) -> None:
            if self._pending_repairs.get(machine) is repair:
                self._wake(machine)
                self._emit(MachineEvent(machine=machine, state="up", at=self.now))

        self._pending_repairs[machine] = self._env.timeout(instant - self.now)
        self._pending_repairs[machine].callbacks.append(finish_repair)

    def _run_machine(self, machine: str) -> Process:
        """Decide again and again what a machine does next, from the state of the floor."""
        while True:
            if self.floor.machines[machine].down:
                yield self._wait(machine)
                continue
            shift = self.floor.calendar(machine).next_window(self.now)
            wait = self._fill_free_place(machine, shift) if self.free_places(machine) else _Wait()
            if wait:
                yield from self._work(machine, shift, wait)

    def _fill_free_place(self, machine: str, shift: Window | None) -> _Wait | None:
        """Begin the next operation or its changeover and return None, or else return what to wait for."""
        if shift is None:
            return _Wait()
        shift_start, shift_end = shift
        if shift_start > self.now:
            return _Wait(shift_start)
        if changeover_left := self.floor.changeover_left(machine, self.now):
            return _Wait(min(shift_end, self.now + changeover_left))
        operation = self._next_operation(machine)
        return self._start(machine, operation, shift_end) if operation else _Wait()

    def _next_operation(self, machine: str) -> OperationId | None:
        """Return the first operation on a machine's list that is still its to begin.

        A list may be older than the floor, so it can name work that is finished, held, taken by another machine, or
        no longer at that place in its route.
        """
        floor = self.floor
        for order_id, product, step in self._lists[machine]:
            order = floor.orders.get(order_id)
            if order is None or order.closed is not None or order.held or order.product != product:
                continue
            if step >= len(order.steps) or order.steps[step].stage != floor.shop.stage_of[machine]:
                continue
            operation = (order_id, step)
            if operation in floor.machines[machine].running or self._pause_ends.get((order_id, machine), 0) > self.now:
                continue
            progress = order.steps[step]
            if progress.status != "done" and (progress.machine in (None, machine) or self.may_move(operation)):
                return operation
        return None

    def _start(self, machine: str, operation: OperationId, shift_end: int) -> _Wait | None:
        """Start the changeover or the work and return None, or else wait for the material or for the next shift."""
        order_id, _ = operation
        arrival = self.material.arrival_time(self.floor, operation)
        has_arrived = arrival is not None and arrival <= self.now
        rule = self.floor.shop.changeovers_of(machine)
        changeover = self.changeover_before(machine, order_id) if rule and (has_arrived or rule.ahead) else 0
        if changeover:
            self.changeover_time[order_id] += changeover
            self._report_progress(machine, operation, "changeover")
        elif not has_arrived:
            return _Wait(arrival)
        elif not self.may_start(machine, operation):
            return _Wait(shift_end)
        else:
            if previous_machine := self.floor.progress(operation).machine:
                self._wake(previous_machine)
            self._report_progress(machine, operation, "start")
        return None

    def _work(self, machine: str, shift: Window | None, wait: _Wait) -> Process:
        """Work on all running operations until the first milestone, the end of the shift, of `wait`, or a wake-up."""
        start = self.now
        activities: list[_Work | _Wait] = [wait]
        for operation in self.floor.machines[machine].running:
            activity = self._choose_activity(machine, operation, shift)
            if activity is None:
                return
            activities.append(activity)
        yield self._wait(machine, min((each.until for each in activities if each.until is not None), default=None))

        for work in activities:
            if isinstance(work, _Work):
                work.run.worked_ms += self.now - start
                is_running = work.operation in self.floor.machines[machine].running
                if is_running and self.material.ensure_run(self.floor, work.operation, machine) is work.run:
                    report = self._report_milestone if work.run.portion is None else self._report_portion
                    report(work.operation, work.run)

    def _choose_activity(self, machine: str, operation: OperationId, shift: Window | None) -> _Work | _Wait | None:
        """Return whether a running operation advances or waits. Return None if it had to be paused."""
        floor = self.floor
        order_id, step = operation
        shift_end = None
        # Work that cannot pause is finished in overtime if it takes longer than its standard time.
        if floor.step(operation).pausable:
            if shift is None or shift[0] > self.now:
                return _Wait(shift[0] if shift else None)
            _, shift_end = shift

        run = self.material.ensure_run(floor, operation, machine)
        self.material.ensure_portion(floor, operation, run)
        if run.portion is None:
            milestone = self.material.next_milestone(floor, operation, run)
            work_ms = milestone.work_ms
            if step > 0 and floor.orders[order_id].transfer_batch:
                arrival = self.material.arrival_time(floor, operation, milestone.good + milestone.scrap)
                if arrival is None or arrival > self.now:
                    return _Wait(arrival)
        elif run.portion:
            work_ms = run.portion_done_ms
        elif step > 0 and floor.orders[order_id].steps[step - 1].status == "running":
            return _Wait()
        else:
            # No pieces are on their way, and the machine must not block the work that would bring them.
            self._report_progress(machine, operation, "pause")
            return None
        end = self.now + max(0, work_ms - run.worked_ms)
        return _Work(operation, run, min(shift_end or end, end))

    def _report_milestone(self, operation: OperationId, run: MachineRun) -> None:
        """Pass on and report the pieces of a milestone that is reached, or count those of a movable step that fails."""
        machine = run.machine
        # The order may have changed during the wait. Work whose time is up counts, even if the machine has just failed.
        milestone = self.material.next_milestone(self.floor, operation, run)
        already_reported = self.floor.progress(operation).done
        if run.worked_ms >= milestone.work_ms:
            self._pass_on(operation, milestone.good)
            if milestone.is_last:
                self._report_progress(machine, operation, "finish", milestone.good, milestone.scrap)
            elif milestone.is_reported and milestone.good > already_reported:
                self._report_progress(machine, operation, "progress", milestone.good, milestone.scrap)
        elif self.floor.machines[machine].down and self.floor.step(operation).movable:
            good, scrap = self.material.count_pieces(self.floor, operation, run)
            if good > already_reported:
                self._report_progress(machine, operation, "progress", good, scrap)

    def _report_portion(self, operation: OperationId, run: MachineRun) -> None:
        """If a run has made its portion, report that as an increment. Work on a finished step ends without a count."""
        if run.worked_ms < run.portion_done_ms:
            return
        order_id, step = operation
        progress = self.floor.progress(operation)
        if progress.status == "done":
            self._report_progress(run.machine, operation, "finish")
        else:
            made = min(run.portion or 0, self.floor.orders[order_id].quantity_left(step))
            self._pass_on(operation, progress.done + made)
            self._report_progress(run.machine, operation, "progress", made=made)
        self._wake_stage(progress.stage)
        if self.floor.orders[order_id].idle_since is None:
            self.material.restart_run(self.floor, operation, run.machine)

    def _pass_on(self, operation: OperationId, total_good: float) -> None:
        """Let pieces leave an operation, and wake the machines of the next step."""
        order_id, step = operation
        self.material.record_departure(self.floor, operation, total_good, self.now)
        steps = self.floor.orders[order_id].steps
        if step + 1 < len(steps):
            self._wake_stage(steps[step + 1].stage)

    def _report_progress(
        self,
        machine: str,
        operation: OperationId,
        action: Literal["changeover", "start", "progress", "pause", "finish"],
        done: float | None = None,
        scrap: float = 0,
        made: float | None = None,
    ) -> None:
        """Send a progress event. It names the step only if the route visits the stage more than once."""
        order_id, step = operation
        stages = [progress.stage for progress in self.floor.orders[order_id].steps]
        step_number = step + 1 if stages.count(stages[step]) > 1 else None
        self._emit(
            ProgressEvent(
                machine=machine,
                order_id=order_id,
                action=action,
                done=done,
                scrap=scrap or None,
                made=made,
                step=step_number,
                at=self.now,
            )
        )
