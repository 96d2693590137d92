"""Reads the snapshots of format 1, which held each step's totals but not what each machine had reported.

The shop, the events and the plans of format 1 are read with the present forms, which have only gained keys.
"""

from dataclasses import replace
from typing import Annotated, Literal, Required

from pydantic import Field

from ...shop.definitions import Product, Step
from ...shop.floor import Floor, MachineState, UndoRecord
from ...shop.model import Shop
from ...shop.order import Finish, MachineWork, Order, StepProgress
from . import forms
from .floor_conversion import exception_from_stored, machine_from_stored, model_from_stored, terms_from_stored
from .form_json import load_form


class Format1Progress(forms.StoredForm, total=False):
    """How far one step has come. An absent key stands for "waiting", 0, null or false, by its type.

    `reported` is the ordering timestamp of the newest report. `ended` is absent if the finish was only concluded.
    """

    stage: Required[str]
    status: Literal["waiting", "running", "paused", "done"]
    machine: str | None
    started: int | None
    reported: int
    done: float
    worked: int
    since: int | None
    scrap: float
    ended: int | None
    pin: str | None
    fixed: bool


class Format1Order(forms.StoredOrderTerms):
    """An order. `work` has an entry for each step that its product had while the order was open."""

    product: str
    work: tuple[Format1Progress, ...]


class Format1MachineState(forms.StoredMachineFacts):
    """The state of a machine, which runs at most one operation."""

    running: Annotated[forms.StoredOperation | None, Field(default=None)]


class Format1UndoRecord(forms.StoredForm):
    """What one report changed."""

    event_id: str
    order_id: str | None
    orders: tuple[tuple[Format1Order, Format1Order], ...]
    machines: tuple[tuple[str, Format1MachineState, Format1MachineState], ...]


class Format1Floor(forms.StoredFloorFacts):
    """The floor state."""

    orders: dict[str, Format1Order]
    machines: dict[str, Format1MachineState]
    traces: Annotated[dict[str, tuple[Format1UndoRecord, ...]], Field(default_factory=dict)]


def decode_snapshot(data: bytes) -> tuple[int, str | None, Floor]:
    """Return the event number, the last event id and the floor state of a snapshot. Raises FormError."""
    number, last_event_id, stored = load_form(tuple[int, str | None, Format1Floor], data, "snapshot")
    return number, last_event_id, _convert_floor(stored)


def _convert_floor(stored: Format1Floor) -> Floor:
    shop = model_from_stored(Shop, stored["shop"], "shop")
    return Floor(
        shop=shop,
        orders={order_id: _convert_order(order, shop) for order_id, order in stored["orders"].items()},
        machines={name: _convert_machine(state) for name, state in stored["machines"].items()},
        calendar_exceptions={entry_id: exception_from_stored(entry) for entry_id, entry in stored["dated"].items()},
        paused=stored["paused"],
        undo_records={
            name: tuple(_convert_undo_record(record, shop) for record in records)
            for name, records in stored["traces"].items()
        },
    )


def _convert_machine(stored: Format1MachineState) -> MachineState:
    return machine_from_stored(stored, (stored["running"],) if stored["running"] else ())


def _convert_undo_record(stored: Format1UndoRecord, shop: Shop) -> UndoRecord:
    return UndoRecord(
        event_id=stored["event_id"],
        order_id=stored["order_id"],
        orders=tuple((_convert_order(before, shop), _convert_order(after, shop)) for before, after in stored["orders"]),
        machines=tuple(
            (name, _convert_machine(before), _convert_machine(after)) for name, before, after in stored["machines"]
        ),
    )


def _convert_order(stored: Format1Order, shop: Shop) -> Order:
    order = Order(definition=_find_definition(stored, shop), steps=(), **terms_from_stored(stored))
    for step, progress in enumerate(stored["work"]):
        later_finish = any(later.get("ended") for later in stored["work"][step + 1 :])
        converted = _convert_step(progress, step, order.quantity_reaching(step), later_finish=later_finish)
        order = replace(order, steps=(*order.steps, converted))
    return order


def _find_definition(stored: Format1Order, shop: Shop) -> Product:
    """Return an order's product, with the order's own stages if the shop's route has others or the product is gone.

    Format 1 kept no times for such steps. They get those of the product's step at that stage, or else take no time.
    """
    product = shop.product.get(stored["product"])
    stages = [progress["stage"] for progress in stored["work"]]
    if product and stages == [step.stage for step in product.route]:
        return product
    known = {step.stage: step for step in reversed(product.route)} if product else {}
    route = tuple(known.get(stage) or Step(stage=stage, per_unit=0) for stage in stages)
    return product.model_copy(update={"route": route}) if product else Product(name=stored["product"], route=route)


def _convert_step(stored: Format1Progress, position: int, reaching: float, *, later_finish: bool) -> StepProgress:
    """Return a step whose totals are booked to the machine that had it last. `reaching` pieces have come to it."""
    status = stored.get("status", "waiting")
    machine = stored.get("machine")
    done = stored.get("done", 0)
    scrap = stored.get("scrap", 0)
    timestamp = stored.get("reported", 0)
    missing = round(reaching - done, 6)

    finish: Finish | None = None
    if status == "done" and stored.get("ended") is None:
        finish = "later_finish" if later_finish else "later_start"
    elif status == "done":
        finish = "count" if done and scrap >= missing else "all"
    # Scrap that is just what a final count lacks may never have been reported, so it gives way to a later report.
    reported_scrap = 0 if finish == "count" and scrap == missing else scrap
    work: tuple[MachineWork, ...] = ()
    if machine is not None:
        work = (
            MachineWork(
                machine,
                status=status if status in ("running", "paused") else "ended",
                good=done,
                scrap=reported_scrap,
                started=stored.get("started"),
                worked_ms=stored.get("worked", 0),
                working_since=stored.get("since"),
                timestamp=timestamp,
                counted_at=timestamp if done or scrap else 0,
            ),
        )
    return StepProgress(
        stage=stored["stage"],
        id=position,
        origin=position,
        work=work,
        good_adjustment=0 if work else done,
        scrap_adjustment=0 if work else reported_scrap,
        finish=finish,
        finished_at=timestamp if finish else 0,
        ended=stored.get("ended"),
        pinned_machine=stored.get("pin"),
        position_pinned=stored.get("fixed", False),
        status=status,
        done=done,
        scrap=scrap,
        machine=machine,
        started=stored.get("started"),
    )
