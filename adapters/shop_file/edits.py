"""Adds, changes and removes products and machines in the text of a shop file, and leaves the rest as it was typed."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from typing import NamedTuple

from pydantic import Field

from ...shop.errors import InputError, StrictModel, describe_unknown
from ...shop.values import Name, OperationNumber, Text
from .toml_editing import TomlDocument, TomlTable, set_values

Number = float | None
"""A value of an edit. It has no limits here, because the shop's own model checks it once it is in the file."""

_STEP_DEFAULTS = {"setup": 0, "wait_after": 0}
MACHINE_DEFAULTS = {"speed": 1, "concurrent": 1}


class StepEdit(StrictModel):
    """One step of an edited route.

    `was` is the step's position in the present route, counted from 0, and that step's other keys stay. A new step has
    no `was`. `number` stays too if it is left out.
    """

    was: int | None = Field(default=None, ge=0)
    stage: Name
    per_unit: Number = None
    setup: Number = None
    per_load: Number = None
    wait_after: Number = None
    machines: list[Name] | None = None
    number: OperationNumber | None = None


class ProductEdit(StrictModel):
    """The values of a product that the board shows. A value that is left out goes back to its default.

    Only `description` stays if it is left out. A new product takes all other keys from the product that `like` names.
    """

    like: Name | None = None
    description: Text | None = None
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
    products = document.entries_by_name("products")
    if edit is None:
        if name not in products:
            raise InputError(describe_unknown("product", name, products))
        document.entries("products").remove(products[name])
        return document.as_string()
    product = products.get(name)
    if product is None:
        product = _copy_entry(products, edit.like, name)
        document.entries("products").append(product)
    values = edit.model_dump(include={"family", "transfer_batch"})
    if "description" in edit.model_fields_set:
        values = {"description": edit.description or None, **values}
    set_values(product, values, defaults={"family": name})
    # The route is taken out and put back, so that it is the last key of a new product.
    product["route"] = _edit_route(product.pop("route", []), edit.route, is_new=name not in products)
    return document.as_string()


def apply_machine_edit(text: str, name: str, edit: MachineEdit | None) -> str:
    """Return the shop file with a machine added or changed, or removed if `edit` is None.

    A machine is listed in its stage. It gets an entry under `[[machines]]` only if it has a value that is no default.
    """
    document = TomlDocument(text)
    stages = document.entries_by_name("stages")
    entries = document.entries_by_name("machines")
    if edit is None:
        known = [str(machine) for stage in stages.values() for machine in stage["machines"]]
        if name not in known:
            raise InputError(describe_unknown("machine", name, known))
        move_machine(stages, name, None)
        if name in entries:
            document.entries("machines").remove(entries[name])
        return document.as_string()
    if edit.stage not in stages:
        raise InputError(f"stage: {describe_unknown('stage', edit.stage, stages)}")
    move_machine(stages, name, edit.stage)
    entry = entries.get(name) or _copy_entry(entries, edit.like, name)
    set_values(entry, edit.model_dump(exclude={"stage", "like"}), MACHINE_DEFAULTS)
    if name not in entries and len(entry) > 1:
        document.entries("machines").append(entry)
    return document.as_string()


def apply_value_edits(text: str, values: Mapping[EditTarget, Mapping[str, float]]) -> str:
    """Return the shop file with some numbers set, by target and key.

    Every target must exist in the shop, but a machine need not have an entry under `[[machines]]` yet.
    """
    document = TomlDocument(text)
    products = document.entries_by_name("products")
    machines = document.entries_by_name("machines")
    for target, target_values in values.items():
        if target.product is not None and target.step:
            set_values(products[target.product]["route"][target.step - 1], target_values, _STEP_DEFAULTS)
        elif target.machine is None:
            set_values(document.data, target_values)
        elif target.machine in machines:
            set_values(machines[target.machine], target_values)
        else:
            document.entries("machines").append({"name": target.machine, **target_values})
    return document.as_string()


def move_machine(stages: Mapping[str, TomlTable], name: str, new_stage: str | None) -> None:
    """List a machine in `new_stage` and in no other of the stages. With None, list it in no stage at all."""
    for stage, entry in stages.items():
        names = list(map(str, entry["machines"]))
        if stage == new_stage and name not in names:
            entry["machines"].append(name)
        elif stage != new_stage and name in names:
            del entry["machines"][names.index(name)]


def _copy_entry(entries: Mapping[str, TomlTable], like: str | None, name: str) -> TomlTable:
    """Return a new entry with this name, and with the other values of the entry `like` if there is one."""
    return deepcopy(entries.get(like or "", {})) | {"name": name}


def _edit_route(route: Sequence[TomlTable], steps: Sequence[StepEdit], *, is_new: bool) -> list[TomlTable]:
    """Return a route with the given steps. Steps can be added and removed, but only a new product's can be moved."""
    kept = [step.was for step in steps if step.was is not None]
    if not is_new and (kept != sorted(set(kept)) or any(position >= len(route) for position in kept)):
        raise InputError("route: `was` should count steps of the present route, in their order")
    edited = []
    for step in steps:
        table = route[step.was] if step.was is not None and step.was < len(route) else {}
        if is_new:
            table = dict(table)
        values = step.model_dump(exclude={"was"} if "number" in step.model_fields_set else {"was", "number"})
        set_values(table, values, _STEP_DEFAULTS | ({"per_unit": 0} if step.per_load is not None else {}))
        edited.append(table)
    return edited
