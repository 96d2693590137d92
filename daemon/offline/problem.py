"""From an input file to the workload that the solver is asked about."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, time, timedelta, tzinfo
from pathlib import Path

from flowdispatch.adapters.orders import read_orders
from flowdispatch.adapters.shopfile import read_shop_file
from flowdispatch.adapters.tables import TableOptions
from flowdispatch.adapters.text import Note, read_bytes, unheard
from flowdispatch.adapters.times import parse_times
from flowdispatch.shop.calendar import HORIZON, WEEKDAYS
from flowdispatch.shop.errors import InputError
from flowdispatch.shop.fold import floor_with
from flowdispatch.shop.model import Shop
from flowdispatch.shop.settings import Settings, SolverOptions
from flowdispatch.shop.values import DAY, SECOND, YEAR, TimeUnit, parse_instant, rfc3339, to_datetime, to_ms
from flowdispatch.shop.workload import Workload


@dataclass(frozen=True)
class Problem:
    """`options` are the shop file's. Times are shown in `zone`; `dated` says that the start matters or was given."""

    workload: Workload
    options: SolverOptions
    zone: tzinfo
    dated: bool


def load(
    path: Path,
    *,
    now: int,
    shop_file: Path | None = None,
    machines: Sequence[int] | None = None,
    time_unit: TimeUnit | None = None,
    start: str | None = None,
    table: TableOptions | None = None,
    note: Note = unheard,
) -> Problem:
    """A table of times, or with `shop_file` a table of orders, on an idle floor at the plan's start."""
    if path.suffix.lower() == ".toml":
        raise InputError(f"{path}: this is a shop file; give a table of orders, and the shop file with --shop")
    if shop_file is None:
        shop, rows = parse_times(
            read_bytes(path), str(path), machines=machines, time_unit=time_unit or "min", options=table, note=note
        )
        settings, zone = Settings(), _offset(start) or shop.zone
    else:
        if machines or time_unit:
            flag = "--machines" if machines else "--time-unit"
            raise InputError(f"{flag} is for a table of times; with --shop, {shop_file} says that")
        shop, settings = read_shop_file(shop_file, note)
        rows, zone = read_orders(path, shop, table, note), shop.zone
    orders = [row for row in rows if row.action == "upsert"]
    if len(orders) < len(rows):
        note(f"{path}: cancelled orders left out: {len(rows) - len(orders)}")
    if not orders:
        raise InputError(f"{path}: no orders to plan below the header")

    dated = not shop.calendar.always_open or any(order.due or order.release for order in orders)
    begin = next_working_day(shop, now) if start is None else _start(start, zone, now)
    if shop.calendar.next_window(begin) is None:
        raise InputError(f"{shop_file}: shifts: the calendar has no open time in the next {HORIZON // YEAR} years")
    if dated and start is None:
        note(f"the plan starts on the next working day, {rfc3339(begin, zone)}; --start sets another time")
    workload = Workload.of(floor_with(shop, orders, begin), begin)
    return Problem(workload, settings.solver, zone, dated or start is not None)


def next_working_day(shop: Shop, now: int) -> int:
    """When the first shift after today begins. It stays the same all day, so a run can be repeated."""
    today, holidays = to_datetime(now, shop.zone).date(), set(shop.holidays)
    for ahead in range(1, HORIZON // DAY):
        day = today + timedelta(ahead)
        starts = [shift.span()[0] for shift in shop.shifts if WEEKDAYS[day.weekday()] in shift.days]
        if day not in holidays and (starts or not shop.shifts):
            return to_ms(datetime.combine(day, time(), shop.zone) + min(starts, default=timedelta()))
    return now


def _start(text: str, zone: tzinfo, now: int) -> int:
    if text.strip().lower() == "now":
        return now - now % SECOND
    try:
        return parse_instant(text, zone)
    except ValueError as error:
        raise InputError(f"--start: {error}") from None


def _offset(start: str | None) -> tzinfo | None:
    """A table of times has no zone, so its times are shown with the offset that the start was given in."""
    with suppress(ValueError):
        return datetime.fromisoformat((start or "").strip().upper()).tzinfo
    return None
