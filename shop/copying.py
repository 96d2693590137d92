"""Provides a fast `dataclasses.replace` for the records of the floor state, which are frozen and have slots.

One report makes about fifteen copies of such records. `dataclasses.replace` inspects every field each time, and the
`__init__` of a frozen class sets each through `object.__setattr__`. Together that takes ten times as long as this.
"""

from collections.abc import Callable
from dataclasses import fields
from typing import TYPE_CHECKING, Any

__all__ = ["replace"]

_COPIERS: dict[type, Callable[..., Any]] = {}


def _build_copier(record_class: type) -> Callable[..., Any]:
    """Return a function that takes a record and a dict of new values by field, and returns the changed copy.

    Like the methods of a dataclass, it is generated from the names of the fields. It fills an instance of a mutable
    class with the same slots, and then gives it the record's class.
    """
    names = [field.name for field in fields(record_class)]
    lines = ["def copy_record(record, changes):", "copy = Draft()"]
    lines += [f"copy.{name} = record.{name}" for name in names]
    lines += ["for name in changes: setattr(copy, name, changes[name])", "copy.__class__ = Record"]
    if hasattr(record_class, "__post_init__"):
        lines.append("copy.__post_init__()")
    lines.append("return copy")
    draft_class = type(f"{record_class.__name__}Draft", (), {"__slots__": names})
    namespace: dict[str, Any] = {"Draft": draft_class, "Record": record_class}
    exec("\n    ".join(lines), namespace)
    copier: Callable[..., Any] = namespace["copy_record"]
    return copier


if TYPE_CHECKING:
    # Type checkers know this one, and check its keywords against the record's fields.
    from dataclasses import replace
else:

    def replace(record, /, **changes):
        """Return a copy of a record with some fields changed. Raise AttributeError for an unknown field."""
        try:
            copier = _COPIERS[type(record)]
        except KeyError:
            copier = _COPIERS.setdefault(type(record), _build_copier(type(record)))
        return copier(record, changes)
