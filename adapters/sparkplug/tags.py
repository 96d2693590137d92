"""The metrics that the edge node offers: the plan's figures on the node, and a dispatch list on each device."""

from collections.abc import Iterator
from datetime import datetime
from importlib.metadata import version

from ...shop.messages.dispatch import DispatchList, Item, PlanSummary
from ...shop.model import Shop
from ...shop.values import to_ms
from .payload import DataSet, DataType, Metric, Scalar

# By this a host tells the edge node of any daemon, whose devices are named like machines too, from a real one.
SOFTWARE = Metric("Properties/Software", DataType.STRING, "flowdispatch")
VERSION = Metric("Properties/Software Version", DataType.STRING, version("flowdispatch"))

JOB = {
    "Order": DataType.STRING,
    "Product": DataType.STRING,
    "Step": DataType.INT32,
    "Stage": DataType.STRING,
    "Quantity": DataType.DOUBLE,
    "Done": DataType.DOUBLE,
    "Changeover": DataType.DOUBLE,
    "Pinned": DataType.BOOLEAN,
    "Start": DataType.DATETIME,
    "End": DataType.DATETIME,
    "Status": DataType.STRING,
}
Row = tuple[Scalar, ...]


def node_metrics(shop: Shop, summary: PlanSummary) -> list[Metric]:
    unplanned = tuple((each["order_id"], each["reason"]) for each in summary["unplanned"])
    return [
        SOFTWARE,
        VERSION,
        Metric("Properties/Shop", DataType.STRING, shop.name),
        Metric("Properties/Time Unit", DataType.STRING, shop.time_unit),
        Metric("Plan/Id", DataType.INT64, summary["plan_id"]),
        Metric("Plan/Reason", DataType.STRING, summary["reason"]),
        Metric("Plan/Generated At", DataType.DATETIME, _instant(summary["generated_at"])),
        Metric("Plan/Open Orders", DataType.INT32, summary["open_orders"]),
        Metric("Plan/Late Orders", DataType.INT32, summary["late_orders"]),
        Metric("Plan/Unplanned Orders", DataType.INT32, len(unplanned)),
        Metric("Plan/Makespan", DataType.DOUBLE, summary["makespan"]),
        Metric("Plan/Paused", DataType.BOOLEAN, summary["paused"]),
        Metric(
            "Plan/Unplanned",
            DataType.DATASET,
            DataSet(("Order", "Reason"), (DataType.STRING, DataType.STRING), unplanned),
        ),
    ]


def device_metrics(dispatch: DispatchList, slots: int) -> list[Metric]:
    rows, expected_up = tuple(map(_row, dispatch["items"])), dispatch["expected_up"]
    metrics = [
        Metric("Machine", DataType.STRING, dispatch["machine"]),
        Metric("State", DataType.STRING, dispatch["state"]),
        Metric("Expected Up", DataType.DATETIME, _instant(expected_up) if expected_up else None),
        Metric("List Length", DataType.INT32, len(rows)),
        Metric("List", DataType.DATASET, DataSet(tuple(JOB), tuple(JOB.values()), rows)),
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
