"""Carries the name of whoever is making a change from the request that asks for it to the event that is stored."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_AUTHOR: ContextVar[str | None] = ContextVar("author", default=None)


@contextmanager
def acting_as(author: str | None) -> Iterator[None]:
    """Name the author of all events that the block submits, also through `asyncio.to_thread`."""
    with _AUTHOR.set(author):
        yield


def current_author() -> str | None:
    """Return the name that the innermost `acting_as` has given, if any."""
    return _AUTHOR.get()
