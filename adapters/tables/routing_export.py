"""Lists a shop's routings and machines as the tables that an import reads."""

from collections.abc import Sequence
from typing import Any

from ...shop.model import Shop
from .shop_tables import join_names


def list_routings(shop: Shop) -> list[dict[str, Any]]:
    """Return a record for each step. A shop without products gives one empty record, so that there are titles."""
    unit = shop.time_unit
    titles = ("product", "description", "family", "step", "stage", f"setup ({unit})", f"per_unit ({unit})", "machines")
    rows = [
        (
            product.name,
            product.description or None,
            None if product.family == product.name else product.family,
            number,
            step.stage,
            _drop_zero_decimals(step.setup),
            _drop_zero_decimals(step.per_unit),
            join_names(step.machines or ()) or None,
        )
        for product in shop.products
        for number, step in zip(number_steps([step.number for step in product.route]), product.route, strict=True)
    ]
    return [dict(zip(titles, row, strict=True)) for row in rows] or [dict.fromkeys(titles)]


def list_machines(shop: Shop) -> list[dict[str, Any]]:
    """Return a record for each machine. A shop without machines gives one empty record, so that there are titles."""
    records: list[dict[str, Any]] = [
        {"machine": name, "stage": stage, "speed": _drop_zero_decimals(shop.machine[name].speed)}
        for name, stage in shop.stage_of.items()
    ]
    return records or [dict.fromkeys(("machine", "stage", "speed"))]


def number_steps(numbers: Sequence[int | None]) -> list[int]:
    """Return the steps' own numbers if all have one and they rise, and otherwise 1, 2, 3 and so on."""
    given = [number for number in numbers if number]
    return given if list(numbers) == sorted(set(given)) else list(range(1, len(numbers) + 1))


def _drop_zero_decimals(number: float) -> float:
    return int(number) if number % 1 == 0 else number
