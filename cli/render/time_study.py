"""Prints the result of `flowdispatch timestudy`."""

from collections import Counter
from collections.abc import Iterator, Sequence
from math import floor, log10

from ...shop.messages.time_study import StepChange, TimeStudy, Timing
from .text import make_console, print_labelled, print_table

_TEST_TITLES = ("Samples", "Mean", "Devi-\nation", "Lower\nlimit", "Upper\nlimit", "N'", "KS p")
"""N' is the number of samples needed. KS p is the p-value of the Kolmogorov-Smirnov test for normality."""
_TIME_TITLES = ("Rating", "Normal\ntime", "Allow-\nance", "Standard\nx (1 + a)", "Standard\n/ (1 - a)")
_LABEL_BY_KEY = {"per_unit": None, "per_load": "a load", "setup": "setup"}


def print_time_study(study: TimeStudy) -> None:
    """Print the statistical tests, the standard times, the changes to the shop file, and any warnings."""
    console = make_console()
    timings = study["timings"]
    labelled_timings = list(zip(_stage_labels(timings), timings, strict=True))
    for titles, format_cells in ((_TEST_TITLES, _test_cells), (_TIME_TITLES, _time_cells)):
        rows = [(timing["product"] or "-", stage, *format_cells(timing)) for stage, timing in labelled_timings]
        print_table(console, ("Product", "Stage", *titles), rows, right=titles, gap=2)
    if study["changes"]:
        value_titles = (f"Old, {study['shop_time_unit']}", "New", "Change")
        titles = ("Product", "Step", "Stage", "Key", *value_titles)
        print_table(console, titles, map(_change_row, study["changes"]), right=("Step", *value_titles), gap=2)

    warnings = [
        (label, f"{timing['product']} at {stage}: {text}" if timing["product"] else f"{stage}: {text}")
        for stage, timing in labelled_timings
        for label, text in _warnings(timing)
    ]
    lines: list[tuple[str, str]] = [("Time unit", study["time_unit"] or "that of the samples")]
    if not any(timing["outliers"] or timing["more_needed"] for timing in timings):
        lines.append(("Tests", "no outliers, and enough samples"))
    print_labelled(console, [*lines, *warnings])


def describe_changes(study: TimeStudy) -> str:
    """Return how many times the study changes, such as "3 standard times, 1 from too few samples"."""
    count = len(study["changes"])
    text = f"{count} standard times" if count > 1 else f"{count} standard time"
    undersampled = sum(timing["more_needed"] > 0 for timing in study["timings"])
    return f"{text}, {undersampled} from too few samples" if undersampled else text


def _stage_labels(timings: Sequence[Timing]) -> list[str]:
    """Return each timing's stage, followed by whatever tells it apart from other timings at that stage."""
    steps = {(timing["product"], timing["stage"], timing["step"]) for timing in timings}
    visits = Counter((product, stage) for product, stage, _ in steps)
    labels = []
    for timing in timings:
        is_revisited = visits[timing["product"], timing["stage"]] > 1
        step = f"step {timing['step']}" if is_revisited and timing["step"] else None
        parts = (timing["stage"], step, timing["machine"], _LABEL_BY_KEY[timing["key"]])
        labels.append(", ".join(part for part in parts if part))
    return labels


def _format_time(value: float | None, timing: Timing) -> str:
    """Return a time with two decimals, or with more if the timing's mean needs them to show four digits."""
    if value is None:
        return "-"
    decimals = min(12, max(2, 3 - floor(log10(timing["mean"]))))
    return f"{value:.{decimals}f}"


def _test_cells(timing: Timing) -> Sequence[str]:
    used = timing["used"]
    normality = timing["normality"]
    return (
        str(used) if used == timing["samples"] else f"{used} of {timing['samples']}",
        _format_time(timing["mean"], timing),
        _format_time(timing["deviation"], timing),
        _format_time(timing["lower_limit"], timing),
        _format_time(timing["upper_limit"], timing),
        f"{timing['required_samples']:.2f}" if used > 1 else "-",
        f"{normality['p_value']:.3f}" if normality else "-",
    )


def _time_cells(timing: Timing) -> Sequence[str]:
    return (
        f"{timing['rating']:.4g}",
        _format_time(timing["normal_time"], timing),
        f"{100 * timing['allowance']:.4g}%",
        _format_time(timing["standard_time_multiply"], timing),
        _format_time(timing["standard_time_divide"], timing),
    )


def _change_row(change: StepChange) -> Sequence[str]:
    old = change["old"]
    new = change["new"]
    return (
        change["product"],
        str(change["step"]),
        change["stage"],
        change["key"],
        "-" if old is None else f"{old:.10g}",
        f"{new:.10g}",
        f"{new / old - 1:+.1%}" if old else "-",
    )


def _warnings(timing: Timing) -> Iterator[tuple[str, str]]:
    """Yield a label and a text for each outlier, for too few samples, and for a failed test of normality."""
    treatment = "kept" if timing["used"] == timing["samples"] else "left out"
    for outlier in timing["outliers"]:
        if outlier["time"] > outlier["upper_limit"]:
            violation = f"above {_format_time(outlier['upper_limit'], timing)}"
        else:
            violation = f"below {_format_time(outlier['lower_limit'], timing)}"
        yield "Outlier", f"{outlier['time']:.6g} in {outlier['place']} is {violation}; {treatment}"
    missing = timing["more_needed"]
    if missing:
        yield "Too few samples", f"take {missing} more, for {timing['used'] + missing} in all"
    normality = timing["normality"]
    if normality and not normality["normal"]:
        remark = "the outliers may be why" if timing["outliers"] else "the limits and N' are only rough"
        yield "Not normal", remark
