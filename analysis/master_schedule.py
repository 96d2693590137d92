"""Builds the master schedule: the live plan week by week, as quantities by product and as load by stage."""

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, time, timedelta
from itertools import pairwise

from ..shop.calendar import Calendar, after_open_time
from ..shop.messages.answers import MasterSchedule, ProductTotal, ProductWeek, StageWeek, UnplannedOrderRow, Week
from ..shop.messages.queries import MasterScheduleQuery
from ..shop.order import Order
from ..shop.plan import Plan
from ..shop.values import format_instant, tidy_number, to_datetime, to_ms
from ..solver.replan import retime
from .formatting import format_optional_instant, in_time_unit
from .query_context import QueryContext, require_checked

DEFAULT_MAX_WEEKS = 53
"""The most weeks that are shown, unless the question asks for a number."""

_Cell = tuple[int, str]
"""A week's index, and a stage or a product."""


def build_master_schedule(context: QueryContext, question: MasterScheduleQuery) -> MasterSchedule:
    """Return the master schedule of the live plan."""
    workload = context.workload()
    plan = require_checked(workload, retime(workload, context.placements))
    floor = context.floor
    shop = floor.shop
    weeks = _Weeks(plan, question.weeks)
    first_monday = weeks.boundaries[0]

    orders_by_product = defaultdict[str, list[Order]](list)
    finishing = defaultdict[_Cell, float](float)
    due = defaultdict[_Cell, float](float)
    for order in floor.open_orders():
        orders_by_product[order.product].append(order)
        if order.id in plan.ends:
            finishing[weeks.index_of_end(plan.ends[order.id]), order.product] += order.quantity - order.shortfall
        if order.due is not None and order.due > first_monday:
            due[weeks.index_of_end(order.due), order.product] += order.quantity
    # Products come in the order of the shop file, and then any that the file no longer has.
    products = [each for each in dict.fromkeys((*shop.product, *orders_by_product)) if each in orders_by_product]
    loads = _StageLoads(plan, weeks)

    def product_row(week: int, product: str) -> ProductWeek:
        cell = week, product
        return ProductWeek(product=product, finishing=tidy_number(finishing[cell]), due=tidy_number(due[cell]))

    return MasterSchedule(
        weeks=[
            Week(
                week=weeks.names[week],
                start=format_instant(start, shop.zone),
                end=format_instant(end, shop.zone),
                products=[product_row(week, product) for product in products],
                stages=[loads.row(week, stage) for stage in shop.machines_of],
            )
            for week, (start, end) in enumerate(pairwise(weeks.boundaries))
        ],
        products=[_product_total(plan, product, orders_by_product[product], first_monday) for product in products],
        unplanned=[_unplanned_row(plan, order_id) for order_id in plan.workload.unplanned],
        time_unit=shop.time_unit,
        generated_at=format_instant(context.now, shop.zone),
    )


class _Weeks:
    """The ISO weeks on the shop's wall clock, from the current one.

    If an end or a due time lies beyond the weeks that are shown, one more period, named "later", holds the rest.
    """

    def __init__(self, plan: Plan, requested_count: int | None) -> None:
        floor = plan.workload.floor
        now = plan.workload.now
        zone = floor.shop.zone
        run_ends = (run.end for runs in plan.workload.fixed_runs.values() for run in runs)
        due_times = (order.due or 0 for order in floor.open_orders())
        last_instant = max([now + 1, *plan.ends.values(), *run_ends, *due_times])
        today = to_datetime(now, zone).date()
        monday = today - timedelta(days=today.weekday())

        def start_of(week: int) -> int:
            return to_ms(datetime.combine(monday + timedelta(weeks=week), time(), zone))

        needed = (to_datetime(last_instant - 1, zone).date() - monday).days // 7 + 1
        shown = requested_count or min(needed, DEFAULT_MAX_WEEKS)
        self.boundaries = [start_of(week) for week in range(shown + 1)]
        self.names = [f"{monday + timedelta(weeks=week):%G-W%V}" for week in range(shown)]
        if needed > shown:
            self.boundaries.append(start_of(needed))
            self.names.append("later")

    def index_of_end(self, instant: int) -> int:
        """Return the week of an end or a due time. Midnight after Sunday belongs to the week that ends then."""
        return max(0, bisect_right(self.boundaries, instant - 1) - 1)

    def split(self, calendar: Calendar, start: int, end: int, duration: int) -> Iterator[tuple[int, int]]:
        """Yield each week with its part of some work, in proportion to the open time. The parts add up exactly."""
        last_week = self.index_of_end(end)
        first_week = min(last_week, bisect_right(self.boundaries, start) - 1)
        open_time = calendar.open_time(start, end) if first_week < last_week else 0
        allotted = 0
        if open_time:
            for week in range(first_week, last_week):
                by_end_of_week = duration * calendar.open_time(start, self.boundaries[week + 1]) // open_time
                yield week, by_end_of_week - allotted
                allotted = by_end_of_week
        yield last_week, duration - allotted


class _StageLoads:
    """The work, changeovers and capacity of each stage in each week."""

    def __init__(self, plan: Plan, weeks: _Weeks) -> None:
        self._plan = plan
        self._weeks = weeks
        self._work = Counter[_Cell]()
        self._changeover = Counter[_Cell]()
        self._capacity = Counter[_Cell]()
        self._due_work = Counter[_Cell]()
        for machine in plan.lists:
            self._add_machine(machine)

    def row(self, week: int, stage: str) -> StageWeek:
        """Return the figures of one stage in one week."""
        shop = self._plan.workload.floor.shop
        cell = week, stage
        load = self._work[cell] + self._changeover[cell]
        capacity = self._capacity[cell]
        return StageWeek(
            stage=stage,
            work=in_time_unit(shop, self._work[cell]),
            changeover=in_time_unit(shop, self._changeover[cell]),
            load=in_time_unit(shop, load),
            capacity=in_time_unit(shop, capacity),
            utilisation=round(load / capacity, 4) if capacity else None,
            due_work=in_time_unit(shop, self._due_work[cell]),
        )

    def _add_machine(self, machine: str) -> None:
        plan = self._plan
        floor = plan.workload.floor
        calendar = floor.calendar(machine)
        stage = floor.shop.stage_of[machine]
        up_at = floor.expected_up_at(machine, plan.workload.now)
        places = floor.shop.machine[machine].concurrent
        for week, (start, end) in enumerate(pairwise(self._weeks.boundaries)):
            if end > up_at:
                self._capacity[week, stage] += places * calendar.open_time(max(start, up_at), end)
        if plan.lists[machine]:
            changeover_under_way = plan.workload.busy.get(machine, 0)
            self._add_changeover(stage, calendar, up_at, changeover_under_way)
        for run in plan.workload.fixed_runs.get(machine, ()):
            self._add_work(stage, run.order_id, self._weeks.split(calendar, up_at, run.end, run.work_ms))
        for operation in plan.lists[machine]:
            work = plan.task(operation).work[machine]
            self._add_work(stage, operation.order_id, self._weeks.split(calendar, operation.start, operation.end, work))
            self._add_changeover(stage, calendar, operation.changeover_start, operation.changeover)

    def _add_work(self, stage: str, order_id: str, parts_by_week: Iterable[tuple[int, int]]) -> None:
        job = self._plan.workload.jobs.get(order_id)
        for week, part in parts_by_week:
            self._work[week, stage] += part
            if job and job.order.due is not None:
                self._due_work[self._weeks.index_of_end(job.order.due), stage] += part

    def _add_changeover(self, stage: str, calendar: Calendar, start: int, duration: int) -> None:
        if not duration:
            return
        # Going by the last millisecond keeps a changeover that ends with its shift out of the next shift.
        end = after_open_time(calendar, start, duration - 1) + 1
        for week, part in self._weeks.split(calendar, start, end, duration):
            self._changeover[week, stage] += part


def _product_total(plan: Plan, product: str, orders: Sequence[Order], first_monday: int) -> ProductTotal:
    planned = [order for order in orders if order.id in plan.ends]
    overdue = [order for order in orders if order.due is not None and order.due <= first_monday]
    return ProductTotal(
        product=product,
        ordered=tidy_number(sum(order.quantity for order in orders)),
        finishing=tidy_number(sum(order.quantity - order.shortfall for order in planned)),
        shortfall=tidy_number(sum(order.shortfall for order in planned)),
        unplanned=tidy_number(sum(order.quantity for order in orders if order.id not in plan.ends)),
        overdue=tidy_number(sum(order.quantity for order in overdue)),
        undated=tidy_number(sum(order.quantity for order in orders if order.due is None)),
    )


def _unplanned_row(plan: Plan, order_id: str) -> UnplannedOrderRow:
    floor = plan.workload.floor
    order = floor.orders[order_id]
    return UnplannedOrderRow(
        order_id=order_id,
        product=order.product,
        quantity=tidy_number(order.quantity),
        due=format_optional_instant(floor.shop, order.due),
        status="held" if order.hold_in_effect else "unplanned",
        reason=plan.workload.unplanned[order_id],
    )
