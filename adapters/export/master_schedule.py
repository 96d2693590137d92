"""Exports the master schedule as a CSV file or a workbook."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

from ...shop.errors import InputError, describe_unknown
from ...shop.messages.answers import MasterSchedule
from ..files.saving import SHEET_SUFFIXES
from . import sheets


def export_master_schedule(schedule: MasterSchedule, suffix: str) -> bytes:
    """Return the schedule as the content of a .csv or .xlsx file.

    A workbook has a sheet for each table. A CSV file has the rows of all tables, named in its first column.
    """
    if suffix.lower() not in SHEET_SUFFIXES:
        raise InputError(describe_unknown("file type", suffix, SHEET_SUFFIXES))
    tables = _build_tables(schedule)
    if suffix.lower() == ".xlsx":
        return sheets.encode_xlsx({title.capitalize(): rows for title, rows in tables.items()})
    return sheets.encode_csv(sheets.stack_tables(tables))


def _build_tables(schedule: MasterSchedule) -> dict[str, list[dict[str, Any]]]:
    """Return the rows of each table, by title."""
    product_rows: list[dict[str, Any]] = []
    load_rows: list[dict[str, Any]] = []
    for week in schedule["weeks"]:
        week_columns = {"week": week["week"], "start": datetime.fromisoformat(week["start"])}
        product_rows += [{**week_columns, **row} for row in week["products"]]
        load_rows += [{**week_columns, **row, "time_unit": schedule["time_unit"]} for row in week["stages"]]
    return {
        "products": product_rows,
        "load": load_rows,
        "totals": [dict(row) for row in schedule["products"]],
        "unplanned": list(map(_unplanned_row, schedule["unplanned"])),
    }


def _unplanned_row(order: Mapping[str, Any]) -> dict[str, Any]:
    """Return an unplanned order's row. Its `due` becomes `due_at`, since `due` is a quantity in the product table."""
    row = {key: value for key, value in order.items() if key != "due"}
    return row | {"due_at": order["due"] and datetime.fromisoformat(order["due"])}
