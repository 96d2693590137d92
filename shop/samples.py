"""Stopwatch samples, as a table reader hands them to the time study."""

from collections.abc import Sequence
from typing import NamedTuple

from .messages.time_study import TimeKey
from .values import TimeUnit


class Sample(NamedTuple):
    """One stopwatch reading, which covers `quantity` pieces. A value that its row does not give is None.

    `row` and `place` say where the reading stands in its table, for messages. Names are as they were typed.
    `product` is empty if the table has no such column.
    """

    row: int
    place: str
    time: float
    unit: TimeUnit | None
    product: str
    stage: str
    step: int | None
    machine: str | None
    key: TimeKey | None
    quantity: float | None
    rating: float | None
    allowance: float | None


class Samples(NamedTuple):
    """All readings of one table, which messages call `source`.

    All times are in `unit`. It is None if neither the file nor the caller gives a unit.
    """

    source: str
    unit: TimeUnit | None
    samples: Sequence[Sample]
