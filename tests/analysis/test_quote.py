"""Promise dates: cases worked out by hand, brute force on tiny shops, and whether the dispatcher keeps them."""

import json
import pickle
import random
from datetime import UTC
from itertools import permutations, product
from typing import NamedTuple

import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowdispatch.analysis.quote import quote_order
from flowdispatch.daemon.dispatcher import Dispatcher
from flowdispatch.daemon.planner import Planner
from flowdispatch.daemon.policy.commitments import Commitments
from flowdispatch.shop.errors import InputError
from flowdispatch.shop.events import OrderEvent
from flowdispatch.shop.messages.queries import PromiseQuery, parse_query
from flowdispatch.shop.plan import Plan
from flowdispatch.shop.values import MINUTE_MS, parse_instant
from flowdispatch.shop.workload import Workload
from flowdispatch.sim.check import find_fault
from flowdispatch.solver import api
from flowdispatch.solver.replan import retime
from tests.support.builders import MONDAY, down, make_shop, minute, order, planner_event, report
from tests.support.query_contexts import NO_STABILITY, as_worker_sees, query_context_of, time_of_day
from tests.support.strategies import property_settings, workloads

pytestmark = pytest.mark.usefixtures("kernels")
SAW = make_shop({"saw": 1}, {"A": {"saw": 1}})


def ask(context, quantity=20, product="A", **keys):
    return quote_order(context, PromiseQuery(product=product, quantity=quantity, **keys))


def on_one_saw(*events, **dispatch):
    """Return a query context for a single saw on which nothing is frozen and a quote is valid for a minute."""
    return query_context_of(SAW, *events, **NO_STABILITY | {"slip": 1} | dispatch)


def test_an_idle_shop_promises_the_work_and_the_time_to_place_the_order():
    answer = ask(on_one_saw(), order_id="X-1", priority=2).answer
    assert [time_of_day(answer[key]) for key in ("expected_end", "earliest", "valid_until")] == [
        "08:20",
        "08:21",
        "08:01",
    ]
    assert answer["order"] == {"order_id": "X-1", "product": "A", "quantity": 20, "priority": 2} | {
        "due": "2027-03-01T08:21:00.000+00:00"
    }
    assert answer["summary"] == "20 of A can be ready by 2027-03-01 08:21 and make no order late."
    assert json.loads(json.dumps(answer)) == answer


def test_the_slack_of_others_is_used_and_they_are_resequenced_for_it():
    due = [order("a", quantity=30, due=minute(200)), order("b", quantity=30, due=minute(65)), order("c", quantity=30)]
    answer = ask(on_one_saw(*due), 40).answer
    # b goes first, since it cannot wait for 40 more. Then comes the new order, ahead of a and c.
    assert [time_of_day(answer[key]) for key in ("fastest", "earliest", "end_of_queue")] == ["08:41", "09:11", "10:11"]


@pytest.mark.parametrize(
    ("events", "dispatch", "end"),
    [
        ((), {}, "08:20"),
        ((report("saw-1", "a", "start"),), {}, "08:50"),
        ((planner_event("pin", "a", machine="saw-1", position=1),), {}, "08:50"),
        ((), {"frozen": 5}, "08:50"),
        ((), {"frozen": 45}, "09:20"),
        ((planner_event("rush", "a"),), {}, "08:50"),
        ((order("a", quantity=30, due=minute(10)),), {}, "08:50"),
        ((order("a", quantity=30, due=minute(10)), planner_event("hold", "a")), {}, "08:20"),
        ((planner_event("pause"),), {}, "09:20"),
        ((down("saw-1", expected_up=minute(15)),), {}, "08:35"),
    ],
    ids=["free", "started", "pinned", "frozen", "all frozen", "rushed", "late", "held", "paused", "down"],
)
def test_what_may_not_move_stays_ahead(events, dispatch, end):
    context = on_one_saw(order("a", quantity=30), order("b", quantity=30), *events, **dispatch)
    assert time_of_day(ask(context).answer["expected_end"]) == end


def test_a_requested_date_is_free_costly_or_impossible():
    context = on_one_saw(order("a", quantity=30, due=minute(35)), order("b", quantity=30, due=minute(50)))
    free, costly, costlier, impossible = (ask(context, due=minute(due)).answer for due in (81, 55, 21, 20.9))
    assert (free["requested"]["verdict"], free["requested"]["costs"]) == ("free", [])
    assert costly["requested"]["costs"] == [
        {
            "order_id": "b",
            "product": "A",
            "quantity": 30,
            "due": "2027-03-01T08:50:00.000+00:00",
            "old_status": "planned",
            "new_status": "planned",
            "change": None,
            "old_end": "2027-03-01T09:00:00.000+00:00",
            "new_end": "2027-03-01T09:20:00.000+00:00",
            "delay": 20,
            "old_lateness": 10,
            "new_lateness": 30,
            "turns_late": False,
        }
    ]
    assert [(each["order_id"], each["turns_late"]) for each in costlier["requested"]["costs"]] == [("a", 1), ("b", 0)]
    assert "make 1 order late and delay 1 late or rushed order, adding 35.0 min" in costlier["summary"]
    assert (impossible["requested"]["verdict"], impossible["requested"]["order"]) == ("impossible", None)
    assert "the fastest is 2027-03-01 08:21" in impossible["summary"]


def test_the_cost_falls_on_the_lowest_priority():
    for high, low in permutations("ab"):
        orders = order(high, quantity=30, due=minute(62), priority=5), order(low, quantity=30, due=minute(62))
        costs = ask(on_one_saw(*orders), due=minute(25)).answer["requested"]["costs"]
        assert [each["order_id"] for each in costs] == [low]


def test_the_fastest_way_may_lie_behind_another_order_s_changeover():
    products = {"A": {"cut": 10, "paint": 1}, "B": {"paint": 1, "family": "A"}, "C": {"paint": 1}}
    keys = {"changeovers": [{"stage": "paint", "time": 8}], "machines": [{"name": "paint-1", "initial_family": "C"}]}
    context = query_context_of(
        make_shop({"cut": 1, "paint": 1}, products, **keys), order("b", "B"), slip=1, **NO_STABILITY
    )
    assert time_of_day(ask(context, 1).answer["fastest"]) == "08:12"


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ({"product": "a", "quantity": 1}, "product: unknown product 'a'; did you mean 'A'"),
        ({"product": "A"}, "quantity: required, but missing"),
        ({"product": "A", "quantity": 0}, "quantity: input should be greater than 0"),
        ({"product": "A", "quantity": 1e-9}, "quantity: "),
        ({"product": "A", "quantity": 1e11}, "would take more than 10 years"),
        ({"product": "A", "quantity": 1, "due": "friday"}, "due: 'friday' is not a time"),
        ({"product": "A", "quantity": 1, "order_id": "a"}, "order_id: order 'a' exists already"),
        ({"product": "A", "quantity": 1, "release": "2099-01-01"}, "cannot be planned: it would not be done within"),
        ({"product": "A", "quantiy": 1}, "did you mean 'quantity'"),
        ([], "input should be keys with values"),
    ],
)
def test_a_bad_question_names_place_and_cause(data, cause):
    with pytest.raises(InputError, match=cause):
        quote_order(on_one_saw(order("a")), parse_query(PromiseQuery, data, UTC))


def test_a_bare_date_is_the_end_of_that_day_in_the_shop():
    zone = make_shop({"saw": 1}, {"A": {"saw": 1}}, timezone="Asia/Jakarta").zone
    question = parse_query(PromiseQuery, {"product": "A", "quantity": 1, "due": "2027-03-01"}, zone)
    assert question.due == parse_instant("2027-03-01T17:00Z", UTC)


class PlacedOrder(NamedTuple):
    """What follows when a quoted order is sent. The dispatcher has also run a search."""

    without_order: Plan
    after_replan: Plan
    dispatcher: Dispatcher


def place_order(context, quote, delay=0, protect=True, message=None, base_planner=None):
    """Send a quoted order to a dispatcher, `delay` after the quote. `message` replaces the one in the answer."""
    commitments = Commitments()
    commitments.remember(quote.quotes if protect else ())
    planner = commitments.wrap_planner(base_planner or Planner())
    now = context.now + delay
    dispatcher = Dispatcher(context.floor, context.settings, planner, placements=context.placements)
    dispatcher.apply_event(OrderEvent(order_id="new", **message or quote.answer["order"]), now)
    replanned = dispatcher.replan(now).plan
    run_search(dispatcher, now)
    assert not [alarm for alarm in dispatcher.take_alarms() if alarm["kind"] != "repair_overdue"]
    without = retime(Workload.from_floor(context.floor, now), context.placements)
    return PlacedOrder(without, replanned, dispatcher)


def run_search(dispatcher, now):
    """Run the search that the dispatcher asks for, if any, and offer it the result."""
    request = dispatcher.search_request(now)
    found = request and request.run(dispatcher.planner, dispatcher.settings.solver)
    if found:
        dispatcher.offer_plan(found, now)


def harms_nobody(without, plan):
    """Return whether no order is later than in the plan without the new order, which itself must be on time."""
    return all(late <= without.tardiness.get(name, 0) for name, late in plan.tardiness.items())


@property_settings(40)
@given(workloads(), st.data())
def test_on_any_floor_a_promise_passes_the_check_harms_nobody_and_is_kept(workload, data):
    context = query_context_of(workload.floor, now=workload.now, search=True)
    copy = as_worker_sees(context)
    name = data.draw(st.sampled_from(list(workload.floor.shop.product)))
    question = PromiseQuery(product=name, quantity=data.draw(st.sampled_from((1, 4, 10))))
    try:
        quote = pickle.loads(pickle.dumps(quote_order(copy, question, effort=0.05)))
    except InputError as error:
        assert "cannot be planned" in str(error)
        return
    assert copy == context
    dates = [parse_instant(quote.answer[key], UTC) for key in ("fastest", "earliest", "end_of_queue")]
    assert dates == sorted(dates)
    grace = parse_instant(quote.answer["valid_until"], UTC) - context.now
    without, replanned, dispatcher = place_order(context, quote, data.draw(st.sampled_from((0, grace))))
    for plan in replanned, dispatcher.decision.plan:
        assert find_fault(plan) is None
        assert "new" in plan.ends and harms_nobody(without, plan)


def tiny_case(seed):
    """Return a context with three orders on two stages, the machine counts, the times and the due minutes.

    The fourth row of times is the new order's. One stage may have two machines.
    """
    rng = random.Random(seed)
    machines = rng.choice([(1, 1), (2, 1), (1, 2)])
    times = [[rng.randint(1, 30) for _ in machines] for _ in range(4)]
    shop = make_shop(
        dict(zip("st", machines, strict=True)), {str(n): {"s": s, "t": t} for n, (s, t) in enumerate(times)}
    )
    due = [rng.randint(20, 100) for _ in range(3)]
    orders = [order(str(n), str(n), due=minute(at)) for n, at in enumerate(due)]
    return query_context_of(shop, *orders, search=True, slip=1e-9, **NO_STABILITY), machines, times, due


def all_ends(machines, times):
    """Return the orders' ends in every schedule without needless waiting. It shares no code with the solver."""
    found = {(0,) * len(times)}
    for stage, count in enumerate(machines):
        arrivals = found
        found = set()
        ways = product(permutations(range(len(times))), product(range(count), repeat=len(times) - 1))
        for (sequence, choice), ready in product(ways, arrivals):
            free = [0] * count
            ends = list(ready)
            for job, machine in zip(sequence, (0, *choice), strict=True):
                ends[job] = free[machine] = max(free[machine], ends[job]) + times[job][stage]
            found.add(tuple(ends))
    return found


@pytest.mark.parametrize("seed", range(25))
def test_on_tiny_shops_the_date_and_the_cost_are_those_of_brute_force(seed):
    context, machines, times, due = tiny_case(seed)
    live = context.live_plan()
    schedules = all_ends(machines, times)
    limits = [max(at, (live.ends[str(n)] - MONDAY) / MINUTE_MS) for n, at in enumerate(due)]

    def harm(ends):
        return [max(0, end - limit) for end, limit in zip(ends, limits, strict=False)]

    earliest = min(ends[3] for ends in schedules if not any(harm(ends)))
    fastest = min(ends[3] for ends in schedules)
    wanted = (earliest + fastest) // 2
    answer = ask(context, 1, "3", due=minute(wanted)).answer
    assert [parse_instant(answer[key], UTC) for key in ("earliest", "fastest")] == [minute(earliest), minute(fastest)]
    penalty = sum(map(sum, times)) / 8
    least = min(
        sum(late + penalty * (str(n) not in live.tardiness) for n, late in enumerate(harm(ends)) if late)
        for ends in schedules
        if ends[3] <= wanted
    )
    requested = answer["requested"]
    assert requested["added_lateness"] + penalty * sum(each["turns_late"] for each in requested["costs"]) == least


@pytest.fixture(scope="module")
def crowded():
    """Thirty orders, some of them late whatever happens, and a promise for a large one."""
    rng = random.Random(3)
    products = {name: {stage: rng.randint(1, 9) for stage in "stu"} for name in "ABCD"}
    orders = [order(f"o{n}", rng.choice("ABCD"), rng.randint(2, 9), due=minute(rng.randint(0, 600))) for n in range(30)]
    context = query_context_of(make_shop(dict.fromkeys("stu", 2), products), *orders, search=True)
    return context, quote_order(context, PromiseQuery(product="A", quantity=20), effort=0.3)


def test_a_tight_promise_survives_a_quick_replan_only_if_it_is_protected(crowded):
    context, quote = crowded
    assert quote.answer["earliest"] < quote.answer["end_of_queue"]
    without, replanned, dispatcher = place_order(context, quote, MINUTE_MS)
    assert harms_nobody(without, replanned) and harms_nobody(without, dispatcher.decision.plan)
    unprotected = place_order(context, quote, MINUTE_MS, protect=False)
    assert not harms_nobody(unprotected.without_order, unprotected.after_replan)


def test_later_searches_improve_the_plan_but_keep_the_date():
    # Ahead of the two, it costs each of them 50. Behind them it is only 19 late, which a plain search prefers.
    context = on_one_saw()
    for protect, late in (True, {"a", "b"}), (False, {"new"}):
        dispatcher = place_order(context, ask(context, 50), protect=protect).dispatcher
        for event in order("a", quantity=15, due=minute(20)), order("b", quantity=5, due=minute(20)):
            dispatcher.apply_event(event, MONDAY)
        dispatcher.replan(MONDAY)
        assert dispatcher.search_request(MONDAY)
        run_search(dispatcher, MONDAY)
        plan = dispatcher.decision.plan
        assert set(plan.tardiness) == late
        assert plan.ends["b"] < plan.ends["a"] or not protect
        assert plan.workload.jobs["new"].order.priority == 0


def test_a_quick_replan_that_would_break_a_promise_is_not_taken_unless_a_machine_broke_down():
    def longest_last(workload, *_):
        return api.follow_sequence(
            workload, sorted(workload.jobs, key=lambda name: workload.jobs[name].order.quantity)
        ).plan

    context = query_context_of(
        make_shop({"saw": 1, "spare": 1}, {"A": {"saw": 1}}), order("a", quantity=5), **NO_STABILITY
    )
    quote = ask(context, 50)
    for event, late in (order("b"), set()), (down("spare-1"), {"new"}):
        dispatcher = place_order(context, quote, base_planner=Planner(quick_replan=longest_last)).dispatcher
        assert not dispatcher.decision.plan.tardiness
        dispatcher.apply_event(event, MONDAY)
        assert set(dispatcher.replan(MONDAY).plan.tardiness) == late


def test_a_rush_and_a_new_due_time_override_a_promise():
    context = on_one_saw()
    for event in planner_event("rush", "a"), order("new", quantity=50, due=minute(52)):
        dispatcher = place_order(context, ask(context, 50)).dispatcher
        for each in order("a", quantity=5, due=minute(5)), event:
            dispatcher.apply_event(each, MONDAY)
        assert set(dispatcher.replan(MONDAY).plan.tardiness) == {"new"}


def test_a_cost_is_paid_only_for_the_date_that_it_was_shown_for():
    context = on_one_saw(order("a", quantity=5, due=minute(6)), order("b", quantity=5, due=minute(11)))
    quote = ask(context, 50, due=minute(51))
    message = quote.answer["requested"]["order"]
    assert set(place_order(context, quote, message=message).dispatcher.decision.plan.tardiness) == {"a", "b"}
    assert set(
        place_order(context, quote, message=message | {"due": minute(52)}).dispatcher.decision.plan.tardiness
    ) == {"new"}


def test_a_promise_that_the_floor_has_overtaken_harms_nobody():
    context = on_one_saw(order("a", quantity=5, due=minute(60)))
    quote = ask(context, 50)
    changed = on_one_saw(order("a", quantity=5, due=minute(6)), order("b", quantity=5, due=minute(11)))
    assert set(place_order(changed, quote).dispatcher.decision.plan.tardiness) == {"new"}
