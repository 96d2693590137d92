"""A stopwatch study: from a file of samples to normal and standard times, and to what they change in a shop."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from statistics import fmean

from flowdispatch.adapters.durations import Clock
from flowdispatch.adapters.factors import allowance_of, rating_of
from flowdispatch.adapters.samples import Sample, Samples, parse_samples
from flowdispatch.adapters.tables import TableOptions
from flowdispatch.adapters.text import Note, unheard
from flowdispatch.daemon.times.subjects import Subject, grouped
from flowdispatch.shop.errors import InputError
from flowdispatch.shop.findings import Formula, StepChange, TimeKey, TimeStudy, Timing
from flowdispatch.shop.model import Shop
from flowdispatch.shop.values import UNIT_MS, TimeUnit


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
    rating = _option("--rating", options.rating, rating_of, 1)
    allowance = _option("--allowance", options.allowance, allowance_of, 0)
    if options.sigma not in (2, 3):
        raise InputError(f"--sigma: should be 2 or 3, not {options.sigma}")
    read = parse_samples(
        data,
        name,
        time_unit=options.time_unit,
        clock=options.clock,
        options=table,
        note=note,
        expected=[*shop.product, *shop.machines_of] if shop else (),
    )
    if shop and read.unit is None:
        raise InputError(
            f"{read.table.name}: the times have no unit, and the shop counts in {shop.time_unit}; "
            "give --time-unit s, min or h for the samples"
        )
    groups = grouped(read, shop, note)
    read.table.refuse([fault for samples in groups.values() for fault in _second_allowance(samples)])
    _tell_overruled(read, options, note)
    timings = [_timing(subject, samples, options, rating, allowance) for subject, samples in groups.items()]
    return TimeStudy(
        time_unit=read.unit,
        sigma=options.sigma,
        formula=options.formula,
        timings=timings,
        shop_time_unit=shop.time_unit if shop else None,
        changes=list(_changes(timings, read.unit, shop)) if shop and read.unit else [],
    )


def _option(flag: str, text: str | None, read: Callable[[str], float], default: float) -> float:
    try:
        return default if text is None else read(text)
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None


def _second_allowance(samples: Sequence[Sample]) -> Iterator[str]:
    first, *others = [sample for sample in samples if sample.allowance is not None] or samples[:1]
    if other := next((sample for sample in others if sample.allowance != first.allowance), None):
        yield f"row {other.row}: the allowance differs from that in row {first.row}, which is for the same step"


def _tell_overruled(read: Samples, options: StudyOptions, note: Note) -> None:
    for field in ("rating", "allowance"):
        if getattr(options, field) is not None and any(getattr(each, field) is not None for each in read.samples):
            note(f"{read.table.name}: --{field} holds only for the steps that have no {field} in the file")


def _ratings(samples: Sequence[Sample], otherwise: float) -> Iterator[float]:
    """A rating holds until the step's next one. The first also holds for the samples before it."""
    rating = next((sample.rating for sample in samples if sample.rating), otherwise)
    for sample in samples:
        yield (rating := sample.rating or rating)


def _timing(
    subject: Subject, samples: Sequence[Sample], options: StudyOptions, rating: float, allowance: float
) -> Timing:
    # SciPy takes a second to load, and a fault in a file is told without it.
    from flowdispatch.daemon.times.statistics import statistics_of, tidy

    times, ratings = [sample.time for sample in samples], list(_ratings(samples, rating))
    places = [sample.place for sample in samples]
    figures, used = statistics_of(times, places, options.sigma, keep_outliers=options.keep_outliers)
    normal = fmean(times[each] * ratings[each] for each in used)
    allowance = next((sample.allowance for sample in samples if sample.allowance is not None), allowance)
    standard = {"multiply": tidy(normal * (1 + allowance)), "divide": tidy(normal / (1 - allowance))}
    return Timing(
        product=subject.product,
        stage=subject.stage,
        step=subject.step,
        machine=subject.machine,
        key=subject.key or "per_unit",
        **figures,
        rating=tidy(normal / fmean(times[each] for each in used)),
        allowance=allowance,
        normal_time=tidy(normal),
        standard_time=standard[options.formula],
        standard_time_multiply=standard["multiply"],
        standard_time_divide=standard["divide"],
    )


def _changes(timings: Sequence[Timing], unit: TimeUnit, shop: Shop) -> Iterator[StepChange]:
    """A shop file's times are for speed 1. What was timed on several machines counts by its samples."""
    found: dict[tuple[str, int, TimeKey], list[Timing]] = {}
    for timing in timings:
        assert timing["step"] is not None
        found.setdefault((timing["product"], timing["step"], timing["key"]), []).append(timing)
    for (product, number, key), own in found.items():
        step = shop.product[product].route[number - 1]
        speeds = [shop.machine[each["machine"] or shop.eligible(step, product)[0]].speed for each in own]
        times = [each["standard_time"] * (1 if key == "setup" else by) for each, by in zip(own, speeds, strict=True)]
        new = fmean(times, [each["used"] for each in own]) * UNIT_MS[unit] / shop.unit
        yield StepChange(
            product=product, step=number, stage=step.stage, key=key, old=getattr(step, key), new=float(f"{new:.6g}")
        )
