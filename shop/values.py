"""Defines, parses and formats the small values that shop files and messages share: names, numbers and instants.

An instant is a number of milliseconds since 1970 (UTC), and lengths of time are milliseconds too.
"""

import re
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import lru_cache
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, WithJsonSchema

from .errors import quote_value

SECOND_MS = 1000
MINUTE_MS = 60 * SECOND_MS
HOUR_MS = 60 * MINUTE_MS
DAY_MS = 24 * HOUR_MS
YEAR_MS = 365 * DAY_MS

TimeUnit = Literal["s", "min", "h"]
UNIT_MS: dict[TimeUnit, int] = {"s": SECOND_MS, "min": MINUTE_MS, "h": HOUR_MS}

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_ONE_MILLISECOND = timedelta(milliseconds=1)
_QUARTER_HOUR_MS = 15 * MINUTE_MS
_MINUTE_SECOND_TEXTS = [f"{minute:02}:{second:02}." for minute in range(60) for second in range(60)]
_MILLISECOND_TEXTS = [f"{number:03}" for number in range(1000)]
# Epoch seconds that are read as milliseconds fall in 1970, so the lower limit catches that mistake too.
_MIN_INSTANT = (datetime(2000, 1, 1, tzinfo=UTC) - EPOCH) // _ONE_MILLISECOND
_MAX_INSTANT = (datetime(2100, 1, 1, tzinfo=UTC) - EPOCH) // _ONE_MILLISECOND - 1
# Brokers drop a client that puts one of these in a topic (MQTT 3.1.1, 1.5.3).
_FORBIDDEN_IN_TOPICS = re.compile(
    "[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufdd0-\ufdef"
    + "".join(chr(plane << 16 | last) for plane in range(17) for last in (0xFFFE, 0xFFFF))
    + "]"
)


def escape_name(name: str) -> str:
    """Return a name as one level of a topic or path, with `%`, `/`, `+`, `#` and control characters percent-encoded."""
    for char in "%/+#":
        name = name.replace(char, f"%{ord(char):02X}")
    return _FORBIDDEN_IN_TOPICS.sub(_percent_encode, name)


def _percent_encode(match: re.Match[str]) -> str:
    return "".join(f"%{byte:02X}" for byte in match[0].encode(errors="replace"))


def to_ms(moment: datetime) -> int:
    """Return an aware datetime as epoch milliseconds."""
    return (moment - EPOCH) // _ONE_MILLISECOND


def to_datetime(instant: int, zone: tzinfo) -> datetime:
    """Return epoch milliseconds as a datetime in `zone`."""
    return datetime.fromtimestamp(instant / SECOND_MS, zone)


def format_instant(instant: int, zone: tzinfo) -> str:
    """Return an instant as RFC 3339 text in `zone`, with milliseconds.

    A plan's lists hold thousands of instants, so the date and the offset are cached for each quarter of an hour.
    """
    quarter, within_ms = divmod(instant, _QUARTER_HOUR_MS)
    parts = _format_quarter_hour(quarter, zone)
    if parts is None:
        return to_datetime(instant, zone).isoformat(timespec="milliseconds")
    date_and_hour, first_second, offset = parts
    minute_and_second = _MINUTE_SECOND_TEXTS[first_second + within_ms // SECOND_MS]
    return f"{date_and_hour}{minute_and_second}{_MILLISECOND_TEXTS[within_ms % SECOND_MS]}{offset}"


@lru_cache(maxsize=8192)
def _format_quarter_hour(quarter: int, zone: tzinfo) -> tuple[str, int, str] | None:
    """Return a quarter hour's text up to the hour, its first second within that hour, and its offset text.

    Return None if the zone's offset changes within it, or is not a multiple of 15 minutes.
    """
    start = quarter * _QUARTER_HOUR_MS
    first = to_datetime(start, zone)
    last = to_datetime(start + _QUARTER_HOUR_MS - SECOND_MS, zone)
    if first.minute % 15 or first.second or first.utcoffset() != last.utcoffset():
        return None
    text = first.isoformat()
    return text[:14], 60 * first.minute, text[19:]


def to_date_or_datetime(instant: int, zone: tzinfo, *, end_of_day: bool = False) -> date:
    """Return an instant as `parse_instant` would take it: midnight as a date, with `end_of_day` the day that ends."""
    moment = to_datetime(instant, zone)
    if moment.time() != time():
        return moment
    return to_datetime(instant - 1, zone).date() if end_of_day else moment.date()


def format_wall_time(instant: int, zone: tzinfo, *, end_of_day: bool = False) -> str:
    """Return an instant for people to read, to the minute. Midnight is a date, as in `to_date_or_datetime`."""
    moment = to_date_or_datetime(instant, zone, end_of_day=end_of_day)
    return f"{moment:%Y-%m-%d %H:%M}" if isinstance(moment, datetime) else moment.isoformat()


def format_duration(length_ms: int, *, rough: bool = False) -> str:
    """Return a duration in words, in its two largest units, such as "2 d 5 h".

    With `rough`, use only the largest unit of which there are about two or more, such as "5 years" or "90 min".
    """
    if rough:
        for unit, name in (YEAR_MS, "years"), (DAY_MS, "days"), (HOUR_MS, "h"), (MINUTE_MS, "min"):
            if length_ms >= 1.9 * unit:
                return f"{round(length_ms / unit)} {name}"
    elif 0 < length_ms < SECOND_MS:
        return "under 1 s"
    else:
        unit_pairs = (DAY_MS, "d", HOUR_MS, "h"), (HOUR_MS, "h", MINUTE_MS, "min"), (MINUTE_MS, "min", SECOND_MS, "s")
        for large, large_name, small, small_name in unit_pairs:
            if length_ms >= large:
                whole, rest = divmod(round(length_ms / small), large // small)
                return f"{whole} {large_name} {rest} {small_name}" if rest else f"{whole} {large_name}"
    return f"{round(length_ms / SECOND_MS)} s"


def parse_instant(value: object, zone: tzinfo, *, end_of_day: bool = False) -> int:
    """Return the instant for epoch milliseconds, RFC 3339 text, a datetime or a date. Raise ValueError for others.

    A time without an offset is in `zone`. A date means its start, or with `end_of_day` its end.
    """
    moment = _parse_time_text(value.strip()) if isinstance(value, str) else value
    instant: float
    if isinstance(moment, datetime):
        instant = to_ms(moment if moment.tzinfo else moment.replace(tzinfo=zone))
    elif isinstance(moment, date):
        day = moment + timedelta(days=1) if end_of_day and moment < date.max else moment
        instant = to_ms(datetime.combine(day, time(), zone))
    elif isinstance(moment, int | float) and not isinstance(moment, bool):
        instant = moment
    else:
        raise ValueError(f"{quote_value(value)} is not a time; write 2027-03-01T14:30:00+07:00, a date, or epoch ms")
    if not _MIN_INSTANT <= instant <= _MAX_INSTANT:
        raise ValueError(f"{quote_value(value)} is outside the years 2000 to 2099 (a number counts milliseconds)")
    return round(instant)


def _parse_time_text(text: str) -> date | int | None:
    """Return the epoch milliseconds, date or datetime that a text holds, or None."""
    if re.fullmatch(r"[0-9]{9,16}", text):
        return int(text)
    try:
        return date.fromisoformat(text) if len(text) <= 10 else datetime.fromisoformat(text.upper())
    except ValueError:
        return None


def _validate_instant(value: object, info: ValidationInfo) -> int:
    """Parse a model's field in the zone of the validation context. As a `due` or `end`, a date means its end."""
    zone = info.context["zone"] if info.context else UTC
    return parse_instant(value, zone, end_of_day=info.field_name in ("due", "end"))


def _refuse_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("should be a number, not true or false")
    return value


def _refuse_blank(name: str) -> str:
    if name.isspace():
        raise ValueError("should not be blank")
    return name


def _refuse_tiny_quantity(quantity: float) -> float:
    if quantity < 1e-6:
        raise ValueError(f"{quantity:g} is less than the least quantity, 0.000001")
    return quantity


def wrap_in_list(value: object) -> object:
    """Return a single value as a list of one, and a list or tuple unchanged."""
    return value if isinstance(value, list | tuple) else [value]


def tidy_number(number: float) -> float:
    """Return a number as messages show it: rounded to six decimals, and as an int if it is whole."""
    if number % 1 == 0:
        return int(number)
    rounded = round(float(number), 6)
    return int(rounded) if rounded.is_integer() else rounded


Name = Annotated[str, Field(min_length=1, max_length=200), AfterValidator(_refuse_blank)]
Text = Annotated[str, Field(max_length=1000)]
"""Free text that is only shown to people."""
_NameList = Annotated[tuple[Name, ...], Field(min_length=1)]
Names = Annotated[_NameList, BeforeValidator(wrap_in_list, json_schema_input_type=Name | _NameList)]
"""One name, or a list of them."""
Amount = Annotated[float, Field(ge=0, le=1e12), BeforeValidator(_refuse_boolean)]
Positive = Annotated[float, Field(gt=0, le=1e12), BeforeValidator(_refuse_boolean)]
Quantity = Annotated[Positive, AfterValidator(_refuse_tiny_quantity)]
"""An ordered quantity. Messages show six decimals, so a smaller one would appear as 0."""
Size = Annotated[float, Field(ge=1e-6, le=1e12), BeforeValidator(_refuse_boolean)]
"""A number that is safe to divide by."""
Priority = Annotated[int, Field(ge=0, le=1000), BeforeValidator(_refuse_boolean)]
Count = Annotated[int, Field(ge=1, le=1000), BeforeValidator(_refuse_boolean)]
Ordinal = Annotated[int, Field(ge=1, le=10_000), BeforeValidator(_refuse_boolean)]
OperationNumber = Annotated[int, Field(ge=1, le=99_999_999), BeforeValidator(_refuse_boolean)]
Instant = Annotated[
    int,
    BeforeValidator(_validate_instant),
    WithJsonSchema({"type": ["string", "integer"], "description": "RFC 3339, a date, or epoch milliseconds"}),
]
