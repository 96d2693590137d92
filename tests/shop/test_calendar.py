"""Tests calendars, and the formatting of instants, across holidays and clock changes."""

import os
import subprocess
import sys
from datetime import date, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from flowdispatch.shop.values import (
    DAY_MS,
    EPOCH,
    HOUR_MS,
    MINUTE_MS,
    YEAR_MS,
    format_instant,
    parse_instant,
    to_datetime,
)
from flowdispatch.shop.working_hours import WEEKDAYS
from tests.support.builders import MONDAY, instant, make_shop, order, workload_of
from tests.support.paths import ROOT
from tests.support.strategies import FIRST_DAYS, property_settings, shops

NIGHT = {"start": "22:00", "end": "06:00"}
DAYTIME = {"days": WEEKDAYS[:5], "start": "08:00", "end": "16:00"}


def one_machine_shop(**keys):
    return make_shop({"cut": 1}, {"A": {"cut": 60}}, **keys)


@pytest.mark.parametrize(("day", "hours"), [("2027-03-26", 8), ("2027-03-27", 7), ("2027-10-30", 9), ("2027-10-31", 8)])
def test_a_berlin_night_shift_follows_the_wall_clock(day, hours):
    shop = one_machine_shop(timezone="Europe/Berlin", shifts=[NIGHT])
    opens, closes = shop.calendar.next_window(parse_instant(f"{day}T12:00", shop.zone))
    assert opens == parse_instant(f"{day}T22:00", shop.zone)
    assert closes - opens == hours * HOUR_MS


def test_a_night_shift_belongs_to_the_day_it_starts():
    shop = one_machine_shop(shifts=[{**NIGHT, "days": ["mon", "tue", "wed"]}], holidays=[date(2027, 3, 2)])
    assert shop.calendar.windows(MONDAY, MONDAY + 6 * DAY_MS) == [
        (instant("2027-03-01T22:00"), instant("2027-03-02T06:00")),
        (instant("2027-03-03T22:00"), instant("2027-03-04T06:00")),
    ]


def test_each_shift_has_its_own_end_even_if_the_next_follows_at_once():
    shop = one_machine_shop(shifts=[NIGHT, {"start": "06:00", "end": "14:00"}], holidays=[date(2027, 3, 2)])
    ends = shop.calendar.shift_ends(instant("2027-03-01T05:00"), instant("2027-03-03T14:00"))
    assert ends == [instant(f"2027-03-0{end}:00") for end in ("1T06", "1T14", "2T06", "3T14")]
    assert one_machine_shop().calendar.shift_ends(MONDAY, MONDAY + DAY_MS) == []


def test_shifts_that_touch_or_overlap_are_one_window():
    shop = one_machine_shop(shifts=[DAYTIME, {"start": "15:00", "end": "24:00"}, {"start": "00:00", "end": "01:00"}])
    assert shop.calendar.next_window(MONDAY) == (MONDAY, instant("2027-03-02T01:00"))


@pytest.mark.parametrize(("shifts", "opens"), [([DAYTIME], "2027-03-08T08:00"), ([], "2027-03-06T00:00")])
def test_the_shop_opens_after_the_last_of_several_holidays(shifts, opens):
    shop = one_machine_shop(shifts=shifts, holidays=[date(2027, 3, day) for day in (2, 3, 4, 5)])
    assert shop.calendar.next_window(instant("2027-03-02T00:00"))[0] == instant(opens)


@pytest.mark.parametrize("shift", [{**DAYTIME, "days": []}, {"start": "06:00", "end": "06:00"}])
def test_a_shift_without_open_time_is_refused(shift):
    with pytest.raises(ValidationError, match="gives the calendar no open time"):
        one_machine_shop(shifts=[shift])


def test_a_calendar_that_never_opens_is_named_as_the_cause():
    mondays = [date(2027, 3, 1) + timedelta(weeks=n) for n in range(53 * 31)]
    workload = workload_of(one_machine_shop(shifts=[{**DAYTIME, "days": ["mon"]}], holidays=mondays), order("o1"))
    assert not workload.jobs
    assert "the calendar has no open time" in workload.unplanned["o1"]


def is_within_a_shift(shop, moment):
    """Return whether a wall-clock time is in a shift that began that day or the day before, without using Calendar."""
    spans = [(shift.days, *shift.span()) for shift in shop.shifts] or [(WEEKDAYS, timedelta(), timedelta(days=1))]
    for days_back in (0, 1):
        day = moment.date() - timedelta(days=days_back)
        since_midnight = timedelta(days=days_back, hours=moment.hour, minutes=moment.minute)
        for weekdays, opens, closes in spans:
            if day not in shop.holidays and WEEKDAYS[day.weekday()] in weekdays and opens <= since_midnight < closes:
                return True
    return False


@property_settings(60)
@given(
    shops(rules=()),
    st.sampled_from(FIRST_DAYS),
    st.lists(st.integers(0, 40 * DAY_MS // MINUTE_MS), min_size=20, max_size=20),
)
def test_the_shop_is_open_exactly_when_a_wall_clock_shows_a_shift(shop, first_day, minutes):
    start = parse_instant(first_day, shop.zone)
    windows = shop.calendar.windows(start, start + 41 * DAY_MS)
    for minute in minutes:
        at = start + minute * MINUTE_MS
        # Around a clock change the wall clock is ambiguous.
        if to_datetime(at - HOUR_MS, shop.zone).utcoffset() == to_datetime(at + HOUR_MS, shop.zone).utcoffset():
            is_open = any(opens <= at < closes for opens, closes in windows)
            assert is_open == is_within_a_shift(shop, to_datetime(at, shop.zone))


def test_the_time_zone_of_the_host_changes_nothing():
    script = """
from flowdispatch.shop.values import format_instant, parse_instant
from tests.support.builders import make_shop
shop = make_shop({"cut": 1}, {"A": {"cut": 1}}, timezone="Europe/Berlin", shifts=[{"start": "22:00", "end": "06:00"}])
for instant in shop.calendar.next_window(parse_instant("2027-03-27T12:00", shop.zone)):
    print(format_instant(instant, shop.zone))
"""
    for zone in ("Pacific/Kiritimati", "America/Los_Angeles"):
        environment = {**os.environ, "TZ": zone}
        printed = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, env=environment)
        assert printed.split() == [b"2027-03-27T22:00:00.000+01:00", b"2027-03-28T06:00:00.000+02:00"]


@property_settings(300)
@given(st.timezones(), st.integers(-YEAR_MS, 160 * YEAR_MS), st.data())
def test_a_time_is_written_as_the_standard_library_writes_it(zone, instant, data):
    # Newfoundland changed its clocks at 00:01, Lord Howe by half an hour, and Liberia was 44.5 minutes behind.
    changes = {"America/St_Johns": 1173583860000, "Australia/Lord_Howe": 1806764400000, "Africa/Monrovia": 63593070000}
    name = data.draw(st.sampled_from(sorted(changes)))
    near_change = changes[name] + data.draw(st.integers(-HOUR_MS, HOUR_MS))
    for at, where in ((instant, zone), (near_change, ZoneInfo(name))):
        expected = (EPOCH + timedelta(milliseconds=at)).astimezone(where).isoformat(timespec="milliseconds")
        assert format_instant(at, where) == expected
