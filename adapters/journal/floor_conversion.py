"""Converts the floor state and its orders to their stored forms and back."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from operator import attrgetter
from typing import Any

from pydantic import BaseModel, ValidationError

from ...shop.definitions import Product
from ...shop.errors import describe_validation_error
from ...shop.floor import ActiveChangeover, CalendarException, CounterState, Floor, MachineState, UndoRecord
from ...shop.model import Shop
from ...shop.order import MachineWork, OperationId, Order, StatedProgress, StepProgress
from . import forms
from .form_json import FormError

_Products = Mapping[str, Product]
"""The products that stored orders may refer to by name."""


def floor_to_stored(floor: Floor) -> forms.StoredFloor:
    """Return the stored form of a floor state."""
    shop: Any = floor.shop.model_dump()
    products = floor.shop.product
    return {
        "shop": shop,
        "orders": {order_id: order_to_stored(order, products) for order_id, order in floor.orders.items()},
        "machines": {name: _machine_to_stored(state) for name, state in floor.machines.items()},
        "dated": {entry_id: _exception_to_stored(entry) for entry_id, entry in floor.calendar_exceptions.items()},
        "paused": floor.paused,
        "traces": {
            name: tuple(_undo_record_to_stored(record, products) for record in records)
            for name, records in floor.undo_records.items()
        },
    }


def floor_from_stored(stored: forms.StoredFloor) -> Floor:
    """Return the floor state that a stored form stands for. Raises FormError."""
    shop = model_from_stored(Shop, stored["shop"], "shop")
    return Floor(
        shop=shop,
        orders={order_id: order_from_stored(order, shop.product) for order_id, order in stored["orders"].items()},
        machines={
            name: machine_from_stored(state, state["running"], state["counters"])
            for name, state in stored["machines"].items()
        },
        calendar_exceptions={entry_id: exception_from_stored(entry) for entry_id, entry in stored["dated"].items()},
        paused=stored["paused"],
        undo_records={
            name: tuple(_undo_record_from_stored(record, shop.product) for record in records)
            for name, records in stored["traces"].items()
        },
    )


def model_from_stored[Model: BaseModel](model: type[Model], stored: object, place: str) -> Model:
    """Return a shop or a part of one. If its own rules refuse it, raise a FormError that begins with `place`."""
    try:
        return model.model_validate(stored)
    except ValidationError as error:
        raise FormError(f"{place}: {describe_validation_error(error, stored)}") from None


def order_to_stored(order: Order, products: _Products) -> forms.StoredOrder:
    """Return the stored form of an order. It holds the order's definition only if that is not among `products`."""
    product = products.get(order.product)
    is_shared = order.definition is product or order.definition == product
    definition: Any = None if is_shared else order.definition.model_dump()
    route = order.route
    return {
        "id": order.id,
        "product": order.product if is_shared else None,
        "definition": definition,
        "quantity": order.quantity,
        "received": order.received,
        "steps": tuple(
            [_progress_to_stored(progress, step, route[step].stage) for step, progress in enumerate(order.steps)]
        ),
        "release": order.release,
        "due": order.due,
        "priority": order.priority,
        "stamp": order.message_timestamp,
        "closed": order.closed,
        "cancelled": order.cancelled,
        "held": order.held,
        "rush": order.rush,
        "removed_steps": tuple(
            [_progress_to_stored(progress, index, None) for index, progress in enumerate(order.removed_steps)]
        ),
        "has_own_route": order.has_own_route,
        "updated": order.updated,
        "earlier_quantity": order.earlier_quantity,
        "customer": order.customer,
        "reference": order.reference,
        "note": order.note,
        "stated_progress": order.stated_progress,
        "stated_hold": order.stated_hold,
        "sync": order.sync,
    }


def order_from_stored(stored: forms.StoredOrder, products: _Products) -> Order:
    """Return an order. One without a definition of its own shares the object in `products`. Raises FormError."""
    place = f"order {stored['id']!r}"
    if stored["definition"] is not None:
        definition = model_from_stored(Product, stored["definition"], place)
    elif stored["product"] is not None and stored["product"] in products:
        definition = products[stored["product"]]
    else:
        raise FormError(f"{place}: it has neither a definition nor a product of the shop")
    route = definition.route
    if len(stored["steps"]) != len(route):
        raise FormError(f"{place}: it has {len(stored['steps'])} steps, but its route has {len(route)}")
    if any("stage" not in progress for progress in stored["removed_steps"]):
        raise FormError(f"{place}: a removed step has no stage")
    return Order(
        definition=definition,
        steps=tuple(
            [_progress_from_stored(progress, step, route[step].stage) for step, progress in enumerate(stored["steps"])]
        ),
        removed_steps=tuple(
            [_build_progress(each, index, each["stage"]) for index, each in enumerate(stored["removed_steps"])]
        ),
        has_own_route=stored["has_own_route"],
        updated=stored["updated"],
        earlier_quantity=stored["earlier_quantity"],
        customer=stored["customer"],
        reference=stored["reference"],
        note=stored["note"],
        stated_progress=stored["stated_progress"] and StatedProgress(*stored["stated_progress"]),
        stated_hold=stored["stated_hold"],
        sync=stored["sync"],
        **terms_from_stored(stored),
    )


def terms_from_stored(stored: forms.StoredOrderTerms) -> dict[str, Any]:
    """Return the fields of an order that are the same in all formats, by name."""
    return {
        "id": stored["id"],
        "quantity": stored["quantity"],
        "received": stored["received"],
        "release": stored["release"],
        "due": stored["due"],
        "priority": stored["priority"],
        "message_timestamp": stored["stamp"],
        "closed": stored["closed"],
        "cancelled": stored["cancelled"],
        "held": stored["held"],
        "rush": stored["rush"],
    }


def _build_field_reader(defaults: Mapping[str, object]) -> Callable[[object], Any]:
    """Return a function that gives those fields of a record, by name, that differ from `defaults`."""
    names = tuple(defaults)
    default_values = tuple(defaults.values())
    read_values = attrgetter(*names)

    def read_changed_fields(record: object) -> dict[str, object]:
        values = read_values(record)
        if values == default_values:
            return {}
        fields = zip(names, values, default_values, strict=True)
        return {name: value for name, value, default in fields if value != default}

    return read_changed_fields


_changed_work_fields = _build_field_reader(forms.WORK_DEFAULTS)
_changed_progress_fields = _build_field_reader(forms.PROGRESS_DEFAULTS)


def _progress_to_stored(progress: StepProgress, position: int, stage: str | None) -> forms.StoredProgress:
    stored: forms.StoredProgress = _changed_progress_fields(progress)
    if progress.stage != stage:
        stored["stage"] = progress.stage
    if progress.id != position:
        stored["id"] = progress.id
    if progress.origin != position:
        stored["origin"] = progress.origin
    if progress.work:
        stored["work"] = tuple([_changed_work_fields(work) | {"machine": work.machine} for work in progress.work])
    return stored


def _progress_from_stored(stored: forms.StoredProgress, position: int, stage: str) -> StepProgress:
    return _build_progress(stored, position, stage) if stored else _untouched_step(position, stage)


@lru_cache(maxsize=1024)
def _untouched_step(position: int, stage: str) -> StepProgress:
    """Return the progress of a step that nothing has happened to. It is immutable, so all orders can share it."""
    return _build_progress({}, position, stage)


def _build_progress(stored: forms.StoredProgress, position: int, stage: str) -> StepProgress:
    fields: dict[str, Any] = {**forms.PROGRESS_DEFAULTS, "stage": stage, "id": position, "origin": position, **stored}
    fields["work"] = tuple([MachineWork(**{**forms.WORK_DEFAULTS, **work}) for work in stored.get("work", ())])
    return StepProgress(**fields)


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
        "counters": tuple(map(counter_to_stored, state.counters)),
    }


def counter_to_stored(counter: CounterState) -> forms.StoredCounter:
    return {
        "name": counter.name,
        "reading": counter.reading,
        "changed_at": counter.changed_at,
        "unbooked": counter.unbooked,
        "doubtful_reading": counter.doubtful_reading,
    }


def counter_from_stored(stored: forms.StoredCounter) -> CounterState:
    return CounterState(
        name=stored["name"],
        reading=stored["reading"],
        changed_at=stored["changed_at"],
        unbooked=stored["unbooked"],
        doubtful_reading=stored["doubtful_reading"],
    )


def machine_from_stored(
    stored: forms.StoredMachineFacts, running: tuple[OperationId, ...], counters: tuple[forms.StoredCounter, ...] = ()
) -> MachineState:
    """Return the state of a machine that runs the given operations."""
    return MachineState(
        down_since=stored["down_since"],
        expected_up=stored["expected_up"],
        reason=stored["reason"],
        message_timestamp=stored["stamp"],
        running=running,
        family=stored["family"],
        changeover=None if stored["changing"] is None else _changeover_from_stored(stored["changing"]),
        queue=stored["queue"],
        unknown=stored["unknown"],
        was_down=stored["was_down"],
        counters=tuple(map(counter_from_stored, counters)),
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


def exception_from_stored(stored: forms.StoredCalendarException) -> CalendarException:
    """Return overtime, a closure or maintenance that came as an event."""
    return CalendarException(
        type=stored["type"],
        start=stored["start"],
        end=stored["end"],
        machine=stored["machine"],
        stage=stored["stage"],
        reason=stored["reason"],
        message_timestamp=stored["stamp"],
    )


def _undo_record_to_stored(record: UndoRecord, products: _Products) -> forms.StoredUndoRecord:
    return {
        "event_id": record.event_id,
        "order_id": record.order_id,
        "orders": tuple(
            (order_to_stored(before, products), order_to_stored(after, products)) for before, after in record.orders
        ),
        "machines": tuple(
            (name, _machine_to_stored(before), _machine_to_stored(after)) for name, before, after in record.machines
        ),
    }


def _undo_record_from_stored(stored: forms.StoredUndoRecord, products: _Products) -> UndoRecord:
    return UndoRecord(
        event_id=stored["event_id"],
        order_id=stored["order_id"],
        orders=tuple(
            (order_from_stored(before, products), order_from_stored(after, products))
            for before, after in stored["orders"]
        ),
        machines=tuple(
            (
                name,
                machine_from_stored(before, before["running"], before["counters"]),
                machine_from_stored(after, after["running"], after["counters"]),
            )
            for name, before, after in stored["machines"]
        ),
    )
