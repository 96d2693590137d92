"""What a time study tells the outside, whether its times come from a stopwatch or from the machines' reports."""

from typing import Literal

from typing_extensions import TypedDict

from ..values import TimeUnit

Formula = Literal["multiply", "divide"]
"""The standard time is normal * (1 + allowance), or normal / (1 - allowance)."""
TimeKey = Literal["per_unit", "per_load", "setup"]


class Change(TypedDict):
    """One key of the shop file. `old` is the value in force, be it a default, and None if there is none."""

    key: str
    old: float | None
    new: float


class Normality(TypedDict):
    """Kolmogorov-Smirnov. `p_value` allows for the estimated mean and deviation; `p_value_classic` does not."""

    statistic: float
    p_value: float
    p_value_classic: float
    normal: bool


class Outlier(TypedDict):
    """`place` is a cell or an order. The limits are those of the round that found it."""

    place: str
    time: float
    lower_limit: float
    upper_limit: float


class Statistics(TypedDict):
    """Of the `samples`, `used` are in the figures. `required_samples` is N', and `more_needed` is 0 if they suffice.

    One sample has no deviation and no limits. Normality takes four that are not all alike.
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
    """The stopwatch samples of one product at one stage. `step` counts from 1; `key` says what was timed."""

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


class StepChange(Change):
    """In the shop's time unit, and at speed 1."""

    product: str
    step: int
    stage: str


class TimeStudy(TypedDict):
    """`time_unit` is that of the `timings`, if it is known. There are `changes` only if a shop was given."""

    time_unit: TimeUnit | None
    sigma: int
    formula: Formula
    timings: list[Timing]
    shop_time_unit: TimeUnit | None
    changes: list[StepChange]


class Finding(TypedDict):
    """One value of the shop file against the reports. It is a proposal if it has `changes`.

    A `time` names a product, step and stage; `repair` and `failures` name a machine; `noise` is the whole shop's.
    `stated`, `observed` and the 95% interval from `low` to `high` are values of `key`. They rest on `count` runs,
    repairs or breakdowns from `since` on. `older` ones were overruled, and `left_out` ones could not be used.
    `p_value` already allows for the number of values that were tested.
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
    changes: list[Change]
    summary: str


class Review(TypedDict):
    """`findings` has the proposals first. A value on which nothing was reported has none."""

    time_unit: TimeUnit
    until: str | None
    proposals: int
    findings: list[Finding]


class Point(TypedDict):
    """One run, repair or time between failures, as a value of its finding's key."""

    at: str
    value: float
    order_id: str | None
    machine: str | None
    use: Literal["used", "older", "outlier"]


class Evidence(TypedDict):
    """`points` are oldest first. For a `time`, `statistics` are the stopwatch tests on the points that were used."""

    finding: Finding
    points: list[Point]
    statistics: Statistics | None
