"""Converts lengths of time, instants and counts to the form in which answers show them."""

from ..shop.model import Shop
from ..shop.values import format_instant, tidy_number


def in_time_unit(shop: Shop, milliseconds: float) -> float:
    """Return a length of time in the shop's time unit."""
    return tidy_number(milliseconds / shop.unit_ms)


def format_optional_instant(shop: Shop, instant: int | None) -> str | None:
    """Return an instant as text in the shop's time zone, or None for None."""
    return None if instant is None else format_instant(instant, shop.zone)


def pluralise(noun: str, count: int) -> str:
    """Return the form of a regular noun that goes with a count."""
    return noun if count == 1 else f"{noun}s"


def format_count(count: int, noun: str) -> str:
    """Return a count with its noun, such as "1 order" or "2 orders"."""
    return f"{count} {pluralise(noun, count)}"
