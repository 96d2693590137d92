"""The virtual factory: SimPy machines that follow their dispatch lists, report what they do and break down.

It knows no transport and no real clock. Lists come in through `receive`, events leave through a callback, and the
caller moves time on with `advance`. The callback may call `receive`.
"""

from collections.abc import Callable, Generator, Iterable, Sequence
from typing import Any, Literal

import simpy

from flowdispatch.shop.events import ForgetEvent, MachineEvent, OrderEvent, ProgressEvent
from flowdispatch.shop.floor import Floor, Order
from flowdispatch.shop.fold import apply
from flowdispatch.shop.messages import DispatchList, Item
from flowdispatch.shop.model import Shop
from flowdispatch.shop.values import DAY
from flowdispatch.sim.scenario import Outage, Scenario

Report = OrderEvent | MachineEvent | ProgressEvent
Process = Generator[simpy.Event, Any, None]

PARTS = 2
"""A step's quantity is reported in this many parts, the last with its finish."""


class Factory:
    """`floor` is what is really the case. `orders` holds every order as placed, `completed` when it really ended."""

    def __init__(self, shop: Shop, scenario: Scenario, start: int, send: Callable[[Report], None]) -> None:
        self.floor = Floor.empty(shop)
        self.scenario = scenario
        self.orders: dict[str, OrderEvent] = {}
        self.completed: dict[str, int] = {}
        self._send = send
        self._env = env = simpy.Environment(start)
        self._lists: dict[str, Sequence[Item]] = dict.fromkeys(shop.stage_of, ())
        self._calls = {machine: env.event() for machine in shop.stage_of}
        self._spent: dict[str, dict[int, int]] = {}
        self._repairs: dict[str, simpy.Event] = {}
        env.process(self._customers(scenario.orders(shop, start)))
        for machine in shop.stage_of:
            env.process(self._machine(machine))
            env.process(self._wear(machine, scenario.outages(shop, machine, start)))

    @property
    def now(self) -> int:
        return int(self._env.now)

    def advance(self, until: int) -> None:
        """Let everything happen up to and including an instant."""
        while self._env.peek() <= until:
            self._env.step()
        if until > self.now:
            self._env.run(until)

    def receive(self, dispatch: DispatchList) -> None:
        """Hand a machine its new list. Work in hand goes on whatever the list says."""
        if (machine := dispatch["machine"]) in self._lists:
            self._lists[machine] = dispatch["items"]
            if not self.floor.machines[machine].running:
                self._call(machine)

    def hear(self, event: Report) -> None:
        """Make true what someone else has reported. Raises InputError if it does not fit the floor.

        A machine reported down stays down until it is reported up, or until its `expected_up`.
        """
        before = self.floor
        self._record(event)
        if isinstance(event, MachineEvent) and self.floor is not before:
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

    def _record(self, event: Report) -> None:
        self.floor = apply(self.floor, event, self.now)
        if isinstance(event, MachineEvent):
            return
        order = self.floor.orders[event.order_id]
        if isinstance(event, OrderEvent) and event.action == "upsert":
            self.orders[order.id] = event
        if order.closed is not None:
            self._spent.pop(order.id, None)
            if not order.cancelled:
                self.completed[order.id] = order.closed
            self.floor = apply(self.floor, ForgetEvent(before=self.now - DAY), self.now)

    def _tell(self, event: Report) -> None:
        self._record(event)
        self._send(event)

    def _call(self, machine: str) -> None:
        """Make a machine look up from its work or its wait."""
        if not self._calls[machine].triggered:
            self._calls[machine].succeed()

    def _wait(self, machine: str, until: int | None = None) -> simpy.Event:
        call = self._calls[machine] = self._env.event()
        return call if until is None else call | self._env.timeout(until - self.now)

    def _customers(self, arrivals: Iterable[tuple[int, OrderEvent]]) -> Process:
        for at, order in arrivals:
            if at > self.now:
                yield self._env.timeout(at - self.now)
            if order.order_id not in self.orders:
                self._tell(order)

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
            state, shift = self.floor.machines[machine], self.floor.shop.calendar.next_window(self.now)
            if state.down or shift is None:
                yield self._wait(machine)
            elif shift[0] > self.now:
                yield self._wait(machine, shift[0])
            elif state.running:
                yield from self._work(machine, *state.running, shift[1])
            elif (top := self._top_of_list(machine)) is None:
                yield self._wait(machine)
            elif not top.started and (top.release or 0) > self.now:
                yield self._wait(machine, top.release)
            else:
                self._report(machine, top.id, "start")

    def _top_of_list(self, machine: str) -> Order | None:
        """The first order on a list that is still this machine's to do, if its material has arrived.

        A list may be older than the floor, so it can name work that is over or that another machine has taken.
        """
        for item in self._lists[machine]:
            order = self.floor.orders.get(item["order_id"])
            if order is None or order.closed is not None or order.product != item["product"]:
                continue
            step = next(step for step, work in enumerate(order.work) if work.stage == item["stage"])
            if order.work[step].status != "done" and order.work[step].machine in (None, machine):
                return order if step == 0 or order.work[step - 1].status == "done" else None
        return None

    def _work(self, machine: str, order_id: str, step: int, closes: int) -> Process:
        """Work until the next report is due, the shift ends or the machine is called."""
        spent = self._spent.setdefault(order_id, {})
        before, began = spent.get(step, 0), self.now
        marks = self._marks(self.floor.orders[order_id], step)
        mark, done = next((each for each in marks if each[0] > before), marks[-1])
        yield self._wait(machine, min(closes, began + max(0, mark - before)))
        spent[step] = before + self.now - began
        # Work whose time is up is finished, even if the machine breaks down at that very instant.
        if spent[step] < mark or self.floor.machines[machine].running != (order_id, step):
            return
        order = self.floor.orders[order_id]
        if spent[step] >= self._marks(order, step)[-1][0]:
            self._report(machine, order_id, "finish", order.quantity)
            for follower in order.work[step + 1 : step + 2]:
                for other in self.floor.shop.machines_of[follower.stage]:
                    self._call(other)
        elif order.work[step].done < done < order.quantity:
            self._report(machine, order_id, "progress", done)

    def _marks(self, order: Order, step: int) -> list[tuple[int, float]]:
        """The running totals to report, each after the real working time that it takes. The last is the whole."""
        shop, quantity = self.floor.shop, order.quantity
        totals = [quantity * part / PARTS for part in range(1, PARTS)]
        in_pieces = quantity >= PARTS and float(quantity).is_integer()
        totals = [*(round(total, 0 if in_pieces else 3) for total in totals), quantity]
        route, factor = shop.product[order.product].route, self.scenario.time_factor(order.id, step)
        return [(round(shop.duration(route[step], total) * factor), total) for total in totals]

    def _report(
        self, machine: str, order_id: str, action: Literal["start", "progress", "finish"], done: float | None = None
    ) -> None:
        self._tell(ProgressEvent(machine=machine, order_id=order_id, action=action, done=done, at=self.now))
