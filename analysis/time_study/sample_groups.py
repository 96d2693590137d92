"""What each stopwatch sample is a time of: which step of which product, and a piece, a load or a setup."""

import unicodedata
from collections.abc import Callable, Collection
from typing import NamedTuple

from ...shop.errors import describe_unknown, quote_value, raise_row_faults
from ...shop.messages.time_study import TimeKey
from ...shop.model import Shop, count_lots
from ...shop.product_names import ProductMatcher
from ...shop.samples import Sample, Samples

_Spellings = dict[tuple[str, str], list[str]]


class Subject(NamedTuple):
    """`step` counts from 1. With a shop it is always known."""

    product: str
    stage: str
    step: int | None
    machine: str | None
    key: TimeKey | None


def grouped(read: Samples, shop: Shop | None, note: Callable[[str], None]) -> dict[Subject, list[Sample]]:
    """The samples of each subject, in the file's order, with their times for one piece or one load."""
    subjects: dict[Subject, Subject | None] = {}
    groups: dict[Subject, list[Sample]] = {}
    spellings: _Spellings = {}
    products, faults = ProductMatcher(shop.product if shop else ()), []
    for sample in read.samples:
        written = Subject(sample.product, sample.stage, sample.step, sample.machine, sample.key)
        if written not in subjects:
            try:
                subjects[written] = _in_shop(written, shop, products) if shop else _as_first_spelt(written, spellings)
            except ValueError as error:
                subjects[written] = None
                faults.append(f"row {sample.row}: {error}")
        if subject := subjects[written]:
            try:
                time = sample.time / _count(sample, subject, shop)
            except ValueError as error:
                faults.append(f"row {sample.row}: {error}")
            else:
                groups.setdefault(subject, []).append(sample._replace(time=time))
    raise_row_faults(read.source, list(dict.fromkeys(faults)))
    for (what, _), (first, *others) in spellings.items():
        if others:
            note(f"{read.source}: taking {', '.join(map(quote_value, others))} for the {what} {quote_value(first)}")
    return groups


def _as_first_spelt(written: Subject, spellings: _Spellings) -> Subject:
    def spelt(what: str, name: str) -> str:
        bare = " ".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")
        alike = spellings.setdefault((what, bare), [])
        if name not in alike:
            alike.append(name)
        return alike[0]

    machine = written.machine and spelt("machine", written.machine)
    product, stage = spelt("product", written.product), spelt("stage", written.stage)
    return Subject(product, stage, written.step, machine, written.key or "per_unit")


def _known(what: str, name: str, known: Collection[str]) -> str:
    """Stages and machines may be spelt as loosely as products."""
    if (found := ProductMatcher(known).find(name)) is None:
        raise ValueError(describe_unknown(what, name, known))
    return found


def _in_shop(written: Subject, shop: Shop, products: ProductMatcher) -> Subject:
    product = products.read(written.product)
    stage, machine = written.stage, written.machine and _known("machine", written.machine, shop.stage_of)
    if stage not in shop.machines_of and stage in shop.stage_of:
        stage, machine = shop.stage_of[stage], machine or stage
    stage = _known("stage", stage, shop.machines_of)
    number = _visit(shop, product, stage, written.step)
    step, named = shop.product[product].route[number - 1], f"{product!r} at {stage}"
    if written.key is None and step.per_unit and step.per_load:
        raise ValueError(f"{named} has a per_unit and a per_load; say which was timed in a column 'per': unit or load")
    key = written.key or ("per_unit" if step.per_load is None or step.per_unit else "per_load")
    eligible = shop.eligible_machines(step, product)
    if machine and machine not in eligible:
        raise ValueError(f"{machine!r} cannot do {named}; {', '.join(eligible)} can")
    if not machine and key != "setup" and len({shop.machine[each].speed for each in eligible}) > 1:
        raise ValueError(f"the machines for {named} differ in speed; name the one that was timed in a column 'machine'")
    if key == "per_load" and not all(shop.capacity(step, each) for each in eligible):
        raise ValueError(f"{named} is not done in loads; give the step or its machines a capacity first")
    return Subject(product, stage, number, machine, key)


def _visit(shop: Shop, product: str, stage: str, stated: int | None) -> int:
    visits = [number for number, step in enumerate(shop.product[product].route, 1) if step.stage == stage]
    listed = " and ".join(map(str, visits))
    if not visits:
        raise ValueError(f"the route of {product!r} does not visit {stage}")
    if stated is None and len(visits) > 1:
        raise ValueError(f"{product!r} visits {stage} in steps {listed}; say which was timed in a column 'step'")
    if stated not in (None, *visits):
        raise ValueError(f"{product!r} visits {stage} in step{'s' * (len(visits) > 1)} {listed}, not in step {stated}")
    return stated or visits[0]


def _count(sample: Sample, subject: Subject, shop: Shop | None) -> float:
    """How many pieces or loads a sample spans."""
    if sample.quantity is None or subject.key == "setup":
        return 1
    if subject.key == "per_unit":
        return sample.quantity
    if shop is None or subject.step is None:
        raise ValueError("only the shop file tells how many loads that quantity makes; give --shop")
    step = shop.product[subject.product].route[subject.step - 1]
    machines = [subject.machine] if subject.machine else shop.eligible_machines(step, subject.product)
    counts = {count_lots(sample.quantity, shop.capacity(step, machine) or sample.quantity) for machine in machines}
    if len(counts) > 1:
        raise ValueError("the loads of that quantity differ by machine; name the one timed in a column 'machine'")
    return counts.pop()
