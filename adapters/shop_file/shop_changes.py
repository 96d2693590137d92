"""Lists how two versions of a shop differ in their stages, machines and products, in words for a preview."""

from collections.abc import Iterator, Sequence
from typing import Any, Literal, NamedTuple

from ...shop.definitions import Product, Step
from ...shop.model import Shop
from ...shop.values import tidy_number
from .import_products import match_steps

_STEP_KEYS = ("number", "stage", "setup", "per_unit", "machines", "wait_after")


class ShopChange(NamedTuple):
    """One thing that is new, changed or removed. `details` say what it is, or which key goes from what to what."""

    kind: Literal["stage", "machine", "product", "setting"]
    name: str
    effect: Literal["new", "changed", "removed"]
    details: Sequence[str]


def list_shop_changes(old: Shop, new: Shop) -> Iterator[ShopChange]:
    """Yield the changes that an import can make: first to stages, then to machines, products and settings."""
    for stage, machines in new.machines_of.items():
        if stage not in old.machines_of:
            yield ShopChange("stage", stage, "new", [f"with {', '.join(machines)}"])
        elif machines != old.machines_of[stage]:
            yield ShopChange("stage", stage, "changed", [_describe("machines", old.machines_of[stage], machines)])
    yield from _list_machine_changes(old, new)
    for product in new.products:
        before = old.product.get(product.name)
        if before is None:
            yield ShopChange("product", product.name, "new", [", ".join(step.stage for step in product.route)])
        elif details := list(_describe_product_changes(before, product)):
            yield ShopChange("product", product.name, "changed", details)
    if old.floor != new.floor:
        detail = _describe("unexpected", old.floor.unexpected, new.floor.unexpected)
        yield ShopChange("setting", "floor", "changed", [detail])


def _list_machine_changes(old: Shop, new: Shop) -> Iterator[ShopChange]:
    for name, stage in new.stage_of.items():
        machine = new.machine[name]
        if name not in old.stage_of:
            values = machine.model_dump(include={"speed", "concurrent"}, exclude_defaults=True)
            details = [f"in {stage}", *(f"{key} {_format(value)}" for key, value in values.items())]
            yield ShopChange("machine", name, "new", details)
            continue
        details = list(_describe_keys(old.machine[name], machine, ("speed", "concurrent")))
        if old.stage_of[name] != stage:
            details.insert(0, _describe("stage", old.stage_of[name], stage))
        if details:
            yield ShopChange("machine", name, "changed", details)
    for name in old.stage_of:
        if name not in new.stage_of:
            yield ShopChange("machine", name, "removed", ["the machines that are now named take its place"])


def _describe_product_changes(old: Product, new: Product) -> Iterator[str]:
    yield from _describe_keys(old, new, ("description", "family"))
    positions = match_steps(old.route, new.route)
    for index, (step, position) in enumerate(zip(new.route, positions, strict=True)):
        if position is None:
            yield f"{_label(step, index)}: new, with setup {_format(step.setup)} and per_unit {_format(step.per_unit)}"
        elif details := ", ".join(_describe_keys(old.route[position], step, _STEP_KEYS)):
            yield f"{_label(step, index)}: {details}"
    for index, step in enumerate(old.route):
        if index not in positions:
            yield f"{_label(step, index)}: removed"
    kept = [position for position in positions if position is not None]
    if kept != sorted(kept):
        yield _describe("route", tuple(step.stage for step in old.route), tuple(step.stage for step in new.route))


def _label(step: Step, index: int) -> str:
    return f"step {step.number or index + 1} ({step.stage})"


def _describe_keys(old: object, new: object, keys: Sequence[str]) -> Iterator[str]:
    for key in keys:
        if getattr(old, key) != getattr(new, key):
            yield _describe(key, getattr(old, key), getattr(new, key))


def _describe(key: str, old: Any, new: Any) -> str:
    absent = "all" if key == "machines" else "none"
    return f"{key} from {_format(old) or absent} to {_format(new) or absent}"


def _format(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(value)}]"
    if isinstance(value, int | float):
        return str(tidy_number(value))
    return repr(value) if value else ""
