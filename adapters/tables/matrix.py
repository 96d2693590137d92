"""Builds a shop and its orders from a matrix of processing times that are already numbers."""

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
from ...shop.values import UNIT_MS, YEAR_MS, TimeUnit
from .table import plural

JobTimes = Iterable[SupportsFloat | None]
"""One job's time at each stage. None and NaN skip the stage."""

MAX_MACHINES_PER_STAGE = 1000
JOB_TOO_LONG = f"the job would take more than {MAX_ORDER_DURATION_MS // YEAR_MS} years; check --time-unit"


def make_stage(name: str, machines: int) -> Stage:
    """Return a stage whose machines are named after it: `cut-1`, `cut-2` and so on."""
    return Stage(name=name, machines=tuple(f"{name}-{number}" for number in range(1, machines + 1)))


def make_shop_and_orders(
    name: str, time_unit: TimeUnit, stages: Sequence[Stage], products: Sequence[Product]
) -> tuple[Shop, list[OrderEvent]]:
    """Return a shop that is always open, and an order of one piece for each of its products."""
    shop_name = name.encode(errors="replace").decode().strip()[:200] or "shop"
    shop = Shop(name=shop_name, time_unit=time_unit, stages=tuple(stages), products=tuple(products))
    return shop, [OrderEvent(order_id=product.name, product=product.name, quantity=1) for product in products]


def shop_from_matrix(
    times: Mapping[str, JobTimes] | Iterable[JobTimes],
    name: str,
    *,
    stages: Sequence[str] | None = None,
    machines: Sequence[int] | None = None,
    time_unit: TimeUnit = "min",
) -> tuple[Shop, list[OrderEvent]]:
    """Return a shop and its orders from a row of times for each job. Raises InputError.

    Jobs without names are J1, J2 and so on, and stages without names are M1, M2 and so on. `machines` is the number of
    machines at each stage, by default one. `name` names the shop, and the input in messages.
    """
    if time_unit not in UNIT_MS:
        raise InputError(describe_unknown("time unit", str(time_unit), UNIT_MS))
    jobs = times.items() if isinstance(times, Mapping) else ((f"J{number}", row) for number, row in enumerate(times, 1))
    rows = [(str(job), _convert_times(row, f"{name}: job {quote_value(job)}")) for job, row in jobs]
    if not rows:
        raise InputError(f"{name}: no jobs")
    if stages is None:
        _, first_row = rows[0]
        stage_names = [f"M{number}" for number in range(1, len(first_row) + 1)]
    else:
        stage_names = list(map(str, stages))
    counts = validate_machine_counts(machines, stage_names, name)
    try:
        products = [_make_product(job, row, stage_names, UNIT_MS[time_unit], name) for job, row in rows]
        return make_shop_and_orders(name, time_unit, list(map(make_stage, stage_names, counts, strict=False)), products)
    except ValidationError as error:
        raise InputError(f"{name}: {describe_validation_error(error)}") from None


def validate_machine_counts(counts: Sequence[int] | None, stages: Sequence[str], name: str) -> list[int]:
    """Return the number of machines at each stage, by default one. Raises InputError if `counts` does not fit."""
    if counts is None:
        return [1] * len(stages)
    if len(counts) != len(stages):
        raise InputError(
            f"{name}: --machines gives {len(counts)} {plural('number', len(counts))}, "
            f"but the table has {len(stages)} {plural('stage', len(stages))}: {', '.join(stages)}"
        )
    for count in counts:
        if not isinstance(count, Integral) or not 1 <= count <= MAX_MACHINES_PER_STAGE:
            raise InputError(f"--machines: {quote_value(count)} is not a count from 1 to {MAX_MACHINES_PER_STAGE}")
    return [int(count) for count in counts]


def _convert_times(times: JobTimes, place: str) -> list[float]:
    """Return one job's times as floats, with NaN for a stage that it skips."""
    if isinstance(times, str | bytes | Mapping) or not isinstance(times, Iterable):
        raise InputError(f"{place}: should be a list with a time for each stage, not {quote_value(times)}")
    row = []
    for time in times:
        try:
            if isinstance(time, str | bool):
                raise TypeError
            row.append(math.nan if time is None else float(time))
        except TypeError, ValueError, OverflowError:
            raise InputError(f"{place}: {quote_value(time)} is not a number") from None
    return row


def _make_product(job: str, row: Sequence[float], stages: Sequence[str], unit_ms: int, name: str) -> Product:
    """Return the product for one job, with a step for each stage at which it has a time."""
    place = f"{name}: job {quote_value(job)}"
    if len(row) != len(stages):
        raise InputError(f"{place}: {len(row)} times for {len(stages)} stages; None skips a stage")
    steps = [(stage, time) for stage, time in zip(stages, row, strict=True) if not math.isnan(time)]
    if not steps:
        raise InputError(f"{place}: the job has no time at any stage")
    for stage, time in steps:
        if time < 0:
            raise InputError(f"{place}, stage {quote_value(stage)}: {time:g} is negative")
    if sum(time for _, time in steps) * unit_ms > MAX_ORDER_DURATION_MS:
        raise InputError(f"{place}: {JOB_TOO_LONG}")
    return Product(name=job, route=tuple(Step(stage=stage, per_unit=time) for stage, time in steps))
