"""Reads performance ratings and allowances, written as fractions or as percentages with or without the sign."""

import math

from ...shop.errors import quote_value
from .grids import Cell
from .numerals import possible_numbers
from .table import as_text

MIN_RATING = 0.3
MAX_RATING = 3


def _parse_factor(cell: Cell, examples: str) -> tuple[float, bool]:
    """Return a cell's number, and whether it has a percent sign. `examples` is for the message of the ValueError.

    Neither kind of factor reaches the thousands, so a point or comma is always the decimal mark.
    """
    text = as_text(cell).strip()
    values = possible_numbers(text.removesuffix("%").strip())
    if not values or not all(map(math.isfinite, values.values())):
        raise ValueError(f"{quote_value(text)} is not a number; write {examples}")
    return min(values.values(), key=abs), text.endswith("%")


def parse_rating(cell: Cell) -> float:
    """Return a performance rating, where 1 is the normal pace. Raises ValueError.

    1.14, 114% and 114 are the same rating. So is +0.14, as the Westinghouse system gives it.
    """
    value, has_percent_sign = _parse_factor(cell, "1.14 or 114%")
    text = as_text(cell).strip()
    rating = value / 100 if has_percent_sign or value >= 100 * MIN_RATING else value
    if text.startswith(("+", "-", "\u2212")) and abs(rating) < 0.7:
        rating += 1
    if not MIN_RATING <= rating <= MAX_RATING:
        advice = f"for a pace {rating:.0%} above normal write {1 + rating:g}" if 0 < rating < 1 else "normal pace is 1"
        raise ValueError(f"{quote_value(text)} is not a rating from {MIN_RATING} to {MAX_RATING}; {advice}")
    return round(rating, 12)


def parse_allowance(cell: Cell, *, column_in_percent: bool = False) -> float:
    """Return an allowance as a fraction below 1. Raises ValueError.

    0.19, 19% and 19 are the same allowance. With `column_in_percent`, every number is a percentage.
    """
    value, has_percent_sign = _parse_factor(cell, "0.19 or 19%")
    text = quote_value(as_text(cell).strip())
    if 1 <= value < 2 and not (has_percent_sign or column_in_percent):
        raise ValueError(f"{text} is ambiguous: write {value:g}%, or {(value - 1) * 100:g}% if it is a factor")
    allowance = value / 100 if has_percent_sign or column_in_percent or value >= 1 else value
    if not 0 <= allowance < 1:
        raise ValueError(f"{text} is not an allowance from 0 to below 100%")
    return round(allowance, 12)
