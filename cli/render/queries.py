"""The answers for a planner to read. Times are on the shop's wall clock, and lengths in days, hours and minutes."""

from collections import Counter
from collections.abc import Sequence
from datetime import datetime, timedelta

from rich.console import Console

from ...adapters.files.text import printable
from ...adapters.ports.queries import Whys
from ...shop.messages.answers import Figures, MasterSchedule, OrderEffect, PromiseAnswer, Week, WhatIfAnswer
from ...shop.messages.risk import OrderRisk, RiskReport
from ...shop.messages.time_study import Change, Evidence, Finding, Review
from ...shop.values import HOUR, UNIT_MS, TimeUnit, format_duration
from .text import print_lines, print_table

MOST_EFFECTS, MOST_POINTS, WEEKS_ABREAST = 20, 30, 4


def print_risk(report: RiskReport) -> None:
    """The surest orders come first, so that those at risk stay in view."""
    console, orders = _console(), report["orders"]
    if not orders:
        return _say("There are no open orders.")

    def row(order: OrderRisk) -> Sequence[str]:
        chance = "-" if order["chance"] is None else f"{order['chance']:.0%}"
        dates = order["due"], order["planned_end"], order["end_50"], order["end_90"]
        return order["order_id"], chance, *map(_when, dates), "at risk" * order["risky"]

    ranked = sorted(orders, key=lambda order: (order["risky"], -2 if order["chance"] is None else -order["chance"]))
    titles = "Order", "On time", "Due", "Planned end", "50% sure by", "90% sure by", ""
    print_table(console, titles, map(row, ranked), right=("On time",), gap=2)
    basis = f"{report['runs']} runs of " + (f"plan {report['plan_id']}" if report["plan_id"] else "the plan")
    basis += f", corrected by {report['outcomes']} finished orders" * (report["outcomes"] > 0)
    lines = [("At risk", f"{sum(order['risky'] for order in orders)} of {len(orders)} orders"), ("Based on", basis)]
    if report["assumed"]:
        lines.append(("Assumed", f"the defaults of {', '.join(report['assumed'])}"))
    print_lines(console, lines)


def print_promise(answer: PromiseAnswer) -> None:
    console, requested = _console(), answer["requested"]
    steps = ((each["stage"], each["machine"], _when(each["start"]), _when(each["end"])) for each in answer["steps"])
    print_table(console, ("Stage", "Machine", "Start", "End"), steps, right=())
    if requested and requested["costs"]:
        _say(f"What {_when(requested['due'])} would cost:")
        _print_effects(console, requested["costs"], answer["time_unit"])
    lines = [
        ("Promise", f"{_by(answer['earliest'])}, if it is ordered by {_when(answer['valid_until'])}"),
        ("Ahead of all", _by(answer["fastest"])),
        ("Behind all", _by(answer["end_of_queue"])),
    ]
    print_lines(console, lines)
    _say("", answer["summary"])


def print_what_if(answer: WhatIfAnswer) -> None:
    console, unit = _console(), answer["time_unit"]
    if answer["orders"]:
        _print_effects(console, answer["orders"], unit)
    plans = {"Plan in force": answer["live"]} if answer["live"] != answer["before"] else {}
    plans |= {"Without": answer["before"], "With": answer["after"]}
    names = "Late orders", "Tardiness", "Last end", "Mean flow time", "Changeovers", "Orders planned", "Not planned"
    rows = zip(names, *(_figures(each, unit) for each in plans.values()), strict=True)
    print_table(console, ("", *plans), (row for row in rows if set(row[1:]) - {"-"}), right=plans)
    _say(answer["summary"])


def _figures(figures: Figures, unit: TimeUnit) -> Sequence[str]:
    return (
        str(figures["late_orders"]),
        _length(figures["tardiness"], unit),
        _when(figures["end"]),
        _length(figures["mean_flow_time"], unit),
        _length(figures["changeover_time"], unit),
        str(figures["planned_orders"]),
        str(figures["unplanned_orders"] or "-"),
    )


def _print_effects(console: Console, effects: Sequence[OrderEffect], unit: TimeUnit) -> None:
    def row(effect: OrderEffect) -> Sequence[str]:
        delay = effect["delay"] or 0
        return (
            effect["order_id"],
            _when(effect["due"]),
            _when(effect["new_end"]) if effect["new_end"] else effect["new_status"].replace("absent", "cancelled"),
            "new" if effect["old_status"] == "absent" else f"{'+' * (delay > 0)}{_length(delay, unit)}",
            _length(effect["new_lateness"], unit),
            "turns late" * effect["turns_late"],
        )

    rows = list(map(row, effects[:MOST_EFFECTS]))
    if more := len(effects) - len(rows):
        rows.append((f"{more} more", "", "", "", "", ""))
    print_table(
        console, ("Order", "Due", "Would end", "Change", "Late by", ""), rows, right=("Change", "Late by"), gap=2
    )


def print_late(found: Whys) -> None:
    for order in found["orders"]:
        _say(order["summary"], "")
    late, shown = found["late_orders"], len(found["orders"])
    count = f"These are the worst {shown} of {late} late orders. " * (shown < late)
    _say(f"{count}Name an order to see its whole chain of waits." if late else "No order is late.")


def print_chains(found: Whys) -> None:
    for number, order in enumerate(found["orders"]):
        _say(*[""] * (number > 0))
        rows = [
            (_when(link["start"]), "past" * link["past"], format_duration(link["milliseconds"]), link["text"])
            for link in order["chain"]
        ]
        whole = format_duration(sum(link["milliseconds"] for link in order["chain"]))
        rows.append((_when(order["end"] or order["generated_at"]), "", whole, "in all, since the order came"))
        print_table(_console(), ("From", "", "Lasts", "Cause"), rows, right=("Lasts",), gap=2)
        _say(order["summary"])


def print_master(schedule: MasterSchedule) -> None:
    console, hours = _console(), UNIT_MS[schedule["time_unit"]] / HOUR
    for first in range(0, len(schedule["weeks"]), WEEKS_ABREAST):
        _print_weeks(console, schedule["weeks"][first : first + WEEKS_ABREAST], hours)
    left_out = [("Not planned", f"{each['order_id']}: {each['reason']}") for each in schedule["unplanned"]]
    print_lines(console, left_out)


def _print_weeks(console: Console, weeks: Sequence[Week], hours: float) -> None:
    titles = [f"{week['week']}\nfrom {week['start'][5:10]}" for week in weeks]
    products = [
        (cells[0]["product"], *(f"{_amount(each['finishing'])} ({_amount(each['due'])})" for each in cells))
        for cells in zip(*(week["products"] for week in weeks), strict=True)
    ]
    if products:
        print_table(console, ("Product:\nfinishing (due)", *titles), products, right=titles, gap=2)

    def load(used: float, capacity: float, share: float | None) -> str:
        return f"{used * hours:,.0f}/{capacity * hours:,.0f} {'-' if share is None else f'{share:.0%}':>4}"

    stages = (
        (cells[0]["stage"], *(load(each["load"], each["capacity"], each["utilisation"]) for each in cells))
        for cells in zip(*(week["stages"] for week in weeks), strict=True)
    )
    print_table(console, ("Stage: hours of\nload/capacity", *titles), stages, right=titles, gap=2)


def print_drift(review: Review) -> None:
    if not review["findings"]:
        return _say("The machines have reported no whole step or repair yet.")
    proposals = [each for each in review["findings"] if each["changes"]]
    for finding in proposals:
        _say(f"{finding['id']}  {', '.join(map(_change, finding['changes']))}", f"  {finding['summary']}", "")
    counts = Counter(each["status"] for each in review["findings"])
    _say(f"Drifted: {counts['drifted']}. Steady: {counts['steady']}. Too few reports to tell: {counts['thin']}.")
    if proposals:
        _say("Give an id to see its evidence. --accept ID, or --accept all, writes the new values into the shop file.")


def print_evidence(evidence: Evidence) -> None:
    finding, points = evidence["finding"], evidence["points"]
    rows: list[Sequence[str]] = [
        (_when(each["at"]), each["order_id"] or "", each["machine"] or "", f"{each['value']:.4g}", each["use"])
        for each in points[-MOST_POINTS:]
    ]
    if earlier := len(points) - len(rows):
        rows.insert(0, (f"{earlier} earlier", "", "", "", ""))
    if rows:
        print_table(_console(), ("When", "Order", "Machine", finding["key"], ""), rows, right=(finding["key"],))
    _say(finding["summary"], *(f"Proposed: {_change(each)}" for each in finding["changes"]))


def print_accepted(findings: Sequence[Finding]) -> None:
    for each in findings:
        place = f"{each['product']}, step {each['step']} ({each['stage']})" if each["product"] else each["machine"]
        _say(f"{place or 'The shop'}: {', '.join(map(_change, each['changes']))}")
    _say("Saved in the shop file, and in force." if findings else "There is no proposal to accept.")


def _change(change: Change) -> str:
    old = "" if change["old"] is None else f" from {change['old']:.6g}"
    return f"{change['key']}{old} to {change['new']:.6g}"


def _console() -> Console:
    return Console(highlight=False)


def _say(*lines: str) -> None:
    for line in lines:
        print(printable(line))


def _when(instant: str | None) -> str:
    return "-" if instant is None else datetime.fromisoformat(instant).strftime("%Y-%m-%d %H:%M")


def _by(instant: str) -> str:
    """A date to promise is rounded up."""
    return _when((datetime.fromisoformat(instant) + timedelta(minutes=1, milliseconds=-1)).isoformat())


def _length(value: float, unit: TimeUnit) -> str:
    milliseconds = round(value * UNIT_MS[unit])
    return "-" * (milliseconds < 0) + format_duration(abs(milliseconds)) if milliseconds else "-"


def _amount(quantity: float) -> str:
    return f"{quantity:,.2f}".rstrip("0").rstrip(".")
