"""Reads the input of `solve` and `compare`, and builds the planning problem from it."""

import time
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta, tzinfo
from pathlib import Path

from ..adapters.files.text import NoteCallback, ignore_note, read_input_file
from ..adapters.shop_file.reader import read_shop_file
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
from ..shop.values import DAY_MS, SECOND_MS, YEAR_MS, TimeUnit, format_instant, parse_instant, to_datetime, to_ms
from ..shop.working_hours import WEEKDAYS
from ..shop.workload import Workload


def current_time_ms() -> int:
    """Return the computer's time in epoch milliseconds."""
    return time.time_ns() // 1_000_000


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
    """Read a table of processing times, a benchmark instance, or a table of orders for `shop_file`.

    `now` is in epoch milliseconds. The other keywords hold the values of the command-line options.
    """
    if path.suffix.lower() == ".toml":
        raise InputError(f"{path}: this is a shop file; give a table of orders, and the shop file with --shop")
    table = table or TableOptions()
    if shop_file is None:
        shop, rows = _read_processing_times(path, machines, time_unit, instance, table, note)
        settings = Settings()
    else:
        if machines is not None or time_unit:
            flag = "--time-unit" if time_unit else "--machines"
            raise InputError(f"{flag} is for a table of times; with --shop, {shop_file} says that")
        if instance is not None:
            raise InputError("--instance is for Taillard's and OR-Library's files, which take no --shop")
        shop, settings = read_shop_file(shop_file, note)
        rows = read_orders(path, shop, table.with_remembered(settings.tables.orders), note)
    orders = _select_open_orders(path, shop, rows, now, note)
    problem = build_problem(
        shop, orders, now=now, shop_file=shop_file, start=start, hours_per_day=hours_per_day, note=note
    )
    sources = tuple(source.absolute() for source in (path, shop_file) if source)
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
    """Return the problem of planning the orders on a floor that is idle at `start`, or on the next working day."""
    if hours_per_day is not None and shop.shifts:
        raise InputError(f"--hours-per-day is for a shop without shifts; {shop_file} has them, and they set the days")
    if hours_per_day is not None and not 0.01 <= hours_per_day <= 24:
        raise InputError(f"--hours-per-day: should be from 0.01 to 24, not {hours_per_day:g}")
    # A table of times has no time zone, so its times are shown with the UTC offset that `start` has, if any.
    zone = shop.zone if shop_file else (_parse_utc_offset(start) or shop.zone)
    start_given = start is not None
    plan_start = _next_working_day_start(shop, now) if start is None else _parse_start(start, zone, now)
    if not any(shop.calendar_of(machine).next_window(plan_start) for machine in shop.stage_of):
        raise InputError(
            f"{shop_file}: shifts: the calendar has no open time in the next {PLANNING_HORIZON_MS // YEAR_MS} years"
        )
    start_matters = shop.has_closed_time or any(order.due or order.release for order in orders)
    if start_matters and not start_given:
        note(f"the plan starts on the next working day, {format_instant(plan_start, zone)}; --start sets another time")
    return StaticProblem(
        workload=Workload.from_floor(build_floor(shop, orders, plan_start), plan_start),
        options=SolverOptions(),
        zone=zone,
        dated=start_matters or start_given,
        start_given=start_given,
        hours_per_day=None if shop.shifts else (hours_per_day or 24),
        sources=(),
    )


def _select_open_orders(
    path: Path, shop: Shop, rows: Sequence[OrderEvent], now: int, note: NoteCallback
) -> list[OrderEvent]:
    """Return the orders that have work left, and note how many have none. Raise `InputError` if there are none."""
    # An order that has made all its pieces at its last step is finished too.
    at_a_step = (row for row in rows if row.action == "upsert" and row.done)
    complete = {order.id for order in build_floor(shop, at_a_step, now).orders.values() if order.closed is not None}
    orders = [row for row in rows if row.action == "upsert" and row.order_id not in complete]
    cancelled_count = sum(row.action == "cancel" for row in rows)
    for kind, count in ("cancelled", cancelled_count), ("finished", len(rows) - len(orders) - cancelled_count):
        if count:
            note(f"{path}: {kind} orders left out: {count}")
    if not orders:
        raise InputError(f"{path}: no orders to plan below the header")
    if all(order.on_hold for order in orders):
        raise InputError(f"{path}: no orders to plan, since all that are open are on hold")
    return orders


def _read_processing_times(
    path: Path,
    machines: Sequence[int] | None,
    unit: TimeUnit | None,
    instance: str | None,
    table: TableOptions,
    note: NoteCallback,
) -> tuple[Shop, list[OrderEvent]]:
    """Return the shop and the orders that a benchmark file or a table of processing times describes."""
    data = read_input_file(path)
    benchmark = read_instance(data, str(path), instance, table.encoding, note)
    if benchmark:
        name, times = benchmark
        title = name or (path.stem if instance is None else f"{path.stem}, instance {instance}")
        return shop_from_matrix(times, title, machines=machines, time_unit=unit or "min")
    if instance is not None and data.strip():
        raise InputError(f"{path}: --instance is for Taillard's and OR-Library's files, and this is neither")
    return parse_times_table(data, str(path), machines=machines, time_unit=unit, options=table, note=note)


def _next_working_day_start(shop: Shop, now: int) -> int:
    """Return the start of the first shift after today, or midnight for a shop without shifts.

    The result is the same all day, so that a run can be repeated.
    """
    today = to_datetime(now, shop.zone).date()
    holidays = set(shop.holidays)
    for days_ahead in range(1, PLANNING_HORIZON_MS // DAY_MS):
        day = today + timedelta(days=days_ahead)
        spans = [shift.span() for shift in shop.shifts if WEEKDAYS[day.weekday()] in shift.days]
        if day not in holidays and (spans or not shop.shifts):
            midnight = datetime(day.year, day.month, day.day, tzinfo=shop.zone)
            return to_ms(midnight + min((shift_start for shift_start, _ in spans), default=timedelta()))
    return now


def _parse_start(text: str, zone: tzinfo, now: int) -> int:
    if text.strip().lower() == "now":
        return now - now % SECOND_MS
    try:
        return parse_instant(text, zone)
    except ValueError as error:
        raise InputError(f"--start: {error}") from None


def _parse_utc_offset(start: str | None) -> tzinfo | None:
    """Return the UTC offset that `start` is written with, or None if it has none or is not an ISO 8601 time."""
    try:
        return datetime.fromisoformat((start or "").strip().upper()).tzinfo
    except ValueError:
        return None
