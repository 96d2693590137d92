"""A kept moment as text."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from rich.console import Console

from ..journal_moment import JournalMoment
from .text import print_lines, print_table


def print_moment(moment: JournalMoment) -> None:
    """The figures come last, where they stay in view."""
    console = Console(highlight=False)
    tables: list[tuple[tuple[str, ...], list[Sequence[str]]]] = [
        (("Order", "Product", "Quantity", "Due", "Status"), [_order(each) for each in moment["orders"]]),
        (("Machine", "Order", "Quantity", "Start", "End", "Status"), list(_lists(moment))),
        (("Machine", "State", "Running"), [_machine(each) for each in moment["machines"]]),
        (("Calendar", "For", "Start", "End"), [_entry(each) for each in moment["calendar"]]),
        (("Event", "Received", "Kind", "Message"), [_event(each) for each in moment["events"]]),
    ]
    for titles, rows in tables:
        if rows:
            print_table(console, titles, rows, right=("Quantity", "Event"))
    lines = [("Shop", moment["shop"]), ("Moment", f"{_time(moment['at'], 19)}, after event {moment['event']}")]
    if plan := moment["plan"]:
        lines.append(("Plan", f"{plan['plan_id']} of {_time(plan['generated_at'], 19)}: {plan['reason']}"))
        lines.append(("Open orders", f"{plan['open_orders']}, {plan['late_orders']} of them late"))
        lines += [("Unplanned", f"{each['order_id']}: {each['reason']}") for each in plan["unplanned"]]
    lines += [("Paused", "the planner has paused resequencing")] * moment["paused"]
    lines.append(("Kept since", _time(moment["kept_since"], 19)))
    print_lines(console, [*lines, *(("Note", note) for note in moment["notes"])])


def _time(text: str | None, length: int = 16) -> str:
    return (text or "")[:length].replace("T", " ")


def _order(order: Mapping[str, Any]) -> Sequence[str]:
    status = order["status"]
    if status == "running":
        step = next(each for each in order["steps"] if each["status"] != "done")
        count = f", {step['done']} done" if step["done"] else ""
        status = f"{step['status']} at {step['machine'] or step['stage']}{count}"
    return order["order_id"], order["product"], str(order["quantity"]), _time(order["due"]), status


def _lists(moment: JournalMoment) -> Iterator[Sequence[str]]:
    for each in moment["lists"]:
        for position, item in enumerate(each["items"]):
            machine, times = "" if position else each["machine"], (_time(item["start"]), _time(item["end"]))
            yield machine, item["order_id"], str(item["quantity"]), *times, item["status"]


def _machine(machine: Mapping[str, Any]) -> Sequence[str]:
    since = f" since {_time(machine['down_since'])}" if machine["down_since"] else ""
    reason = f" ({machine['reason']})" if machine["reason"] else ""
    return machine["machine"], machine["state"] + since + reason, machine["running"] or ""


def _entry(entry: Mapping[str, Any]) -> Sequence[str]:
    return entry["type"], entry["machine"] or entry["stage"] or "the shop", _time(entry["start"]), _time(entry["end"])


def _event(event: Mapping[str, Any]) -> Sequence[str]:
    message = " ".join(f"{key}={value}" for key, value in event["message"].items())
    return str(event["number"]), _time(event["received"], 19), event["kind"], message
