"""Prints the answers of `flowdispatch risk`, `promise`, `what-if`, `why` and `master`.

Times are shown in the shop's time zone, and lengths of time in days, hours and minutes.
"""

from collections.abc import Sequence
from datetime import datetime, timedelta

from rich.console import Console

from ...adapters.ports.queries import LatenessExplanations
from ...shop.messages.answers import MasterSchedule, OrderEffect, PlanFigures, PromiseAnswer, Week, WhatIfAnswer
from ...shop.messages.risk import OrderRisk, RiskReport
from ...shop.values import HOUR_MS, UNIT_MS, TimeUnit, format_duration
from .text import format_minute, make_console, print_labelled, print_plain, print_table

_MAX_AFFECTED_ORDERS = 20
_WEEKS_PER_TABLE = 4


def print_risk(report: RiskReport) -> None:
    """Print each open order's chance of being on time. The orders at risk come last, where they stay on the screen."""
    orders = report["orders"]
    if not orders:
        print_plain("There are no open orders.")
        return
    console = make_console()
    titles = ("Order", "On time", "Due", "Planned end", "50% sure by", "90% sure by", "")
    rows = [_risk_row(order) for order in sorted(orders, key=_safest_first)]
    print_table(console, titles, rows, right=("On time",), gap=2)

    plan = f"plan {report['plan_id']}" if report["plan_id"] else "the plan"
    basis = f"{report['runs']} runs of {plan}"
    if report["outcomes"] > 0:
        basis += f", corrected by {report['outcomes']} finished orders"
    at_risk = sum(order["risky"] for order in orders)
    lines = [("At risk", f"{at_risk} of {len(orders)} orders"), ("Based on", basis)]
    if report["assumed"]:
        lines.append(("Assumed", f"the defaults of {', '.join(report['assumed'])}"))
    print_labelled(console, lines)


def _safest_first(order: OrderRisk) -> tuple[bool, bool, float]:
    """Return a sort key that puts orders without a chance first, and the others by falling chance."""
    return order["risky"], order["chance"] is not None, -(order["chance"] or 0)


def _risk_row(order: OrderRisk) -> Sequence[str]:
    return (
        order["order_id"],
        _format_share(order["chance"]),
        format_minute(order["due"]),
        format_minute(order["planned_end"]),
        format_minute(order["end_50"]),
        format_minute(order["end_90"]),
        "at risk" if order["risky"] else "",
    )


def print_promise(answer: PromiseAnswer) -> None:
    """Print the steps of the new order, what a requested date would cost, and the date to promise."""
    console = make_console()
    rows = [
        (step["stage"], step["machine"], format_minute(step["start"]), format_minute(step["end"]))
        for step in answer["steps"]
    ]
    print_table(console, ("Stage", "Machine", "Start", "End"), rows)
    requested = answer["requested"]
    if requested and requested["costs"]:
        print_plain(f"What {format_minute(requested['due'])} would cost:")
        _print_affected_orders(console, requested["costs"], answer["time_unit"])
    valid_until = format_minute(answer["valid_until"])
    lines = [
        ("Promise", f"{_format_rounded_up(answer['earliest'])}, if it is ordered by {valid_until}"),
        ("Ahead of all", _format_rounded_up(answer["fastest"])),
        ("Behind all", _format_rounded_up(answer["end_of_queue"])),
    ]
    print_labelled(console, lines)
    print_plain("", answer["summary"])


def print_what_if(answer: WhatIfAnswer) -> None:
    """Print the orders that the changes affect, and the plan's figures without and with the changes."""
    console = make_console()
    unit = answer["time_unit"]
    if answer["orders"]:
        _print_affected_orders(console, answer["orders"], unit)
    plans = {}
    if answer["live"] != answer["before"]:
        plans["Plan in force"] = answer["live"]
    plans["Without"] = answer["before"]
    plans["With"] = answer["after"]
    columns = [_format_figures(figures, unit) for figures in plans.values()]
    rows = []
    for label in columns[0]:
        cells = [column[label] for column in columns]
        if any(cell != "-" for cell in cells):
            rows.append((label, *cells))
    print_table(console, ("", *plans), rows, right=plans)
    if answer["notes"]:
        print_labelled(console, [("Note", note) for note in answer["notes"]])
    print_plain(answer["summary"])


def _format_figures(figures: PlanFigures, unit: TimeUnit) -> dict[str, str]:
    return {
        "Late orders": str(figures["late_orders"]),
        "Tardiness": _format_length(figures["tardiness"], unit),
        "Last end": format_minute(figures["end"]),
        "Mean flow time": _format_length(figures["mean_flow_time"], unit),
        "Changeovers": _format_length(figures["changeover_time"], unit),
        "Orders planned": str(figures["planned_orders"]),
        "Not planned": str(figures["unplanned_orders"] or "-"),
    }


def _print_affected_orders(console: Console, effects: Sequence[OrderEffect], unit: TimeUnit) -> None:
    rows = [_effect_row(effect, unit) for effect in effects[:_MAX_AFFECTED_ORDERS]]
    omitted = len(effects) - len(rows)
    if omitted:
        rows.append((f"{omitted} more", "", "", "", "", ""))
    titles = ("Order", "Due", "Would end", "Change", "Late by", "")
    print_table(console, titles, rows, right=("Change", "Late by"), gap=2)


def _effect_row(effect: OrderEffect, unit: TimeUnit) -> Sequence[str]:
    if effect["new_end"]:
        new_end = format_minute(effect["new_end"])
    else:
        new_end = effect["change"] if effect["change"] in ("cancelled", "finished") else effect["new_status"]
    delay = effect["delay"] or 0
    sign = "+" if delay > 0 else ""
    change = effect["change"] if effect["change"] in ("new", "reopened") else sign + _format_length(delay, unit)
    return (
        effect["order_id"],
        format_minute(effect["due"]),
        new_end,
        change,
        _format_length(effect["new_lateness"], unit),
        "turns late" if effect["turns_late"] else "",
    )


def print_late_orders(answer: LatenessExplanations) -> None:
    """Print a summary of why each order is late."""
    for order in answer["orders"]:
        print_plain(order["summary"], "")
    late = answer["late_orders"]
    if not late:
        print_plain("No order is late.")
        return
    shown = len(answer["orders"])
    selection = f"These are the worst {shown} of {late} late orders. " if shown < late else ""
    print_plain(f"{selection}Name an order to see its whole chain of waits.")


def print_wait_chains(answer: LatenessExplanations) -> None:
    """Print a table for each order that accounts for all the time from its arrival to its end."""
    console = make_console()
    for position, order in enumerate(answer["orders"]):
        if position > 0:
            print()
        rows = [
            (
                format_minute(link["start"]),
                "past" if link["past"] else "",
                format_duration(link["milliseconds"]),
                link["text"],
            )
            for link in order["chain"]
        ]
        total = format_duration(sum(link["milliseconds"] for link in order["chain"]))
        rows.append((format_minute(order["end"] or order["generated_at"]), "", total, "in all, since the order came"))
        print_table(console, ("From", "", "Lasts", "Cause"), rows, right=("Lasts",), gap=2)
        print_plain(order["summary"])


def print_master_schedule(schedule: MasterSchedule) -> None:
    """Print the quantities of the products and the loads of the stages, a few weeks to a table."""
    console = make_console()
    hours_per_unit = UNIT_MS[schedule["time_unit"]] / HOUR_MS
    weeks = schedule["weeks"]
    for first in range(0, len(weeks), _WEEKS_PER_TABLE):
        _print_weeks(console, weeks[first : first + _WEEKS_PER_TABLE], hours_per_unit)
    unplanned = [("Not planned", f"{order['order_id']}: {order['reason']}") for order in schedule["unplanned"]]
    print_labelled(console, unplanned)


def _print_weeks(console: Console, weeks: Sequence[Week], hours_per_unit: float) -> None:
    """Print one table of products and one of stages, with a column for each week."""
    titles = [f"{week['week']}\nfrom {week['start'][5:10]}" for week in weeks]

    product_rows = []
    for product_by_week in zip(*(week["products"] for week in weeks), strict=True):
        row = [product_by_week[0]["product"]]
        for product in product_by_week:
            row.append(f"{_format_quantity(product['finishing'])} ({_format_quantity(product['due'])})")
        product_rows.append(row)
    if product_rows:
        print_table(console, ("Product:\nfinishing (due)", *titles), product_rows, right=titles, gap=2)

    stage_rows = []
    for stage_by_week in zip(*(week["stages"] for week in weeks), strict=True):
        row = [stage_by_week[0]["stage"]]
        for stage in stage_by_week:
            load_h = stage["load"] * hours_per_unit
            capacity_h = stage["capacity"] * hours_per_unit
            row.append(f"{load_h:,.0f}/{capacity_h:,.0f} {_format_share(stage['utilisation']):>4}")
        stage_rows.append(row)
    print_table(console, ("Stage: hours of\nload/capacity", *titles), stage_rows, right=titles, gap=2)


def _format_rounded_up(timestamp: str) -> str:
    """Return a time rounded up to the minute, so that a promised date is never too early."""
    return format_minute((datetime.fromisoformat(timestamp) + timedelta(minutes=1, milliseconds=-1)).isoformat())


def _format_length(value: float, unit: TimeUnit) -> str:
    """Return a length of time, which may be negative, or a dash for zero."""
    milliseconds = round(value * UNIT_MS[unit])
    if milliseconds == 0:
        return "-"
    sign = "-" if milliseconds < 0 else ""
    return sign + format_duration(abs(milliseconds))


def _format_share(share: float | None) -> str:
    return "-" if share is None else f"{share:.0%}"


def _format_quantity(quantity: float) -> str:
    return f"{quantity:,.2f}".rstrip("0").rstrip(".")
