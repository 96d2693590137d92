"""The live plan week by week: quantities for each product, and load against capacity for each stage."""

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from itertools import pairwise

from ..shop.calendar import Calendar, after_open_time
from ..shop.floor import Order
from ..shop.messages.answers import LeftOut, MasterSchedule, ProductTotal, ProductWeek, StageWeek, Week
from ..shop.messages.queries import MasterQuestion
from ..shop.plan import Plan
from ..shop.values import format_instant, tidy_number, to_datetime, to_ms
from ..solver.replan import retime
from .plan_diff import moment, span
from .query_context import QueryContext, require_checked

USUALLY_AT_MOST = 53
Cell = tuple[int, str]
"""A week's number, from 0, and a stage or a product."""


def build_master_schedule(situation: QueryContext, question: MasterQuestion) -> MasterSchedule:
    workload = situation.workload()
    plan = require_checked(workload, retime(workload, situation.placements))
    floor, shop = situation.floor, situation.floor.shop
    weeks, by_product = _Weeks(plan, question.weeks), defaultdict[str, list[Order]](list)
    finishing, due = defaultdict[Cell, float](float), defaultdict[Cell, float](float)
    for order in floor.open_orders():
        by_product[order.product].append(order)
        if order.id in plan.ends:
            finishing[weeks.ending(plan.ends[order.id]), order.product] += order.quantity - order.shortfall
        if order.due is not None and order.due > weeks.edges[0]:
            due[weeks.ending(order.due), order.product] += order.quantity
    products = [name for name in dict.fromkeys((*shop.product, *by_product)) if name in by_product]
    load = _Load(plan, weeks)
    return MasterSchedule(
        weeks=[
            Week(
                week=weeks.names[week],
                start=format_instant(start, shop.zone),
                end=format_instant(end, shop.zone),
                products=[
                    ProductWeek(
                        product=name, finishing=tidy_number(finishing[week, name]), due=tidy_number(due[week, name])
                    )
                    for name in products
                ],
                stages=[load.of(week, stage) for stage in shop.machines_of],
            )
            for week, (start, end) in enumerate(pairwise(weeks.edges))
        ],
        products=[_total(plan, name, by_product[name], weeks.edges[0]) for name in products],
        unplanned=[_left_out(plan, floor.orders[name], why) for name, why in plan.workload.unplanned.items()],
        time_unit=shop.time_unit,
        generated_at=format_instant(situation.now, shop.zone),
    )


class _Weeks:
    """ISO weeks on the shop's wall clock, from the present one. One more span takes whatever lies beyond them."""

    def __init__(self, plan: Plan, wanted: int | None) -> None:
        floor, now, zone = plan.workload.floor, plan.workload.now, plan.workload.floor.shop.zone
        last = max([now + 1, *plan.ends.values(), *(order.due or 0 for order in floor.open_orders())])
        today = to_datetime(now, zone).date()
        monday = today - timedelta(days=today.weekday())

        def begins(week: int) -> int:
            return to_ms(datetime.combine(monday + timedelta(weeks=week), time(), zone))

        needed = (to_datetime(last - 1, zone).date() - monday).days // 7 + 1
        shown = wanted or min(needed, USUALLY_AT_MOST)
        self.edges = [begins(week) for week in range(shown + 1)] + [begins(needed)] * (needed > shown)
        self.names = [f"{monday + timedelta(weeks=week):%G-W%V}" for week in range(shown)] + ["later"]

    def ending(self, instant: int) -> int:
        """What ends or is due at midnight on Sunday belongs to the week that ends then."""
        return max(0, bisect_right(self.edges, instant - 1) - 1)

    def shares(self, calendar: Calendar, start: int, end: int, length: int) -> Iterator[tuple[int, int]]:
        """A length of work by week, in proportion to the open time. The shares add up exactly."""
        last = self.ending(end)
        first = min(last, bisect_right(self.edges, start) - 1)
        given = 0
        if first < last and (whole := calendar.open_time(start, end)):
            for week in range(first, last):
                so_far = length * calendar.open_time(start, self.edges[week + 1]) // whole
                yield week, so_far - given
                given = so_far
        yield last, length - given


class _Load:
    def __init__(self, plan: Plan, weeks: _Weeks) -> None:
        workload, floor = plan.workload, plan.workload.floor
        self._shop = floor.shop
        self._work, self._changeover, self._capacity, self._due = (Counter[Cell]() for _ in range(4))
        for machine, operations in plan.lists.items():
            calendar, stage, up = (
                floor.calendar(machine),
                floor.shop.stage_of[machine],
                floor.up_at(machine, workload.now),
            )
            for week, (start, end) in enumerate(pairwise(weeks.edges)):
                self._capacity[week, stage] += calendar.open_time(max(start, up), end) if end > up else 0
            changeovers = [(up, workload.busy.get(machine, 0))] if operations else []
            for operation in operations:
                work, order = plan.task(operation).work[machine], floor.orders[operation.order_id]
                for week, share in weeks.shares(calendar, operation.start, operation.end, work):
                    self._work[week, stage] += share
                if order.due is not None:
                    self._due[weeks.ending(order.due), stage] += work
                changeovers.append((operation.changeover_start, operation.changeover))
            for start, length in changeovers:
                if length:
                    end = after_open_time(calendar, start, length - 1) + 1
                    for week, share in weeks.shares(calendar, start, end, length):
                        self._changeover[week, stage] += share

    def of(self, week: int, stage: str) -> StageWeek:
        work, changeover, capacity = (each[week, stage] for each in (self._work, self._changeover, self._capacity))
        return StageWeek(
            stage=stage,
            work=span(self._shop, work),
            changeover=span(self._shop, changeover),
            load=span(self._shop, work + changeover),
            capacity=span(self._shop, capacity),
            utilisation=round((work + changeover) / capacity, 4) if capacity else None,
            due_work=span(self._shop, self._due[week, stage]),
        )


def _total(plan: Plan, product: str, orders: list[Order], first_monday: int) -> ProductTotal:
    planned = [order for order in orders if order.id in plan.ends]
    return ProductTotal(
        product=product,
        ordered=tidy_number(sum(order.quantity for order in orders)),
        finishing=tidy_number(sum(order.quantity - order.shortfall for order in planned)),
        shortfall=tidy_number(sum(order.shortfall for order in planned)),
        unplanned=tidy_number(sum(order.quantity for order in orders if order.id not in plan.ends)),
        overdue=tidy_number(
            sum(order.quantity for order in orders if order.due is not None and order.due <= first_monday)
        ),
        undated=tidy_number(sum(order.quantity for order in orders if order.due is None)),
    )


def _left_out(plan: Plan, order: Order, reason: str) -> LeftOut:
    return LeftOut(
        order_id=order.id,
        product=order.product,
        quantity=tidy_number(order.quantity),
        due=moment(plan.workload.floor.shop, order.due),
        status="held" if order.hold_in_effect else "unplanned",
        reason=reason,
    )
