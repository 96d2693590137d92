"""Prints the result of `flowdispatch replay`."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ..journal_moment import JournalMoment
from .text import make_console, print_labelled, print_table


def print_moment(moment: JournalMoment) -> None:
    """Print the tables that have any rows. The summary comes last, so that it stays on the screen."""
    console = make_console()
    tables: list[tuple[tuple[str, ...], list[Sequence[str]]]] = [
        (("Order", "Product", "Quantity", "Due", "Status"), [_order_row(order) for order in moment["orders"]]),
        (("Order", "Customer", "Reference", "Note"), list(_order_text_rows(moment))),
        (("Order", "Step", "Status", "Done", "Scrap", "Reported", "By"), list(_step_rows(moment))),
        (("Machine", "Order", "Quantity", "Start", "End", "Status"), list(_dispatch_list_rows(moment))),
        (("Machine", "State", "Running"), [_machine_row(machine) for machine in moment["machines"]]),
        (("Calendar", "For", "Start", "End"), [_calendar_row(entry) for entry in moment["calendar"]]),
        (("Event", "Received", "Kind", "Author", "Message"), [_event_row(event) for event in moment["events"]]),
    ]
    for titles, rows in tables:
        if rows:
            print_table(console, titles, rows, right=("Quantity", "Done", "Scrap", "Reported", "Event"))
    print_labelled(console, _summary_lines(moment))


def _summary_lines(moment: JournalMoment) -> Iterator[tuple[str, str]]:
    yield "Shop", moment["shop"]
    yield "Moment", f"{_to_second(moment['at'])}, after event {moment['event']}"
    plan = moment["plan"]
    if plan:
        yield "Plan", f"{plan['plan_id']} of {_to_second(plan['generated_at'])}: {plan['reason']}"
        yield "Open orders", f"{plan['open_orders']}, {plan['late_orders']} of them late"
        for order in plan["unplanned"]:
            yield "Unplanned", f"{order['order_id']}: {order['reason']}"
    if moment["paused"]:
        yield "Paused", "the planner has paused resequencing"
    yield "Kept since", _to_second(moment["kept_since"])
    for note in moment["notes"]:
        yield "Note", note


def _to_second(timestamp: str) -> str:
    """Shorten an RFC 3339 time to YYYY-MM-DD HH:MM:SS."""
    return timestamp[:19].replace("T", " ")


def _to_minute(timestamp: str | None) -> str:
    """Shorten an RFC 3339 time to YYYY-MM-DD HH:MM. None gives an empty cell."""
    return (timestamp or "")[:16].replace("T", " ")


def _order_row(order: Mapping[str, Any]) -> Sequence[str]:
    status = order["status"]
    if status == "running":
        current_step = next(step for step in order["steps"] if step["status"] != "done")
        status = f"{current_step['status']} at {current_step['machine'] or current_step['stage']}"
        if current_step["done"]:
            status += f", {current_step['done']} done"
    return order["order_id"], order["product"], str(order["quantity"]), _to_minute(order["due"]), status


def _order_text_rows(moment: JournalMoment) -> Iterator[Sequence[str]]:
    for order in moment["orders"]:
        texts = (order["customer"], order["reference"], order["note"])
        if any(texts):
            yield order["order_id"], *texts


def _step_rows(moment: JournalMoment) -> Iterator[Sequence[str]]:
    """Yield a row for each step that has left its first state, skipped ones included."""
    for order in moment["orders"]:
        named_steps = [(f"{number} {step['stage']}", step) for number, step in enumerate(order["steps"], 1)]
        named_steps += [(step["stage"], step) for step in order["skipped_steps"]]
        order_id = order["order_id"]
        for name, step in named_steps:
            if step["status"] != "waiting" or step["reports"] or step["done"] or step["scrap"]:
                status = step["status"] + (" (concluded)" if step["finish_concluded"] else "")
                counts = (str(step[key]) for key in ("done", "scrap", "reported"))
                yield order_id, name, status, *counts, "; ".join(map(_describe_reports, step["reports"]))
                order_id = ""


def _describe_reports(reports: Mapping[str, Any]) -> str:
    """Return what one machine has reported, such as "saw (B-1042): 8 good, 1 scrap"."""
    operator = f" ({reports['operator']})" if reports["operator"] else ""
    scrap = f", {reports['scrap']} scrap" if reports["scrap"] else ""
    return f"{reports['machine']}{operator}: {reports['good']} good{scrap}"


def _dispatch_list_rows(moment: JournalMoment) -> Iterator[Sequence[str]]:
    for dispatch in moment["lists"]:
        for position, item in enumerate(dispatch["items"]):
            yield (
                dispatch["machine"] if position == 0 else "",
                item["order_id"],
                str(item["quantity"]),
                _to_minute(item["start"]),
                _to_minute(item["end"]),
                item["status"],
            )


def _machine_row(machine: Mapping[str, Any]) -> Sequence[str]:
    since = f" since {_to_minute(machine['down_since'])}" if machine["down_since"] else ""
    reason = f" ({machine['reason']})" if machine["reason"] else ""
    running = ", ".join(step["order_id"] for step in machine["running_steps"])
    return machine["machine"], machine["state"] + since + reason, running


def _calendar_row(entry: Mapping[str, Any]) -> Sequence[str]:
    scope = entry["machine"] or entry["stage"] or "the shop"
    return entry["type"], scope, _to_minute(entry["start"]), _to_minute(entry["end"])


def _event_row(event: Mapping[str, Any]) -> Sequence[str]:
    message = " ".join(f"{key}={value}" for key, value in event["message"].items())
    return str(event["number"]), _to_second(event["received"]), event["kind"], event["author"] or "", message
