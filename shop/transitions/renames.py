"""Recognises stages, machines and products that a new shop file has renamed, and renames them in the floor state."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from ..definitions import Product, Step
from ..floor import Floor
from ..model import Shop
from ..order import Order, StepProgress


@dataclass(frozen=True)
class Renames:
    """The new names by the old ones."""

    stages: Mapping[str, str]
    machines: Mapping[str, str]
    products: Mapping[str, str]
    families: Mapping[str, str]


def find_renames(old: Shop, new: Shop) -> Renames:
    """Return what has been renamed. A name that is gone is matched with a name that is new.

    Stages match if they share a machine, or else if they stand at the same place. Machines match if they stand at the
    same place in their stage. Products match if their routes are equal.
    """
    stages = _match_by_place(list(old.machines_of), list(new.machines_of))
    for gone in (name for name in old.machines_of if name not in new.machines_of):
        homes = {new.stage_of[machine] for machine in old.machines_of[gone] if machine in new.stage_of}
        if len(homes) == 1:
            [stages[gone]] = homes
    machines: dict[str, str] = {}
    for stage, names in old.machines_of.items():
        matches = _match_by_place(names, new.machines_of.get(stages.get(stage, stage), ()))
        machines |= {
            gone: name for gone, name in matches.items() if gone not in new.stage_of and name not in old.stage_of
        }

    renames = Renames(stages, machines, {}, {})
    added = [product for product in new.products if product.name not in old.product]
    products = {}
    for product in (each for each in old.products if each.name not in new.product):
        route = _rename_in_product(product, renames).route
        match = next((each for each in added if each.route == route), None)
        if match:
            added.remove(match)
            products[product.name] = match.name
    new_families = {product.family for product in new.products}
    families = {
        product.family: new.product[name].family
        for product in old.products
        if product.family not in new_families and (name := products.get(product.name, product.name)) in new.product
    }
    return Renames(stages, machines, products, families)


def _match_by_place(old: Sequence[str], new: Sequence[str]) -> dict[str, str]:
    """Match names that are gone with new names at the same place, in lists of equal length."""
    if len(old) != len(new):
        return {}
    return {gone: name for gone, name in zip(old, new, strict=True) if gone not in new and name not in old}


def apply_renames(floor: Floor, renames: Renames) -> Floor:
    """Return the floor state with the new names. Its `shop` is still the old one, and must be replaced next."""
    if not (renames.stages or renames.machines or renames.products or renames.families):
        return floor
    machines = {
        renames.machines.get(name, name): replace(state, family=_rename(state.family, renames.families))
        for name, state in floor.machines.items()
    }
    exceptions = {
        entry_id: replace(
            entry, machine=_rename(entry.machine, renames.machines), stage=_rename(entry.stage, renames.stages)
        )
        for entry_id, entry in floor.calendar_exceptions.items()
    }
    orders = {order.id: rename_in_order(order, renames) for order in floor.orders.values()}
    return replace(floor, orders=orders, machines=machines, calendar_exceptions=exceptions)


def rename_in_order(order: Order, renames: Renames) -> Order:
    """Return an order with the new names in its route and in its reports."""
    return replace(
        order,
        definition=_rename_in_product(order.definition, renames),
        steps=tuple(_rename_in_progress(progress, renames) for progress in order.steps),
        removed_steps=tuple(_rename_in_progress(progress, renames) for progress in order.removed_steps),
    )


def _rename(name: str | None, new_names: Mapping[str, str]) -> str | None:
    return None if name is None else new_names.get(name, name)


def _rename_in_product(product: Product, renames: Renames) -> Product:
    changes = {
        "name": _rename(product.name, renames.products),
        "family": _rename(product.family, renames.families),
        "route": tuple(_rename_in_step(step, renames) for step in product.route),
    }
    return product.model_copy(update=changes)


def _rename_in_step(step: Step, renames: Renames) -> Step:
    machines = step.machines and tuple(renames.machines.get(name, name) for name in step.machines)
    return step.model_copy(update={"stage": _rename(step.stage, renames.stages), "machines": machines})


def _rename_in_progress(progress: StepProgress, renames: Renames) -> StepProgress:
    return replace(
        progress,
        stage=renames.stages.get(progress.stage, progress.stage),
        work=tuple(replace(work, machine=renames.machines.get(work.machine, work.machine)) for work in progress.work),
        machine=_rename(progress.machine, renames.machines),
        pinned_machine=_rename(progress.pinned_machine, renames.machines),
    )
