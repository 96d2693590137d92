"""Exports the production report as a CSV file or a workbook."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

from ...shop.messages.production import PeriodFigures, ProductionReport
from . import sheets

_INSTANT_KEYS = ("start", "end", "due", "finished")
_TIME_KEYS = ("downtime", "mean_tardiness", "tardiness")


def export_production_report(report: ProductionReport, suffix: str) -> bytes:
    """Return the report as the content of a .xlsx file, or else of a CSV file.

    A workbook has a sheet for each table. A CSV file has the rows of all tables, named in its first column.
    """
    tables = {
        title: [_convert_row(row, report["time_unit"]) for row in rows] for title, rows in _build_tables(report).items()
    }
    if suffix.lower() == ".xlsx":
        return sheets.encode_xlsx({title.capitalize(): rows for title, rows in tables.items()})
    return sheets.encode_csv(sheets.stack_tables(tables))


def _build_tables(report: ProductionReport) -> dict[str, list[Mapping[str, Any]]]:
    """Return the rows of each table, by title. The rows of a period begin with its day and shift."""
    periods = report["periods"]
    return {
        "periods": [_without_lists(period) for period in periods],
        "total": [_without_lists(report["total"])],
        "machines": [_label(period) | row for period in periods for row in period["machines"]],
        "stages": [_label(period) | row for period in periods for row in period["stages"]],
        "products": [_label(period) | row for period in periods for row in period["products"]],
        "downtime": [_label(period) | row for period in periods for row in period["machine_reasons"]],
        "orders": list(report["orders"]),
        "notes": [{"note": note} for note in report["notes"]],
    }


def _label(period: PeriodFigures) -> dict[str, object]:
    return {"day": period["day"], "shift": period["shift"]}


def _without_lists(figures: Mapping[str, object]) -> dict[str, object]:
    return {key: value for key, value in figures.items() if not isinstance(value, list)}


def _convert_row(row: Mapping[str, Any], time_unit: str) -> dict[str, Any]:
    """Return a row with its instants as dates, and with the time unit in the title of each length of time."""
    converted = {}
    for key, value in row.items():
        title = f"{key}_{time_unit}" if key in _TIME_KEYS else key
        converted[title] = datetime.fromisoformat(value) if value and key in _INSTANT_KEYS else value
    return converted
