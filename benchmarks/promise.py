"""How fast promises come, how early they are, and whether they hold; and how much search luck a what-if shows.

    .venv/bin/python -m benchmarks.promise [--orders 200] [--questions 4] [--long 20] [--short]

The shop is that of reaction.py, without and with its --rules. Its orders come on a Monday, and the floor has followed
its lists for two hours. `usual` has its due times; `overdue` spreads them so that a tenth cannot be met, and
`tight` so that the shop is full to the plan's end. Questions are for 500 and for 50 pieces in turn, and ask for a
date halfway between the fastest and the earliest. Times are processor seconds on one thread, with pickling both ways.

Each promised order is then sent to a dispatcher, up to four minutes later, with a keeper and with none. Half of the
dispatchers keep the reserve for orders yet to come.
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
from flowdispatch.adapters.files.shop_file import parse_shop_file
from flowdispatch.analysis.commitments import harmed_orders
from flowdispatch.analysis.master_schedule import build_master_schedule
from flowdispatch.analysis.plan_snapshot import SnapshotPacker
from flowdispatch.analysis.query_context import QueryContext
from flowdispatch.analysis.quote import quote_order, warm_up
from flowdispatch.analysis.what_if import ITERATIONS, ROUNDS, evaluate_what_if
from flowdispatch.daemon.dispatcher import Dispatcher
from flowdispatch.daemon.planner import Planner
from flowdispatch.daemon.policy.arrivals import ARRIVAL_WINDOW, ArrivalPattern
from flowdispatch.daemon.policy.commitments import Commitments
from flowdispatch.shop.events import MachineEvent, OrderEvent, ProgressEvent
from flowdispatch.shop.messages.queries import MasterQuestion, PromiseQuestion, WhatIfQuestion
from flowdispatch.shop.settings.sections import SolverOptions
from flowdispatch.shop.transitions.apply import apply_event, build_floor
from flowdispatch.shop.values import HOUR, MINUTE, parse_instant
from flowdispatch.shop.workload import Workload
from flowdispatch.solver import api
from flowdispatch.solver.replan import retime

MONDAY = date(2027, 3, 1)
DUE_TIMES = {"usual": (0.2, 1.2), "overdue": (-0.05, 1.4), "tight": (0.15, 0.9)}
SEARCH = SolverOptions(iterations=250, threads=2)
"""About the daemon's second of search, but the same on every run."""


def followed(plan, until):
    """The floor after it has reported, as planned, all that the plan does before an instant."""
    floor, reports = plan.workload.floor, []
    for order_id, step, machine, start, end, _, _ in plan.operations:
        keys = {"machine": machine, "order_id": order_id, "step": step + 1}
        if floor.work((order_id, step)).status != "running":
            reports.append((start, 1, ProgressEvent(action="start", **keys)))
        reports.append((end, 0, ProgressEvent(action="finish", **keys)))
    for at, _, event in sorted(reports, key=lambda each: each[:2]):
        floor = apply_event(floor, event, at) if at < until else floor
    return floor


def situation_of(orders, rules, spread, seed=1):
    draw = random.Random(seed)
    # Its maintenance is dated from today.
    ahead, text = MONDAY - datetime.now(UTC).date(), shop_file(draw, rules)
    text = re.sub(r"\d{4}-\d\d-\d\d", lambda day: str(date.fromisoformat(day[0]) + ahead), text)
    shop, settings = parse_shop_file(text.encode(), "reaction.toml")
    settings, now = settings.model_copy(update={"solver": SEARCH}), parse_instant(f"{MONDAY}T08:00", shop.zone)
    book = [
        OrderEvent(
            order_id=f"O{number}",
            product=f"p{draw.randrange(PRODUCTS)}",
            quantity=draw.randint(10, 100),
            due=now + round(draw.uniform(*spread) * (orders + 24) * HOUR),
            priority=draw.choice([0, 0, 0, 1]),
        )
        for number in range(1, orders + 1)
    ]
    plan, now = api.solve(Workload.of(build_floor(shop, book, now), now), SEARCH).plan, now + 2 * HOUR
    dispatcher = Dispatcher(followed(plan, now), settings, placements=plan.placements())
    dispatcher.replan(now)
    for _ in range(3):
        searched(dispatcher, now)
    return QueryContext(dispatcher.floor, dispatcher.decision.placements, settings, now)


def searched(dispatcher, now):
    if found := dispatcher.search_request(now).search(dispatcher.planner, dispatcher.settings.solver):
        dispatcher.offer(found, now)
    return dispatcher.decision.plan


def timed(engine, situation, question):
    plan = situation.live()
    began = time.process_time()
    snapshot, question = pickle.loads(pickle.dumps((SnapshotPacker().pack(0, plan, lambda: None), question)))
    received = QueryContext.from_snapshot(snapshot, situation.settings, situation.now)
    result = pickle.loads(pickle.dumps(engine(received, question)))
    return result, time.process_time() - began


def hours_until(situation, text):
    """Open hours of the shop from the question to a date."""
    shop = situation.floor.shop
    return shop.calendar.open_time(situation.now, parse_instant(text, shop.zone)) / HOUR


def holds(situation, promised, planner, delay, reserve):
    """Send the order. Does the repair keep the promise and harm nobody? The search after it? And does the promised
    order stay on time while the floor goes on for four hours, with a new plan and a search after each?
    """

    def resumed(floor, placements):
        dispatcher = Dispatcher(floor, situation.settings, planner, placements=placements)
        if reserve:
            dispatcher._inflow = ArrivalPattern((True,) * ARRIVAL_WINDOW)  # As after a day of steady orders.
        return dispatcher

    now = situation.now + delay
    dispatcher = resumed(situation.floor, situation.placements)
    dispatcher.take(OrderEvent(order_id="new", **promised.answer["order"]), now)
    without = retime(Workload.of(situation.floor, now), situation.placements)
    plans = dispatcher.replan(now).plan, searched(dispatcher, now)
    kept = ["new" not in plan.tardiness and not harmed_orders(without, plan) for plan in plans]
    for _ in range(4):
        now, decision = now + HOUR, dispatcher.decision
        dispatcher = resumed(followed(decision.plan, now), decision.placements)
        dispatcher.replan(now)
        plan = searched(dispatcher, now)
    return *kept, "new" not in plan.tardiness


def promises(situation, count, long):
    seconds, with_date, dates, held = [], [], [], {"keeper": [], "none": []}
    for number in range(count):
        question = PromiseQuestion(product=f"p{(3 + 5 * number) % PRODUCTS}", quantity=(500, 50)[number % 2])
        promised, took = timed(quote_order, situation, question)
        answer, longer = promised.answer, quote_order(situation, question, effort=long).answer
        seconds.append(took)
        texts = answer["fastest"], longer["earliest"], answer["earliest"], answer["end_of_queue"]
        dates.append([hours_until(situation, text) for text in texts])
        between = sum(parse_instant(answer[key], UTC) for key in ("fastest", "earliest")) // 2
        with_date.append(timed(quote_order, situation, question.model_copy(update={"due": between}))[1])
        keeper, delay, reserve = Commitments(), (MINUTE, 4 * MINUTE, 0)[number % 3], number % 4 in (1, 2)
        keeper.remember(promised.quotes)
        held["keeper"].append(holds(situation, promised, keeper.wrap_planner(Planner()), delay, reserve))
        held["none"].append(holds(situation, promised, Planner(), delay, reserve))
    print(f"  promise: median {median(seconds):.2f} s, most {max(seconds):.2f} s; with a date {max(with_date):.2f} s")
    names = "fastest", f"{long:g} times the search", "earliest", "end of the queue"
    means = (f"{name} {fmean(column):.1f}" for name, column in zip(names, zip(*dates, strict=True), strict=True))
    print(f"  mean open hours until: {', '.join(means)}")
    for name, rows in held.items():
        repair, search, later = map(sum, zip(*rows, strict=True))
        print(f"  held of {count}, {name}: after the repair {repair}, after the search {search}, 4 h on {later}")


def luck(situation):
    """The last machine stands for one second tomorrow, and the live plan has not been searched yet."""
    situation = replace(situation, placements=api.by_due_date(situation.workload()).placements())
    start = situation.now + 24 * HOUR
    stop = {"entry_id": "stop", "type": "maintenance", "machine": "m9-2", "start": start, "end": start + 1000}
    question = WhatIfQuestion(changes=[{"calendar": stop}])
    answer, options = evaluate_what_if(situation, question), SolverOptions(iterations=ROUNDS * ITERATIONS, threads=1)
    floors = situation.floor, apply_event(situation.floor, question.changes[0].calendar, situation.now)
    starts = (retime(situation.workload(floor), situation.placements) for floor in floors)
    old, new = (api.solve(each.workload, options, start=each, calm=situation.calm()).plan for each in starts)
    moved = sum(abs(old.ends[name] - end) > MINUTE for name, end in new.ends.items())
    tardiness = (sum(new.tardiness.values()) - sum(old.tardiness.values())) / MINUTE
    shown = sum(abs(each["delay"]) > 1 for each in answer["orders"])
    print(
        f"  what if, a stop of 1 s: {shown} orders move by over a minute, tardiness by "
        f"{answer['difference']['tardiness']:.0f} min; with two plain searches {moved} and {tardiness:.0f} min"
    )


def breakdown(situation):
    """One machine is down for a day: what the answer says, and what the dispatcher then makes of it."""
    event = MachineEvent(machine="m4-1", state="down", expected_up=situation.now + 24 * HOUR)
    answer, took = timed(evaluate_what_if, situation, WhatIfQuestion(changes=[{"machine": event}]))
    dispatcher = Dispatcher(situation.floor, situation.settings, placements=situation.placements)
    dispatcher.apply_event(event, situation.now)
    dispatcher.replan(situation.now)
    real = sum(searched(dispatcher, situation.now).tardiness.values()) / HOUR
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
    count, long = (1, 1) if arguments.short else (arguments.questions, arguments.long)
    warm_up()
    for rules, name in product((False, True), ["overdue"] if arguments.short else DUE_TIMES):
        situation = situation_of(arguments.orders, rules, DUE_TIMES[name])
        print(f"{name}{', rules' * rules}: {len(situation.live().tardiness)} of {arguments.orders} orders late")
        promises(situation, count, long)
        luck(situation)
        breakdown(situation)
        print(f"  master schedule: {timed(build_master_schedule, situation, MasterQuestion())[1]:.2f} s", flush=True)


if __name__ == "__main__":
    main()
