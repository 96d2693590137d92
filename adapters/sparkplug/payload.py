"""Sparkplug payloads to and from plain values."""

import json
import time
import zlib
from collections.abc import Iterable, Iterator
from enum import IntEnum
from itertools import islice
from typing import Any, NamedTuple

from google.protobuf.message import DecodeError

from ...shop.errors import InputError
from .schema import PayloadMessage

BD_SEQ, REBIRTH = "bdSeq", "Node Control/Rebirth"
# Both `seq` and `bdSeq` count from 0 to 255, and round again.
CYCLE = 256
MAX_PAYLOAD_BYTES = 16 * 2**20
MOST_METRICS = 200_000
"""A few compressed kilobytes could hold millions, which would take a minute to read."""
GOOD_QUALITY = 192
# No part of the specification, but what Eclipse Tahu and Ignition send when compression is on.
COMPRESSED = "SPBV1.0_COMPRESSED"


class DataType(IntEnum):
    UNKNOWN = 0
    INT8 = 1
    INT16 = 2
    INT32 = 3
    INT64 = 4
    UINT8 = 5
    UINT16 = 6
    UINT32 = 7
    UINT64 = 8
    FLOAT = 9
    DOUBLE = 10
    BOOLEAN = 11
    STRING = 12
    DATETIME = 13
    TEXT = 14
    DATASET = 16


SIGNED: dict[int, int] = {DataType.INT8: 8, DataType.INT16: 16, DataType.INT32: 32, DataType.INT64: 64}
UNSIGNED: dict[int, int] = {
    DataType.UINT8: 8,
    DataType.UINT16: 16,
    DataType.UINT32: 32,
    DataType.UINT64: 64,
    DataType.DATETIME: 64,
}
_FIELDS: dict[int, str] = {
    DataType.FLOAT: "float_value",
    DataType.DOUBLE: "double_value",
    DataType.BOOLEAN: "boolean_value",
    DataType.STRING: "string_value",
    DataType.TEXT: "string_value",
}

Scalar = bool | int | float | str | None


class DataSet(NamedTuple):
    columns: tuple[str, ...]
    types: tuple[int, ...]
    rows: tuple[tuple[Scalar, ...], ...]


class Metric(NamedTuple):
    """`value` is None for a null, a value of bad quality, and a type such as a file or an array.

    A member of a template has its path below the template in `member`, and the template's name and alias.
    """

    name: str | None
    type: int
    value: Scalar | DataSet
    alias: int | None = None
    historical: bool = False
    member: str = ""


class Payload(NamedTuple):
    timestamp: int | None
    seq: int | None
    metrics: list[Metric]

    def value_of(self, name: str) -> Scalar | DataSet:
        return next((metric.value for metric in self.metrics if metric.name == name), None)


class HostState(NamedTuple):
    online: bool
    timestamp: int


def utc_now() -> int:
    """Sparkplug's timestamps are the wall clock's, whatever the speed of the daemon's own."""
    return time.time_ns() // 1_000_000


def encode(metrics: Iterable[Metric], seq: int | None = None) -> bytes:
    message = PayloadMessage(timestamp=utc_now(), seq=seq)
    for metric in metrics:
        # The specification would rather have types in births alone, but decoders that keep no births need them.
        entry = message.metrics.add(name=metric.name, timestamp=message.timestamp, datatype=metric.type)
        if metric.value is None:
            entry.is_null = True
        elif isinstance(metric.value, DataSet):
            _write_table(entry.dataset_value, metric.value)
        else:
            _write(entry, metric.type, metric.value)
    return bytes(message.SerializeToString())


def _write_table(target: Any, table: DataSet) -> None:
    target.num_of_columns = len(table.columns)
    target.columns.extend(table.columns)
    target.types.extend(table.types)
    for row in table.rows:
        cells = target.rows.add().elements
        for kind, value in zip(table.types, row, strict=True):
            _write(cells.add(), kind, value)


def _write(target: Any, kind: int, value: Scalar) -> None:
    if isinstance(value, str):
        # JSON lets half a surrogate pair into a text, and protobuf refuses it.
        target.string_value = value.encode(errors="replace")
    elif value is None:
        return
    elif kind in _FIELDS:
        setattr(target, _FIELDS[kind], value)
    elif (SIGNED.get(kind) or UNSIGNED[kind]) == 64:
        target.long_value = int(value) % 2**64
    else:
        target.int_value = int(value) % 2**32


def decode(data: bytes) -> Payload:
    message = _parse(data)
    if message.uuid == COMPRESSED:
        try:
            message = _parse(zlib.decompressobj(zlib.MAX_WBITS | 32).decompress(message.body, MAX_PAYLOAD_BYTES + 1))
        except zlib.error:
            raise InputError("its compressed body is neither DEFLATE nor GZIP") from None
    metrics = list(islice((metric for entry in message.metrics for metric in _metrics(entry)), MOST_METRICS + 1))
    if len(metrics) > MOST_METRICS:
        raise InputError(f"it has more than {MOST_METRICS:,} metrics")
    return Payload(_optional(message, "timestamp"), _optional(message, "seq"), metrics)


def _parse(data: bytes) -> Any:
    if len(data) > MAX_PAYLOAD_BYTES:
        raise InputError(f"it is larger than {MAX_PAYLOAD_BYTES // 2**20} MiB")
    try:
        return PayloadMessage.FromString(data)
    except (DecodeError, UnicodeDecodeError):
        raise InputError("it is not a Sparkplug B payload") from None


def _optional(message: Any, field: str) -> int | None:
    return getattr(message, field) if message.HasField(field) else None


def _metrics(entry: Any) -> Iterator[Metric]:
    name, alias, good = _text(entry.name) or None, _optional(entry, "alias"), not entry.is_null and _is_good(entry)
    yield Metric(name, entry.datatype, _read(entry, entry.datatype) if good else None, alias, entry.is_historical)
    if entry.HasField("template_value") and not entry.template_value.is_definition:
        for inner in (metric for each in entry.template_value.metrics for metric in _metrics(each)):
            value, historical = inner.value if good else None, inner.historical or entry.is_historical
            yield Metric(name, inner.type, value, alias, historical, f"/{inner.name}{inner.member}")


def _is_good(entry: Any) -> bool:
    if not entry.HasField("properties"):
        return True
    pairs = zip(entry.properties.keys, entry.properties.values, strict=False)
    return all(_scalar(value, DataType.INT32) in (GOOD_QUALITY, None) for key, value in pairs if key == "Quality")


def _read(entry: Any, kind: int) -> Scalar | DataSet:
    if not entry.HasField("dataset_value"):
        return _scalar(entry, kind)
    table = entry.dataset_value
    rows = tuple(tuple(map(_scalar, row.elements, table.types)) for row in table.rows)
    return DataSet(tuple(map(_text, table.columns)), tuple(table.types), rows)


def _scalar(source: Any, kind: int) -> Scalar:
    field = source.WhichOneof("value")
    value = getattr(source, field) if field else None
    if isinstance(value, str | bytes):
        return _text(value)
    return signed(value, kind) if isinstance(value, int | float) else None


def _text(value: str | bytes) -> str:
    """Protobuf hands over as bytes a string that is not UTF-8."""
    return value if isinstance(value, str) else value.decode(errors="replace")


def signed(value: Scalar, kind: int) -> Scalar:
    """Integers travel unsigned. Some senders extend the sign of a short one to 32 bits, and some do not."""
    if kind not in SIGNED or type(value) is not int:
        return value
    half = 1 << SIGNED[kind] - 1
    return (value + half) % (2 * half) - half


def encode_state(state: HostState) -> bytes:
    return json.dumps(state._asdict()).encode()


def decode_state(data: bytes) -> HostState:
    try:
        match json.loads(data):
            case {"online": bool(online), "timestamp": int(timestamp)}:
                return HostState(online, timestamp)
    except (ValueError, RecursionError):
        pass
    raise InputError('it is not a Sparkplug 3.0 STATE, such as {"online": true, "timestamp": 1798000000000}')
