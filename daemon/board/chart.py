"""Builds the data from which the board draws a plan. All times are epoch milliseconds."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

from ...adapters.export.bars import PAST_SHOWN_MS, PastWork, assign_sub_rows, find_past_work, last_end, list_fixed_runs
from ...analysis.kpis import machine_times, plan_kpis
from ...shop.floor import Floor
from ...shop.order import MachineWork, Order, StepProgress
from ...shop.plan import Operation, Plan
from ...shop.running_work import FixedRun
from ...shop.values import DAY_MS, YEAR_MS, tidy_number
from ..dispatcher import Decision

# The view ends this long after the plan.
SHOWN_AFTER_MS = 14 * DAY_MS
# Shifts are given for no more of a plan than this.
MAX_SHOWN_PLAN_MS = 2 * YEAR_MS

_RouteView = tuple[tuple[str, tuple[str, ...]], ...]
"""The stage and the eligible machines of each step."""


class _Bar(NamedTuple):
    """One bar of the chart. Bars are sent as rows and not as objects, because there are thousands.

    - `order`, `machine`: indexes into the view's lists.
    - `status`: `done` for past work, whether or not its step is done.
    - `done`: the good pieces of the step, or for past work and a fixed run those that this machine reported.
    - `quantity`: the pieces that are planned for this bar.
    - `pin`: 0 for none, 1 for a machine, 2 for a position too.
    - `part`: `fixed` for a fixed run, and `rest` for the planned rest of a step that has one on the same machine.
    - `sub_row`: its place among the bars that overlap on a machine with `concurrent`.
    """

    order: int
    step: int
    machine: int
    start: int
    end: int
    status: str
    done: float
    quantity: float = 0
    changeover_start: int = 0
    changeover: int = 0
    pin: int = 0
    part: str = ""
    sub_row: int = 0


def board_view(decision: Decision) -> dict[str, Any]:
    """Return everything that the board needs to draw a decision, ready to be encoded as JSON."""
    plan = decision.plan
    floor = plan.workload.floor
    shop = floor.shop
    now = plan.workload.now
    span_start = now - PAST_SHOWN_MS
    end = last_end(plan)
    span_end = now + min(end - now, MAX_SHOWN_PLAN_MS) + SHOWN_AFTER_MS
    # Machines with the same hours share one entry.
    calendars = list(dict.fromkeys(map(floor.calendar, shop.stage_of)))
    loads = {name: round(busy_ms / max(1, open_ms), 3) for name, (busy_ms, open_ms) in machine_times(plan).items()}
    periods = [period for period in _calendar_periods(floor) if period["end"] > span_start]
    routes = _RouteTable(floor)
    orders = [_order_view(plan, order, routes.index_of(order)) for order in floor.orders.values()]
    return {
        "plan_id": decision.plan_id,
        "reason": decision.summary["reason"],
        "generated_at": now,
        "paused": floor.paused,
        "shop": {"name": shop.name, "timezone": shop.timezone, "time_unit": shop.time_unit},
        "products": list(shop.product),
        "routes": list(routes.indexes),
        "end": end,
        "span": (span_start, span_end),
        "calendars": [calendar.windows(span_start, span_end) for calendar in calendars],
        "machines": [
            {
                "name": name,
                "stage": stage,
                "calendar": calendars.index(floor.calendar(name)),
                "concurrent": shop.machine[name].concurrent,
                "load": loads[name],
                "state": floor.machines[name].published_state,
                "outage": _outage_view(floor, name, now),
            }
            for name, stage in shop.stage_of.items()
        ],
        "periods": sorted(periods, key=lambda period: period["start"]),
        "orders": orders,
        "columns": _Bar._fields,
        "operations": [tuple(bar) for bar in _list_bars(plan)],
        "figures": plan_kpis(plan),
    }


class _RouteTable:
    """Numbers the different routes of a floor's orders, so that each is sent once."""

    def __init__(self, floor: Floor) -> None:
        self.indexes: dict[_RouteView, int] = {}
        self._floor = floor
        self._index_by_definition: dict[int, int] = {}

    def index_of(self, order: Order) -> int:
        """Return the number of an order's route."""
        if order.closed is None and any(progress.work for progress in order.steps):
            # A report can make another machine eligible.
            eligible = (self._floor.eligible_machines((order.id, step)) for step in range(len(order.steps)))
            return self._add(order, eligible)
        key = id(order.definition)
        if key not in self._index_by_definition:
            eligible = (self._floor.shop.eligible_machines(step, order.definition) for step in order.route)
            self._index_by_definition[key] = self._add(order, eligible)
        return self._index_by_definition[key]

    def _add(self, order: Order, eligible: Iterator[tuple[str, ...]]) -> int:
        route = tuple(zip((step.stage for step in order.route), eligible, strict=True))
        return self.indexes.setdefault(route, len(self.indexes))


def _outage_view(floor: Floor, machine: str, now: int) -> dict[str, Any] | None:
    state = floor.machines[machine]
    if not state.down:
        return None
    end = floor.expected_up_at(machine, now)
    return {"start": state.down_since, "end": end, "reason": state.reason, "assumed": end != state.expected_up}


def _calendar_periods(floor: Floor) -> Iterator[dict[str, Any]]:
    """Yield all overtime, closures and maintenance. Those from the shop file have no `entry_id`."""
    shop = floor.shop
    for entry_id, exception in floor.calendar_exceptions.items():
        machines = [
            machine
            for machine, stage in shop.stage_of.items()
            if exception.machine in (None, machine) and exception.stage in (None, stage)
        ]
        yield {
            "entry_id": entry_id,
            "type": exception.type,
            "start": exception.start,
            "end": exception.end,
            "reason": exception.reason,
            "machine": exception.machine,
            "stage": exception.stage,
            "machines": machines,
        }
    for kind, periods in (("overtime", shop.overtime), ("closure", shop.closures), ("maintenance", shop.maintenance)):
        for period in periods:
            start, end = period.window(shop.zone)
            machines = [machine for machine, stage in shop.stage_of.items() if period.covers(stage, machine)]
            yield {"type": kind, "start": start, "end": end, "reason": period.reason, "machines": machines}


def _order_view(plan: Plan, order: Order, route: int) -> dict[str, Any]:
    end = plan.ends.get(order.id)
    if order.closed is not None:
        status = "cancelled" if order.cancelled else "done"
        end = None if order.cancelled else order.closed
    elif end is None:
        status = "held" if order.held else "unplanned"
    else:
        # The board tells from the bars and the clock whether a machine is at work on a started order.
        status = "started" if order.started else "planned"
    late_ms = 0
    if order.due is not None and not order.cancelled:
        late_ms = max(0, (end or plan.workload.now) - order.due)
    return {
        "id": order.id,
        "product": order.product,
        "description": order.definition.description,
        "customer": order.customer,
        "reference": order.reference,
        "note": order.note,
        "missing": order.sync == "missing" and order.closed is None,
        "route": route,
        "steps_done": sum(progress.status == "done" for progress in order.steps),
        "progress": _progress_share(order),
        "quantity": tidy_number(order.quantity),
        "due": order.due,
        "release": order.release,
        "priority": order.priority,
        "held": order.held,
        "rush": order.rush,
        "pinned": any(progress.pinned_machine and progress.status != "done" for progress in order.steps),
        "status": status,
        "end": end,
        "late": late_ms,
        "shortfall": tidy_number(order.shortfall),
        "why": plan.workload.unplanned.get(order.id),
    }


def _progress_share(order: Order) -> float:
    """Return the share of an order that is done. Its steps count equally, and an open one by its good pieces."""
    done = sum(1 if each.status == "done" else min(1, each.done / order.quantity) for each in order.steps)
    return round(done / max(1, len(order.steps)), 3)


def _list_bars(plan: Plan) -> Iterator[_Bar]:
    """Yield each machine's bars: its past work, then its fixed runs, and then its list in order."""
    floor = plan.workload.floor
    builder = _BarBuilder(plan)
    bars: defaultdict[str, list[_Bar]] = defaultdict(list)
    for past in find_past_work(plan):
        bars[past.work.machine].append(builder.past_bar(past))
    for run in list_fixed_runs(plan):
        bars[run.machine].append(builder.fixed_bar(run))
    for machine, operations in plan.lists.items():
        machine_bars = [*bars[machine], *map(builder.planned_bar, operations)]
        if floor.shop.machine[machine].concurrent > 1:
            sub_rows = assign_sub_rows([(bar.start, bar.end) for bar in machine_bars])
            machine_bars = [bar._replace(sub_row=row) for bar, row in zip(machine_bars, sub_rows, strict=True)]
        yield from machine_bars


class _BarBuilder:
    """Builds the three kinds of bar for one plan."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._floor = plan.workload.floor
        self._order_index = {order_id: index for index, order_id in enumerate(self._floor.orders)}
        self._machine_index = {machine: index for index, machine in enumerate(self._floor.shop.stage_of)}

    def past_bar(self, past: PastWork) -> _Bar:
        return _Bar(
            order=self._order_index[past.order_id],
            step=past.step,
            machine=self._machine_index[past.work.machine],
            start=past.start,
            end=past.end,
            status="done",
            done=tidy_number(past.work.good),
        )

    def fixed_bar(self, run: FixedRun) -> _Bar:
        progress = self._floor.progress(run.id)
        work = progress.work_on(run.machine)
        status, start = self._state_of_running(work, self._floor.expected_up_at(run.machine, self._plan.workload.now))
        return _Bar(
            order=self._order_index[run.order_id],
            step=run.step,
            machine=self._machine_index[run.machine],
            start=min(start, run.end),
            end=run.end,
            status=status,
            done=tidy_number(work.good),
            # The quantity of work on a finished step is only an assumption.
            quantity=0 if progress.status == "done" else tidy_number(run.quantity),
            part="fixed",
        )

    def planned_bar(self, operation: Operation) -> _Bar:
        order_id, step, machine, start, end, changeover, changeover_start = operation
        progress = self._floor.orders[order_id].steps[step]
        task = self._plan.task(operation)
        status = "waiting"
        part = ""
        if progress.status != "waiting":
            work = progress.work_on(machine)
            if any(run.id == operation.id for run in self._plan.workload.fixed_runs.get(machine, ())):
                part = "rest"
            elif work.status == "running":
                status, start = self._state_of_running(work, start)
            elif work.status == "paused":
                status = "paused"
        return _Bar(
            order=self._order_index[order_id],
            step=step,
            machine=self._machine_index[machine],
            start=start,
            end=end,
            status=status,
            done=tidy_number(progress.done),
            quantity=tidy_number(task.quantity),
            changeover_start=changeover_start,
            changeover=changeover,
            pin=_pin_level(progress),
            part=part,
        )

    def _state_of_running(self, work: MachineWork, continues_at: int) -> tuple[str, int]:
        """Return the status and the start of the bar for running work, which stands still while its machine is down."""
        if self._floor.machines[work.machine].down:
            return "paused", continues_at
        return "running", work.started or continues_at


def _pin_level(progress: StepProgress) -> int:
    """Return the value of the `pin` column."""
    return bool(progress.pinned_machine) + progress.position_pinned
