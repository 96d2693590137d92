"""A stopwatch study: from a file of samples to normal and standard times, and to what they change in a shop."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from statistics import fmean

from ...shop.errors import InputError, raise_row_faults
from ...shop.messages.time_study import Formula, StepChange, TimeKey, TimeStudy, Timing
from ...shop.model import Shop
from ...shop.samples import Sample, Samples
from ...shop.values import UNIT_MS, TimeUnit
from .sample_groups import Subject, grouped


@dataclass(frozen=True)
class StudyMethod:
    """How samples become standard times. `rating` and `allowance` hold for the steps whose samples give none."""

    rating: float | None = None
    allowance: float | None = None
    sigma: int = 2
    formula: Formula = "multiply"
    keep_outliers: bool = False


def study_samples(read: Samples, options: StudyMethod, shop: Shop | None, note: Callable[[str], None]) -> TimeStudy:
    """Return the study of the samples. With a `shop`, every sample must belong to one of its steps."""
    rating = 1 if options.rating is None else options.rating
    allowance = 0 if options.allowance is None else options.allowance
    if shop and read.unit is None:
        raise InputError(
            f"{read.source}: the times have no unit, and the shop counts in {shop.time_unit}; "
            "give --time-unit s, min or h for the samples"
        )
    groups = grouped(read, shop, note)
    raise_row_faults(read.source, [fault for samples in groups.values() for fault in _second_allowance(samples)])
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


def _second_allowance(samples: Sequence[Sample]) -> Iterator[str]:
    first, *others = [sample for sample in samples if sample.allowance is not None] or samples[:1]
    if other := next((sample for sample in others if sample.allowance != first.allowance), None):
        yield f"row {other.row}: the allowance differs from that in row {first.row}, which is for the same step"


def _tell_overruled(read: Samples, options: StudyMethod, note: Callable[[str], None]) -> None:
    for field in ("rating", "allowance"):
        if getattr(options, field) is not None and any(getattr(each, field) is not None for each in read.samples):
            note(f"{read.source}: --{field} holds only for the steps that have no {field} in the file")


def _ratings(samples: Sequence[Sample], otherwise: float) -> Iterator[float]:
    """A rating holds until the step's next one. The first also holds for the samples before it."""
    rating = next((sample.rating for sample in samples if sample.rating), otherwise)
    for sample in samples:
        yield (rating := sample.rating or rating)


def _timing(
    subject: Subject, samples: Sequence[Sample], options: StudyMethod, rating: float, allowance: float
) -> Timing:
    # SciPy takes a second to load, and a fault in a file is told without it.
    from .sample_statistics import sample_statistics, tidy

    times, ratings = [sample.time for sample in samples], list(_ratings(samples, rating))
    places = [sample.place for sample in samples]
    figures, used = sample_statistics(times, places, options.sigma, keep_outliers=options.keep_outliers)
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
        speeds = [shop.machine[each["machine"] or shop.eligible_machines(step, product)[0]].speed for each in own]
        times = [each["standard_time"] * (1 if key == "setup" else by) for each, by in zip(own, speeds, strict=True)]
        new = fmean(times, [each["used"] for each in own]) * UNIT_MS[unit] / shop.unit_ms
        yield StepChange(
            product=product, step=number, stage=step.stage, key=key, old=getattr(step, key), new=float(f"{new:.6g}")
        )
