"""The virtual factory: SimPy machines that follow their dispatch lists, report what they do and break down.

It knows no transport and no real clock. Lists come in through `receive`, events leave through a callback, and the
caller moves time on with `advance`. The callback may call `receive`.
"""

from collections import Counter
from collections.abc import Callable, Generator, Iterable, Sequence
from typing import Any, Literal, NamedTuple

import simpy

from ..shop.events import CalendarEvent, ForgetEvent, MachineEvent, OrderEvent, PlannerEvent, ProgressEvent, UndoEvent
from ..shop.floor import Floor, OperationId
from ..shop.messages.dispatch import DispatchList
from ..shop.model import Shop
from ..shop.transitions.apply import apply_event
from ..shop.values import DAY
from .material_flow import MaterialFlow
from .scenario import Outage, Scenario

FactoryEvent = OrderEvent | MachineEvent | ProgressEvent
Process = Generator[simpy.Event, Any, None]

ExternalEvent = FactoryEvent | CalendarEvent | PlannerEvent | UndoEvent


class ListEntry(NamedTuple):
    """A line of a dispatch list."""

    order_id: str
    product: str
    step: int


class Factory:
    """`floor` is what is really the case. `orders` holds every order as placed, `completed` when it really ended."""

    def __init__(self, shop: Shop, scenario: Scenario, start: int, send: Callable[[FactoryEvent], None]) -> None:
        self.floor = Floor.empty(shop)
        self.scenario = scenario
        self.orders: dict[str, OrderEvent] = {}
        self.completed: dict[str, int] = {}
        self.changeover_time: Counter[str] = Counter()
        self.material = MaterialFlow(scenario)
        self._send = send
        self._env = env = simpy.Environment(start)
        self._lists: dict[str, Sequence[ListEntry]] = dict.fromkeys(shop.stage_of, ())
        self._calls = {machine: env.event() for machine in shop.stage_of}
        self._repairs: dict[str, simpy.Event] = {}
        env.process(self._customers(scenario.orders(shop, start)))
        for machine in shop.stage_of:
            env.process(self._machine(machine))
            env.process(self._wear(machine, scenario.outages(shop, machine, start)))

    @property
    def now(self) -> int:
        return int(self._env.now)

    @property
    def next_event_at(self) -> int | None:
        """When something happens next, if ever."""
        return None if (at := self._env.peek()) == simpy.core.Infinity else int(at)

    def advance(self, until: int) -> None:
        """Let everything happen up to and including an instant."""
        while self._env.peek() <= until:
            self._env.step()
        if until > self.now:
            self._env.run(until)

    def receive_list(self, dispatch: DispatchList) -> None:
        """Hand a machine its new list. Work in hand goes on whatever the list says."""
        if dispatch["machine"] in self._lists:
            entries = [ListEntry(item["order_id"], item["product"], item["step"] - 1) for item in dispatch["items"]]
            self.assign(dispatch["machine"], entries)

    def assign(self, machine: str, entries: Sequence[ListEntry]) -> None:
        if entries != self._lists[machine]:
            self._lists[machine] = entries
            if not self.floor.machines[machine].running:
                self._call(machine)

    def may_start(self, machine: str, key: OperationId) -> bool:
        """Whether a step may begin now, as far as the machine's hours go: one that cannot pause must fit them."""
        floor, step = self.floor, self.floor.step(key)
        if step.pausable or floor.progress(key).machine == machine:
            return True
        length = floor.shop.duration(step, floor.orders[key[0]].quantity_left(key[1]), machine)
        return floor.calendar(machine).open_time(self.now, self.now + length) == length

    def changeover(self, machine: str, order_id: str) -> int:
        rule = self.floor.shop.changeovers_of(machine)
        return rule.between(self.floor.family_on(machine), self.floor.family(order_id)) if rule else 0

    def apply_external(self, event: ExternalEvent) -> None:
        """Make true what someone else has reported. Raises InputError if it does not fit the floor.

        A machine reported down stays down until it is reported up, or until its `expected_up`.
        """
        before = self.floor
        self._record(event)
        if isinstance(event, UndoEvent):
            for order in self.floor.open_orders():
                self.completed.pop(order.id, None)
        if isinstance(event, MachineEvent | UndoEvent) and self.floor is not before:
            self._repairs.pop(event.machine, None)
            if (expected := self.floor.machines[event.machine].expected_up) is not None and expected > self.now:
                self._repair_at(event.machine, expected)
        for machine in self._calls:
            self._call(machine)

    def break_down(self, machine: str, outage: Outage) -> None:
        """Stop a machine now, unless it is down already, and mend it when the outage ends."""
        if not self.floor.machines[machine].down:
            self._repair_at(machine, outage.up)
            self._call(machine)
            self._tell(
                MachineEvent(
                    machine=machine, state="down", at=self.now, expected_up=outage.expected_up, reason=outage.reason
                )
            )
            # The count of its remainder comes first, and only then may the others take it over.
            self._env.timeout(0).callbacks.append(lambda _: self._call_stage(self.floor.shop.stage_of[machine]))

    def _record(self, event: ExternalEvent) -> None:
        self.floor = apply_event(self.floor, event, self.now)
        if not isinstance(event, OrderEvent | ProgressEvent):
            return
        order = self.floor.orders[event.order_id]
        if isinstance(event, OrderEvent) and event.action == "upsert":
            self.orders[order.id] = event
        if order.closed is not None:
            self.material.forget(order.id)
            if not order.cancelled:
                self.completed[order.id] = order.closed
            self.floor = apply_event(self.floor, ForgetEvent(before=self.now - DAY), self.now)

    def _tell(self, event: FactoryEvent) -> None:
        self._record(event)
        self._send(event)

    def _call(self, machine: str) -> None:
        """Make a machine look up from its work or its wait."""
        if not self._calls[machine].triggered:
            self._calls[machine].succeed()

    def _call_stage(self, stage: str) -> None:
        for machine in self.floor.shop.machines_of[stage]:
            self._call(machine)

    def _wait(self, machine: str, until: int | None = None) -> simpy.Event:
        call = self._calls[machine] = self._env.event()
        return call if until is None else call | self._env.timeout(until - self.now)

    def _customers(self, arrivals: Iterable[tuple[int, OrderEvent]]) -> Process:
        for at, order in arrivals:
            if at > self.now:
                yield self._env.timeout(at - self.now)
            if order.order_id not in self.orders:
                self._tell(order)
                self._call_stage(self.floor.orders[order.order_id].steps[0].stage)

    def _wear(self, machine: str, outages: Iterable[Outage]) -> Process:
        for outage in outages:
            yield self._env.timeout(outage.down - self.now)
            self.break_down(machine, outage)

    def _repair_at(self, machine: str, instant: int) -> None:
        def mend(repair: simpy.Event) -> None:
            if self._repairs.get(machine) is repair:
                self._call(machine)
                self._tell(MachineEvent(machine=machine, state="up", at=self.now))

        self._repairs[machine] = self._env.timeout(instant - self.now)
        self._repairs[machine].callbacks.append(mend)

    def _machine(self, machine: str) -> Process:
        while True:
            floor, now = self.floor, self.now
            state, shift = floor.machines[machine], floor.calendar(machine).next_window(now)
            if state.down:
                yield self._wait(machine)
            elif state.running and not floor.step(state.running).pausable:
                # What cannot pause is finished in overtime, should it take longer than it was meant to.
                yield from self._work(machine, state.running, None)
            elif shift is None or shift[0] > now:
                yield self._wait(machine, shift and shift[0])
            elif state.running:
                yield from self._work(machine, state.running, shift[1])
            elif left := floor.changeover_left(machine, now):
                yield self._wait(machine, min(shift[1], now + left))
            elif (top := self._top_of_list(machine)) is None:
                yield self._wait(machine)
            else:
                yield from self._take_up(machine, top, shift[1])

    def _top_of_list(self, machine: str) -> OperationId | None:
        """The first operation on a list that is still this machine's to do.

        A list may be older than the floor, so it can name work that is over, held or taken by another machine.
        """
        floor = self.floor
        for order_id, product, step in self._lists[machine]:
            order = floor.orders.get(order_id)
            if order is None or order.closed is not None or order.held or order.product != product:
                continue
            work = order.steps[step]
            if work.status != "done" and (work.machine in (None, machine) or self.may_move((order_id, step))):
                return order_id, step
        return None

    def may_move(self, key: OperationId) -> bool:
        """Whether another machine may take over the rest of started work."""
        work = self.floor.progress(key)
        stopped = work.status == "paused" or (work.machine is not None and self.floor.machines[work.machine].down)
        return stopped and self.floor.step(key).movable

    def _take_up(self, machine: str, key: OperationId, closes: int) -> Process:
        """Begin the changeover or the work, or wait for what is missing."""
        usable, rule = self.material.usable(self.floor, key), self.floor.shop.changeovers_of(machine)
        here = usable is not None and usable <= self.now
        if rule and (here or rule.ahead) and (length := self.changeover(machine, key[0])):
            self.changeover_time[key[0]] += length
            self._report(machine, key, "changeover")
        elif not here:
            yield self._wait(machine, usable)
        elif not self.may_start(machine, key):
            yield self._wait(machine, closes)
        else:
            if former := self.floor.progress(key).machine:
                self._call(former)
            self._report(machine, key, "start")

    def _work(self, machine: str, key: OperationId, closes: int | None) -> Process:
        """Work until the next pieces leave, the shift ends or the machine is called. Wait if they have not come."""
        material, began = self.material, self.now
        stint = material.stint(self.floor, key, machine)
        mark = material.next_mark(self.floor, key, stint)
        # Whoever started an order that moves whole had it in hand, whatever the step before has reported.
        if key[1] and self.floor.transfer_batch(self.floor.orders[key[0]]):
            usable = material.usable(self.floor, key, mark.good + mark.scrap)
            if usable is None or usable > began:
                yield self._wait(machine, usable)
                return
        end = began + max(0, mark.time - stint.spent)
        yield self._wait(machine, min(closes or end, end))
        stint.spent += self.now - began
        if self.floor.machines[machine].running != key:
            return
        # Work whose time is up is finished, even if the machine breaks down at that very instant.
        mark, work = material.next_mark(self.floor, key, stint), self.floor.progress(key)
        if stint.spent >= mark.time:
            material.leave(key, mark.good, self.now)
            for follower in self.floor.orders[key[0]].steps[key[1] + 1 : key[1] + 2]:
                self._call_stage(follower.stage)
            if mark.last or (mark.reported and mark.good > work.done):
                self._report(machine, key, "finish" if mark.last else "progress", mark.good, mark.scrap)
        elif self.floor.machines[machine].down and self.floor.step(key).movable:
            good, scrap = material.count(self.floor, key, stint)
            if good > work.done:
                self._report(machine, key, "progress", good, scrap)

    def _report(
        self,
        machine: str,
        key: OperationId,
        action: Literal["changeover", "start", "progress", "finish"],
        done: float | None = None,
        scrap: float = 0,
    ) -> None:
        stages = [work.stage for work in self.floor.orders[key[0]].steps]
        step = key[1] + 1 if stages.count(stages[key[1]]) > 1 else None
        self._tell(
            ProgressEvent(
                machine=machine, order_id=key[0], action=action, done=done, scrap=scrap or None, step=step, at=self.now
            )
        )
