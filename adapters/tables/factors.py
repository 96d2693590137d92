"""Ratings and allowances, which people write as shares, as percentages, or as percentages without the sign."""

import math

from ...shop.errors import quote_value
from .grids import Cell
from .numerals import readings
from .table import as_text

LOWEST_RATING, HIGHEST_RATING = 0.3, 3


def _number(cell: Cell, examples: str) -> tuple[float, bool]:
    """The number, and whether it has a percent sign. Neither factor has thousands, so any mark is a decimal one."""
    text = as_text(cell).strip()
    values = readings(text.removesuffix("%").strip())
    if not values or not all(map(math.isfinite, values.values())):
        raise ValueError(f"{quote_value(text)} is not a number; write {examples}")
    return min(values.values(), key=abs), text.endswith("%")


def parse_rating(cell: Cell) -> float:
    """1.14, 114% and 114 are the same, and so is +0.14, as the Westinghouse system gives it."""
    value, percent = _number(cell, "1.14 or 114%")
    text = as_text(cell).strip()
    rating = value / 100 if percent or value >= 100 * LOWEST_RATING else value
    if text.startswith(("+", "-", "\u2212")) and abs(rating) < 0.7:
        rating += 1
    if not LOWEST_RATING <= rating <= HIGHEST_RATING:
        advice = f"for a pace {rating:.0%} above normal write {1 + rating:g}" if 0 < rating < 1 else "normal pace is 1"
        raise ValueError(f"{quote_value(text)} is not a rating from {LOWEST_RATING} to {HIGHEST_RATING}; {advice}")
    return round(rating, 12)


def parse_allowance(cell: Cell, *, in_percent: bool = False) -> float:
    """0.19, 19% and 19 are the same. `in_percent` says that its column holds percentages."""
    value, percent = _number(cell, "0.19 or 19%")
    text = quote_value(as_text(cell).strip())
    if 1 <= value < 2 and not (percent or in_percent):
        raise ValueError(f"{text} is ambiguous: write {value:g}%, or {(value - 1) * 100:g}% if it is a factor")
    allowance = value / 100 if percent or in_percent or value >= 1 else value
    if not 0 <= allowance < 1:
        raise ValueError(f"{text} is not an allowance from 0 to below 100%")
    return round(allowance, 12)
