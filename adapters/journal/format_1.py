"""Reads the snapshots of format 1, which held each step's totals but not what each machine had reported.

The shop, the events and the plans of format 1 are read with the present forms, which have only gained keys.
"""

from typing import Annotated, Literal, Required

from pydantic import Field

from ...shop.floor import Floor, MachineState, UndoRecord
from ...shop.model import Shop
from ...shop.order import Order
from ...shop.transitions.format_1_totals import StepTotals, with_definition, with_totals
from . import forms
from .floor_conversion import exception_from_stored, machine_from_stored, model_from_stored, terms_from_stored
from .form_json import FormError, load_form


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
    if not stored["work"]:
        raise FormError(f"order {stored['id']!r}: it has no steps")
    # The definition depends on the steps, so any product stands in for it until they are there.
    order = Order(definition=shop.products[0], steps=(), **terms_from_stored(stored))
    order = with_totals(order, [_convert_step(progress) for progress in stored["work"]])
    return with_definition(order, shop, stored["product"])


def _convert_step(stored: Format1Progress) -> StepTotals:
    return StepTotals(
        stage=stored["stage"],
        status=stored.get("status", "waiting"),
        machine=stored.get("machine"),
        started=stored.get("started"),
        timestamp=stored.get("reported", 0),
        done=stored.get("done", 0),
        scrap=stored.get("scrap", 0),
        worked_ms=stored.get("worked", 0),
        working_since=stored.get("since"),
        ended=stored.get("ended"),
        pinned_machine=stored.get("pin"),
        position_pinned=stored.get("fixed", False),
    )
