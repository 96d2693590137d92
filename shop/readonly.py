"""A dict that cannot be changed, for state that is shared with code which must not alter it."""

from collections.abc import Mapping
from typing import Any, NoReturn


class ReadOnlyDict[K, V](dict[K, V]):
    """A dict whose every change raises TypeError.

    Unlike `types.MappingProxyType`, it can be pickled, and it is copied as fast as a plain dict.
    """

    __slots__ = ()

    def _refuse(self, *args: Any, **keywords: Any) -> NoReturn:
        raise TypeError("this mapping is read-only")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return ReadOnlyDict, (dict(self),)

    def with_item(self, key: K, value: V) -> ReadOnlyDict[K, V]:
        """Return a copy in which `key` has `value`."""
        changed = ReadOnlyDict(self)
        dict.__setitem__(changed, key, value)
        return changed


def read_only[K, V](mapping: Mapping[K, V]) -> ReadOnlyDict[K, V]:
    """Return `mapping` itself if it is read-only, or else a read-only copy."""
    return mapping if isinstance(mapping, ReadOnlyDict) else ReadOnlyDict(mapping)


def make_fields_read_only(record: object, *fields: str) -> None:
    """Replace the named mappings of a frozen dataclass with read-only ones. Call it from `__post_init__`."""
    for field in fields:
        mapping = getattr(record, field)
        if type(mapping) is not ReadOnlyDict:
            object.__setattr__(record, field, ReadOnlyDict(mapping))
