"""The master schedule as a spreadsheet."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

from ...shop.errors import InputError, describe_unknown
from ...shop.messages.answers import MasterSchedule
from ..files.saving import SHEET_SUFFIXES
from . import sheets


def export_master_schedule(schedule: MasterSchedule, suffix: str) -> bytes:
    """A workbook has a sheet for each table. A CSV file has all their rows, and a first column that names the table."""
    if suffix.lower() not in SHEET_SUFFIXES:
        raise InputError(describe_unknown("file type", suffix, SHEET_SUFFIXES))
    tables = _tables(schedule)
    if suffix.lower() == ".xlsx":
        return sheets.as_xlsx({title.capitalize(): rows for title, rows in tables.items()})
    blank = dict.fromkeys(("table", *(key for rows in tables.values() for row in rows[:1] for key in row)))
    return sheets.as_csv([blank | row | {"table": title} for title, rows in tables.items() for row in rows])


def _tables(schedule: MasterSchedule) -> dict[str, list[dict[str, Any]]]:
    weeks = [
        (week, {"week": week["week"], "start": datetime.fromisoformat(week["start"])}) for week in schedule["weeks"]
    ]
    unit = {"time_unit": schedule["time_unit"]}
    return {
        "products": [{**when, **row} for week, when in weeks for row in week["products"]],
        "load": [{**when, **row, **unit} for week, when in weeks for row in week["stages"]],
        "totals": [dict(row) for row in schedule["products"]],
        "unplanned": list(map(_with_due_at, schedule["unplanned"])),
    }


def _with_due_at(order: Mapping[str, Any]) -> dict[str, Any]:
    """`due` is a quantity in the table of products, so the instant gets another name."""
    row = {key: value for key, value in order.items() if key != "due"}
    return row | {"due_at": order["due"] and datetime.fromisoformat(order["due"])}
