"""Writes imported routings into the products of a shop file, and keeps the keys that the table does not have."""

import re
from collections.abc import Collection, Mapping, Sequence
from math import isclose
from typing import Any, NamedTuple, Protocol

from ...shop.definitions import Product, Step
from ...shop.model import Shop
from ...shop.product_names import ProductMatcher
from ..tables.routing_export import number_steps
from ..tables.routings import Routing, Routings, RoutingStep
from ..tables.shop_tables import as_exported, list_some, name_key
from .import_stages import KnownNames
from .toml_editing import TomlDocument, TomlTable, set_values

# Odoo writes a product as "[code] name", and a bill of materials with its reference before that.
_CODE_AND_NAME = re.compile(r"(?:[^\[]+: )?\[(?P<code>[^\]]*\S[^\]]*)] (?P<name>.+)")


class NumberedStep(Protocol):
    """A step of a shop or of a table."""

    @property
    def stage(self) -> str: ...
    @property
    def number(self) -> int | None: ...


class _Identity(NamedTuple):
    """A product's name in the shop, and the description that was part of its name in the table."""

    name: str
    description: str = ""


def match_steps(old: Sequence[NumberedStep], new: Sequence[NumberedStep]) -> list[int | None]:
    """Return the position in `old` of each step of `new`, or None for a step that was added.

    Steps match by stage and number, then by stage alone, and then by number alone. A step without a number counts as
    having its position as one.
    """
    old_keys = [(step.stage, step.number or position) for position, step in enumerate(old, 1)]
    new_keys = [(step.stage, step.number or position) for position, step in enumerate(new, 1)]
    if [stage for stage, _ in old_keys] == [stage for stage, _ in new_keys]:
        return list(range(len(old)))
    positions: list[int | None] = [None] * len(new)
    unused = list(range(len(old)))
    for part in (slice(0, 2), slice(0, 1), slice(1, 2)):
        for index, key in enumerate(new_keys):
            if positions[index] is None:
                position = next((each for each in unused if old_keys[each][part] == key[part]), None)
                if position is not None:
                    unused.remove(position)
                    positions[index] = position
    return positions


def write_products(
    document: TomlDocument, shop: Shop, routings: Routings, steps_by_product: Mapping[str, Sequence[RoutingStep]]
) -> set[str]:
    """Add and change the document's products, and return the names of those that the table has."""
    entries = document.entries_by_name("products")
    families = KnownNames(product.family for product in shop.products if product.family != product.name)
    identities = _identify_products(shop, routings.by_product)
    for text, routing in routings.by_product.items():
        name, description = identities[text]
        old = shop.product.get(name)
        entry = entries.get(name)
        if entry is None:
            entry = {"name": name}
            document.entries("products").append(entry)
        fields = routings.fields | ({"description"} if description else set())
        family = routing.family and families.add(routing.family)
        _set_texts(entry, old, routing._replace(description=routing.description or description, family=family), fields)
        entry["route"] = _merge_route(entry.get("route", []), old.route if old else (), steps_by_product[text], fields)
    names = [identity.name for identity in identities.values()]
    first_spellings: dict[str, str] = {}
    alike = []
    for name in names:
        first = first_spellings.setdefault(name_key(name), name)
        if first != name and name not in shop.product:
            alike.append(f"{first!r} and {name!r}")
    if alike:
        warning = f"{routings.cells.table.name}: read as two products, though spelt almost alike: {list_some(alike)}"
        routings.cells.report.warnings.append(warning)
    return set(names)


def _identify_products(shop: Shop, texts: Collection[str]) -> dict[str, _Identity]:
    """Return what each product of the table is called in the shop. No two get the same name."""
    matcher = ProductMatcher(shop.product)
    name_by_export = {as_exported(name): name for name in shop.product}
    taken = set(texts)
    identities = {}
    for text in texts:
        identity = _Identity(text)
        if text not in shop.product:
            parts = _CODE_AND_NAME.fullmatch(text)
            code = parts["code"].strip() if parts else text
            known = (name_by_export.get(text) or matcher.find(text) or matcher.find(code)) if shop.product else None
            name = known or code
            if name not in taken:
                identity = _Identity(name, parts["name"] if parts and name == code else "")
        taken.add(identity.name)
        identities[text] = identity
    return identities


def _set_texts(entry: TomlTable, old: Product | None, routing: Routing, fields: Collection[str]) -> None:
    if "description" in fields and routing.description != as_exported(old.description if old else ""):
        set_values(entry, {"description": routing.description or None})
    name = str(entry["name"])
    if "family" in fields and (routing.family or name) != (old.family if old else name):
        set_values(entry, {"family": routing.family or None})


def _merge_route(
    tables: Sequence[TomlTable], old: Sequence[Step], steps: Sequence[RoutingStep], fields: Collection[str]
) -> list[TomlTable]:
    """Return the tables of the new route. `tables` and `old` are the present route, as written and as validated."""
    numbers = [step.number for step in steps]
    are_as_exported = numbers == number_steps([step.number for step in old])
    keeps_numbers = "step" not in fields or (are_as_exported and [s.stage for s in old] == [s.stage for s in steps])
    has_own_numbers = number_steps(numbers) != list(range(1, len(steps) + 1))
    route = []
    for step, position in zip(steps, match_steps(old, steps), strict=True):
        table = {} if position is None else tables[position]
        before = None if position is None else old[position]
        values: dict[str, Any] = {}
        if not keeps_numbers:
            values["number"] = step.number if has_own_numbers else None
        if before is None or before.stage != step.stage:
            values |= {"stage": step.stage, "machines": None}
        if before is None or not isclose(before.per_unit, step.per_unit, rel_tol=1e-8):
            values["per_unit"] = step.per_unit
        gives_setup = "setup" in fields or "fixed_time" in fields
        if gives_setup and not isclose(before.setup if before else 0, step.setup, rel_tol=1e-8):
            values["setup"] = step.setup
        old_machines = set(before.machines or ()) if before and "stage" not in values else set()
        if (step.machines or "machines" in fields) and set(step.machines) != old_machines:
            values.pop("machines", None)
            values["machines"] = list(step.machines) or None
        set_values(table, values)
        route.append(table)
    if route[-1].get("wait_after"):
        del route[-1]["wait_after"]  # The step that it has waited for is gone.
    return route
