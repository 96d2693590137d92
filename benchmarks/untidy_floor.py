"""Sends the untidy factory's reports to the dispatcher, and compares its books and plans with what really happened.

    .venv/bin/python -m benchmarks.untidy_floor [--orders 300] [--seed 1] [--styles NAME ...] [--no-mistakes]
                                                [--plan-every 10] [--daemon-orders 225] [--faults 0]

Each style of reporting gets orders of its own. A plan is made after every start, and after every `--plan-every` other
messages; with 0, none is made. One more run goes through a daemon process, with reports that are months old.
The exit code is 1 if a report was rejected, a plan failed, or under 95% of a style's orders came through whole.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from collections import Counter, defaultdict
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path

import tomlkit

from flowdispatch.adapters.broker.topics import Topics
from flowdispatch.adapters.journal.writer import Journal
from flowdispatch.adapters.log import configure_logging
from flowdispatch.daemon.dispatcher import Dispatcher
from flowdispatch.daemon.ingest import EventIngest, Submission
from flowdispatch.shop.events import ShopEvent
from flowdispatch.shop.floor import Floor
from flowdispatch.shop.settings.sections import Settings
from flowdispatch.shop.values import DAY_MS
from flowdispatch.shop.workload import Workload
from flowdispatch.sim.scenario import MONDAY
from flowdispatch.sim.untidy.frequencies import measure_frequencies
from flowdispatch.sim.untidy.reporting import NO_MISTAKES, MistakeRates, ReportingStyle, write_messages
from flowdispatch.sim.untidy.simulation import simulate_history
from flowdispatch.solver.warmup import warm_up
from tests.support.command import PROGRAM
from tests.support.daemon_process import DaemonProcess
from tests.support.floor_client import FloorClient
from tests.support.line_shop import PREFIX
from tests.support.mosquitto import Mosquitto

STYLES = {
    style.name: style
    for style in (
        *(ReportingStyle("increments", *options) for options in product((True, False), repeat=3)),
        ReportingStyle("totals", steps=True),
        ReportingStyle("totals"),
        ReportingStyle("totals", dated=False),
    )
}
DAEMON_STYLE = ReportingStyle("increments")
WHOLE_TARGET = 0.95
PLANNING_ALARMS = ("check_failed", "solver_failed", "no_plan")
FALLBACK_CODES = ("kept_previous_order", "planned_first_come")


class ReportedPieces:
    """The pieces that the messages gave, as the least and the most that the books may show.

    The two differ where nobody could tell. An increment that is entered twice may count once or twice, and a total on
    a wrong ticket may or may not exceed that order's own.
    """

    def __init__(self, messages):
        self.least = defaultdict(Counter)
        self.most = defaultdict(Counter)
        self.by_visit = defaultdict(Counter)
        """The good pieces of each order's own steps, by the step's position in the usual route and the machine."""
        for message in messages:
            if message.stint and message.mistake != "resent":
                self._add(message)

    def _add(self, message):
        event = message.event
        stint = message.stint
        is_total = event.done is not None
        is_on_wrong_ticket = event.order_id != stint.order_id
        is_repeat = message.mistake == "entered_twice"
        if is_total and is_repeat:
            return
        pieces = {(event.machine, "good"): message.good, (event.machine, "scrap"): message.scrap}
        self.most[event.order_id].update(pieces)
        if not (is_repeat or (is_total and is_on_wrong_ticket)):
            self.least[event.order_id].update(pieces)
        if not (is_repeat or is_on_wrong_ticket) and stint.kind == "regular":
            self.by_visit[event.order_id][stint.visit.usual_step, event.machine] += message.good

    def find_differences(self, order_id, booked, place_of=lambda machine: machine):
        """Yield a text for each place and kind of pieces whose booked number is not one that was reported."""
        least = Counter()
        most = Counter()
        for machine, kind in self.most[order_id]:
            least[place_of(machine), kind] += self.least[order_id][machine, kind]
            most[place_of(machine), kind] += self.most[order_id][machine, kind]
        for key in sorted(most.keys() | booked.keys()):
            if not least[key] <= booked[key] <= most[key]:
                yield f"{key[0]} has {booked[key]:g} {key[1]} on the books, but reported {least[key]}"


@dataclass
class Findings:
    """What one run has shown. `faults` has the kind and a text for all that kept an order from being whole."""

    counts: Counter = field(default_factory=Counter)
    faults: dict = field(default_factory=lambda: defaultdict(list))
    plan_faults: list = field(default_factory=list)

    def add_fault(self, order_id, kind, text):
        self.counts[kind] += 1
        self.faults[order_id].append((kind, text))

    def add_answer(self, message, ack):
        self.counts["messages"] += 1
        if ack["status"] != ("duplicate" if message.mistake == "resent" else "accepted"):
            self.add_fault(message.event.order_id, "rejected", f"{ack['event_id']} is {ack['status']}: {ack['error']}")

    def share(self, part, whole):
        return self.counts[part] / self.counts[whole] if self.counts[whole] else None

    @property
    def whole_share(self):
        return 1 - len(self.faults) / self.counts["orders"]


class Audit:
    """Drives a dispatcher and a journal as the daemon does, and compares the results with the history."""

    def __init__(self, history, messages, journal, plan_every):
        self.findings = Findings()
        self._history = history
        self._messages = messages
        self._plan_every = plan_every
        self._dispatcher = Dispatcher(Floor.empty(history.shop), Settings())
        self._ingest = EventIngest(self._dispatcher, journal, Topics(PREFIX))
        self._last_known = {}
        self._closed_early = set()

    def run(self):
        """Send all messages, and return the findings."""
        counts = self.findings.counts
        next_survey = self._messages[0].arrival // DAY_MS * DAY_MS + DAY_MS // 2
        self._submit(ShopEvent(shop=self._history.shop), self._messages[0].arrival)
        for number, message in enumerate(self._messages):
            while next_survey < message.arrival:
                self._compare_work_left(next_survey)
                next_survey += DAY_MS
            self._keep_house(message.arrival)
            if self._apply(message) and self._plan_every:
                is_start = message.event.action == "start" and message.arrival < message.stint.end
                if is_start or number % self._plan_every == 0:
                    self._plan(message.arrival)
                if is_start:
                    self._check_start(message.event)
        self._compare_books()
        counts["orders"] = len(self._history.orders)
        counts["stay_open"] = sum(1 for _ in self._dispatcher.floor.open_orders())
        counts["closed_early"] = len(self._closed_early)
        return self.findings

    def _submit(self, event, now):
        acks = []
        self._ingest.commit([Submission(lambda _: event, acks.append)], now)
        return acks[0]

    def _keep_house(self, now):
        while (housekeeping := self._dispatcher.next_housekeeping()) and housekeeping.at <= now:
            if "note" in self._submit(housekeeping.event, housekeeping.at):
                break

    def _apply(self, message):
        """Apply a message, and return whether it was accepted."""
        event = message.event
        before = self._dispatcher.floor
        ack = self._submit(event, message.arrival)
        self.findings.add_answer(message, ack)
        if ack["status"] != "accepted":
            return False
        after = self._dispatcher.floor
        order = after.orders[event.order_id]
        if (
            "note" not in ack
            and order == before.orders.get(order.id, self._last_known.get(order.id))
            and after.machines == before.machines
        ):
            self.findings.add_fault(order.id, "silent", f"{event.event_id} changed nothing, and has no note")
        self._last_known[order.id] = order
        if order.closed is not None and self._has_ordered_pieces_to_pack(order.id, message.arrival):
            self._closed_early.add(order.id)
        return True

    def _has_ordered_pieces_to_pack(self, order_id, now):
        order = self._history.orders[order_id]
        packed = sum(stint.good for stint in order.regular_stints(order.visits[-1]) if stint.end <= now)
        return now < order.end and packed < order.quantity

    def _plan(self, now):
        dispatcher = self._dispatcher
        dispatcher.check_deadlines(now)
        decision = dispatcher.replan(now)
        faults = [alarm["message"] for alarm in dispatcher.take_alarms() if alarm["kind"] in PLANNING_ALARMS]
        if decision and not faults and any(code in json.dumps(decision.summary) for code in FALLBACK_CODES):
            faults = [decision.summary["reason"]]
        self.findings.plan_faults += faults
        self.findings.counts["plans"] += bool(decision)

    def _check_start(self, event):
        self.findings.counts["starts"] += 1
        items = next(each["items"] for each in self._dispatcher.decision.lists if each["machine"] == event.machine)
        if not any(item["order_id"] == event.order_id and item["status"] == "running" for item in items):
            self.findings.add_fault(event.order_id, "not_running", f"{event.event_id} is not shown as running")

    def _compare_work_left(self, now):
        """Compare, order by order, the standard time that a plan has to place with that of the work still to come."""
        floor = self._dispatcher.floor
        if not floor.shop.calendar.open_time(now, now + 1):
            return
        workload = Workload.from_floor(floor, now)
        planned_ms = Counter()
        for order_id, job in workload.jobs.items():
            planned_ms[order_id] = sum(min(task.work.values()) for task in job.tasks)
        for runs in workload.fixed_runs.values():
            for run in runs:
                planned_ms[run.order_id] += run.work_ms
        counts = self.findings.counts
        for order in self._history.orders.values():
            if order.arrival <= now:
                true_ms = order.work_left_ms(now)
                counts["true_ms"] += true_ms
                counts["excess_ms"] += planned_ms[order.id] - true_ms
                counts["error_ms"] += abs(planned_ms[order.id] - true_ms)

    def _compare_books(self):
        shop = self._history.shop
        reported = ReportedPieces(self._messages)
        counts = self.findings.counts
        for order_id, order in (self._last_known | dict(self._dispatcher.floor.orders)).items():
            booked = Counter()
            by_visit = Counter()
            for progress in order.steps + order.removed_steps:
                for work in progress.work:
                    if shop.stage_of[work.machine] == progress.stage:
                        booked.update({(work.machine, "good"): work.good, (work.machine, "scrap"): work.scrap})
                        by_visit[progress.origin, work.machine] += work.good
            for difference in reported.find_differences(order_id, booked):
                self.findings.add_fault(order_id, "pieces", difference)
            good = Counter({key: pieces for key, pieces in reported.least[order_id].items() if key[1] == "good"})
            counts["reported"] += good.total()
            counts["booked"] += (good & booked).total()
            counts["of_visits"] += reported.by_visit[order_id].total()
            counts["at_right_visit"] += (reported.by_visit[order_id] & by_visit).total()


def audit_style(style, order_count, seed, rates, plan_every):
    """Return the findings for one style of reporting."""
    history = simulate_history(order_count, seed)
    with tempfile.TemporaryDirectory() as folder, Journal(Path(folder)) as journal:
        return Audit(history, write_messages(history, style, rates, seed), journal, plan_every).run()


def audit_daemon(folder, broker, order_count, seed, rates):
    """Send a history that ended months ago to a daemon process, and judge its answers and `replay --json`."""
    week_ms = 7 * DAY_MS
    weeks_back = 15 + order_count // 15
    monday = MONDAY + ((round(time.time() * 1000) - MONDAY) // week_ms - weeks_back) * week_ms
    history = simulate_history(order_count, seed, monday=monday)
    messages = write_messages(history, DAEMON_STYLE, rates, seed)
    findings = Findings(Counter(orders=order_count))
    _send_to_daemon(folder, broker, history.shop, messages, findings)

    replay = subprocess.run(
        [*PROGRAM, "replay", "--state", folder / "state", "--json"], stdout=subprocess.PIPE, check=True
    )
    orders = {order["order_id"]: order for order in json.loads(replay.stdout)["orders"]}
    reported = ReportedPieces(messages)
    for order_id in history.orders:
        booked = Counter()
        for step in orders[order_id]["steps"]:
            booked[step["stage"], "good"] += step["reported"]
        # The scrap that `replay` shows includes what was concluded, so only good pieces can be compared.
        for difference in reported.find_differences(order_id, booked, history.shop.stage_of.get):
            if " good " in difference:
                findings.add_fault(order_id, "pieces", difference)
        findings.counts["stay_open"] += orders[order_id]["status"] != "done"
    return findings


def _send_to_daemon(folder, broker, shop, messages, findings):
    """Publish each message once the one before has been answered."""
    shop_file = shop.model_dump(mode="json", exclude_unset=True) | {"mqtt": {"prefix": PREFIX}}
    with ExitStack() as stack:
        client = stack.enter_context(closing(FloorClient(broker.port)))
        daemon = DaemonProcess(folder, broker.url, tomlkit.dumps(shop_file))
        stack.callback(daemon.wait)
        stack.callback(daemon.process.terminate)
        client.wait_for_latest("status", state="online")
        for message in messages:
            event = message.event
            topic = f"progress/{event.machine}" if message.stint else "order"
            client.heard.clear()
            findings.add_answer(
                message, client.ask(topic, event.model_dump(exclude_defaults=True, exclude={"machine"}))
            )
    findings.plan_faults += [line for line in daemon.lines if any(f'"{kind}"' in line for kind in PLANNING_ALARMS)]


def format_row(name, findings):
    def percent(part, whole, sign=""):
        share = findings.share(part, whole)
        return "" if share is None else f"{share:{sign}.1%}"

    counts = findings.counts
    return [
        name,
        f"{findings.whole_share:.1%}",
        f"{counts['rejected']} of {counts['messages']}",
        percent("booked", "reported"),
        percent("at_right_visit", "of_visits"),
        f"{counts['not_running']} of {counts['starts']}",
        f"{len(findings.plan_faults)} of {counts['plans']}",
        str(counts["silent"]),
        percent("error_ms", "true_ms"),
        percent("excess_ms", "true_ms", "+"),
        percent("stay_open", "orders"),
        percent("closed_early", "orders"),
    ]


def print_row(cells):
    print(f"| {' | '.join(cells)} |", flush=True)


def print_titles(*titles):
    print()
    print_row(titles)
    print_row(["---"] + ["--:"] * (len(titles) - 1))


def print_faults(findings, limit):
    for order_id, faults in list(findings.faults.items())[:limit]:
        print(f"    {order_id}: {'; '.join(text for _, text in faults[:3])}")
    for fault in findings.plan_faults[:limit]:
        print(f"    {fault}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--orders", type=int, default=300, help="for each style")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--styles", nargs="*", choices=STYLES, default=list(STYLES), metavar="NAME")
    parser.add_argument("--no-mistakes", action="store_true", help="send every report once, in time, on its own order")
    parser.add_argument("--plan-every", type=int, default=10)
    parser.add_argument("--daemon-orders", type=int, default=225, help="0 leaves that run out")
    parser.add_argument("--faults", type=int, default=0, help="print the faults of so many orders in each style")
    options = parser.parse_args()
    rates = NO_MISTAKES if options.no_mistakes else MistakeRates()
    configure_logging("error")
    warm_up(lambda: None)

    print_titles("habit", "aim", "measured")
    for frequency in measure_frequencies(simulate_history(options.orders * len(STYLES), options.seed)):
        print_row([frequency.habit, f"{frequency.aim:.0%}", f"{frequency.measured:.0%}"])

    print_titles(
        *("style", "whole", "rejected", "booked", "right visit", "starts not shown", "failed plans", "silent"),
        *("error of work left", "its bias", "stay open", "closed early"),
    )
    results = []
    for name in options.styles:
        seed = options.seed * 100 + list(STYLES).index(name)
        results.append(audit_style(STYLES[name], options.orders, seed, rates, options.plan_every))
        print_row(format_row(name, results[-1]))
        print_faults(results[-1], options.faults)
    if options.daemon_orders:
        with tempfile.TemporaryDirectory() as folder:
            broker = Mosquitto(Path(folder)).start()
            try:
                findings = audit_daemon(Path(folder), broker, options.daemon_orders, options.seed, rates)
            finally:
                broker.stop()
        results.append(findings)
        counts = findings.counts
        print(
            f"\nThrough a daemon: {findings.whole_share:.1%} of {counts['orders']} orders whole, "
            f"{counts['rejected']} of {counts['messages']} messages rejected, "
            f"{len(findings.plan_faults)} failed plans, {counts['stay_open']} orders still open"
        )
        print_faults(findings, options.faults)
    sys.exit(any(each.whole_share < WHOLE_TARGET or each.counts["rejected"] or each.plan_faults for each in results))


if __name__ == "__main__":
    main()
