"""Writes the plan's dates and the reported quantities to a folder, for the ERP to read."""

from collections.abc import Callable
from itertools import batched
from pathlib import Path
from typing import Literal

from ...adapters.export.erp_tables import OperationRecord, OrderRecord, build_order_records
from ...adapters.export.sheets import encode_csv, encode_xlsx
from ...adapters.files.saving import make_write_error, save_file
from ...adapters.ports.published_plan import PublishedPlan

ORDERS_PER_TURN = 50


def write_erp_tables(
    published: PublishedPlan, folder: Path, file_format: Literal["csv", "xlsx"], yield_to_loop: Callable[[], None]
) -> None:
    """Replace the tables `operations` and `orders` in a folder, each atomically. Raises InputError."""
    plan = published.plan
    orders = []
    operations = []
    for batch in batched(plan.workload.floor.orders.values(), ORDERS_PER_TURN, strict=False):
        yield_to_loop()
        for order in batch:
            order_record, operation_records = build_order_records(plan, published.plan_id, order)
            orders.append(order_record._asdict())
            operations += [record._asdict() for record in operation_records]
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise make_write_error(folder, error) from None
    tables = (("operations", operations, OperationRecord._fields), ("orders", orders, OrderRecord._fields))
    for name, records, titles in tables:
        yield_to_loop()
        data = encode_csv(records, titles) if file_format == "csv" else encode_xlsx({name: records}, titles)
        save_file(folder / f"{name}.{file_format}", data)
