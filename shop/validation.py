"""Checks the parts of a shop file against each other.

Each check raises a ValueError that names the place of the first fault. `model.Shop` runs them in the order of this
file, and each may assume that those before it have passed.
"""

from collections import Counter
from collections.abc import Collection, Iterable

from .definitions import Product, ShopDefinition, Step
from .errors import describe_unknown, quote_value
from .values import YEAR_MS
from .working_hours import ScopedEntry


def validate_names(shop: ShopDefinition) -> None:
    """Check that names are unique, and that each `[[machines]]` entry is for a machine of some stage."""
    _require_unique("stages", "stage", (stage.name for stage in shop.stages))
    _require_unique("stages", "machine", (machine for stage in shop.stages for machine in stage.machines))
    _require_unique("machines", "machine", (machine.name for machine in shop.machines))
    _require_unique("products", "product", (product.name for product in shop.products))
    _require_known("machines", "machine", (machine.name for machine in shop.machines), shop.stage_of)


def validate_routes(shop: ShopDefinition) -> None:
    for product in shop.products:
        validate_route(shop, product, f"products[{product.name!r}].route")


def validate_route(shop: ShopDefinition, product: Product, place: str) -> None:
    """Check the route of a product, or the route that an order brings."""
    for number, step in enumerate(product.route, 1):
        validate_step(shop, product, step, f"{place}[{number}]")
    if product.route[-1].wait_after:
        raise ValueError(f"{place}[{len(product.route)}].wait_after: no step follows the last one")


def validate_step(shop: ShopDefinition, product: Product, step: Step, place: str) -> None:
    _require_known(f"{place}.stage", "stage", [step.stage], shop.machines_of)
    _require_known(f"{place}.machines", f"{step.stage} machine", step.machines or (), shop.machines_of[step.stage])
    _require_at_most_a_year(f"{place}.wait_after", step.wait_after * shop.unit_ms)
    _validate_attributes(shop, product, step, place)
    if step.per_load is None:
        if step.capacity:
            raise ValueError(f"{place}.capacity: a step done in loads needs per_load, the time of one load")
        return
    for machine in shop.eligible_machines(step, product):
        if shop.capacity(step, machine) is None:
            raise ValueError(f"{place}.per_load: give the size of a load as capacity, here or on {machine!r}")


def _validate_attributes(shop: ShopDefinition, product: Product, step: Step, place: str) -> None:
    """Check that the product has each attribute that the step's machines test, and that one machine accepts it."""
    attributes_place = f"products[{product.name!r}].attributes"
    tested = {}
    for machine in shop.eligible_machines(step):
        for name, limit in shop.machine[machine].accepts.items():
            if name not in product.attributes and product.name not in shop.product:
                continue  # A product that only an order describes has no attributes.
            if name not in product.attributes:
                raise ValueError(f"{attributes_place}: {name!r} is missing, and {machine!r} accepts by it")
            value = product.attributes[name]
            tested[name] = value
            if limit.values is None and not isinstance(value, float):
                raise ValueError(
                    f"{attributes_place}.{name}: {machine!r} accepts a range, "
                    f"so it should be a number, not {quote_value(value)}"
                )
    if not shop.eligible_machines(step, product):
        values = ", ".join(f"{name} = {quote_value(value).removesuffix('.0')}" for name, value in tested.items())
        raise ValueError(f"{place}: no machine for this step at {step.stage!r} accepts {values}")


def validate_machines(shop: ShopDefinition) -> None:
    """Check that each machine's initial family exists, and that some step uses its capacity."""
    families = _list_families(shop)
    for machine in shop.machines:
        place = f"machines[{machine.name!r}]"
        if machine.initial_family:
            _require_known(f"{place}.initial_family", "family", [machine.initial_family], families)
        if machine.capacity:
            stage = shop.stage_of[machine.name]
            steps = [step for product in shop.products for step in product.route if step.stage == stage]
            if steps and all(step.per_load is None for step in steps):
                raise ValueError(f"{place}.capacity: no step at {stage!r} has per_load, the time of one load")


def validate_periods(shop: ShopDefinition) -> None:
    """Check the scope and the dates of overtime, closures and maintenance."""
    for key, periods in (("overtime", shop.overtime), ("closures", shop.closures), ("maintenance", shop.maintenance)):
        for number, period in enumerate(periods, 1):
            place = f"{key}[{number}]"
            _validate_scope(shop, period, place)
            start, end = period.window(shop.zone)
            if end <= start:
                cause = "should be after the start" if period.end else "required, unless the start is a whole day"
                raise ValueError(f"{place}.end: {cause}")
            if key == "maintenance" and not (period.machine or period.stage):
                raise ValueError(f"{place}: name its machine or stage; [[closures]] close the whole shop")


def validate_changeovers(shop: ShopDefinition) -> None:
    """Check the names and times in the changeover entries, and that no two entries contradict each other."""
    families = _list_families(shop)
    for number, entry in enumerate(shop.changeovers, 1):
        place = f"changeovers[{number}]"
        _validate_scope(shop, entry, place)
        for machine in entry.machine or ():
            if shop.machine[machine].concurrent > 1:
                raise ValueError(f"{place}.machine: {machine!r} runs several orders at once, so it has no changeovers")
        for key, names in (("from", entry.before), ("to", entry.to), ("families", entry.families)):
            _require_known(f"{place}.{key}", "family", names or (), families)
        longest = max([entry.time or 0, *(max(row) for row in entry.matrix or ())])
        _require_at_most_a_year(place, longest * shop.unit_ms)
    # Building a machine's table raises an error if its entries contradict each other.
    for machine in shop.stage_of:
        shop.changeovers_of(machine)


def _list_families(shop: ShopDefinition) -> Collection[str]:
    """Return each product family once, in the order of the file."""
    return dict.fromkeys(product.family for product in shop.products)


def _validate_scope(shop: ShopDefinition, entry: ScopedEntry, place: str) -> None:
    _require_known(f"{place}.stage", "stage", entry.stage or (), shop.machines_of)
    _require_known(f"{place}.machine", "machine", entry.machine or (), shop.stage_of)


def _require_at_most_a_year(place: str, length_ms: float) -> None:
    if length_ms > YEAR_MS:
        raise ValueError(f"{place}: the time is longer than a year; check it against time_unit")


def _require_known(place: str, noun: str, names: Iterable[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            raise ValueError(f"{place}: {describe_unknown(noun, name, known)}")


def _require_unique(place: str, noun: str, names: Iterable[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise ValueError(f"{place}: the {noun} {name!r} is named {count} times")
