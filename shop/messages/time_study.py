"""Defines the results of a time study, from stopwatch samples or from the machines' reports."""

from typing import Literal, TypedDict

from ..values import TimeUnit

Formula = Literal["multiply", "divide"]
"""The standard time is normal * (1 + allowance), or normal / (1 - allowance)."""
TimeKey = Literal["per_unit", "per_load", "setup"]


class ValueChange(TypedDict):
    """A proposed value for one key of the shop file.

    `old` is the value in force, which may be a default, or null if there is none.
    """

    key: str
    old: float | None
    new: float


class Normality(TypedDict):
    """The result of a Kolmogorov-Smirnov test for a normal distribution.

    `p_value` allows for the mean and deviation being estimated from the samples; `p_value_classic` does not.
    """

    statistic: float
    p_value: float
    p_value_classic: float
    normal: bool


class Outlier(TypedDict):
    """A sample outside the control limits, which was left out.

    `place` is its cell in the table, or its order. The limits are those of the round of the test that found it.
    """

    place: str
    time: float
    lower_limit: float
    upper_limit: float


class Statistics(TypedDict):
    """The statistics of a set of measured times.

    The figures come from `used` of the `samples`; the others are outliers. `required_samples` is the number of samples
    needed (N'), and `more_needed` is 0 if there are enough. A single sample has no deviation and no limits. The
    normality test needs four samples that are not all equal.
    """

    samples: int
    used: int
    mean: float
    deviation: float | None
    lower_limit: float | None
    upper_limit: float | None
    outliers: list[Outlier]
    normality: Normality | None
    required_samples: float
    more_needed: int


class Timing(Statistics):
    """The standard time of one product at one stage, from stopwatch samples.

    `step` counts from 1. `key` says what was timed.
    """

    product: str
    stage: str
    step: int | None
    machine: str | None
    key: TimeKey
    rating: float
    allowance: float
    normal_time: float
    standard_time: float
    standard_time_multiply: float
    standard_time_divide: float


class StepChange(ValueChange):
    """A proposed time for one step of a product, in the shop's time unit and for a machine of speed 1."""

    product: str
    step: int
    stage: str


class TimeStudy(TypedDict):
    """The result of a stopwatch study.

    `time_unit` is the unit of the `timings`, if it is known. There are `changes` only if a shop was given.
    """

    time_unit: TimeUnit | None
    sigma: int
    formula: Formula
    timings: list[Timing]
    shop_time_unit: TimeUnit | None
    changes: list[StepChange]


class Finding(TypedDict):
    """One value of the shop file, compared with the machines' reports. It is a proposal if it has `changes`.

    The kind `time` names a product, step and stage; `repair` and `failures` name a machine; `noise` is for the whole
    shop. `stated`, `observed` and the 95% interval from `low` to `high` are values of `key`. They come from `count`
    runs, repairs or breakdowns from `since` on. `older` counts earlier ones that the recent ones overrule, and
    `left_out` counts those that could not be used. `p_value` already allows for the number of values that were tested.
    """

    id: str
    kind: Literal["time", "repair", "failures", "noise"]
    product: str | None
    step: int | None
    stage: str | None
    machine: str | None
    key: str
    status: Literal["drifted", "steady", "thin"]
    stated: float | None
    observed: float | None
    low: float | None
    high: float | None
    count: int
    older: int
    left_out: int
    since: str | None
    p_value: float | None
    changes: list[ValueChange]
    summary: str


class Review(TypedDict):
    """The shop file's times, compared with the machines' reports.

    `findings` lists the proposals first. A value for which nothing was reported has no finding.
    """

    time_unit: TimeUnit
    until: str | None
    proposals: int
    findings: list[Finding]


class Point(TypedDict):
    """One observed run, repair or time between failures, expressed as a value of its finding's key."""

    at: str
    value: float
    order_id: str | None
    machine: str | None
    use: Literal["used", "older", "outlier"]


class Evidence(TypedDict):
    """The observations behind one finding.

    `points` are oldest first. For the kind `time`, `statistics` holds the tests of a stopwatch study, applied to the
    points that were used.
    """

    finding: Finding
    points: list[Point]
    statistics: Statistics | None
