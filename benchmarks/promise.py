"""Measures how fast promises come, how early they are and whether they hold, and the search noise in a what-if.

    .venv/bin/python -m benchmarks.promise [--orders 200] [--questions 4] [--long 20] [--short]

The shop is that of reaction.py, without and with its --rules. Its orders come on a Monday, and the floor has followed
its lists for two hours. `usual` has its due times; `overdue` spreads them so that a tenth cannot be met, and
`tight` so that the shop is full to the plan's end. Questions are for 500 and for 50 pieces in turn, and ask for a
date halfway between the fastest and the earliest. Times are processor seconds on one thread, with pickling both ways.

Each promised order is then sent to a dispatcher, up to four minutes later, with its date protected and without.
Half of the dispatchers keep the reserve for orders yet to come.
"""

import argparse
import pickle
import random
import re
import time
from dataclasses import replace
from datetime import UTC, date, datetime
from itertools import product
from statistics import fmean, median

from benchmarks.reaction import PRODUCTS, shop_file
from flowdispatch.adapters.shop_file.reader import parse_shop_file
from flowdispatch.analysis.commitments import harmed_orders
from flowdispatch.analysis.master_schedule import build_master_schedule
from flowdispatch.analysis.plan_snapshot import SnapshotPacker
from flowdispatch.analysis.query_context import QueryContext
from flowdispatch.analysis.quote import quote_order, warm_up
from flowdispatch.analysis.what_if import ITERATIONS_PER_ROUND, SEARCH_ROUNDS, evaluate_what_if
from flowdispatch.daemon.dispatcher import Dispatcher
from flowdispatch.daemon.planner import Planner
from flowdispatch.daemon.policy.arrivals import ARRIVAL_WINDOW, ArrivalPattern
from flowdispatch.daemon.policy.commitments import Commitments
from flowdispatch.shop.events import MachineEvent, OrderEvent, ProgressEvent
from flowdispatch.shop.messages.queries import MasterScheduleQuery, PromiseQuery, WhatIfQuery
from flowdispatch.shop.settings.sections import SolverOptions
from flowdispatch.shop.transitions.apply import apply_event, build_floor
from flowdispatch.shop.values import HOUR_MS, MINUTE_MS, parse_instant
from flowdispatch.shop.workload import Workload
from flowdispatch.solver import api
from flowdispatch.solver.replan import retime

MONDAY = date(2027, 3, 1)
DUE_TIMES = {"usual": (0.2, 1.2), "overdue": (-0.05, 1.4), "tight": (0.15, 0.9)}
SEARCH = SolverOptions(iterations=250, threads=2)
"""About the daemon's second of search, but the same on every run."""


def follow_plan(plan, until):
    """Return the floor after it has reported, as planned, all that the plan does before an instant."""
    floor = plan.workload.floor
    reports = []  # Each has its instant, and a rank that puts a finish before a start at the same instant.
    for operation in plan.operations:
        keys = {"machine": operation.machine, "order_id": operation.order_id, "step": operation.step + 1}
        if floor.progress((operation.order_id, operation.step)).status != "running":
            reports.append((operation.start, 1, ProgressEvent(action="start", **keys)))
        reports.append((operation.end, 0, ProgressEvent(action="finish", **keys)))
    for at, _, event in sorted(reports, key=lambda each: each[:2]):
        if at < until:
            floor = apply_event(floor, event, at)
    return floor


def build_context(orders, rules, spread, seed=1):
    """Return the query context of a shop that has worked for two hours. `spread` is one of DUE_TIMES."""
    rng = random.Random(seed)
    # Its maintenance is dated from today.
    ahead = MONDAY - datetime.now(UTC).date()
    text = shop_file(rng, rules)
    text = re.sub(r"\d{4}-\d\d-\d\d", lambda day: str(date.fromisoformat(day[0]) + ahead), text)
    shop, settings = parse_shop_file(text.encode(), "reaction.toml")
    settings = settings.model_copy(update={"solver": SEARCH})
    now = parse_instant(f"{MONDAY}T08:00", shop.zone)
    order_events = [
        OrderEvent(
            order_id=f"O{number}",
            product=f"p{rng.randrange(PRODUCTS)}",
            quantity=rng.randint(10, 100),
            due=now + round(rng.uniform(*spread) * (orders + 24) * HOUR_MS),
            priority=rng.choice([0, 0, 0, 1]),
        )
        for number in range(1, orders + 1)
    ]
    plan = api.solve(Workload.from_floor(build_floor(shop, order_events, now), now), SEARCH).plan
    now += 2 * HOUR_MS
    dispatcher = Dispatcher(follow_plan(plan, now), settings, placements=plan.placements())
    dispatcher.replan(now)
    for _ in range(3):
        run_search(dispatcher, now)
    return QueryContext(dispatcher.floor, dispatcher.decision.placements, settings, now)


def run_search(dispatcher, now):
    """Run one search, offer its result to the dispatcher, and return the plan in force."""
    if found := dispatcher.search_request(now).run(dispatcher.planner, dispatcher.settings.solver):
        dispatcher.offer_plan(found, now)
    return dispatcher.decision.plan


def time_query(answer_query, context, question):
    """Answer a question as a worker does, and return the result and the processor seconds used."""
    plan = context.live_plan()
    began = time.process_time()
    snapshot, question = pickle.loads(pickle.dumps((SnapshotPacker().pack(0, plan, lambda: None), question)))
    received = QueryContext.from_snapshot(snapshot, context.settings, context.now)
    result = pickle.loads(pickle.dumps(answer_query(received, question)))
    return result, time.process_time() - began


def hours_until(context, text):
    """Return the open hours of the shop from the question to a date."""
    shop = context.floor.shop
    return shop.calendar.open_time(context.now, parse_instant(text, shop.zone)) / HOUR_MS


def check_promise(context, quote, planner, delay, reserve):
    """Send the quoted order, and return whether the promise holds at three points.

    After the quick replan, and after the search, the order must be on time and harm no other. After four more hours of
    work, with a new plan and a search after each, it must still be on time.
    """

    def new_dispatcher(floor, placements):
        dispatcher = Dispatcher(floor, context.settings, planner, placements=placements)
        if reserve:
            dispatcher._arrivals = ArrivalPattern((True,) * ARRIVAL_WINDOW)  # As after a day of steady orders.
        return dispatcher

    now = context.now + delay
    dispatcher = new_dispatcher(context.floor, context.placements)
    dispatcher.apply_event(OrderEvent(order_id="new", **quote.answer["order"]), now)
    without = retime(Workload.from_floor(context.floor, now), context.placements)
    plans = dispatcher.replan(now).plan, run_search(dispatcher, now)
    kept = ["new" not in plan.tardiness and not harmed_orders(without, plan) for plan in plans]
    for _ in range(4):
        now += HOUR_MS
        decision = dispatcher.decision
        dispatcher = new_dispatcher(follow_plan(decision.plan, now), decision.placements)
        dispatcher.replan(now)
        plan = run_search(dispatcher, now)
    return *kept, "new" not in plan.tardiness


def measure_quotes(context, count, long):
    """Print the speed, the earliness and the reliability of so many quotes. `long` is the effort to compare with."""
    seconds = []
    with_date = []
    dates = []
    held = {"protected": [], "unprotected": []}
    for number in range(count):
        question = PromiseQuery(product=f"p{(3 + 5 * number) % PRODUCTS}", quantity=(500, 50)[number % 2])
        quote, took = time_query(quote_order, context, question)
        answer = quote.answer
        longer = quote_order(context, question, effort=long).answer
        seconds.append(took)
        texts = answer["fastest"], longer["earliest"], answer["earliest"], answer["end_of_queue"]
        dates.append([hours_until(context, text) for text in texts])
        between = sum(parse_instant(answer[key], UTC) for key in ("fastest", "earliest")) // 2
        with_date.append(time_query(quote_order, context, question.model_copy(update={"due": between}))[1])
        delay = (MINUTE_MS, 4 * MINUTE_MS, 0)[number % 3]
        reserve = number % 4 in (1, 2)
        commitments = Commitments()
        commitments.remember(quote.quotes)
        held["protected"].append(check_promise(context, quote, commitments.wrap_planner(Planner()), delay, reserve))
        held["unprotected"].append(check_promise(context, quote, Planner(), delay, reserve))
    print(f"  promise: median {median(seconds):.2f} s, most {max(seconds):.2f} s; with a date {max(with_date):.2f} s")
    names = "fastest", f"{long:g} times the search", "earliest", "end of the queue"
    means = (f"{name} {fmean(column):.1f}" for name, column in zip(names, zip(*dates, strict=True), strict=True))
    print(f"  mean open hours until: {', '.join(means)}")
    for name, rows in held.items():
        repair, search, later = map(sum, zip(*rows, strict=True))
        print(f"  held of {count}, {name}: after the repair {repair}, after the search {search}, 4 h on {later}")


def measure_search_noise(context):
    """Print how many orders seem to move for a change that should have no effect.

    The last machine stands for one second tomorrow, and the live plan has not been searched yet.
    """
    context = replace(context, placements=api.by_due_date(context.workload()).placements())
    start = context.now + 24 * HOUR_MS
    stop = {"entry_id": "stop", "type": "maintenance", "machine": "m9-2", "start": start, "end": start + 1000}
    question = WhatIfQuery(changes=[{"calendar": stop}])
    answer = evaluate_what_if(context, question)
    options = SolverOptions(iterations=SEARCH_ROUNDS * ITERATIONS_PER_ROUND, threads=1)
    floors = context.floor, apply_event(context.floor, question.changes[0].calendar, context.now)
    starts = (retime(context.workload(floor), context.placements) for floor in floors)
    old, new = (api.solve(each.workload, options, start=each, stability=context.stability()).plan for each in starts)
    moved = sum(abs(old.ends[name] - end) > MINUTE_MS for name, end in new.ends.items())
    tardiness = (sum(new.tardiness.values()) - sum(old.tardiness.values())) / MINUTE_MS
    shown = sum(abs(each["delay"]) > 1 for each in answer["orders"])
    print(
        f"  what if, a stop of 1 s: {shown} orders move by over a minute, tardiness by "
        f"{answer['difference']['tardiness']:.0f} min; with two plain searches {moved} and {tardiness:.0f} min"
    )


def measure_breakdown(context):
    """Print what the answer says about a breakdown of one day, and what the dispatcher then really makes of it."""
    event = MachineEvent(machine="m4-1", state="down", expected_up=context.now + 24 * HOUR_MS)
    answer, took = time_query(evaluate_what_if, context, WhatIfQuery(changes=[{"machine": event}]))
    dispatcher = Dispatcher(context.floor, context.settings, placements=context.placements)
    dispatcher.apply_event(event, context.now)
    dispatcher.replan(context.now)
    real = sum(run_search(dispatcher, context.now).tardiness.values()) / HOUR_MS
    before, after = (answer[key]["tardiness"] / 60 for key in ("before", "after"))
    print(
        f"  what if, a breakdown: {took:.2f} s; tardiness from {before:.0f} to {after:.0f} h, and really {real:.0f} h"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--orders", type=int, default=200)
    parser.add_argument("--questions", type=int, default=4, help="for each shop")
    parser.add_argument("--long", type=float, default=20, help="the effort of the search that is compared with")
    parser.add_argument("--short", action="store_true", help="one question in each of two shops, and no long search")
    arguments = parser.parse_args()
    count = 1 if arguments.short else arguments.questions
    long = 1 if arguments.short else arguments.long
    warm_up()
    for rules, name in product((False, True), ["overdue"] if arguments.short else DUE_TIMES):
        context = build_context(arguments.orders, rules, DUE_TIMES[name])
        print(f"{name}{', rules' * rules}: {len(context.live_plan().tardiness)} of {arguments.orders} orders late")
        measure_quotes(context, count, long)
        measure_search_noise(context)
        measure_breakdown(context)
        print(
            f"  master schedule: {time_query(build_master_schedule, context, MasterScheduleQuery())[1]:.2f} s",
            flush=True,
        )


if __name__ == "__main__":
    main()
