"""Describes a shop for the board's editor."""

from typing import Any

from ...adapters.shop_file.changeover_edits import find_stage_changeover
from ...shop.definitions import Machine, Product, Stage
from ...shop.model import Shop

_MACHINE_KEYS = {"name", "speed", "repair_time", "capacity", "concurrent"}
_STEP_KEYS = ("number", "stage", "per_unit", "setup", "per_load", "wait_after", "machines")


def describe_shop(shop: Shop) -> dict[str, Any]:
    """Return the values that the editor shows. `own_hours` names the stages and machines that have their own hours."""
    places: list[Stage | Machine] = [*shop.stages, *shop.machines]
    return {
        **shop.model_dump(mode="json", include={"time_unit", "timezone", "shifts", "breaks", "holidays"}),
        "own_hours": [each.name for each in places if each.shifts is not None or each.breaks is not None],
        "stages": [_describe_stage(shop, stage) for stage in shop.stages],
        "machines": [
            {"stage": shop.stage_of[name], **machine.model_dump(include=_MACHINE_KEYS)}
            for name, machine in shop.machine.items()
        ],
        "products": [_describe_product(product) for product in shop.products],
    }


def _describe_stage(shop: Shop, stage: Stage) -> dict[str, Any]:
    """Return a stage with its time for any change of family, and whether the file has further times for it."""
    general = find_stage_changeover(shop, stage.name)
    others = (entry for entry in shop.changeovers if entry.matrix or (entry is not general and entry.time is not None))
    return {
        "name": stage.name,
        "machines": stage.machines,
        "changeover": general.time if general else None,
        "has_other_changeovers": any(entry.covers(stage.name, name) for entry in others for name in stage.machines),
    }


def _describe_product(product: Product) -> dict[str, Any]:
    """Return a product. Its steps lack the keys without a value, since there may be tens of thousands of steps."""
    return {
        "name": product.name,
        "description": product.description,
        "family": product.family,
        "transfer_batch": product.transfer_batch,
        "route": [
            {key: value for key in _STEP_KEYS if (value := getattr(step, key)) is not None} for step in product.route
        ],
    }
