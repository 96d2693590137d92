"""Encodes and decodes Sparkplug payloads: protobuf for metrics, and JSON for the STATE of a host."""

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

BD_SEQ = "bdSeq"
"""The name of the metric whose number ties a node's death to its birth."""
REBIRTH = "Node Control/Rebirth"
"""The name of the metric with which a host asks a node to send its births again."""
SEQ_MODULUS = 256
"""Both `seq` and `bdSeq` count from 0 to 255, and then start again at 0."""
MAX_PAYLOAD_BYTES = 16 * 2**20
MAX_METRICS = 200_000
"""The limit for one payload. A few compressed kilobytes could hold millions, which would take a minute to read."""
GOOD_QUALITY = 192
COMPRESSED_UUID = "SPBV1.0_COMPRESSED"
"""The `uuid` of a compressed payload. It is not in the specification, but Eclipse Tahu and Ignition send it."""
_DETECT_GZIP_OR_ZLIB = zlib.MAX_WBITS | 32


class DataType(IntEnum):
    """The Sparkplug data types that this adapter reads or writes, with their numbers in the specification."""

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


_SIGNED_BITS: dict[int, int] = {DataType.INT8: 8, DataType.INT16: 16, DataType.INT32: 32, DataType.INT64: 64}
_UNSIGNED_BITS: dict[int, int] = {
    DataType.UINT8: 8,
    DataType.UINT16: 16,
    DataType.UINT32: 32,
    DataType.UINT64: 64,
    DataType.DATETIME: 64,
}
_VALUE_FIELD_BY_TYPE: dict[int, str] = {
    DataType.FLOAT: "float_value",
    DataType.DOUBLE: "double_value",
    DataType.BOOLEAN: "boolean_value",
    DataType.STRING: "string_value",
    DataType.TEXT: "string_value",
}

Scalar = bool | int | float | str | None


class DataSet(NamedTuple):
    """A table of values, with a name and a data type for each column."""

    columns: tuple[str, ...]
    types: tuple[int, ...]
    rows: tuple[tuple[Scalar, ...], ...]


class Metric(NamedTuple):
    """One named value in a payload.

    `value` is None for a null, for a value of bad quality, and for an unsupported type such as a file or an array.
    A member of a template has the template's name and alias, and its own path below the template in `member`.
    """

    name: str | None
    type: int
    value: Scalar | DataSet
    alias: int | None = None
    historical: bool = False
    member: str = ""


class Payload(NamedTuple):
    """A decoded birth, data, death or command message."""

    timestamp: int | None
    seq: int | None
    metrics: list[Metric]

    def value_of(self, name: str) -> Scalar | DataSet:
        """Return the value of the first metric with this name, or None."""
        return next((metric.value for metric in self.metrics if metric.name == name), None)


class HostState(NamedTuple):
    """The content of a host application's STATE message."""

    online: bool
    timestamp: int


def utc_now_ms() -> int:
    """Return a Sparkplug timestamp. It follows the wall clock, even when the daemon's own clock runs faster."""
    return time.time_ns() // 1_000_000


def encode(metrics: Iterable[Metric], seq: int | None = None) -> bytes:
    """Return the metrics as a Sparkplug payload with the current time."""
    message = PayloadMessage(timestamp=utc_now_ms(), seq=seq)
    for metric in metrics:
        # The specification prefers data types in births only, but decoders that do not keep the births need them.
        entry = message.metrics.add(name=metric.name, timestamp=message.timestamp, datatype=metric.type)
        if metric.value is None:
            entry.is_null = True
        elif isinstance(metric.value, DataSet):
            _write_data_set(entry.dataset_value, metric.value)
        else:
            _write_scalar(entry, metric.type, metric.value)
    return bytes(message.SerializeToString())


def _write_data_set(target: Any, data_set: DataSet) -> None:
    target.num_of_columns = len(data_set.columns)
    target.columns.extend(data_set.columns)
    target.types.extend(data_set.types)
    for row in data_set.rows:
        cells = target.rows.add().elements
        for data_type, value in zip(data_set.types, row, strict=True):
            _write_scalar(cells.add(), data_type, value)


def _write_scalar(target: Any, data_type: int, value: Scalar) -> None:
    if isinstance(value, str):
        # JSON allows half a surrogate pair in a text, but protobuf refuses it.
        target.string_value = value.encode(errors="replace")
    elif value is None:
        return
    elif data_type in _VALUE_FIELD_BY_TYPE:
        setattr(target, _VALUE_FIELD_BY_TYPE[data_type], value)
    elif (_SIGNED_BITS.get(data_type) or _UNSIGNED_BITS[data_type]) == 64:
        target.long_value = int(value) % 2**64
    else:
        target.int_value = int(value) % 2**32


def decode(data: bytes) -> Payload:
    """Return the content of a Sparkplug payload, which may be compressed, or raise InputError."""
    message = _parse_message(data)
    if message.uuid == COMPRESSED_UUID:
        try:
            body = zlib.decompressobj(_DETECT_GZIP_OR_ZLIB).decompress(message.body, MAX_PAYLOAD_BYTES + 1)
        except zlib.error:
            raise InputError("its compressed body is neither DEFLATE nor GZIP") from None
        message = _parse_message(body)
    all_metrics = (metric for entry in message.metrics for metric in _read_metrics(entry))
    metrics = list(islice(all_metrics, MAX_METRICS + 1))
    if len(metrics) > MAX_METRICS:
        raise InputError(f"it has more than {MAX_METRICS:,} metrics")
    return Payload(_read_optional(message, "timestamp"), _read_optional(message, "seq"), metrics)


def _parse_message(data: bytes) -> Any:
    if len(data) > MAX_PAYLOAD_BYTES:
        raise InputError(f"it is larger than {MAX_PAYLOAD_BYTES // 2**20} MiB")
    try:
        return PayloadMessage.FromString(data)
    except DecodeError, UnicodeDecodeError:
        raise InputError("it is not a Sparkplug B payload") from None


def _read_optional(message: Any, field: str) -> int | None:
    return getattr(message, field) if message.HasField(field) else None


def _read_metrics(entry: Any) -> Iterator[Metric]:
    """Yield the metric in a protobuf entry and, if it is a template instance, all of its members."""
    name = _to_text(entry.name) or None
    alias = _read_optional(entry, "alias")
    has_value = not entry.is_null and _has_good_quality(entry)
    value = _read_value(entry, entry.datatype) if has_value else None
    yield Metric(name, entry.datatype, value, alias, entry.is_historical)
    if not entry.HasField("template_value") or entry.template_value.is_definition:
        return
    for member_entry in entry.template_value.metrics:
        for inner in _read_metrics(member_entry):
            value = inner.value if has_value else None
            historical = inner.historical or entry.is_historical
            yield Metric(name, inner.type, value, alias, historical, f"/{inner.name}{inner.member}")


def _has_good_quality(entry: Any) -> bool:
    if not entry.HasField("properties"):
        return True
    pairs = zip(entry.properties.keys, entry.properties.values, strict=False)
    return all(_read_scalar(value, DataType.INT32) in (GOOD_QUALITY, None) for key, value in pairs if key == "Quality")


def _read_value(entry: Any, data_type: int) -> Scalar | DataSet:
    if not entry.HasField("dataset_value"):
        return _read_scalar(entry, data_type)
    data_set = entry.dataset_value
    rows = tuple(tuple(map(_read_scalar, row.elements, data_set.types, strict=False)) for row in data_set.rows)
    return DataSet(tuple(map(_to_text, data_set.columns)), tuple(data_set.types), rows)


def _read_scalar(source: Any, data_type: int) -> Scalar:
    field = source.WhichOneof("value")
    value = getattr(source, field) if field else None
    if isinstance(value, str | bytes):
        return _to_text(value)
    return to_signed(value, data_type) if isinstance(value, int | float) else None


def _to_text(value: str | bytes) -> str:
    """Return a protobuf string as text. Protobuf returns bytes for a string that is not UTF-8."""
    return value if isinstance(value, str) else value.decode(errors="replace")


def to_signed(value: Scalar, data_type: int) -> Scalar:
    """Return the value with its sign restored, if its type is a signed integer.

    Integers are sent unsigned. Some senders extend the sign of a short integer to 32 bits, and some do not.
    """
    if data_type not in _SIGNED_BITS or type(value) is not int:
        return value
    half_range = 1 << (_SIGNED_BITS[data_type] - 1)
    return (value + half_range) % (2 * half_range) - half_range


def encode_state(state: HostState) -> bytes:
    return json.dumps(state._asdict()).encode()


def decode_state(data: bytes) -> HostState:
    """Return the content of a STATE message, or raise InputError."""
    try:
        match json.loads(data):
            case {"online": bool(online), "timestamp": int(timestamp)}:
                return HostState(online, timestamp)
    except ValueError, RecursionError:
        pass
    raise InputError('it is not a Sparkplug 3.0 STATE, such as {"online": true, "timestamp": 1798000000000}')
