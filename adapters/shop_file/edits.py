"""Adds, changes and removes products and machines in the text of a shop file, and leaves the rest as it was typed."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import tomlkit
from pydantic import Field
from tomlkit.items import AoT, InlineTable

from ...shop.errors import InputError, StrictModel, describe_unknown
from ...shop.values import Name
from .toml_editing import TomlDocument, keep_trailing_comments, make_inline_table, set_values

Number = float | None
"""A value of an edit. It has no limits here, because the shop's own model checks it once it is in the file."""

_STEP_DEFAULTS = {"setup": 0, "wait_after": 0}
_MACHINE_DEFAULTS = {"speed": 1, "concurrent": 1}


class StepEdit(StrictModel):
    """One step of an edited route.

    `was` is the step's position in the present route, counted from 0, and that step's other keys stay. A new step has
    no `was`.
    """

    was: int | None = Field(default=None, ge=0)
    stage: Name
    per_unit: Number = None
    setup: Number = None
    per_load: Number = None
    wait_after: Number = None
    machines: list[Name] | None = None


class ProductEdit(StrictModel):
    """The values of a product that the board shows. A value that is left out goes back to its default.

    A new product takes all other keys from the product that `like` names.
    """

    like: Name | None = None
    family: Name | None = None
    transfer_batch: Number = None
    route: list[StepEdit] = Field(min_length=1, max_length=200)


class MachineEdit(StrictModel):
    """The values of a machine that the board shows. A value that is left out goes back to its default.

    A new machine takes all other keys from the machine that `like` names.
    """

    like: Name | None = None
    stage: Name
    speed: Number = None
    repair_time: Number = None
    capacity: Number = None
    concurrent: Number = None


class EditTarget(NamedTuple):
    """What a value belongs to: a product's step, counted from 1, or a machine, or with neither the shop itself."""

    product: str | None = None
    step: int | None = None
    machine: str | None = None


def apply_product_edit(text: str, name: str, edit: ProductEdit | None) -> str:
    """Return the shop file with a product added or changed, or removed if `edit` is None."""
    document = TomlDocument(text)
    product = document.find_entry("products", name)
    if edit is None:
        if product is None:
            known = (str(entry["name"]) for entry in document.entries("products"))
            raise InputError(describe_unknown("product", name, known))
        return document.text_without_entry("products", product)
    values = edit.model_dump(exclude={"route", "like"})
    if product is None:
        template = _copy_entry(document, "products", edit.like)
        route = _make_route(edit.route, template.pop("route", ()))
        return document.text_with_entry("products", {"name": name, **template, **values, "route": route})
    with keep_trailing_comments(product):
        set_values(product, values, defaults={"family": name})
        _edit_route(product["route"], edit.route)
    return document.as_string()


def apply_machine_edit(text: str, name: str, edit: MachineEdit | None) -> str:
    """Return the shop file with a machine added or changed, or removed if `edit` is None.

    A machine is listed in its stage. It gets an entry under `[[machines]]` only if it has a value that is no default.
    """
    document = TomlDocument(text)
    _move_machine(document, name, edit.stage if edit else None)
    entry = document.find_entry("machines", name)
    if edit is None:
        return document.as_string() if entry is None else document.text_without_entry("machines", entry)
    values = edit.model_dump(exclude={"stage", "like"})
    if entry is not None:
        with keep_trailing_comments(entry):
            set_values(entry, values, _MACHINE_DEFAULTS)
        return document.as_string()
    values = _without_defaults(_copy_entry(document, "machines", edit.like) | values, _MACHINE_DEFAULTS)
    return document.text_with_entry("machines", {"name": name, **values}) if values else document.as_string()


def apply_value_edits(text: str, values: Mapping[EditTarget, Mapping[str, float]]) -> str:
    """Return the shop file with some numbers set, by target and key.

    Every target must exist in the shop, but a machine need not have an entry under `[[machines]]` yet.
    """
    document = TomlDocument(text)
    products = {str(entry["name"]): entry for entry in document.entries("products")}
    new_machine_entries = []
    for target, target_values in values.items():
        if target.product is not None and target.step:
            _edit_step(products[target.product]["route"], target.step - 1, target_values)
        elif target.machine is None:
            document.set_top_level_values(target_values)
        elif (entry := document.find_entry("machines", target.machine)) is None:
            new_machine_entries.append({"name": target.machine, **target_values})
        else:
            with keep_trailing_comments(entry):
                set_values(entry, target_values)
    text = document.as_string()
    for entry in new_machine_entries:
        text = TomlDocument(text).text_with_entry("machines", entry)
    return text


def _move_machine(document: TomlDocument, name: str, new_stage: str | None) -> None:
    """List a machine in `new_stage` and in no other stage. With None, list it in no stage at all."""
    machines_by_stage = {str(stage["name"]): stage["machines"] for stage in document.entries("stages")}
    if new_stage is not None and new_stage not in machines_by_stage:
        raise InputError(f"stage: {describe_unknown('stage', new_stage, machines_by_stage)}")
    known = [str(machine) for machines in machines_by_stage.values() for machine in machines]
    if new_stage is None and name not in known:
        raise InputError(describe_unknown("machine", name, known))
    for stage, machines in machines_by_stage.items():
        names = list(map(str, machines))
        if stage == new_stage and name not in names:
            machines.append(name)
        elif stage != new_stage and name in names:
            del machines[names.index(name)]


def _copy_entry(document: TomlDocument, key: str, name: str | None) -> dict[str, Any]:
    """Return the values of a product or machine without its name. They are empty if there is no such entry."""
    entry = document.find_entry(key, name) if name else None
    if entry is None:
        return {}
    return {field: value for field, value in entry.unwrap().items() if field != "name"}


def _without_defaults(values: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    """Return the values that need to be written: those that are neither None nor their default."""
    return {key: value for key, value in values.items() if value is not None and value != defaults.get(key)}


def _make_inline_step(values: Mapping[str, Any]) -> Any:
    return make_inline_table(_without_defaults(values, _STEP_DEFAULTS))


def _make_route(steps: Sequence[StepEdit], template_route: Sequence[dict[str, Any]]) -> Any:
    """Return the route of a new product, one step to a line. A step's `was` refers to `template_route`."""
    route = tomlkit.array().multiline(True)
    for step in steps:
        inherited = template_route[step.was] if step.was is not None and step.was < len(template_route) else {}
        route.append(_make_inline_step(inherited | step.model_dump(exclude={"was"})))
    return route


def _edit_route(route: Any, steps: Sequence[StepEdit]) -> None:
    """Change a route in place so that it has the given steps. Steps can be added and removed, but not reordered."""
    kept = [step.was for step in steps if step.was is not None]
    if kept != sorted(set(kept)) or any(position >= len(route) for position in kept):
        raise InputError("route: `was` should count steps of the present route, in their order")
    for index in reversed(range(len(route))):
        if index not in kept:
            del route[index]
    for index, step in enumerate(steps):
        values = step.model_dump(exclude={"was"})
        if step.was is not None:
            _edit_step(route, index, values)
        elif isinstance(route, AoT):  # Each step has a `[[products.route]]` heading.
            route.insert(index, {key: value for key, value in values.items() if value is not None})
        else:
            route.insert(index, _make_inline_step(values))


def _edit_step(route: Any, index: int, values: Mapping[str, Any]) -> None:
    """Set values of one step in place."""
    step = route[index]
    keys_before = set(step)
    with keep_trailing_comments(step):
        set_values(step, values, _STEP_DEFAULTS)
    # Adding or removing a key spoils the spacing of an inline table. It is rewritten, unless that could lose a comment.
    if isinstance(step, InlineTable) and set(step) != keys_before and "#" not in step.as_string():
        route[index] = _make_inline_step(step.unwrap())
