"""Mappings that cannot be changed, for state that is shared with code which must not alter it."""

from collections.abc import ItemsView, Iterator, KeysView, Mapping, ValuesView
from typing import Any, NoReturn

_MAX_RECENT_ITEMS = 64


def _refuse(*args: Any, **keywords: Any) -> NoReturn:
    raise TypeError("this mapping is read-only")


class ReadOnlyDict[K, V](dict[K, V]):
    """A dict whose every change raises TypeError.

    Unlike `types.MappingProxyType`, it can be pickled, and it is copied as fast as a plain dict.
    """

    __slots__ = ()

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return ReadOnlyDict, (dict(self),)

    def with_item(self, key: K, value: V) -> ReadOnlyDict[K, V]:
        """Return a copy in which `key` has `value`."""
        changed = ReadOnlyDict(self)
        dict.__setitem__(changed, key, value)
        return changed


class LayeredMapping[K, V](Mapping[K, V]):
    """A large read-only mapping whose changed copies are cheap. It keeps the order of insertion, as a dict does.

    Copies share a `base`, and each has its own `recent` items on top of that. The two are merged when there are
    too many recent items, or when the whole mapping is read. The arguments are not copied, so they must not change.

    Any thread may read it. A merge replaces `_base` before `_recent`, so every method must read `_recent` first.
    """

    __slots__ = ("_base", "_recent")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __init__(self, base: dict[K, V], recent: dict[K, V]) -> None:
        self._base = base
        self._recent = recent

    def with_item(self, key: K, value: V) -> LayeredMapping[K, V]:
        """Return a copy in which `key` has `value`."""
        if len(self._recent) >= _MAX_RECENT_ITEMS:
            self._merge()
        recent = self._recent.copy()
        recent[key] = value
        return LayeredMapping(self._base, recent)

    def _merge(self) -> dict[K, V]:
        """Move the recent items into a new base, and return that."""
        if recent := self._recent:
            self._base = self._base | recent
            self._recent = {}
        return self._base

    def __getitem__(self, key: K) -> V:
        recent = self._recent
        return recent[key] if key in recent else self._base[key]

    def get(self, key: K, default: Any = None) -> Any:
        recent = self._recent
        return recent[key] if key in recent else self._base.get(key, default)

    def __contains__(self, key: object) -> bool:
        return key in self._recent or key in self._base

    def __len__(self) -> int:
        return len(self._merge())

    def __iter__(self) -> Iterator[K]:
        return iter(self._merge())

    def keys(self) -> KeysView[K]:
        return self._merge().keys()

    def values(self) -> ValuesView[V]:
        return self._merge().values()

    def items(self) -> ItemsView[K, V]:
        return self._merge().items()

    def __eq__(self, other: object) -> bool:
        return self is other or self._merge() == (other._merge() if isinstance(other, LayeredMapping) else other)

    def __repr__(self) -> str:
        return repr(self._merge())

    def __reduce__(self) -> tuple[Any, ...]:
        return LayeredMapping, (self._merge(), {})


def layered[K, V](mapping: Mapping[K, V]) -> LayeredMapping[K, V]:
    """Return `mapping` itself if it is layered, or else a layered copy."""
    return mapping if isinstance(mapping, LayeredMapping) else LayeredMapping(dict(mapping), {})


def read_only[K, V](mapping: Mapping[K, V]) -> ReadOnlyDict[K, V]:
    """Return `mapping` itself if it is read-only, or else a read-only copy."""
    return mapping if isinstance(mapping, ReadOnlyDict) else ReadOnlyDict(mapping)


def make_fields_read_only(record: object, *fields: str) -> None:
    """Replace the named mappings of a frozen dataclass with read-only ones. Call it from `__post_init__`."""
    for field in fields:
        mapping = getattr(record, field)
        if type(mapping) is not ReadOnlyDict and type(mapping) is not LayeredMapping:
            object.__setattr__(record, field, ReadOnlyDict(mapping))
