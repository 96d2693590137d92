"""Writes and parses the JSON of any stored form."""

from functools import cache
from typing import Any

from pydantic import TypeAdapter, ValidationError


class FormError(ValueError):
    """Stored data does not have its stored form. The message is one line that names the place and the cause."""


@cache
def _adapter(form: Any) -> TypeAdapter[Any]:
    """Return the validator and serialiser of a form. It is built on first use, which keeps start-up quick."""
    return TypeAdapter(form)


def dump_form(form: Any, value: object) -> bytes:
    """Return the JSON of a value that has all keys of its form, without the keys that have their default."""
    return _adapter(form).serializer.to_json(value, exclude_defaults=True, warnings=False)


def load_form(form: Any, data: str | bytes, name: str) -> Any:
    """Parse JSON of a form, and fill in the defaults. `name` begins the place in the message of a FormError."""
    try:
        return _adapter(form).validator.validate_json(data)
    except ValidationError as error:
        first, *others = error.errors(include_url=False, include_input=False)
        place = name + "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in first["loc"])
        causes = {"extra_forbidden": "unknown key", "missing": "required, but missing"}
        cause = causes.get(first["type"], first["msg"])
        more = f"; and {len(others)} more" if others else ""
        raise FormError(f"{place}: {cause}{more}") from None
