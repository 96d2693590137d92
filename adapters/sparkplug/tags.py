"""Builds the metrics that the edge node publishes: the plan's figures for the node, and a list for each device."""

from collections.abc import Iterator
from datetime import datetime
from importlib.metadata import version

from ...shop.messages.dispatch import DispatchItem, DispatchList, PlanSummary
from ...shop.model import Shop
from ...shop.values import to_ms
from .payload import DataSet, DataType, Metric, Scalar

# The devices of a daemon's edge node have the names of machines too. This metric tells a host that they are not real.
SOFTWARE = Metric("Properties/Software", DataType.STRING, "flowdispatch")
VERSION = Metric("Properties/Software Version", DataType.STRING, version("flowdispatch"))

JOB_COLUMNS = {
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
_Row = tuple[Scalar, ...]


def node_metrics(shop: Shop, summary: PlanSummary) -> list[Metric]:
    """Return the metrics of the edge node itself."""
    unplanned = tuple((each["order_id"], each["reason"]) for each in summary["unplanned"])
    return [
        SOFTWARE,
        VERSION,
        Metric("Properties/Shop", DataType.STRING, shop.name),
        Metric("Properties/Time Unit", DataType.STRING, shop.time_unit),
        Metric("Plan/Id", DataType.INT64, summary["plan_id"]),
        Metric("Plan/Reason", DataType.STRING, summary["reason"]),
        Metric("Plan/Generated At", DataType.DATETIME, _to_timestamp(summary["generated_at"])),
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


def device_metrics(dispatch_list: DispatchList, next_jobs: int) -> list[Metric]:
    """Return one machine's metrics: its whole list as a data set, and its first jobs as single metrics."""
    rows = tuple(map(_to_row, dispatch_list["items"]))
    expected_up = dispatch_list["expected_up"]
    running_count = sum(item["status"] == "running" for item in dispatch_list["items"])
    metrics = [
        Metric("Machine", DataType.STRING, dispatch_list["machine"]),
        Metric("State", DataType.STRING, dispatch_list["state"]),
        Metric("Expected Up", DataType.DATETIME, _to_timestamp(expected_up) if expected_up else None),
        Metric("List Length", DataType.INT32, len(rows)),
        Metric("Running Count", DataType.INT32, running_count),
        Metric("List", DataType.DATASET, DataSet(tuple(JOB_COLUMNS), tuple(JOB_COLUMNS.values()), rows)),
    ]
    for position in range(next_jobs + 1):
        folder = f"Next/{position}" if position else "Current"
        metrics += _job_metrics(folder, rows[position] if position < len(rows) else None)
    return metrics


def _job_metrics(folder: str, row: _Row | None) -> Iterator[Metric]:
    """Yield one metric for each column of a job. Without a job, all of them are null."""
    for column, (name, data_type) in enumerate(JOB_COLUMNS.items()):
        yield Metric(f"{folder}/{name}", data_type, row[column] if row else None)


def _to_row(item: DispatchItem) -> _Row:
    """Return an item's values in the order of `JOB_COLUMNS`."""
    return (
        item["order_id"],
        item["product"],
        item["step"],
        item["stage"],
        item["quantity"],
        item["done"],
        item["changeover"]["time"] if item["changeover"] else 0,
        item["pinned"],
        _to_timestamp(item["start"]),
        _to_timestamp(item["end"]),
        item["status"],
    )


def _to_timestamp(text: str) -> int:
    return to_ms(datetime.fromisoformat(text))
