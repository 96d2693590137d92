"""The small value types that shop files and messages share: names, numbers and instants."""

import re
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import lru_cache
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, WithJsonSchema

from .errors import quote_value

SECOND = 1000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
YEAR = 365 * DAY

TimeUnit = Literal["s", "min", "h"]
UNIT_MS: dict[TimeUnit, int] = {"s": SECOND, "min": MINUTE, "h": HOUR}

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MS = timedelta(milliseconds=1)
_QUARTER = 15 * MINUTE
_CLOCK = [f"{minute:02}:{second:02}." for minute in range(60) for second in range(60)]
_MILLISECONDS = [f"{number:03}" for number in range(1000)]
# Epoch seconds sent for milliseconds land in 1970, so the lower limit catches that slip too.
_EARLIEST, _LATEST = ((datetime(year, 1, 1, tzinfo=UTC) - EPOCH) // _MS for year in (2000, 2100))
# Brokers drop a client that puts one of these in a topic (MQTT 3.1.1, 1.5.3).
_UNFIT = re.compile(
    "[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufdd0-\ufdef"
    + "".join(chr(plane << 16 | last) for plane in range(17) for last in (0xFFFE, 0xFFFF))
    + "]"
)


def escape_name(name: str) -> str:
    """A name as one level of a topic or a path: `%`, `/`, `+`, `#` and control characters are percent-encoded."""
    for char in "%/+#":
        name = name.replace(char, f"%{ord(char):02X}")
    return _UNFIT.sub(lambda found: "".join(f"%{byte:02X}" for byte in found[0].encode(errors="replace")), name)


def to_ms(moment: datetime) -> int:
    return (moment - EPOCH) // _MS


def to_datetime(instant: int, zone: tzinfo) -> datetime:
    return datetime.fromtimestamp(instant / SECOND, zone)


def format_instant(instant: int, zone: tzinfo) -> str:
    """A plan's lists hold thousands of these, so the date and the offset are looked up by the quarter of an hour."""
    quarter, within = divmod(instant, _QUARTER)
    if (known := _quarter(quarter, zone)) is None:
        return to_datetime(instant, zone).isoformat(timespec="milliseconds")
    hour, first, offset = known
    return f"{hour}{_CLOCK[first + within // SECOND]}{_MILLISECONDS[within % SECOND]}{offset}"


@lru_cache(maxsize=8192)
def _quarter(quarter: int, zone: tzinfo) -> tuple[str, int, str] | None:
    """The text up to its hour, its first second in that hour, and the offset. None if the zone cuts it in two."""
    first, last = (to_datetime(quarter * _QUARTER + each, zone) for each in (0, _QUARTER - SECOND))
    if first.minute % 15 or first.second or first.utcoffset() != last.utcoffset():
        return None
    text = first.isoformat()
    return text[:14], 60 * first.minute, text[19:]


def format_duration(length_ms: int, *, rough: bool = False) -> str:
    """Return a duration in words, in its two largest units, such as "2 d 5 h".

    With `rough`, use only the largest unit of which there are about two or more, such as "5 years" or "90 min".
    """
    if rough:
        for unit, name in (YEAR, "years"), (DAY, "days"), (HOUR, "h"), (MINUTE, "min"):
            if length_ms >= 1.9 * unit:
                return f"{round(length_ms / unit)} {name}"
    elif 0 < length_ms < SECOND:
        return "under 1 s"
    else:
        unit_pairs = (DAY, "d", HOUR, "h"), (HOUR, "h", MINUTE, "min"), (MINUTE, "min", SECOND, "s")
        for large, large_name, small, small_name in unit_pairs:
            if length_ms >= large:
                whole, rest = divmod(round(length_ms / small), large // small)
                return f"{whole} {large_name} {rest} {small_name}" if rest else f"{whole} {large_name}"
    return f"{round(length_ms / SECOND)} s"


def parse_instant(value: object, zone: tzinfo, *, end_of_day: bool = False) -> int:
    """Epoch milliseconds from themselves, from RFC 3339, or from a time or date on the wall clock of `zone`."""
    moment = _read_iso(value.strip()) if isinstance(value, str) else value
    instant: float
    if isinstance(moment, datetime):
        instant = to_ms(moment if moment.tzinfo else moment.replace(tzinfo=zone))
    elif isinstance(moment, date):
        instant = to_ms(datetime.combine(moment + timedelta(days=end_of_day and moment < date.max), time(), zone))
    elif isinstance(moment, int | float) and not isinstance(moment, bool):
        instant = moment
    else:
        raise ValueError(f"{quote_value(value)} is not a time; write 2027-03-01T14:30:00+07:00, a date, or epoch ms")
    if not _EARLIEST <= instant <= _LATEST - 1:
        raise ValueError(f"{quote_value(value)} is outside the years 2000 to 2099 (a number counts milliseconds)")
    return round(instant)


def _read_iso(text: str) -> date | int | None:
    if re.fullmatch(r"[0-9]{9,16}", text):
        return int(text)
    try:
        return date.fromisoformat(text) if len(text) <= 10 else datetime.fromisoformat(text.upper())
    except ValueError:
        return None


def _instant(value: object, info: ValidationInfo) -> int:
    zone = info.context["zone"] if info.context else UTC
    return parse_instant(value, zone, end_of_day=info.field_name in ("due", "end"))


def _not_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("should be a number, not true or false")
    return value


def _not_blank(name: str) -> str:
    if name.isspace():
        raise ValueError("should not be blank")
    return name


def _countable(quantity: float) -> float:
    if quantity < 1e-6:
        raise ValueError(f"{quantity:g} is less than the least quantity, 0.000001")
    return quantity


def _listed(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


def tidy_number(number: float) -> float:
    """34 for 34.0, so that whole quantities stay whole in messages."""
    if number % 1 == 0:
        return int(number)
    rounded = round(float(number), 6)
    return int(rounded) if rounded.is_integer() else rounded


Name = Annotated[str, Field(min_length=1, max_length=200), AfterValidator(_not_blank)]
_Several = Annotated[tuple[Name, ...], Field(min_length=1)]
Names = Annotated[_Several, BeforeValidator(_listed, json_schema_input_type=Name | _Several)]
"""One name, or a list of them."""
Amount = Annotated[float, Field(ge=0, le=1e12), BeforeValidator(_not_boolean)]
Positive = Annotated[float, Field(gt=0, le=1e12), BeforeValidator(_not_boolean)]
Quantity = Annotated[Positive, AfterValidator(_countable)]
"""Messages show six decimals, so anything less would stand on a list as 0."""
Size = Annotated[float, Field(ge=1e-6, le=1e12), BeforeValidator(_not_boolean)]
"""A number that others are divided by."""
Priority = Annotated[int, Field(ge=0, le=1000), BeforeValidator(_not_boolean)]
Ordinal = Annotated[int, Field(ge=1, le=10_000), BeforeValidator(_not_boolean)]
Instant = Annotated[
    int,
    BeforeValidator(_instant),
    WithJsonSchema({"type": ["string", "integer"], "description": "RFC 3339, a date, or epoch milliseconds"}),
]
