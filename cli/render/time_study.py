"""A stopwatch study for people to read."""

from collections import Counter
from collections.abc import Iterator, Sequence
from math import floor, log10

from rich.console import Console

from ...shop.messages.time_study import StepChange, TimeStudy, Timing
from .text import print_lines, print_table

_TESTS = ("Samples", "Mean", "Devi-\nation", "Lower\nlimit", "Upper\nlimit", "N'", "KS p")
_TIMES = ("Rating", "Normal\ntime", "Allow-\nance", "Standard\nx (1 + a)", "Standard\n/ (1 - a)")
_WHAT = {"per_unit": None, "per_load": "a load", "setup": "setup"}


def print_time_study(study: TimeStudy) -> None:
    console, timings = Console(highlight=False), study["timings"]
    visits = Counter(place[:2] for place in {(each["product"], each["stage"], each["step"]) for each in timings})
    names = [(each["product"], _stage(each, again=visits[each["product"], each["stage"]] > 1)) for each in timings]
    for titles, figures in ((_TESTS, _tests), (_TIMES, _times)):
        rows = ((*name, *figures(each)) for name, each in zip(names, timings, strict=True))
        print_table(console, ("Product", "Stage", *titles), rows, right=titles, gap=2)
    if study["changes"]:
        titles = ("Product", "Step", "Stage", "Key", f"Old, {study['shop_time_unit']}", "New", "Change")
        print_table(console, titles, map(_change, study["changes"]), right=(titles[1], *titles[4:]), gap=2)
    remarks = [
        (label, f"{product} at {stage}: {text}")
        for (product, stage), each in zip(names, timings, strict=True)
        for label, text in _remarks(each)
    ]
    sound = [("Tests", "no outliers, and enough samples")] * all(label == "Not normal" for label, _ in remarks)
    print_lines(console, [("Time unit", study["time_unit"] or "that of the samples"), *sound, *remarks])


def _stage(timing: Timing, *, again: bool) -> str:
    """With whatever else tells it from the others."""
    step = f"step {timing['step']}" if again and timing["step"] else None
    return ", ".join(filter(None, (timing["stage"], step, timing["machine"], _WHAT[timing["key"]])))


def _time(value: float | None, timing: Timing) -> str:
    """Two decimals, or enough for four digits of the mean."""
    return "-" if value is None else f"{value:.{min(12, max(2, 3 - floor(log10(timing['mean']))))}f}"


def _tests(timing: Timing) -> Sequence[str]:
    used, samples, normality = timing["used"], timing["samples"], timing["normality"]
    times = timing["mean"], timing["deviation"], timing["lower_limit"], timing["upper_limit"]
    return (
        str(used) if used == samples else f"{used} of {samples}",
        *(_time(each, timing) for each in times),
        f"{timing['required_samples']:.2f}" if used > 1 else "-",
        f"{normality['p_value']:.3f}" if normality else "-",
    )


def _times(timing: Timing) -> Sequence[str]:
    return (
        f"{timing['rating']:.4g}",
        _time(timing["normal_time"], timing),
        f"{100 * timing['allowance']:.4g}%",
        _time(timing["standard_time_multiply"], timing),
        _time(timing["standard_time_divide"], timing),
    )


def _change(change: StepChange) -> Sequence[str]:
    old, new = change["old"], change["new"]
    figures = "-" if old is None else f"{old:.10g}", f"{new:.10g}", f"{new / old - 1:+.1%}" if old else "-"
    return change["product"], str(change["step"]), change["stage"], change["key"], *figures


def _remarks(timing: Timing) -> Iterator[tuple[str, str]]:
    fate = "kept" if timing["used"] == timing["samples"] else "left out"
    for each in timing["outliers"]:
        high = each["time"] > each["upper_limit"]
        limit = f"above {_time(each['upper_limit'], timing)}" if high else f"below {_time(each['lower_limit'], timing)}"
        yield "Outlier", f"{each['time']:.6g} in {each['place']} is {limit}; {fate}"
    if more := timing["more_needed"]:
        yield "Too few samples", f"take {more} more, for {timing['used'] + more} in all"
    if (normality := timing["normality"]) and not normality["normal"]:
        remark = "the outliers may be why" if timing["outliers"] else "the limits and N' are only rough"
        yield "Not normal", remark
