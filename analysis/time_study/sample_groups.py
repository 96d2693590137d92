"""Groups stopwatch samples by what was timed: which step of which product, and a piece, a load or a setup.

The helpers raise ValueError for a sample that does not fit. `group_samples` reports all such faults together.
"""

import unicodedata
from collections.abc import Callable, Collection
from typing import NamedTuple

from ...shop.errors import describe_unknown, quote_value, raise_row_faults
from ...shop.messages.time_study import TimeKey
from ...shop.model import Shop, count_lots
from ...shop.product_names import ProductMatcher
from ...shop.samples import Sample, Samples
from ..formatting import pluralise

_Spellings = dict[tuple[str, str], list[str]]
"""For each kind of name and normalised name, the spellings in the order in which they were met."""


class Subject(NamedTuple):
    """What a sample is a time of. `step` counts from 1, and is always known once the subject is matched to a shop."""

    product: str
    stage: str
    step: int | None
    machine: str | None
    key: TimeKey | None


def group_samples(table: Samples, shop: Shop | None, note: Callable[[str], None]) -> dict[Subject, list[Sample]]:
    """Return the samples of each subject in the file's order, with their times for one piece or one load.

    Raise InputError if any sample does not fit. `note` is told about spellings that are taken for the same name.
    """
    subjects: dict[Subject, Subject | None] = {}  # From the subject as written; None if that is faulty.
    groups: dict[Subject, list[Sample]] = {}
    spellings: _Spellings = {}
    products = ProductMatcher(shop.product if shop else ())
    faults = []
    for sample in table.samples:
        written = Subject(sample.product, sample.stage, sample.step, sample.machine, sample.key)
        try:
            if written not in subjects:
                subjects[written] = None  # A faulty subject is reported only for its first row.
                subjects[written] = (
                    _match_to_shop(written, shop, products) if shop else _unify_spelling(written, spellings)
                )
            if subject := subjects[written]:
                time = sample.time / _units_timed(sample, subject, shop)
                groups.setdefault(subject, []).append(sample._replace(time=time))
        except ValueError as error:
            faults.append(f"row {sample.row}: {error}")
    raise_row_faults(table.source, list(dict.fromkeys(faults)))
    for (kind, _), (first, *others) in spellings.items():
        if others:
            note(f"{table.source}: taking {', '.join(map(quote_value, others))} for the {kind} {quote_value(first)}")
    return groups


def _unify_spelling(written: Subject, spellings: _Spellings) -> Subject:
    """Return a subject with each name as it was first spelt in the file, and add its names to `spellings`."""

    def first_spelling(kind: str, name: str) -> str:
        normalised = " ".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")
        variants = spellings.setdefault((kind, normalised), [])
        if name not in variants:
            variants.append(name)
        return variants[0]

    machine = written.machine and first_spelling("machine", written.machine)
    product = first_spelling("product", written.product)
    stage = first_spelling("stage", written.stage)
    return Subject(product, stage, written.step, machine, written.key or "per_unit")


def _match_name(kind: str, name: str, known: Collection[str]) -> str:
    """Return the shop's name for a stage or a machine, which may be spelt as loosely as a product."""
    match = ProductMatcher(known).find(name)
    if match is None:
        raise ValueError(describe_unknown(kind, name, known))
    return match


def _match_to_shop(written: Subject, shop: Shop, products: ProductMatcher) -> Subject:
    """Return a subject in the shop's own names. It must stand for exactly one value of the shop file."""
    product = products.read(written.product) if written.product else ""
    machine = written.machine and _match_name("machine", written.machine, shop.stage_of)
    stage = written.stage
    if stage not in shop.machines_of and stage in shop.stage_of:
        # The column for the stage names a machine.
        machine = machine or stage
        stage = shop.stage_of[stage]
    stage = _match_name("stage", stage, shop.machines_of)
    product = product or _find_only_product(shop, stage)
    number = _step_number(shop, product, stage, written.step)
    step = shop.product[product].route[number - 1]

    label = f"{product!r} at {stage}"
    if written.key is None and step.per_unit and step.per_load:
        raise ValueError(f"{label} has a per_unit and a per_load; say which was timed in a column 'per': unit or load")
    key = written.key or ("per_unit" if step.per_load is None or step.per_unit else "per_load")
    eligible = shop.eligible_machines(step, product)
    if machine and machine not in eligible:
        raise ValueError(f"{machine!r} cannot do {label}; {', '.join(eligible)} can")
    if not machine and key != "setup" and len({shop.machine[each].speed for each in eligible}) > 1:
        raise ValueError(f"the machines for {label} differ in speed; name the one that was timed in a column 'machine'")
    if key == "per_load" and not all(shop.capacity(step, each) for each in eligible):
        raise ValueError(f"{label} is not done in loads; give the step or its machines a capacity first")
    return Subject(product, stage, number, machine, key)


def _find_only_product(shop: Shop, stage: str) -> str:
    """Return the product for a sample that names none. That is possible if only one product visits the stage."""
    names = [product.name for product in shop.products if any(step.stage == stage for step in product.route)]
    if len(names) != 1:
        raise ValueError(f"{len(names)} products visit {stage}; name the one that was timed in a column 'product'")
    return names[0]


def _step_number(shop: Shop, product: str, stage: str, stated: int | None) -> int:
    """Return the number of the step at a stage. It must be stated if the route visits the stage more than once."""
    numbers = [number for number, step in enumerate(shop.product[product].route, 1) if step.stage == stage]
    if not numbers:
        raise ValueError(f"the route of {product!r} does not visit {stage}")
    visits = f"{product!r} visits {stage} in {pluralise('step', len(numbers))} {' and '.join(map(str, numbers))}"
    if stated is None and len(numbers) > 1:
        raise ValueError(f"{visits}; say which was timed in a column 'step'")
    if stated not in (None, *numbers):
        raise ValueError(f"{visits}, not in step {stated}")
    return stated or numbers[0]


def _units_timed(sample: Sample, subject: Subject, shop: Shop | None) -> float:
    """Return how many pieces or loads a sample spans."""
    if sample.quantity is None or subject.key == "setup":
        return 1
    if subject.key == "per_unit":
        return sample.quantity
    if shop is None or subject.step is None:
        raise ValueError("only the shop file tells how many loads that quantity makes; give --shop")
    step = shop.product[subject.product].route[subject.step - 1]
    machines = [subject.machine] if subject.machine else shop.eligible_machines(step, subject.product)
    loads = {count_lots(sample.quantity, shop.capacity(step, machine) or sample.quantity) for machine in machines}
    if len(loads) > 1:
        raise ValueError("the loads of that quantity differ by machine; name the one timed in a column 'machine'")
    return loads.pop()
