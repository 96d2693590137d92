"""The figures of the production report, against histories that are worked out by hand and against a virtual factory."""

import random
from collections import Counter
from datetime import date, timedelta
from zoneinfo import ZoneInfo

import pytest

from flowdispatch.adapters.journal.writer import Journal
from flowdispatch.analysis.reports.adherence import PastPlan, find_planned_ends
from flowdispatch.analysis.reports.periods import WorkingTime, day_of
from flowdispatch.daemon.queries.production_history import ProductionHistory
from flowdispatch.shop.events import CalendarEvent, MachineEvent, OrderEvent, ShopEvent, UndoEvent
from flowdispatch.shop.floor import Floor
from flowdispatch.shop.messages.production import ReportQuery
from flowdispatch.shop.settings.sections import JournalOptions, Settings
from flowdispatch.shop.values import DAY_MS, HOUR_MS, MINUTE_MS, parse_instant
from flowdispatch.sim.factory import Factory
from flowdispatch.sim.scenario import Lot, Scenario
from tests.support.builders import cancel, down, make_shop, order, planner_event, report, up
from tests.support.past_production import JournalWriter

ZONE = ZoneInfo("Europe/Berlin")
WEEKDAYS = ["mon", "tue", "wed", "thu", "fri"]
STAGES = {"cut": 2, "paint": 1}
PRODUCTS = {"A": {"cut": 6, "paint": 3}}
OPEN_SHOP = make_shop(STAGES, PRODUCTS, timezone=ZONE.key)
SHIFT_SHOP = make_shop(
    STAGES,
    PRODUCTS,
    timezone=ZONE.key,
    shifts=[{"days": WEEKDAYS, "start": "06:00", "end": "14:00"}, {"days": WEEKDAYS, "start": "22:00", "end": "06:00"}],
    breaks=[{"start": "10:00", "end": "10:30"}],
)
DAY_NAMES = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
FIRST_DAY = date(2027, 3, 1)


def day(name):
    return FIRST_DAY + timedelta(days=DAY_NAMES.index(name))


def at(text):
    """Return the instant for a text such as "mon 08:00", in the week of 1 March 2027."""
    name, clock = text.split()
    return parse_instant(f"{day(name)}T{clock}", ZONE)


class History(JournalWriter):
    def on(self, text, *events):
        self.send(at(text), *events)

    def report(self, first="mon", last="tue", by="day", now="fri 12:00"):
        query = ReportQuery(day(first), day(last), by)
        return ProductionHistory(self.journal.path).report(query, at(now), ZONE)

    def by_day(self, key, **options):
        return column(self.report(**options)["periods"], key)


@pytest.fixture
def begin(tmp_path, kernels):
    """Return a function that begins a history on Monday at 05:00."""
    with Journal(tmp_path) as journal:
        yield lambda shop=OPEN_SHOP, settings=None: History(journal, shop, at("mon 05:00"), settings)


def column(rows, key):
    return [row[key] for row in rows]


def pick(row, *keys):
    return tuple(row[key] for key in keys)


def good_by_machine(figures):
    return {row["machine"]: row["good"] for row in figures["machines"] if row["good"]}


def test_two_days_with_a_night_shift(begin):
    history = begin(SHIFT_SHOP)
    history.on("mon 05:30", order("a", quantity=10, due=at("mon 12:00")), order("b", quantity=20, due=at("mon 23:00")))
    history.on("mon 06:00", report("cut-1", "a", "start"), report("cut-2", "b", "start"))
    history.on("mon 07:00", report("cut-1", "a", "finish", 9, scrap=1))
    history.on("mon 07:10", report("paint-1", "a", "start"))
    history.on("mon 07:40", report("paint-1", "a", "finish"))
    # This stop has 30 minutes before the break and 15 after it.
    history.on("mon 09:30", down("cut-2", reason="blade"))
    history.on("mon 10:45", up("cut-2"))
    # This one has an hour of the early shift, and two of the night shift before midnight and one after it.
    history.on("mon 13:00", down("paint-1"))
    history.on("mon 13:05", down("paint-1", reason="nozzle"))
    history.on("mon 16:00", report("cut-2", "b", "finish", 18))
    history.on("tue 01:00", up("paint-1"), report("paint-1", "b", "start"))
    history.on("tue 07:00", report("paint-1", "b", "finish", 18, at=at("tue 02:00")))

    result = history.report()
    monday, tuesday = result["periods"]
    keys = ("finished_pieces", "finished_orders", "on_time_share", "overdue_orders", "scrap", "missing", "downtime")
    assert pick(monday, *keys) == (9, 1, 1, 1, 1, 2, 45 + 60 + 120)
    assert pick(tuesday, *keys) == (18, 1, 0, 0, 0, 0, 60)
    total = result["total"]
    assert pick(total, "on_time_share", "mean_tardiness", "stops", "scrap_share") == (0.5, 90, 2, round(1 / 55, 4))
    assert good_by_machine(total) == {"cut-1": 9, "cut-2": 18, "paint-1": 27}
    assert [pick(row, "stage", "good") for row in total["stages"]] == [("cut", 27), ("paint", 27)]
    stops = [pick(row, "machine", "reason", "downtime") for row in total["machine_reasons"]]
    assert stops == [("paint-1", "nozzle", 240), ("cut-2", "blade", 45)]
    # Monday is open from 06:00 to 14:00 without the break, and from 22:00.
    assert monday["machines"][2]["availability"] == round(1 - 180 / 570, 4)
    assert [pick(row, "order_id", "tardiness") for row in result["orders"]] == [("b", 180), ("a", 0)]

    shifts = history.report(last="mon", by="shift")["periods"]
    keys = ("shift", "good", "finished_pieces", "downtime", "planned_steps", "attained_steps")
    assert [pick(row, *keys) for row in shifts] == [
        ("06:00-14:00", 18, 9, 105, 4, 2),
        ("outside shifts", 18, 0, 0, 0, 0),
        ("22:00-06:00", 18, 18, 180, 1, 1),
    ]


def test_undo_and_corrections_change_the_day_on_which_the_pieces_were_reported(begin):
    history = begin()
    history.on("mon 06:00", order("a", quantity=100), order("b", quantity=10))
    history.on("mon 08:00", report("cut-1", "a", "progress", 60, scrap=5))
    history.on("mon 09:00", report("cut-2", "b", "finish", 10))
    history.on("mon 23:59", report("paint-1", "b", "finish", 10, event_id="wrong"))
    assert history.by_day("finished_orders") == [1, 0]
    history.on("tue 00:01", UndoEvent(machine="paint-1", undoes="wrong"))
    history.on("tue 08:00", report("cut-1", "a", "progress", 70))
    history.on("thu 08:00", planner_event("correct_count", "a", step=1, done=40, scrap=2))
    assert [history.by_day(key) for key in ("good", "scrap", "finished_orders")] == [[50, 0], [2, 0], [0, 0]]
    history.on("thu 09:00", planner_event("correct_count", "a", step=1, done=45))
    assert history.by_day("good") == [50, 5]
    assert history.by_day("good", last="mon") == [50]


def test_rework_is_made_twice_but_finished_once(begin):
    history = begin()
    history.on("mon 06:00", order("a", quantity=10))
    history.on("mon 08:00", report("cut-1", "a", "finish", 10), report("paint-1", "a", "finish", 10))
    history.on("tue 08:00", planner_event("rework", "a", step=2, quantity=3))
    history.on("tue 09:00", report("paint-1", "a", "finish", made=3))
    figures = [history.by_day(key) for key in ("good", "finished_pieces", "finished_orders")]
    assert figures == [[20, 3], [7, 3], [0, 1]]


def test_stated_and_concluded_progress_is_no_output(begin):
    history = begin()
    history.on("mon 06:00", order("stated", quantity=25, current_stage="paint", done=12), order("skipped", quantity=5))
    history.on("mon 06:01", order("complete", quantity=7), order("closed", quantity=9), order("by hand", quantity=4))
    history.on("mon 07:00", order("complete", quantity=7, current_stage="paint", done=7))
    history.on("mon 07:01", OrderEvent(order_id="closed", action="close"))
    assert pick(history.report()["total"], "good", "finished_pieces", "finished_orders") == (0, 0, 0)
    history.on("mon 08:00", report("paint-1", "stated", "finish", 25), report("paint-1", "skipped", "finish"))
    history.on("mon 09:00", planner_event("complete_step", "by hand", done=4))
    total = history.report()["total"]
    assert good_by_machine(total) == {"paint-1": 13 + 5, None: 4}
    assert pick(total, "finished_pieces", "finished_orders") == (18, 2)


@pytest.mark.parametrize("counts", [{}, {"done": 25}, {"made": 15}])
def test_pieces_that_were_stated_as_finished_are_not_made_again_at_any_step(begin, counts):
    history = begin()
    history.on("mon 06:00", order("a", quantity=25, remaining=15))
    history.on("mon 08:00", report("cut-1", "a", "finish", **counts), report("paint-1", "a", "finish", **counts))
    total = history.report()["total"]
    assert (good_by_machine(total), total["finished_pieces"], total["missing"]) == ({"cut-1": 15, "paint-1": 15}, 15, 0)


def test_machines_that_share_a_step_each_get_their_own_pieces(begin):
    history = begin()
    history.on("mon 06:00", order("a", quantity=100), report("cut-1", "a", "start"), report("cut-2", "a", "start"))
    history.on("mon 07:00", report("cut-1", "a", "progress", 10))
    history.on("mon 07:01", report("cut-2", "a", "progress", 15))
    history.on("mon 07:02", report("cut-1", "a", "progress", 12))
    assert good_by_machine(history.report()["total"]) == {"cut-1": 12, "cut-2": 15}


def test_stops_with_changed_reasons_undos_lost_links_and_overtime(begin):
    history = begin(SHIFT_SHOP)
    history.on("mon 06:00", down("cut-1", reason="jam"), down("cut-2", event_id="mistake"))
    history.on("mon 06:30", down("cut-1", reason="no part"), UndoEvent(machine="cut-2", undoes="mistake"))
    history.on(
        "mon 07:00", up("cut-1", event_id="early"), MachineEvent(machine="cut-2", state="unknown", assume="down")
    )
    history.on("mon 07:10", UndoEvent(machine="cut-1", undoes="early"))
    history.on("mon 08:00", up("cut-1"), up("cut-2"))
    history.on("tue 13:00", down("paint-1"))
    history.on("wed 05:00", CalendarEvent(entry_id="o", type="overtime", start=at("tue 14:00"), end=at("tue 16:00")))
    result = history.report(last="fri", now="fri 08:00")
    reasons = [pick(row, "reason", "downtime", "stops") for row in result["periods"][0]["reasons"]]
    assert reasons == [("no part", 90, 1), ("jam", 30, 1)]
    assert column(result["periods"], "downtime") == [120, 60 + 120 + 120, 930, 930, 480]
    assert pick(result["total"], "stops") == (2,)
    assert [pick(row, "machine", "reason") for row in result["ongoing_stops"]] == [("paint-1", "no reason given")]
    history.on("fri 09:00", down("paint-1", reason="pump"))
    assert column(history.report(first="tue")["total"]["machine_reasons"], "reason") == ["pump"]
    assert history.by_day("downtime", first="tue") == [300]


def test_starts_are_judged_by_the_list_and_cancelled_steps_are_excused(begin):
    history = begin(make_shop({"cut": 1}, {"A": {"cut": 60}}, timezone=ZONE.key))
    history.on("mon 23:50", *(order(name, due=at(f"tue 0{hour}:00")) for hour, name in enumerate("abcde", 1)))
    history.on("tue 00:01", report("cut-1", "a", "start"))
    history.on("tue 00:30", report("cut-1", "a", "pause"))
    history.on("tue 00:40", report("cut-1", "a", "start"))
    history.on("tue 01:00", report("cut-1", "a", "finish"), cancel("e"))
    history.on("tue 01:01", report("cut-1", "d", "start", event_id="wrong"))
    history.on("tue 01:02", UndoEvent(machine="cut-1", undoes="wrong"))
    history.on("tue 01:03", report("cut-1", "c", "changeover"))
    history.on("tue 01:04", report("cut-1", "c", "start"))
    history.on("tue 02:00", report("cut-1", "c", "finish"))
    keys = ("starts", "starts_in_sequence", "planned_steps", "attained_steps")
    assert pick(history.report()["total"], *keys) == (2, 1, 4, 2)
    # By 02:10 only a and b were to be done.
    assert pick(history.report(now="tue 02:10")["total"], *keys) == (2, 1, 2, 1)


def test_periods_follow_daylight_saving_and_a_change_of_shifts():
    nights = make_shop(STAGES, PRODUCTS, timezone=ZONE.key, shifts=[{"start": "22:00", "end": "06:00"}])
    floor = Floor.empty(nights)
    working_time = WorkingTime(floor, ZONE)

    def hours(by, first_day):
        periods = working_time.periods(by, first_day, first_day + timedelta(days=1))
        return [(period.end - period.start) / HOUR_MS for period in periods]

    assert hours("day", date(2027, 3, 27)) == [24, 23]
    assert hours("shift", date(2027, 3, 27)) == [16, 7, 16, 8]
    assert hours("shift", date(2027, 10, 30)) == [16, 9, 16, 8]
    overlapping = [{"start": "06:00", "end": "14:15"}, {"start": "14:00", "end": "24:00"}]
    changed = Floor.empty(make_shop(STAGES, PRODUCTS, timezone=ZONE.key, shifts=overlapping))
    working_time.follow(floor, ShopEvent(shop=changed.shop), changed, at("tue 03:00"))
    names = [period.shift for period in working_time.periods("shift", day("mon"), day("tue"))]
    assert names == ["outside shifts", "22:00-06:00", "06:00-14:00", "14:00-24:00"]


def test_notes_say_what_the_journal_and_the_shop_lack(begin):
    history = begin(settings=Settings(journal=JournalOptions(keep_days=1)))
    history.on("mon 06:00", order("a", quantity=100))
    for name in DAY_NAMES[:5]:
        history.on(f"{name} 08:00", report("cut-1", "a", "progress", made=10))
    result = history.report(last="fri", by="shift")
    assert (result["by"], column(result["periods"], "good")) == ("day", [0, 10])
    assert result["notes"] == [
        "the journal keeps nothing from before 2027-03-04 08:00",
        "the shop has no shifts, so the report is by day",
    ]


def test_a_shop_without_machines_has_an_empty_report(begin):
    result = begin(make_shop({}, {})).report(by="shift")
    assert (column(result["periods"], "good"), result["total"]["machines"]) == ([0, 0], [])


@pytest.mark.parametrize("seed", [1, 8])
def test_a_day_has_the_same_figures_however_it_is_read(begin, seed):
    """A report on one day skips most of the journal, and one from a running reader continues an earlier reading."""
    history = begin(SHIFT_SHOP)
    follower = ProductionHistory(history.journal.path)
    rng = random.Random(seed)
    now = at("mon 05:00")
    last_reports = {}
    for number in range(160):
        now += rng.randint(1, 100) * MINUTE_MS
        machine = rng.choice(list(SHIFT_SHOP.stage_of))
        name = f"o{rng.randint(number // 20, number // 20 + 2)}"
        keys = {"event_id": f"e{number}", "at": rng.choice([None, None, now - rng.randint(1, 30) * HOUR_MS])}
        choices = [
            order(name, quantity=20, due=now + rng.randint(1, 30) * HOUR_MS),
            report(machine, name, "start", **keys),
            report(machine, name, "progress", made=rng.randint(1, 5), scrapped=rng.randint(0, 1), **keys),
            report(machine, name, "finish", rng.choice([None, 15]), **keys),
            down(machine, reason=rng.choice([None, "jam", "tool"]), **keys),
            up(machine, **keys),
            UndoEvent(machine=machine, undoes=last_reports.get(machine, "none")),
            planner_event("correct_count", name, step=rng.randint(1, 2), done=rng.randint(0, 20)),
            planner_event("reopen", name),
        ]
        [event] = rng.choices(choices, [4, 3, 4, 3, 1, 2, 2, 1, 1])
        history.submit(now, event)
        last_reports[machine] = event.event_id or "none"
        if number % 25 == 0:
            follower.report(ReportQuery(FIRST_DAY), now, ZONE)
    for by in "day", "shift":
        whole = follower.report(ReportQuery(FIRST_DAY, None, by), now, ZONE)
        assert whole["total"]["good"] > 0
        for each in (FIRST_DAY + timedelta(days=count) for count in range((day_of(now, ZONE) - FIRST_DAY).days + 1)):
            alone = ProductionHistory(history.journal.path, (by,)).report(ReportQuery(each, each, by), now, ZONE)
            assert alone["periods"] == [period for period in whole["periods"] if period["day"] == str(each)]
        for key in "good", "scrap", "finished_pieces", "finished_orders", "downtime", "starts":
            assert sum(column(whole["periods"], key)) == pytest.approx(whole["total"][key])


def test_the_figures_agree_with_the_virtual_factory(begin):
    shop = SHIFT_SHOP
    history = begin(shop)
    start = at("mon 05:00")
    end = start + 4 * DAY_MS
    sent = []

    def deliver(event):
        sent.append(event)
        history.send(factory.now, event)
        decision = history.dispatcher.decision
        for dispatch in decision.lists:
            factory.receive_list(dispatch)
        if len(sent) % 10 == 0:
            plan = decision.plan
            lists = {machine: [each.id for each in operations] for machine, operations in plan.lists.items()}
            ends = find_planned_ends(PastPlan(plan.workload.now, plan.workload.floor, lists), factory.now)
            published = {each.id: each.end for each in plan.operations if 0 < each.end - factory.now <= 2 * DAY_MS}
            assert {(key.order_id, key.step_id): instant for key, instant in ends.items()} == published

    scenario = Scenario(
        seed=1,
        lots=[Lot("A", 20)],
        backlog=4,
        order_gap=100 * MINUTE_MS,
        slack=2 * HOUR_MS,
        noise=0.2,
        uptime=12 * HOUR_MS,
        scrap=0.05,
    )
    factory = Factory(shop, scenario, start, deliver)
    factory.advance(end)
    result = ProductionHistory(history.journal.path).report(ReportQuery(FIRST_DAY), end, ZONE)
    total = result["total"]

    orders_by_day = Counter(str(day_of(instant, ZONE)) for instant in factory.completed.values())
    assert {period["day"]: period["finished_orders"] for period in result["periods"]} == orders_by_day
    late_count = sum(instant > factory.orders[name].due for name, instant in factory.completed.items())
    assert 0 < total["late_orders"] == late_count < total["finished_orders"]
    good = sum(each.steps[-1].done for each in factory.floor.open_orders())
    scrap = sum(step.scrap for each in factory.floor.open_orders() for step in each.steps)
    for name in factory.completed:
        pieces = factory.orders[name].quantity
        for step in range(2):
            pieces -= scenario.draw_scrap(name, step, pieces)
        good += pieces
        scrap += factory.orders[name].quantity - pieces
    assert pick(total, "finished_pieces", "scrap") == (good, scrap)
    assert total["starts"] == total["starts_in_sequence"] > 40
    for row in total["machines"]:
        changes = [event.at for event in sent if event.kind == "machine" and event.machine == row["machine"]]
        stops = zip(changes[::2], [*changes[1::2], end], strict=False)
        lost_ms = sum(shop.calendar_of(row["machine"]).open_time(*stop) for stop in stops)
        assert 0 < row["downtime"] == pytest.approx(lost_ms / MINUTE_MS)
