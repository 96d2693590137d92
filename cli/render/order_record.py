"""Prints the orders that `flowdispatch report --find` has found, and the record of `flowdispatch report --order`."""

from collections.abc import Sequence

from ...shop.messages.order_record import MachineReport, OrderHistoryEntry, OrderRecord, OrderSearch, StepRecord
from .text import format_due, format_minute, make_console, print_labelled, print_plain, print_table


def print_search(found: OrderSearch) -> None:
    if not found["orders"]:
        print_plain("The journal keeps no such order.")
        return
    rows = [
        (
            order["order_id"],
            order["product"],
            str(order["quantity"]),
            order["customer"],
            order["reference"],
            _describe_status(order["status"]),
            format_due(order["due"]),
            format_minute(order["closed"]),
        )
        for order in found["orders"]
    ]
    titles = ("Order", "Product", "Quantity", "Customer", "Reference", "Status", "Due", "Closed")
    print_table(make_console(), titles, rows, right=("Quantity",), gap=2)
    if found["more"]:
        print_plain(f"These are the first {len(rows)} orders. Add a word to find fewer.")


def print_record(record: OrderRecord) -> None:
    """Print the events, the steps and the order's terms. The terms come last, so that they stay on the screen."""
    console = make_console()
    if record["events"]:
        print_table(console, ("Time", "By", "Event"), map(_event_row, record["events"]), gap=2)
    titles = ("Step", "Status", "Started", "Ended", "Done", "Scrap", "Reported")
    print_table(console, titles, map(_step_row, record["steps"]), right=("Done", "Scrap"), gap=2)
    dates = {
        "Received": record["received"],
        "Release date": record["release"],
        "Started": record["started"],
        "Cancelled" if record["status"] == "cancelled" else "Finished": record["closed"],
    }
    lines = [
        ("Order", record["order_id"]),
        ("Product", f"{record['quantity']} x {record['product']}"),
        ("Description", record["description"]),
        ("Status", _describe_status(record["status"])),
        ("Due", record["due"] and format_due(record["due"])),
        ("Customer", record["customer"]),
        ("Reference", record["reference"]),
        ("Order's note", record["note"]),
        *((label, format_minute(instant)) for label, instant in dates.items() if instant),
        *(("Note", note) for note in record["notes"]),
    ]
    print_labelled(console, ((label, text) for label, text in lines if text))


def _describe_status(status: str) -> str:
    """Return a status in words. In messages, an order is `running` from its first start on."""
    return "in progress" if status == "running" else status


def _event_row(event: OrderHistoryEntry) -> Sequence[str]:
    names = ", ".join(filter(None, (event["machine"], event["operator"], event["author"])))
    return format_minute(event["at"]), names, event["text"] + (" (taken back)" if event["undone"] else "")


def _step_row(step: StepRecord) -> Sequence[str]:
    return (
        f"{step['step'] or '-'} {step['stage']}",
        step["status"] + (f" ({step['finish']})" if step["finish"] in ("concluded", "stated") else ""),
        format_minute(step["started"]),
        format_minute(step["ended"]),
        str(step["done"]),
        str(step["scrap"]),
        "; ".join(map(_describe_report, step["reports"])),
    )


def _describe_report(report: MachineReport) -> str:
    operators = f" ({', '.join(report['operators'])})" if report["operators"] else ""
    scrap = f", {report['scrap']} scrap" if report["scrap"] else ""
    counts = f": {report['good']} good{scrap}" if report["good"] or scrap else ""
    return f"{report['machine']}{operators}{counts}"
