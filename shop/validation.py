"""What must hold between the parts of a shop file. Each fault is a ValueError that names its place."""

from collections import Counter
from collections.abc import Collection, Iterable
from typing import TYPE_CHECKING

from .definitions import Machine, Product, Step
from .errors import describe_unknown, quote_value
from .values import YEAR, tidy_number
from .working_hours import ScopedEntry

if TYPE_CHECKING:
    from .model import Shop


def validate_shop(shop: "Shop") -> None:
    _once("stages", "stage", (stage.name for stage in shop.stages))
    _once("stages", "machine", (machine for stage in shop.stages for machine in stage.machines))
    _once("machines", "machine", (machine.name for machine in shop.machines))
    _once("products", "product", (product.name for product in shop.products))
    _known("machines", "machine", (machine.name for machine in shop.machines), shop.stage_of)
    for product in shop.products:
        for number, step in enumerate(product.route, 1):
            _check_step(shop, product, step, f"products[{product.name!r}].route[{number}]")
        if product.route[-1].wait_after:
            raise ValueError(
                f"products[{product.name!r}].route[{len(product.route)}].wait_after: no step follows the last one"
            )
    families = dict.fromkeys(product.family for product in shop.products)
    for machine in shop.machines:
        _check_machine(shop, machine, families)
    _check_failures(shop)
    _check_periods(shop)
    _check_changeovers(shop, families)


def _check_step(shop: "Shop", product: Product, step: Step, place: str) -> None:
    _known(f"{place}.stage", "stage", [step.stage], shop.machines_of)
    _known(f"{place}.machines", f"{step.stage} machine", step.machines or (), shop.machines_of[step.stage])
    _at_most_a_year(f"{place}.wait_after", step.wait_after * shop.unit_ms)
    asked = {}
    for machine in shop.eligible_machines(step):
        for name, limit in shop.machine[machine].accepts.items():
            if name not in product.attributes:
                raise ValueError(
                    f"products[{product.name!r}].attributes: {name!r} is missing, and {machine!r} accepts by it"
                )
            asked[name] = value = product.attributes[name]
            if limit.values is None and not isinstance(value, float):
                raise ValueError(
                    f"products[{product.name!r}].attributes.{name}: {machine!r} accepts a range, "
                    f"so it should be a number, not {quote_value(value)}"
                )
    eligible = shop.eligible_machines(step, product.name)
    if not eligible:
        values = ", ".join(f"{name} = {quote_value(value).removesuffix('.0')}" for name, value in asked.items())
        raise ValueError(f"{place}: no machine for this step at {step.stage!r} accepts {values}")
    if step.per_load is None:
        if step.capacity:
            raise ValueError(f"{place}.capacity: a step done in loads needs per_load, the time of one load")
    elif lacking := [machine for machine in eligible if shop.capacity(step, machine) is None]:
        raise ValueError(f"{place}.per_load: give the size of a load as capacity, here or on {lacking[0]!r}")


def _check_machine(shop: "Shop", machine: Machine, families: Collection[str]) -> None:
    place = f"machines[{machine.name!r}]"
    if machine.initial_family:
        _known(f"{place}.initial_family", "family", [machine.initial_family], families)
    if machine.capacity:
        stage = shop.stage_of[machine.name]
        steps = [step for product in shop.products for step in product.route if step.stage == stage]
        if steps and all(step.per_load is None for step in steps):
            raise ValueError(f"{place}.capacity: no step at {stage!r} has per_load, the time of one load")


def _check_failures(shop: "Shop") -> None:
    """Hours written into a file of minutes would have a machine down for most of its life."""
    for name, machine in shop.machine.items():
        if round(shop.mean_uptime_ms(name)) < (repair := shop.repair_time_ms(name)):
            place = f"machines[{name!r}]." if machine.time_between_failures else ""
            raise ValueError(
                f"{place}time_between_failures: it is shorter than a repair of {name!r}, "
                f"{tidy_number(repair / shop.unit_ms)} {shop.time_unit}; check it against time_unit and repair_time"
            )


def _check_periods(shop: "Shop") -> None:
    for key, periods in (("overtime", shop.overtime), ("closures", shop.closures), ("maintenance", shop.maintenance)):
        for number, period in enumerate(periods, 1):
            _check_place(shop, period, place := f"{key}[{number}]")
            start, end = period.window(shop.zone)
            if end <= start:
                cause = "should be after the start" if period.end else "required, unless the start is a whole day"
                raise ValueError(f"{place}.end: {cause}")
            if key == "maintenance" and not (period.machine or period.stage):
                raise ValueError(f"{place}: name its machine or stage; [[closures]] close the whole shop")


def _check_changeovers(shop: "Shop", families: Collection[str]) -> None:
    for number, entry in enumerate(shop.changeovers, 1):
        _check_place(shop, entry, place := f"changeovers[{number}]")
        for key, names in (("from", entry.before), ("to", entry.to), ("families", entry.families)):
            _known(f"{place}.{key}", "family", names or (), families)
        _at_most_a_year(place, max([entry.time or 0, *map(max, entry.matrix or ())]) * shop.unit_ms)
    # Putting each machine's entries together shows those that contradict each other.
    for machine in shop.stage_of:
        shop.changeovers_of(machine)


def _check_place(shop: "Shop", entry: ScopedEntry, place: str) -> None:
    _known(f"{place}.stage", "stage", entry.stage or (), shop.machines_of)
    _known(f"{place}.machine", "machine", entry.machine or (), shop.stage_of)


def _at_most_a_year(place: str, length: float) -> None:
    if length > YEAR:
        raise ValueError(f"{place}: the time is longer than a year; check it against time_unit")


def _known(place: str, what: str, names: Iterable[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            raise ValueError(f"{place}: {describe_unknown(what, name, known)}")


def _once(place: str, what: str, names: Iterable[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise ValueError(f"{place}: the {what} {name!r} is named {count} times")
