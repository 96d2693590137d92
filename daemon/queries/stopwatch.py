"""Runs a stopwatch study on a CSV or xlsx file: parses the samples and the options, and calls the analysis."""

from collections.abc import Callable
from dataclasses import dataclass

from ...adapters.files.text import NoteCallback, ignore_note
from ...adapters.tables.durations import ClockFormat
from ...adapters.tables.factors import parse_allowance, parse_rating
from ...adapters.tables.samples import parse_samples
from ...adapters.tables.table import TableOptions
from ...analysis.time_study.stopwatch import StudyMethod, study_samples
from ...shop.errors import InputError
from ...shop.messages.time_study import Formula, TimeStudy
from ...shop.model import Shop
from ...shop.values import TimeUnit


@dataclass(frozen=True)
class StudyOptions:
    """The options of a study, named as on the command line. `rating` and `allowance` are the text as it was typed."""

    rating: str | None = None
    allowance: str | None = None
    sigma: int = 2
    formula: Formula = "multiply"
    keep_outliers: bool = False
    time_unit: TimeUnit | None = None
    clock: ClockFormat | None = None


def study_stopwatch_file(
    data: bytes,
    name: str,
    options: StudyOptions | None = None,
    table: TableOptions | None = None,
    shop: Shop | None = None,
    note: NoteCallback = ignore_note,
) -> TimeStudy:
    """Return the study of a CSV or xlsx file, or raise InputError.

    With a `shop`, every sample must belong to one of its steps. `note` is told how the file was read.
    """
    options = options or StudyOptions()
    method = StudyMethod(
        rating=_parse_option("--rating", options.rating, parse_rating),
        allowance=_parse_option("--allowance", options.allowance, parse_allowance),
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
    """Parse an option if it was given. A fault becomes an InputError that names the flag."""
    try:
        return None if text is None else parse(text)
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None
