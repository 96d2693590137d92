"""The metrics that the edge node offers: the plan's figures on the node, and a dispatch list on each device."""

from collections.abc import Iterator
from datetime import datetime
from importlib.metadata import version

from flowdispatch.adapters.sparkplug.payload import DataSet, Metric, Scalar, Type
from flowdispatch.shop.messages import DispatchList, Item, PlanSummary
from flowdispatch.shop.model import Shop
from flowdispatch.shop.values import to_ms

# By this a host tells the edge node of any daemon, whose devices are named like machines too, from a real one.
SOFTWARE = Metric("Properties/Software", Type.STRING, "flowdispatch")
VERSION = Metric("Properties/Software Version", Type.STRING, version("flowdispatch"))

JOB = {
    "Order": Type.STRING,
    "Product": Type.STRING,
    "Step": Type.INT32,
    "Stage": Type.STRING,
    "Quantity": Type.DOUBLE,
    "Done": Type.DOUBLE,
    "Changeover": Type.DOUBLE,
    "Pinned": Type.BOOLEAN,
    "Start": Type.DATETIME,
    "End": Type.DATETIME,
    "Status": Type.STRING,
}
Row = tuple[Scalar, ...]


def node_metrics(shop: Shop, summary: PlanSummary) -> list[Metric]:
    unplanned = tuple((each["order_id"], each["reason"]) for each in summary["unplanned"])
    return [
        SOFTWARE,
        VERSION,
        Metric("Properties/Shop", Type.STRING, shop.name),
        Metric("Properties/Time Unit", Type.STRING, shop.time_unit),
        Metric("Plan/Id", Type.INT64, summary["plan_id"]),
        Metric("Plan/Reason", Type.STRING, summary["reason"]),
        Metric("Plan/Generated At", Type.DATETIME, _instant(summary["generated_at"])),
        Metric("Plan/Open Orders", Type.INT32, summary["open_orders"]),
        Metric("Plan/Late Orders", Type.INT32, summary["late_orders"]),
        Metric("Plan/Unplanned Orders", Type.INT32, len(unplanned)),
        Metric("Plan/Makespan", Type.DOUBLE, summary["makespan"]),
        Metric("Plan/Paused", Type.BOOLEAN, summary["paused"]),
        Metric("Plan/Unplanned", Type.DATASET, DataSet(("Order", "Reason"), (Type.STRING, Type.STRING), unplanned)),
    ]


def device_metrics(dispatch: DispatchList, slots: int) -> list[Metric]:
    rows, expected_up = tuple(map(_row, dispatch["items"])), dispatch["expected_up"]
    metrics = [
        Metric("Machine", Type.STRING, dispatch["machine"]),
        Metric("State", Type.STRING, dispatch["state"]),
        Metric("Expected Up", Type.DATETIME, _instant(expected_up) if expected_up else None),
        Metric("List Length", Type.INT32, len(rows)),
        Metric("List", Type.DATASET, DataSet(tuple(JOB), tuple(JOB.values()), rows)),
    ]
    for place in range(slots + 1):
        metrics += _slot(f"Next/{place}" if place else "Current", rows[place] if place < len(rows) else None)
    return metrics


def _slot(folder: str, row: Row | None) -> Iterator[Metric]:
    for column, (name, kind) in enumerate(JOB.items()):
        yield Metric(f"{folder}/{name}", kind, row[column] if row else None)


def _row(item: Item) -> Row:
    return (
        item["order_id"],
        item["product"],
        item["step"],
        item["stage"],
        item["quantity"],
        item["done"],
        item["changeover"]["time"] if item["changeover"] else 0,
        item["pinned"],
        _instant(item["start"]),
        _instant(item["end"]),
        item["status"],
    )


def _instant(text: str) -> int:
    return to_ms(datetime.fromisoformat(text))
