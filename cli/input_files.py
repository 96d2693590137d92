"""From an input file to the workload that the solver is asked about."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, time, timedelta, tzinfo
from pathlib import Path

from ..adapters.files.shop_file import read_shop_file
from ..adapters.files.text import NoteCallback, ignore_note, read_input_file
from ..adapters.tables.instances import read_instance
from ..adapters.tables.matrix import shop_from_matrix
from ..adapters.tables.orders import read_orders
from ..adapters.tables.processing_times import parse_times_table
from ..adapters.tables.table import TableOptions
from ..analysis.comparison.problem import StaticProblem
from ..shop.calendar import PLANNING_HORIZON_MS
from ..shop.errors import InputError
from ..shop.events import OrderEvent
from ..shop.model import Shop
from ..shop.settings.sections import Settings, SolverOptions
from ..shop.transitions.apply import build_floor
from ..shop.values import DAY, SECOND, YEAR, TimeUnit, format_instant, parse_instant, to_datetime, to_ms
from ..shop.working_hours import WEEKDAYS
from ..shop.workload import Workload


def load_problem(
    path: Path,
    *,
    now: int,
    shop_file: Path | None = None,
    machines: Sequence[int] | None = None,
    time_unit: TimeUnit | None = None,
    start: str | None = None,
    instance: str | None = None,
    hours_per_day: float | None = None,
    table: TableOptions | None = None,
    note: NoteCallback = ignore_note,
) -> StaticProblem:
    """A table of times, a benchmark instance, or with `shop_file` a table of orders."""
    if path.suffix.lower() == ".toml":
        raise InputError(f"{path}: this is a shop file; give a table of orders, and the shop file with --shop")
    if shop_file is None:
        shop, rows = _read_times(path, machines, time_unit or "min", instance, table or TableOptions(), note)
        settings = Settings()
    else:
        if machines is not None or time_unit:
            flag = "--time-unit" if time_unit else "--machines"
            raise InputError(f"{flag} is for a table of times; with --shop, {shop_file} says that")
        if instance is not None:
            raise InputError("--instance is for Taillard's and OR-Library's files, which take no --shop")
        shop, settings = read_shop_file(shop_file, note)
        rows = read_orders(path, shop, table, note)
    orders = [row for row in rows if row.action == "upsert"]
    if len(orders) < len(rows):
        note(f"{path}: cancelled orders left out: {len(rows) - len(orders)}")
    if not orders:
        raise InputError(f"{path}: no orders to plan below the header")
    problem = build_problem(
        shop, orders, now=now, shop_file=shop_file, start=start, hours_per_day=hours_per_day, note=note
    )
    sources = tuple(each.absolute() for each in (path, shop_file) if each)
    return replace(problem, options=settings.solver, sources=sources)


def build_problem(
    shop: Shop,
    orders: Sequence[OrderEvent],
    *,
    now: int,
    shop_file: Path | None = None,
    start: str | None = None,
    hours_per_day: float | None = None,
    note: NoteCallback = ignore_note,
) -> StaticProblem:
    """The orders on an idle floor at the plan's start."""
    if hours_per_day is not None and shop.shifts:
        raise InputError(f"--hours-per-day is for a shop without shifts; {shop_file} has them, and they set the days")
    if hours_per_day is not None and not 0.01 <= hours_per_day <= 24:
        raise InputError(f"--hours-per-day: should be from 0.01 to 24, not {hours_per_day:g}")
    zone = shop.zone if shop_file else _offset(start) or shop.zone
    dated = shop.has_closed_time or any(order.due or order.release for order in orders)
    begin = next_working_day(shop, now) if start is None else _start(start, zone, now)
    if not any(shop.calendar_of(machine).next_window(begin) for machine in shop.stage_of):
        raise InputError(
            f"{shop_file}: shifts: the calendar has no open time in the next {PLANNING_HORIZON_MS // YEAR} years"
        )
    if dated and start is None:
        note(f"the plan starts on the next working day, {format_instant(begin, zone)}; --start sets another time")
    workload = Workload.of(build_floor(shop, orders, begin), begin)
    hours = None if shop.shifts else hours_per_day or 24
    return StaticProblem(workload, SolverOptions(), zone, dated or start is not None, start is not None, hours, ())


def _read_times(
    path: Path,
    machines: Sequence[int] | None,
    unit: TimeUnit,
    instance: str | None,
    table: TableOptions,
    note: NoteCallback,
) -> tuple[Shop, list[OrderEvent]]:
    data = read_input_file(path)
    if found := read_instance(data, str(path), instance, table.encoding, note):
        name, times = found
        title = name or (path.stem if instance is None else f"{path.stem}, instance {instance}")
        return shop_from_matrix(times, title, machines=machines, time_unit=unit)
    if instance is not None and data.strip():
        raise InputError(f"{path}: --instance is for Taillard's and OR-Library's files, and this is neither")
    return parse_times_table(data, str(path), machines=machines, time_unit=unit, options=table, note=note)


def next_working_day(shop: Shop, now: int) -> int:
    """When the first shift after today begins. It stays the same all day, so a run can be repeated."""
    today, holidays = to_datetime(now, shop.zone).date(), set(shop.holidays)
    for ahead in range(1, PLANNING_HORIZON_MS // DAY):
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
