"""Evaluates a stopwatch study: from samples to normal and standard times, and to the changes that they mean."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from statistics import fmean

from ...shop.errors import InputError, raise_row_faults
from ...shop.messages.time_study import Formula, StepChange, TimeKey, TimeStudy, Timing
from ...shop.model import Shop
from ...shop.samples import Sample, Samples
from ...shop.values import UNIT_MS, TimeUnit
from .rounding import round_significant, trim_float_error
from .sample_groups import Subject, group_samples


@dataclass(frozen=True)
class StudyMethod:
    """How samples become standard times. `rating` and `allowance` hold for the steps whose samples give none."""

    rating: float | None = None
    allowance: float | None = None
    sigma: int = 2
    formula: Formula = "multiply"
    keep_outliers: bool = False


def study_samples(table: Samples, method: StudyMethod, shop: Shop | None, note: Callable[[str], None]) -> TimeStudy:
    """Return the study of the samples. `note` receives remarks for the user.

    With a `shop`, every sample must belong to one of its steps. Raise InputError for faulty samples.
    """
    if shop and table.unit is None:
        raise InputError(
            f"{table.source}: the times have no unit, and the shop counts in {shop.time_unit}; "
            "give --time-unit s, min or h for the samples"
        )
    groups = group_samples(table, shop, note)
    conflicts = map(_find_allowance_conflict, groups.values())
    raise_row_faults(table.source, [conflict for conflict in conflicts if conflict])
    _note_overridden_options(table, method, note)
    timings = [_evaluate_subject(subject, samples, method) for subject, samples in groups.items()]
    return TimeStudy(
        time_unit=table.unit,
        sigma=method.sigma,
        formula=method.formula,
        timings=timings,
        shop_time_unit=shop.time_unit if shop else None,
        changes=list(_step_changes(timings, table.unit, shop)) if shop and table.unit else [],
    )


def _find_allowance_conflict(samples: Sequence[Sample]) -> str | None:
    """Describe the first of a subject's samples that gives another allowance than an earlier one, or return None."""
    with_allowance = [sample for sample in samples if sample.allowance is not None]
    for sample in with_allowance:
        first = with_allowance[0]
        if sample.allowance != first.allowance:
            return f"row {sample.row}: the allowance differs from that in row {first.row}, which is for the same step"
    return None


def _note_overridden_options(table: Samples, method: StudyMethod, note: Callable[[str], None]) -> None:
    """Tell the user if the file has its own ratings or allowances, which come before the options."""
    for name in ("rating", "allowance"):
        if getattr(method, name) is not None and any(getattr(sample, name) is not None for sample in table.samples):
            note(f"{table.source}: --{name} holds only for the steps that have no {name} in the file")


def _ratings(samples: Sequence[Sample], default: float) -> Iterator[float]:
    """Yield each sample's rating. One holds until the next, and the first also holds for the samples before it."""
    rating = next((sample.rating for sample in samples if sample.rating), default)
    for sample in samples:
        rating = sample.rating or rating
        yield rating


def _evaluate_subject(subject: Subject, samples: Sequence[Sample], method: StudyMethod) -> Timing:
    """Return the statistics, the normal time and the standard time of one subject."""
    # SciPy takes a second to load, and a fault in a file is reported without it.
    from .sample_statistics import sample_statistics

    times = [sample.time for sample in samples]
    places = [sample.place for sample in samples]
    statistics, used = sample_statistics(times, places, method.sigma, keep_outliers=method.keep_outliers)
    ratings = list(_ratings(samples, 1 if method.rating is None else method.rating))
    normal_time = fmean(times[index] * ratings[index] for index in used)
    default_allowance = 0 if method.allowance is None else method.allowance
    allowance = next((sample.allowance for sample in samples if sample.allowance is not None), default_allowance)
    standard_times = {
        "multiply": trim_float_error(normal_time * (1 + allowance)),
        "divide": trim_float_error(normal_time / (1 - allowance)),
    }
    return Timing(
        product=subject.product,
        stage=subject.stage,
        step=subject.step,
        machine=subject.machine,
        key=subject.key or "per_unit",
        **statistics,
        rating=trim_float_error(normal_time / fmean(times[index] for index in used)),
        allowance=allowance,
        normal_time=trim_float_error(normal_time),
        standard_time=standard_times[method.formula],
        standard_time_multiply=standard_times["multiply"],
        standard_time_divide=standard_times["divide"],
    )


def _step_changes(timings: Sequence[Timing], unit: TimeUnit, shop: Shop) -> Iterator[StepChange]:
    """Yield the new value of each key of the shop file that was timed.

    The file's times are for speed 1, except for setups. Timings from several machines are weighted by their samples.
    """
    by_value: dict[tuple[str, int, TimeKey], list[Timing]] = {}
    for timing in timings:
        assert timing["step"] is not None
        by_value.setdefault((timing["product"], timing["step"], timing["key"]), []).append(timing)
    for (product, number, key), value_timings in by_value.items():
        step = shop.product[product].route[number - 1]
        times = []
        for timing in value_timings:
            machine = timing["machine"] or shop.eligible_machines(step, product)[0]
            speed = 1 if key == "setup" else shop.machine[machine].speed
            times.append(timing["standard_time"] * speed)
        new = fmean(times, [timing["used"] for timing in value_timings]) * UNIT_MS[unit] / shop.unit_ms
        yield StepChange(
            product=product,
            step=number,
            stage=step.stage,
            key=key,
            old=getattr(step, key),
            new=round_significant(new, 6),
        )
