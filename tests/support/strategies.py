"""Provides Hypothesis strategies for random shops, events and workloads."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from typing import Any

from hypothesis import HealthCheck, settings
from hypothesis import strategies as st

from flowdispatch.shop.definitions import Step
from flowdispatch.shop.errors import InputError
from flowdispatch.shop.events import CalendarEvent, Event, OrderEvent
from flowdispatch.shop.floor import Floor
from flowdispatch.shop.model import Shop
from flowdispatch.shop.order import Order
from flowdispatch.shop.transitions.apply import apply_event
from flowdispatch.shop.values import DAY_MS, HOUR_MS, MINUTE_MS, parse_instant
from flowdispatch.shop.working_hours import WEEKDAYS
from flowdispatch.shop.workload import Workload
from tests.support.builders import cancel, down, make_shop, order, planner_event, report, up


def property_settings(examples: int = 100) -> settings:
    """Return a decorator for a property test: the same examples on every run, and no time limit."""
    return settings(
        max_examples=examples, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
    )


ZONES = ("UTC", "Europe/Berlin", "Asia/Jakarta", "America/New_York", "Australia/Lord_Howe", "America/Santiago")
# Each lies shortly before a clock change in one of the zones, or before a new year.
FIRST_DAYS = (date(2027, 3, 12), date(2027, 3, 26), date(2027, 4, 2), date(2027, 10, 29), date(2026, 12, 30))
CLOCK_TIMES = ("00:00", "02:30", "06:00", "08:00", "12:00", "14:00", "16:45", "22:00")
# Round times make ties, and progress that ends just as a shift does; the others test the rounding.
TIMES = (0, 0, 1, 5, 10, 30, 60, 120, 0.48, 7.77, 33.3333)


def _nonempty_subsets(choices: Any) -> st.SearchStrategy[list[Any]]:
    return st.lists(st.sampled_from(choices), min_size=1, unique=True)


@st.composite
def shifts(draw: st.DrawFn) -> dict[str, Any]:
    start = draw(st.sampled_from(CLOCK_TIMES))
    end = draw(st.sampled_from([each for each in (*CLOCK_TIMES, "24:00") if each != start]))
    return {
        "days": draw(st.sampled_from([WEEKDAYS, WEEKDAYS[:5]]) | _nonempty_subsets(WEEKDAYS)),
        "start": start,
        "end": end,
    }


RULES = (
    *("changeovers", "batches", "speeds", "loads", "attributes", "revisits", "waits", "unbroken", "movable"),
    *("own hours", "breaks", "dates", "concurrent", "follow"),
)
"""The optional features that a random shop may have."""


def _draw_optional_keys(draw: st.DrawFn, enabled: bool, **choices: Any) -> dict[str, Any]:
    """Draw one of the given values for each key, or leave the key out. Draw nothing unless `enabled`."""
    if not enabled:
        return {}
    drawn = {key: draw(st.sampled_from((None, *values))) for key, values in choices.items()}
    return {key: value for key, value in drawn.items() if value is not None}


def _draw_working_hours(draw: st.DrawFn, rules: Collection[str], *, own: bool) -> dict[str, Any]:
    """Draw the shifts and breaks of the shop, or with `own` those of a stage or machine."""
    hours = {}
    if not own or ("own hours" in rules and draw(st.booleans())):
        hours["shifts"] = draw(st.lists(shifts(), max_size=3))
    if "breaks" in rules and (not own or draw(st.booleans())):
        breaks = ({"start": "12:00", "end": "12:30"}, {"days": ["fri", "sat"], "start": "23:45", "end": "00:15"})
        hours["breaks"] = draw(_nonempty_subsets(range(2)).map(lambda chosen: [breaks[n] for n in chosen]))
    return hours


def _draw_products(draw: st.DrawFn, rules: Collection[str], stages: Mapping[str, list[str]]) -> dict[str, Any]:
    """Draw up to four products, in the form that `make_shop` takes."""
    products = {}
    for name in "ABCD"[: draw(st.integers(1, 4))]:
        visited = draw(st.just(list(stages)) | _nonempty_subsets(list(stages)))
        if "revisits" in rules:
            visited = [*visited, f"{draw(st.sampled_from(visited))} again"]
        else:
            visited = [stage for stage in stages if stage in visited]
        product = _draw_optional_keys(draw, "changeovers" in rules, family=("x", "y"))
        product |= _draw_optional_keys(draw, "batches" in rules, transfer_batch=(1, 1, 3, 0.5))
        if "attributes" in rules:
            product["attributes"] = {"size": draw(st.integers(1, 4)), "metal": draw(st.sampled_from(("tin", "zinc")))}
        for visit in visited:
            machines = stages[visit.removesuffix(" again")]
            chosen = draw(st.none() | _nonempty_subsets(machines))
            product[visit] = {
                "per_unit": draw(st.sampled_from(TIMES)),
                "setup": draw(st.sampled_from((0, 0, 15, 1.5))),
                # A stage's first machine accepts every product.
                "machines": [machines[0], *chosen] if chosen and "attributes" in rules else chosen,
                **_draw_optional_keys(draw, "waits" in rules and visit != visited[-1], wait_after=(10, 0.5, 600)),
                **_draw_optional_keys(draw, "unbroken" in rules, pausable=(False,)),
                **_draw_optional_keys(draw, "movable" in rules, movable=(True, True)),
            }
            if "loads" in rules and draw(st.booleans()):
                product[visit] |= {"per_load": draw(st.sampled_from(TIMES)), "capacity": draw(st.integers(1, 4))}
        products[name] = product
    return products


def _list_scopes(stages: Mapping[str, list[str]]) -> list[dict[str, str]]:
    """Return the keys that limit a shop-file entry to each single stage and to each single machine."""
    stage_scopes = [{"stage": stage} for stage in stages]
    machine_scopes = [{"machine": machine} for machines in stages.values() for machine in machines]
    return stage_scopes + machine_scopes


def _draw_changeovers(draw: st.DrawFn, scopes: list[dict[str, str]], families: list[str]) -> list[dict[str, Any]]:
    entries = []
    times = st.sampled_from((30, 5, 0, 7.77, 600))
    for scope in draw(st.lists(st.sampled_from([{}, {}, *scopes]), min_size=1, max_size=3, unique_by=str)):
        entry = {**scope, "time": draw(times), **_draw_optional_keys(draw, True, ahead=(True, False))}
        if draw(st.booleans()):
            matrix = [[0 if last == following else draw(times) for following in families] for last in families]
            entry |= {"families": families, "matrix": matrix}
        to_first_family = {**scope, "to": families[0], "time": draw(times)}
        count = draw(st.integers(1, 2))
        entries += [entry, to_first_family][:count]
    return entries


def _draw_periods(draw: st.DrawFn, scopes: list[dict[str, str]]) -> list[dict[str, Any]]:
    """Draw dated periods. Each is repeated after every one of `FIRST_DAYS`, so that any workload can meet it."""
    periods = []
    for scope in draw(st.lists(st.sampled_from(scopes), max_size=2)):
        start = timedelta(hours=draw(st.integers(0, 72)))
        end = start + timedelta(hours=draw(st.sampled_from((4, 0.5, 30))))
        midnights = (datetime.combine(first, time()) for first in FIRST_DAYS)
        periods += [{**scope, "start": each + start, "end": each + end} for each in midnights]
    # A short period may vanish in the hour that a clock change skips.
    return [each for each in periods if not {each["start"].hour, each["end"].hour} & {0, 2, 3}]


def rule_sets() -> st.SearchStrategy[Collection[str]]:
    """Return a strategy for none, one, some or all of `RULES`."""
    alone = st.sampled_from(RULES).map(lambda rule: (rule,))
    return st.just(()) | alone | _nonempty_subsets(RULES) | st.just(RULES)


@st.composite
def shops(draw: st.DrawFn, max_stages: int = 4, max_machines: int = 3, rules: Collection[str] | None = None) -> Shop:
    """Draw a shop with parallel machines, skipped stages, zero-length steps, shifts, holidays and a time zone.

    It also has the features in `rules`, or by default a random set of them.
    """
    rules = draw(rule_sets()) if rules is None else rules
    counts = {f"s{n}": draw(st.integers(1, max_machines)) for n in range(1, draw(st.integers(1, max_stages)) + 1)}
    stages = {stage: [f"{stage}-{n + 1}" for n in range(count)] for stage, count in counts.items()}
    products = _draw_products(draw, rules, stages)
    families = list(dict.fromkeys(product.get("family", name) for name, product in products.items()))
    stages_with_loads = {
        stage for product in products.values() for stage in stages if "per_load" in product.get(stage, ())
    }
    limits = ({"size": {"min": 2, "max": 3}}, {"metal": ["tin"]}, {"size": {"max": 2}, "metal": "zinc"})
    machines = [
        {
            "name": machine,
            **_draw_optional_keys(draw, "speeds" in rules, speed=(2, 0.7)),
            **_draw_optional_keys(draw, stage in stages_with_loads, capacity=(0.5, 2)),
            **_draw_optional_keys(draw, "attributes" in rules and machine != names[0], accepts=limits),
            **_draw_optional_keys(draw, "changeovers" in rules, initial_family=families),
            **_draw_optional_keys(draw, "concurrent" in rules, concurrent=(2, 2, 3, 40)),
            **_draw_working_hours(draw, rules, own=True),
        }
        for stage, names in stages.items()
        for machine in names
    ]
    keys = _draw_working_hours(draw, rules, own=False)
    if "changeovers" in rules:
        concurrent = [machine["name"] for machine in machines if "concurrent" in machine]
        scopes = [scope for scope in _list_scopes(stages) if scope.get("machine") not in concurrent]
        keys["changeovers"] = _draw_changeovers(draw, scopes, families)
    if "follow" in rules:
        keys["floor"] = {"unexpected": "follow"}
    if "dates" in rules:
        keys |= {key: _draw_periods(draw, [{}, *_list_scopes(stages)]) for key in ("overtime", "closures")}
        keys["maintenance"] = _draw_periods(draw, _list_scopes(stages))
    days_off = draw(st.lists(st.integers(0, 6), max_size=4, unique=True))
    return make_shop(
        {stage: {"machines": count, **_draw_working_hours(draw, rules, own=True)} for stage, count in counts.items()},
        products,
        machines=machines,
        timezone=draw(st.sampled_from(ZONES)),
        holidays=[first + timedelta(days=n) for first in FIRST_DAYS for n in days_off],
        repair_time=draw(st.sampled_from((None, 20, 600))),
        **keys,
    )


def _durations_ms(longest: int) -> st.SearchStrategy[int]:
    """Return a strategy for lengths of time up to `longest`. Many are whole half hours, to cause ties."""
    return st.integers(0, longest // (30 * MINUTE_MS)).map(lambda n: n * 30 * MINUTE_MS) | st.integers(0, longest)


def _draw_route(draw: st.DrawFn, shop: Shop) -> tuple[Step, ...]:
    """Draw a route for one order. It visits the stages in any order, and may come back to one."""
    stages = draw(st.lists(st.sampled_from(list(shop.machines_of)), min_size=1, max_size=4))
    return tuple(
        Step(
            stage=stage,
            per_unit=draw(st.sampled_from(TIMES)),
            setup=draw(st.sampled_from((0, 15))),
            wait_after=draw(st.sampled_from((0, 0, 10))) if number < len(stages) else 0,
        )
        for number, stage in enumerate(stages, 1)
    )


@st.composite
def orders(draw: st.DrawFn, shop: Shop, now: int, order_id: str, *, own_routes: bool = True) -> OrderEvent:
    """Draw an order. With `own_routes`, some bring a route, for a product of the shop or for an unknown one."""
    route = _draw_route(draw, shop) if own_routes and draw(st.sampled_from((False, False, False, True))) else None
    return order(
        order_id,
        draw(st.sampled_from([*shop.product, "one-off"] if route else list(shop.product))),
        draw(st.sampled_from((1, 2, 4, 10, 2.5))),
        route=route,
        release=draw(st.none() | _durations_ms(2 * DAY_MS).map(lambda span: now - 2 * HOUR_MS + span)),
        due=draw(st.none() | _durations_ms(4 * DAY_MS).map(lambda span: now - 2 * HOUR_MS + span)),
        priority=draw(st.sampled_from((0, 0, 1, 5))),
    )


BASIC_EVENT_KINDS = ("start", "start", "progress", "finish", "down", "down", "up", "order", "cancel")
IRREGULAR_EVENT_KINDS = (
    *("pause", "increment", "count", "second machine", "second machine", "next step", "next step", "any machine"),
    *("done step", "not before", "correction", "correction", "correction"),
)
"""The reports of a floor that does not work one step at a time, and the planner's corrections."""
EVENT_KINDS = (
    *BASIC_EVENT_KINDS,
    *("start", "progress", "scrap", "changeover", "pin", "pin", "decision", "calendar"),
    *IRREGULAR_EVENT_KINDS,
)


@st.composite
def events(draw: st.DrawFn, floor: Floor, now: int, kinds: tuple[str, ...] = EVENT_KINDS) -> Event:
    """Draw an event that may happen next on a floor. `apply_event` may still refuse it.

    Here and in the functions below, a choice that is listed twice is twice as likely.
    """
    kind = draw(st.sampled_from(kinds))
    open_orders = list(floor.open_orders())
    if kind == "down":
        expected_up = draw(st.none() | _durations_ms(DAY_MS).map(lambda span: now + span))
        busy = [machine for machine, state in floor.machines.items() if state.running]
        return down(draw(st.sampled_from([*busy, *busy, *floor.machines])), expected_up=expected_up)
    if kind == "up":
        broken = [machine for machine, state in floor.machines.items() if state.down]
        return up(draw(st.sampled_from(broken or list(floor.machines))))
    if kind == "calendar":
        return _draw_calendar_event(draw, floor.shop, now)
    if kind in IRREGULAR_EVENT_KINDS and floor.orders:
        started_orders = [each for each in floor.orders.values() if each.started]
        chosen = draw(st.sampled_from([*started_orders, *started_orders, *floor.orders.values()]))
        if kind in ("correction", "not before"):
            return _draw_correction(draw, floor, chosen, now, kind)
        return _draw_irregular_report(draw, floor, chosen, kind)
    if kind == "order" or not open_orders:
        return draw(orders(floor.shop, now, f"o{draw(st.integers(1, len(floor.orders) + 1))}"))
    started_orders = [each for each in open_orders if each.started]
    chosen = draw(st.sampled_from(started_orders + open_orders))
    if kind == "cancel":
        return cancel(chosen.id)
    if kind == "decision":
        action = draw(st.sampled_from(("hold", "rush", "release", "unrush", "unpin", "pause", "resume")))
        return planner_event(action, None if action in ("pause", "resume") else chosen.id)
    return _draw_step_event(draw, floor, chosen, kind)


def _draw_calendar_event(draw: st.DrawFn, shop: Shop, now: int) -> CalendarEvent:
    start = now - HOUR_MS + draw(_durations_ms(DAY_MS))
    return CalendarEvent(
        entry_id=draw(st.sampled_from("abc")),
        action=draw(st.sampled_from(("upsert", "upsert", "cancel"))),
        type=draw(st.sampled_from(("maintenance", "overtime", "closure"))),
        start=start,
        end=start + 1 + draw(_durations_ms(DAY_MS)),
        **draw(st.sampled_from([*_list_scopes(shop.machines_of), {}])),
    )


def _draw_step_event(draw: st.DrawFn, floor: Floor, chosen: Order, kind: str) -> Event:
    """Draw a pin or a progress report for an open step of an order, most often for the next one."""
    open_steps = [step for step, progress in enumerate(chosen.steps) if progress.status != "done"]
    step = draw(st.just(open_steps[0]) | st.sampled_from(open_steps[:2]) | st.sampled_from(open_steps))
    machine = draw(st.sampled_from(floor.eligible_machines((chosen.id, step)) or list(floor.machines)))
    if kind == "pin":
        operations = [(each.id, index) for each in floor.open_orders() for index in range(len(each.steps))]
        position = draw(st.sampled_from((1, None, 2, 3)))
        ahead = draw(st.lists(st.sampled_from(operations), max_size=3))
        return planner_event("pin", chosen.id, machine=machine, step=step + 1, position=position, ahead=ahead)
    if kind == "scrap":
        return report(machine, chosen.id, "progress", scrap=chosen.quantity / 4, step=step + 1)
    done = chosen.quantity * draw(st.sampled_from((0.5, 0.25, 1, 0))) if kind == "progress" else None
    return report(machine, chosen.id, kind, done, step=step + 1)


def _draw_pieces(draw: st.DrawFn, chosen: Order) -> float:
    """Draw a count: none, some or all of an order's pieces, or a few too many."""
    return chosen.quantity * draw(st.sampled_from((0.5, 0.25, 0.75, 1, 0, 1.1)))


def _draw_irregular_report(draw: st.DrawFn, floor: Floor, chosen: Order, kind: str) -> Event:
    """Draw a report of one of the `IRREGULAR_EVENT_KINDS`. It may or may not name its step."""
    statuses = [progress.status for progress in chosen.steps]
    step = draw(st.sampled_from(range(len(statuses))))
    if kind == "done step" and "done" in statuses:
        step = draw(st.sampled_from(range(statuses.count("done"))))
    elif kind != "any machine":
        begun = [index for index, status in enumerate(statuses) if status in ("running", "paused")]
        step = draw(st.sampled_from(begun or [statuses.count("done")])) + (kind == "next step")
        step = min(step, len(statuses) - 1)
    progress = chosen.steps[step]
    running = [work.machine for work in progress.running_work]
    machines = list(floor.shop.machines_of.get(progress.stage, ()))
    if kind == "second machine":
        machines = [machine for machine in machines if machine not in running] or machines
    elif kind in ("pause", "increment", "count"):
        machines = running or machines
    machine = draw(st.sampled_from(machines if machines and kind != "any machine" else list(floor.machines)))

    keys = _draw_optional_keys(draw, kind != "any machine", step=(step + 1,))
    if kind == "increment":
        keys |= {"made": _draw_pieces(draw, chosen) / 2, **_draw_optional_keys(draw, True, scrapped=(0, 1))}
    elif kind == "count" or draw(st.sampled_from((False, False, True))):
        keys["done"] = _draw_pieces(draw, chosen)
    if kind == "pause":
        action = "pause"
    elif kind in ("increment", "count"):
        action = draw(st.sampled_from(("progress", "progress", "finish")))
    else:
        action = draw(st.sampled_from(("start", "start", "start", "progress", "finish")))
    return report(machine, chosen.id, action, **keys)


def _draw_correction(draw: st.DrawFn, floor: Floor, chosen: Order, now: int, kind: str) -> Event:
    """Draw a planner's correction of an order's progress or route."""
    actions = ("add_step", "add_step", "rework", "skip_step", "complete_step", "correct_count", "reopen", "close")
    action = "not_before" if kind == "not before" else draw(st.sampled_from(actions))
    step = draw(st.integers(1, len(chosen.steps) + (action == "add_step")))
    keys: dict[str, Any] = {}
    if action in ("rework", "skip_step", "correct_count") or (action != "close" and draw(st.booleans())):
        keys["step"] = step
    if action == "not_before":
        keys["until"] = draw(_durations_ms(DAY_MS).map(lambda span: now + span) | st.none())
    elif action == "add_step":
        keys |= draw(st.sampled_from(_list_scopes(floor.shop.machines_of)))
        keys |= _draw_optional_keys(draw, True, per_unit=(0, 5, 7.77), setup=(15,))
    elif action == "rework":
        keys["quantity"] = chosen.quantity * draw(st.sampled_from((0.25, 0.5, 1)))
    elif action == "correct_count":
        keys[draw(st.sampled_from(("done", "done", "scrap")))] = _draw_pieces(draw, chosen)
    elif action == "complete_step" and draw(st.booleans()):
        keys["done"] = _draw_pieces(draw, chosen)
    return planner_event(action, chosen.id, **keys)


@st.composite
def workloads(
    draw: st.DrawFn,
    shop: st.SearchStrategy[Shop] | None = None,
    max_orders: int = 8,
    max_events: int = 10,
    kinds: tuple[str, ...] = EVENT_KINDS,
    *,
    own_routes: bool = True,
) -> Workload:
    """Draw the workload of a random shop after some orders, and after random events of the given `kinds`.

    With `own_routes`, about every third shop starts with orders that may bring a route.
    """
    drawn = draw(shops() if shop is None else shop)
    now = parse_instant(draw(st.sampled_from(FIRST_DAYS)), drawn.zone) + draw(_durations_ms(2 * DAY_MS))
    count = draw(st.integers(1, max_orders))
    own_routes = own_routes and draw(st.sampled_from((False, False, True)))
    floor = Floor.empty(drawn)
    for number in range(1, count + 1):
        event = draw(orders(drawn, now, f"o{number}", own_routes=own_routes))
        try:
            floor = apply_event(floor, event, now)
        except InputError:  # No machine on its own route accepts the product.
            floor = apply_event(floor, draw(orders(drawn, now, event.order_id, own_routes=False)), now)
    for _ in range(draw(st.integers(0, max_events))):
        with suppress(InputError):
            floor = apply_event(floor, draw(events(floor, now, kinds)), now)
        now += draw(st.just(0) | _durations_ms(2 * HOUR_MS))
    return Workload.from_floor(floor, now)
