"""A stopwatch study of a CSV or xlsx file: reads the samples and the typed options, and hands them to the analysis."""

from collections.abc import Callable
from dataclasses import dataclass

from flowdispatch.adapters.durations import Clock
from flowdispatch.adapters.factors import allowance_of, rating_of
from flowdispatch.adapters.samples import parse_samples
from flowdispatch.adapters.tables import TableOptions
from flowdispatch.adapters.text import Note, unheard
from flowdispatch.daemon.times.stopwatch import StudyMethod, study_samples
from flowdispatch.shop.errors import InputError
from flowdispatch.shop.findings import Formula, TimeStudy
from flowdispatch.shop.model import Shop
from flowdispatch.shop.values import TimeUnit


@dataclass(frozen=True)
class StudyOptions:
    """Each is a command-line option of the same name. `rating` and `allowance` are as typed."""

    rating: str | None = None
    allowance: str | None = None
    sigma: int = 2
    formula: Formula = "multiply"
    keep_outliers: bool = False
    time_unit: TimeUnit | None = None
    clock: Clock | None = None


def time_study(
    data: bytes,
    name: str,
    options: StudyOptions | None = None,
    table: TableOptions | None = None,
    shop: Shop | None = None,
    note: Note = unheard,
) -> TimeStudy:
    """The study of a CSV or xlsx file. With a `shop`, every sample must belong to one of its steps."""
    options = options or StudyOptions()
    method = StudyMethod(
        rating=_parse_option("--rating", options.rating, rating_of),
        allowance=_parse_option("--allowance", options.allowance, allowance_of),
        sigma=options.sigma,
        formula=options.formula,
        keep_outliers=options.keep_outliers,
    )
    if options.sigma not in (2, 3):
        raise InputError(f"--sigma: should be 2 or 3, not {options.sigma}")
    samples = parse_samples(
        data,
        name,
        time_unit=options.time_unit,
        clock=options.clock,
        options=table,
        note=note,
        expected=[*shop.product, *shop.machines_of] if shop else (),
    )
    return study_samples(samples, method, shop, note)


def _parse_option(flag: str, text: str | None, parse: Callable[[str], float]) -> float | None:
    try:
        return None if text is None else parse(text)
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None
