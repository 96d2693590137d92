"""Translates between an order's facts and the totals for each step that were all that format 1 knew.

The facts of an old order are a function of its totals. So a snapshot of format 1 gives exactly the state that the
events before it give, and it does not matter from which snapshot a replay begins.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

from ..definitions import Product, Step
from ..floor import Floor
from ..model import Shop
from ..order import Finish, MachineWork, Order, StepProgress
from .routes import estimate_step

_NO_MACHINE = ("(none)",)
"""The machines of a step whose product is gone. They keep the order unplanned until the product is back."""


class StepTotals(NamedTuple):
    """One step in format 1. It is on one machine at most, and `done` and `scrap` include what was concluded.

    `timestamp` is the ordering timestamp of the newest report. `ended` is None if the finish was only concluded.
    """

    stage: str
    status: Literal["waiting", "running", "paused", "done"] = "waiting"
    machine: str | None = None
    started: int | None = None
    timestamp: int = 0
    done: float = 0
    scrap: float = 0
    worked_ms: int = 0
    working_since: int | None = None
    ended: int | None = None
    pinned_machine: str | None = None
    position_pinned: bool = False

    def worked_time(self, floor: Floor, now: int) -> int:
        """Return the open time, in milliseconds, spent on the step since its counts last changed."""
        if self.machine is None:
            return self.worked_ms
        work = MachineWork(self.machine, worked_ms=self.worked_ms, working_since=self.working_since)
        return floor.worked_time(work, now)

    def without_machine(self) -> StepTotals:
        return self._replace(status="waiting", machine=None, started=None, worked_ms=0, working_since=None)

    def without_pin(self) -> StepTotals:
        return self._replace(pinned_machine=None, position_pinned=False)

    def as_paused(self, floor: Floor, at: int) -> StepTotals:
        return self._replace(status="paused", worked_ms=self.worked_time(floor, at), working_since=None)

    def as_finished(self) -> StepTotals:
        return self.without_pin()._replace(status="done", worked_ms=0, working_since=None)


def quantity_reaching(quantity: float, earlier_steps: Sequence[StepTotals]) -> float:
    """Return the part of a quantity that passes some steps. A surplus makes up only for the scrap of its own step."""
    for totals in earlier_steps:
        if totals.scrap:
            quantity = max(quantity - totals.scrap, min(totals.done, quantity))
    return quantity


def read_totals(order: Order) -> list[StepTotals]:
    """Return the totals of an order whose steps were built by `with_totals`."""
    return [_read_step(progress) for progress in order.steps]


def _read_step(progress: StepProgress) -> StepTotals:
    work = progress.work[-1] if progress.work else None
    return StepTotals(
        stage=progress.stage,
        status=progress.status,
        machine=progress.machine,
        started=progress.started,
        timestamp=work.timestamp if work else progress.finished_at,
        done=progress.done,
        scrap=progress.scrap,
        worked_ms=work.worked_ms if work else 0,
        working_since=work.working_since if work else None,
        ended=progress.ended,
        pinned_machine=progress.pinned_machine,
        position_pinned=progress.position_pinned,
    )


def with_totals(order: Order, steps: Sequence[StepTotals]) -> Order:
    """Return an order with the facts that these totals stand for. No conclusions are drawn from them."""
    return replace(order, steps=tuple(_build_step(order, steps, step) for step in range(len(steps))))


def _build_step(order: Order, steps: Sequence[StepTotals], step: int) -> StepProgress:
    """Return a step whose totals are booked to the machine that had it last, or as an adjustment if it has none."""
    totals = steps[step]
    finish: Finish | None = None
    scrap = totals.scrap
    if totals.status == "done" and totals.ended is None:
        finish = "later_finish" if any(later.ended for later in steps[step + 1 :]) else "later_start"
    elif totals.status == "done":
        missing = round(quantity_reaching(order.quantity, steps[:step]) - totals.done, 6)
        finish = "count" if totals.done and scrap >= missing else "all"
        if finish == "count" and scrap == missing:
            # Scrap that is just what a final count lacks may never have been reported, so it gives way to a report.
            scrap = 0
    work = _build_work(totals, scrap, cancelled=order.cancelled)
    return StepProgress(
        stage=totals.stage,
        id=step,
        origin=step,
        work=work,
        good_adjustment=0 if work else totals.done,
        scrap_adjustment=0 if work else scrap,
        finish=finish,
        # A step that was taken off its machine has no other place for its timestamp.
        finished_at=totals.timestamp if finish or not work else 0,
        ended=totals.ended,
        pinned_machine=totals.pinned_machine,
        position_pinned=totals.position_pinned,
        status=totals.status,
        done=totals.done,
        scrap=totals.scrap,
        machine=totals.machine,
        started=totals.started,
    )


def _build_work(totals: StepTotals, scrap: float, *, cancelled: bool) -> tuple[MachineWork, ...]:
    if totals.machine is None:
        return ()
    work = MachineWork(
        totals.machine,
        good=totals.done,
        scrap=scrap,
        started=totals.started,
        timestamp=totals.timestamp,
        counted_at=totals.timestamp if totals.done or totals.scrap else 0,
    )
    if totals.status in ("running", "paused") and not cancelled:
        work = replace(work, status=totals.status, worked_ms=totals.worked_ms, working_since=totals.working_since)
    return (work,)


def with_definition(order: Order, shop: Shop, product_name: str) -> Order:
    """Return an order with the shop's product, on a route that has the stages of the order's steps.

    Format 1 kept no times with an order. A step that the product no longer has gets an estimate.
    """
    product = shop.product.get(product_name)
    stages = [progress.stage for progress in order.steps]
    if product is None:
        route = tuple(Step(stage=stage, per_unit=0, machines=_NO_MACHINE) for stage in stages)
        return replace(order, definition=Product(name=product_name, route=route))
    order = replace(order, definition=product)
    if stages == [step.stage for step in product.route]:
        return order
    known = {step.stage: step for step in reversed(product.route)}
    route = tuple(known.get(stage) or estimate_step(shop, order, stage) for stage in stages)
    return replace(order, definition=product.model_copy(update={"route": route}))


def store_totals(floor: Floor, order: Order, steps: Sequence[StepTotals]) -> Floor:
    """Return the floor with an order's new totals, and with the machines running just its steps that are running."""
    order = with_totals(order, steps)
    floor = floor.with_order(order)
    running = {
        work.machine: ((order.id, step),) for step, progress in enumerate(order.steps) for work in progress.running_work
    }
    for machine, state in floor.machines.items():
        if machine in running or (state.running and state.running[0][0] == order.id):
            floor = floor.with_machine(machine, replace(state, running=running.get(machine, ())))
    return floor
