"""Times that are numbers already, a row for each job, as a shop and its orders."""

import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import SupportsFloat

from pydantic import ValidationError

from ...shop.definitions import Product, Stage, Step
from ...shop.errors import InputError, describe_unknown, describe_validation_error, quote_value
from ...shop.events import OrderEvent
from ...shop.model import Shop
from ...shop.transitions.orders import MAX_ORDER_DURATION_MS
from ...shop.values import UNIT_MS, YEAR, TimeUnit

JobTimes = Iterable[SupportsFloat | None]
"""One job's time at each stage. None and NaN skip the stage."""

MAX_MACHINES_PER_STAGE = 1000


def stage_of(name: str, machines: int) -> Stage:
    return Stage(name=name, machines=tuple(f"{name}-{n + 1}" for n in range(machines)))


def shop_of(
    name: str, time_unit: TimeUnit, stages: Sequence[Stage], products: Sequence[Product]
) -> tuple[Shop, list[OrderEvent]]:
    """A shop that is always open, with one order for each product."""
    title = name.encode(errors="replace").decode().strip()[:200] or "shop"
    shop = Shop(name=title, time_unit=time_unit, stages=tuple(stages), products=tuple(products))
    return shop, [OrderEvent(order_id=product.name, product=product.name, quantity=1) for product in products]


def shop_from_matrix(
    times: Mapping[str, JobTimes] | Iterable[JobTimes],
    name: str,
    *,
    stages: Sequence[str] | None = None,
    machines: Sequence[int] | None = None,
    time_unit: TimeUnit = "min",
) -> tuple[Shop, list[OrderEvent]]:
    """Jobs without names are J1, J2 and so on, and stages M1, M2 and so on."""
    if time_unit not in UNIT_MS:
        raise InputError(describe_unknown("time unit", str(time_unit), UNIT_MS))
    named = times.items() if isinstance(times, Mapping) else ((f"J{n}", row) for n, row in enumerate(times, 1))
    rows = [(str(job), _row(row, f"{name}: job {quote_value(job)}")) for job, row in named]
    if not rows:
        raise InputError(f"{name}: no jobs")
    titles = [f"M{n + 1}" for n in range(len(rows[0][1]))] if stages is None else list(map(str, stages))
    counts = machine_counts(machines, titles, name)
    try:
        products = [_product(job, row, titles, UNIT_MS[time_unit], name) for job, row in rows]
        return shop_of(name, time_unit, list(map(stage_of, titles, counts)), products)
    except ValidationError as error:
        raise InputError(f"{name}: {describe_validation_error(error)}") from None


def machine_counts(counts: Sequence[int] | None, stages: Sequence[str], name: str) -> list[int]:
    if counts is None:
        return [1] * len(stages)
    if len(counts) != len(stages):
        raise InputError(
            f"{name}: --machines gives {len(counts)} number{'s' * (len(counts) != 1)}, "
            f"but the table has {len(stages)} stage{'s' * (len(stages) != 1)}: {', '.join(stages)}"
        )
    for count in counts:
        if not isinstance(count, Integral) or not 1 <= count <= MAX_MACHINES_PER_STAGE:
            raise InputError(f"--machines: {quote_value(count)} is not a count from 1 to {MAX_MACHINES_PER_STAGE}")
    return [int(count) for count in counts]


def _row(times: JobTimes, place: str) -> list[float]:
    if isinstance(times, str | bytes | Mapping) or not isinstance(times, Iterable):
        raise InputError(f"{place}: should be a list with a time for each stage, not {quote_value(times)}")
    row = []
    for time in times:
        try:
            if isinstance(time, str | bool):
                raise TypeError
            row.append(math.nan if time is None else float(time))
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"{place}: {quote_value(time)} is not a number") from None
    return row


def _product(job: str, row: Sequence[float], stages: Sequence[str], unit: int, name: str) -> Product:
    place = f"{name}: job {quote_value(job)}"
    if len(row) != len(stages):
        raise InputError(f"{place}: {len(row)} times for {len(stages)} stages; None skips a stage")
    steps = [(stage, time) for stage, time in zip(stages, row, strict=True) if not math.isnan(time)]
    if not steps:
        raise InputError(f"{place}: the job has no time at any stage")
    for stage, time in steps:
        if time < 0:
            raise InputError(f"{place}, stage {quote_value(stage)}: {time:g} is negative")
    if sum(time for _, time in steps) * unit > MAX_ORDER_DURATION_MS:
        raise InputError(
            f"{place}: the job would take more than {MAX_ORDER_DURATION_MS // YEAR} years; check --time-unit"
        )
    return Product(name=job, route=tuple(Step(stage=stage, per_unit=time) for stage, time in steps))
