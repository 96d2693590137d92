"""Random shops and workloads for property tests, and small builders for cases worked out by hand."""

from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, date, timedelta
from typing import Any

from hypothesis import HealthCheck, settings
from hypothesis import strategies as st

from flowdispatch.shop.calendar import WEEKDAYS
from flowdispatch.shop.errors import InputError
from flowdispatch.shop.events import Event, MachineEvent, OrderEvent, ProgressEvent
from flowdispatch.shop.floor import Floor
from flowdispatch.shop.fold import apply, floor_with
from flowdispatch.shop.model import Shop
from flowdispatch.shop.plan import Operation, Plan
from flowdispatch.shop.values import DAY, HOUR, MINUTE, parse_instant
from flowdispatch.shop.workload import Workload


def quick(examples: int = 100) -> settings:
    """Decorates a property test: the same examples on every run, and no time limit to trip on a busy machine."""
    return settings(
        max_examples=examples, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
    )


def instant(text: str) -> int:
    """Epoch milliseconds of an RFC 3339 time, in UTC unless it has an offset."""
    return parse_instant(text, UTC)


MONDAY = instant("2027-03-01T08:00")


def minute(count: float) -> int:
    """The instant so many minutes after MONDAY."""
    return MONDAY + round(count * MINUTE)


def make_shop(stages: Mapping[str, int], products: Mapping[str, Mapping[str, Any]], **keys: Any) -> Shop:
    """`make_shop({"cut": 2}, {"A": {"cut": 5}})` has machines cut-1 and cut-2, and A takes 5 minutes a piece there.

    A step may also be a table: `{"cut": {"per_unit": 5, "setup": 1, "machines": ["cut-2"]}}`.
    """
    routes = {
        name: [{"stage": at, **(step if isinstance(step, dict) else {"per_unit": step})} for at, step in route.items()]
        for name, route in products.items()
    }
    return Shop.model_validate(
        {
            "name": "test",
            "stages": [
                {"name": name, "machines": [f"{name}-{n + 1}" for n in range(count)]} for name, count in stages.items()
            ],
            "products": [{"name": name, "route": route} for name, route in routes.items()],
            **keys,
        }
    )


def order(order_id: str, product: str = "A", quantity: float = 1, **keys: Any) -> OrderEvent:
    return OrderEvent(order_id=order_id, product=product, quantity=quantity, **keys)


def cancel(order_id: str, **keys: Any) -> OrderEvent:
    return OrderEvent(order_id=order_id, action="cancel", **keys)


def down(machine: str, **keys: Any) -> MachineEvent:
    return MachineEvent(machine=machine, state="down", **keys)


def up(machine: str, **keys: Any) -> MachineEvent:
    return MachineEvent(machine=machine, state="up", **keys)


def report(machine: str, order_id: str, action: Any, done: float | None = None, **keys: Any) -> ProgressEvent:
    return ProgressEvent(machine=machine, order_id=order_id, action=action, done=done, **keys)


def fold(start: Shop | Floor, *events: Event, now: int = MONDAY) -> Floor:
    """The floor after some events, all received at `now`."""
    floor = Floor.empty(start) if isinstance(start, Shop) else start
    for event in events:
        floor = apply(floor, event, now)
    return floor


def workload_of(start: Shop | Floor, *events: Event, now: int = MONDAY) -> Workload:
    return Workload.of(fold(start, *events, now=now), now)


def plan_of(workload: Workload, *rows: tuple[str, int, str, float, float]) -> Plan:
    """A plan from rows of order, step, machine, start and end, the times in minutes after MONDAY."""
    operations = (Operation(*row[:3], minute(row[3]), minute(row[4])) for row in rows)
    return Plan(workload, tuple(sorted(operations, key=lambda operation: operation.start)))


ZONES = ("UTC", "Europe/Berlin", "Asia/Jakarta", "America/New_York", "Australia/Lord_Howe", "America/Santiago")
# Each lies shortly before a clock change in one of the zones, or before a new year.
FIRST_DAYS = (date(2027, 3, 12), date(2027, 3, 26), date(2027, 4, 2), date(2027, 10, 29), date(2026, 12, 30))
CLOCK_TIMES = ("00:00", "02:30", "06:00", "08:00", "12:00", "14:00", "16:45", "22:00")
# Round times make ties, and work that ends just as a shift does; the others test the rounding.
TIMES = (0, 0, 1, 5, 10, 30, 60, 120, 0.48, 7.77, 33.3333)


def _some(choices: Any) -> st.SearchStrategy[list[Any]]:
    return st.lists(st.sampled_from(choices), min_size=1, unique=True)


@st.composite
def shifts(draw: st.DrawFn) -> dict[str, Any]:
    start = draw(st.sampled_from(CLOCK_TIMES))
    end = draw(st.sampled_from([each for each in (*CLOCK_TIMES, "24:00") if each != start]))
    return {"days": draw(st.sampled_from([WEEKDAYS, WEEKDAYS[:5]]) | _some(WEEKDAYS)), "start": start, "end": end}


@st.composite
def shops(draw: st.DrawFn, max_stages: int = 4, max_machines: int = 3) -> Shop:
    """Parallel machines, skipped stages, eligibility, zero-length steps, shifts, holidays and time zones."""
    stages = {f"s{n}": draw(st.integers(1, max_machines)) for n in range(1, draw(st.integers(1, max_stages)) + 1)}
    products = {}
    for name in "ABCD"[: draw(st.integers(1, 4))]:
        visited = draw(st.just(list(stages)) | _some(list(stages)))
        products[name] = {
            stage: {
                "per_unit": draw(st.sampled_from(TIMES)),
                "setup": draw(st.sampled_from((0, 0, 15, 1.5))),
                "machines": draw(st.none() | _some([f"{stage}-{n + 1}" for n in range(count)])),
            }
            for stage, count in stages.items()
            if stage in visited
        }
    days_off = draw(st.lists(st.integers(0, 6), max_size=4, unique=True))
    return make_shop(
        stages,
        products,
        timezone=draw(st.sampled_from(ZONES)),
        shifts=draw(st.lists(shifts(), max_size=3)),
        holidays=[first + timedelta(days=n) for first in FIRST_DAYS for n in days_off],
        repair_time=draw(st.sampled_from((None, 20, 600))),
    )


def _spans(longest: int) -> st.SearchStrategy[int]:
    return st.integers(0, longest // (30 * MINUTE)).map(lambda n: n * 30 * MINUTE) | st.integers(0, longest)


@st.composite
def orders(draw: st.DrawFn, shop: Shop, now: int, order_id: str) -> OrderEvent:
    return order(
        order_id,
        draw(st.sampled_from(list(shop.product))),
        draw(st.sampled_from((1, 2, 4, 10, 2.5))),
        release=draw(st.none() | _spans(2 * DAY).map(lambda span: now - 2 * HOUR + span)),
        due=draw(st.none() | _spans(4 * DAY).map(lambda span: now - 2 * HOUR + span)),
        priority=draw(st.sampled_from((0, 0, 1, 5))),
    )


@st.composite
def events(draw: st.DrawFn, floor: Floor, now: int) -> Event:
    """Something that may happen next on a floor. The fold may refuse it, as it does a change to a finished order."""
    kind = draw(st.sampled_from(("start", "start", "progress", "finish", "down", "down", "up", "order", "cancel")))
    shop, open_orders = floor.shop, list(floor.open_orders())
    if kind == "down":
        expected = draw(st.none() | _spans(DAY).map(lambda span: now + span))
        return down(draw(st.sampled_from(list(floor.machines))), expected_up=expected)
    if kind == "up":
        return up(draw(st.sampled_from([m for m, state in floor.machines.items() if state.down] or [*floor.machines])))
    if kind == "order" or not open_orders:
        return draw(orders(shop, now, f"o{draw(st.integers(1, len(floor.orders) + 1))}"))
    chosen = draw(st.sampled_from(open_orders))
    if kind == "cancel":
        return cancel(chosen.id)
    steps = [step for step, work in enumerate(chosen.work) if work.status != "done"]
    step = draw(st.just(steps[0]) | st.sampled_from(steps))
    machine = draw(st.sampled_from(shop.eligible(shop.product[chosen.product].route[step])))
    done = chosen.quantity * draw(st.sampled_from((0.5, 0.25, 1, 0))) if kind == "progress" else None
    return report(machine, chosen.id, kind, done)


@st.composite
def workloads(
    draw: st.DrawFn, shop: st.SearchStrategy[Shop] | None = None, max_orders: int = 8, max_events: int = 10
) -> Workload:
    """Orders on a random shop, some time after random breakdowns, repairs, progress, changes and cancellations."""
    drawn = draw(shops() if shop is None else shop)
    now = parse_instant(draw(st.sampled_from(FIRST_DAYS)), drawn.zone) + draw(_spans(2 * DAY))
    count = draw(st.integers(1, max_orders))
    floor = floor_with(drawn, [draw(orders(drawn, now, f"o{n + 1}")) for n in range(count)], now)
    for _ in range(draw(st.integers(0, max_events))):
        with suppress(InputError):
            floor = apply(floor, draw(events(floor, now)), now)
        now += draw(st.just(0) | _spans(2 * HOUR))
    return Workload.of(floor, now)
