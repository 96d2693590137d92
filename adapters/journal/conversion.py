"""Converts between the classes in memory and the JSON of their stored forms, which `forms` defines.

The floor state is converted field by field. The shop and the events are converted by name, because their fields are
the public keys of the shop file and the messages. A test fails when a class has a field that is not stored.
"""

import json
from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from typing import Any

from pydantic import TypeAdapter, ValidationError

from ...shop.errors import describe_validation_error
from ...shop.events import EVENT_OF_KIND, Event, ShopEvent
from ...shop.floor import (
    ActiveChangeover,
    CalendarException,
    Floor,
    MachineState,
    OperationId,
    Order,
    StepProgress,
    UndoRecord,
)
from ...shop.messages.reasons import PlanCause
from ...shop.model import Shop
from ...shop.plan import Placement
from . import forms


class FormError(ValueError):
    """Stored data does not have its stored form. The message is one line that names the place and the cause."""


def encode_event(event: Event) -> str:
    """Return the body under which an event is stored."""
    # Only a shop event has nested models. The others skip the cost of model_dump.
    fields = event.model_dump() if isinstance(event, ShopEvent) else vars(event)
    return _dump(forms.EVENT_FORMS[event.kind], fields).decode()


def decode_event(kind: str, body: str) -> Event:
    """Return the event that a stored body stands for.

    Raises FormError if the body does not have its form, or if the event's own rules refuse it.
    """
    if kind not in forms.EVENT_FORMS:
        raise FormError(f"unknown kind of event {kind!r}")
    stored = _load(forms.EVENT_FORMS[kind], body, "event")
    try:
        return EVENT_OF_KIND[kind].model_validate(stored)
    except ValidationError as error:
        raise FormError(describe_validation_error(error, stored)) from None


def encode_snapshot(number: int, last_event_id: str | None, floor: Floor) -> bytes:
    """Return the JSON of the floor state after the event `number`."""
    return _dump(forms.StoredSnapshot, (number, last_event_id, _floor_to_stored(floor)))


def decode_snapshot(data: bytes) -> tuple[int, str | None, Floor]:
    """Return the event number, the last event id and the floor state of a snapshot. Raises FormError."""
    number, last_event_id, floor = _load(forms.StoredSnapshot, data, "snapshot")
    return number, last_event_id, _floor_from_stored(floor)


def encode_plan(
    reason: str, last_event_id: str | None, list_length: int, time_sum: int, lists: Mapping[str, Sequence[OperationId]]
) -> bytes:
    """Return the JSON of a published plan, with the given lists."""
    return _compact_json([reason, last_event_id, list_length, time_sum, lists])


def decode_plan(data: bytes) -> forms.StoredPlan:
    """Return what `encode_plan` was given, in the same order. Raises FormError."""
    plan: forms.StoredPlan = _load(forms.StoredPlan, data, "plan")
    return plan


def encode_causes(causes: Sequence[PlanCause]) -> bytes:
    """Return the JSON of a plan's causes."""
    return _compact_json([{"code": cause["code"], "args": cause["args"]} for cause in causes])


def decode_causes(data: bytes) -> tuple[PlanCause, ...]:
    """Return a plan's causes. Raises FormError."""
    causes: forms.StoredCauses = _load(forms.StoredCauses, data, "causes")
    return tuple(PlanCause(code=cause["code"], args=cause["args"]) for cause in causes)


def encode_placements(placements: Sequence[Placement]) -> bytes:
    """Return the JSON of the latest plan's placements."""
    return _compact_json(placements)


def decode_placements(data: bytes) -> list[Placement]:
    """Return the latest plan's placements. Raises FormError."""
    placements: forms.StoredPlacements = _load(forms.StoredPlacements, data, "placements")
    return placements


def _compact_json(value: object) -> bytes:
    return json.dumps(value, separators=(",", ":")).encode()


@cache
def _adapter(form: Any) -> TypeAdapter[Any]:
    """Return the validator and serialiser of a form. It is built on first use, which keeps start-up quick."""
    return TypeAdapter(form)


def _dump(form: Any, value: object) -> bytes:
    """Return the JSON of a value that has all keys of its form, without the keys that have their default."""
    return _adapter(form).serializer.to_json(value, exclude_defaults=True, warnings=False)


def _load(form: Any, data: str | bytes, name: str) -> Any:
    """Parse JSON of a form, and fill in the defaults. `name` begins the place in the message of a FormError."""
    try:
        return _adapter(form).validator.validate_json(data)
    except ValidationError as error:
        first, *others = error.errors(include_url=False, include_input=False)
        place = name + "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in first["loc"])
        causes = {"extra_forbidden": "unknown key", "missing": "required, but missing"}
        cause = causes.get(first["type"], first["msg"])
        more = f"; and {len(others)} more" if others else ""
        raise FormError(f"{place}: {cause}{more}") from None


def _floor_to_stored(floor: Floor) -> forms.StoredFloor:
    shop: Any = floor.shop.model_dump()
    return {
        "shop": shop,
        "orders": {order_id: _order_to_stored(order) for order_id, order in floor.orders.items()},
        "machines": {name: _machine_to_stored(state) for name, state in floor.machines.items()},
        "dated": {entry_id: _exception_to_stored(entry) for entry_id, entry in floor.calendar_exceptions.items()},
        "paused": floor.paused,
        "traces": {name: tuple(map(_undo_record_to_stored, records)) for name, records in floor.undo_records.items()},
    }


def _floor_from_stored(stored: forms.StoredFloor) -> Floor:
    try:
        shop = Shop.model_validate(stored["shop"])
    except ValidationError as error:
        raise FormError(f"shop: {describe_validation_error(error, stored['shop'])}") from None
    return Floor(
        shop=shop,
        orders={order_id: _order_from_stored(order) for order_id, order in stored["orders"].items()},
        machines={name: _machine_from_stored(state) for name, state in stored["machines"].items()},
        calendar_exceptions={entry_id: _exception_from_stored(entry) for entry_id, entry in stored["dated"].items()},
        paused=stored["paused"],
        undo_records={
            name: tuple(map(_undo_record_from_stored, records)) for name, records in stored["traces"].items()
        },
    )


def _order_to_stored(order: Order) -> forms.StoredOrder:
    return {
        "id": order.id,
        "product": order.product,
        "quantity": order.quantity,
        "received": order.received,
        "work": tuple(map(_progress_to_stored, order.steps)),
        "release": order.release,
        "due": order.due,
        "priority": order.priority,
        "stamp": order.message_timestamp,
        "closed": order.closed,
        "cancelled": order.cancelled,
        "held": order.held,
        "rush": order.rush,
    }


def _order_from_stored(stored: forms.StoredOrder) -> Order:
    return Order(
        id=stored["id"],
        product=stored["product"],
        quantity=stored["quantity"],
        received=stored["received"],
        steps=tuple(map(_progress_from_stored, stored["work"])),
        release=stored["release"],
        due=stored["due"],
        priority=stored["priority"],
        message_timestamp=stored["stamp"],
        closed=stored["closed"],
        cancelled=stored["cancelled"],
        held=stored["held"],
        rush=stored["rush"],
    )


def _progress_to_stored(progress: StepProgress) -> forms.StoredProgress:
    stored: forms.StoredProgress = {"stage": progress.stage}
    if progress.status != "waiting":
        stored["status"] = progress.status
    if progress.machine is not None:
        stored["machine"] = progress.machine
    if progress.started is not None:
        stored["started"] = progress.started
    if progress.reported:
        stored["reported"] = progress.reported
    if progress.done:
        stored["done"] = progress.done
    if progress.worked_ms:
        stored["worked"] = progress.worked_ms
    if progress.working_since is not None:
        stored["since"] = progress.working_since
    if progress.scrap:
        stored["scrap"] = progress.scrap
    if progress.ended is not None:
        stored["ended"] = progress.ended
    if progress.pinned_machine is not None:
        stored["pin"] = progress.pinned_machine
    if progress.position_pinned:
        stored["fixed"] = progress.position_pinned
    return stored


def _progress_from_stored(stored: forms.StoredProgress) -> StepProgress:
    return _untouched_step(stored["stage"]) if len(stored) == 1 else _build_progress(stored)


@lru_cache(maxsize=1024)
def _untouched_step(stage: str) -> StepProgress:
    """Return the progress of a step that nothing has happened to. It is immutable, so all orders can share it."""
    return _build_progress({"stage": stage})


def _build_progress(stored: forms.StoredProgress) -> StepProgress:
    return StepProgress(
        stage=stored["stage"],
        status=stored.get("status", "waiting"),
        machine=stored.get("machine"),
        started=stored.get("started"),
        reported=stored.get("reported", 0),
        done=stored.get("done", 0),
        worked_ms=stored.get("worked", 0),
        working_since=stored.get("since"),
        scrap=stored.get("scrap", 0),
        ended=stored.get("ended"),
        pinned_machine=stored.get("pin"),
        position_pinned=stored.get("fixed", False),
    )


def _machine_to_stored(state: MachineState) -> forms.StoredMachineState:
    return {
        "down_since": state.down_since,
        "expected_up": state.expected_up,
        "reason": state.reason,
        "stamp": state.message_timestamp,
        "running": state.running,
        "family": state.family,
        "changing": None if state.changeover is None else _changeover_to_stored(state.changeover),
        "queue": state.queue,
        "unknown": state.unknown,
        "was_down": state.was_down,
    }


def _machine_from_stored(stored: forms.StoredMachineState) -> MachineState:
    return MachineState(
        down_since=stored["down_since"],
        expected_up=stored["expected_up"],
        reason=stored["reason"],
        message_timestamp=stored["stamp"],
        running=stored["running"],
        family=stored["family"],
        changeover=None if stored["changing"] is None else _changeover_from_stored(stored["changing"]),
        queue=stored["queue"],
        unknown=stored["unknown"],
        was_down=stored["was_down"],
    )


def _changeover_to_stored(changeover: ActiveChangeover) -> forms.StoredActiveChangeover:
    return {"operation": changeover.operation, "left": changeover.remaining_ms, "since": changeover.working_since}


def _changeover_from_stored(stored: forms.StoredActiveChangeover) -> ActiveChangeover:
    return ActiveChangeover(operation=stored["operation"], remaining_ms=stored["left"], working_since=stored["since"])


def _exception_to_stored(entry: CalendarException) -> forms.StoredCalendarException:
    return {
        "type": entry.type,
        "start": entry.start,
        "end": entry.end,
        "machine": entry.machine,
        "stage": entry.stage,
        "reason": entry.reason,
        "stamp": entry.message_timestamp,
    }


def _exception_from_stored(stored: forms.StoredCalendarException) -> CalendarException:
    return CalendarException(
        type=stored["type"],
        start=stored["start"],
        end=stored["end"],
        machine=stored["machine"],
        stage=stored["stage"],
        reason=stored["reason"],
        message_timestamp=stored["stamp"],
    )


def _undo_record_to_stored(record: UndoRecord) -> forms.StoredUndoRecord:
    return {
        "event_id": record.event_id,
        "order_id": record.order_id,
        "orders": tuple((_order_to_stored(before), _order_to_stored(after)) for before, after in record.orders),
        "machines": tuple(
            (name, _machine_to_stored(before), _machine_to_stored(after)) for name, before, after in record.machines
        ),
    }


def _undo_record_from_stored(stored: forms.StoredUndoRecord) -> UndoRecord:
    return UndoRecord(
        event_id=stored["event_id"],
        order_id=stored["order_id"],
        orders=tuple((_order_from_stored(before), _order_from_stored(after)) for before, after in stored["orders"]),
        machines=tuple(
            (name, _machine_from_stored(before), _machine_from_stored(after))
            for name, before, after in stored["machines"]
        ),
    )
