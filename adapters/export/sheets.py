"""Records as CSV and xlsx. A name stays text there, whatever a spreadsheet would like to make of it."""

import csv
import io
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

from ..files.text import printable

Records = Sequence[Mapping[str, Any]]
"""Rows with the same keys. A value is text, a number, an aware datetime or None."""

_FORMULA = ("=", "+", "-", "@")


def as_csv(records: Records) -> bytes:
    """UTF-8, with the mark that spreadsheets need only if there is more than ASCII."""
    out = io.StringIO()
    csv.writer(out).writerows([map(_csv_cell, row) for row in _rows(records)])
    text = out.getvalue()
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def as_xlsx(sheets: Mapping[str, Records]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    book = Workbook(write_only=True)
    for title, records in sheets.items():
        sheet, rows = book.create_sheet(title), _rows(records)
        if not rows:
            continue
        for number, column in enumerate(zip(*rows[:500], strict=True), 1):
            width = max(19 if isinstance(value, datetime) else len(str(value)) for value in column)
            sheet.column_dimensions[get_column_letter(number)].width = min(width, 60) + 4
        sheet.freeze_panes = "A2"
        sheet.auto_filter.ref = f"A1:{get_column_letter(len(rows[0]))}{len(rows)}"
        header = [_text_cell(sheet, key) for key in rows[0]]
        for cell in header:
            cell.font = Font(bold=True)
        sheet.append(header)
        for row in rows[1:]:
            sheet.append([_sheet_cell(sheet, value) for value in row])
    out = io.BytesIO()
    book.save(out)
    return out.getvalue()


def _rows(records: Records) -> list[list[Any]]:
    return [list(records[0]), *(list(record.values()) for record in records)] if records else []


def _csv_cell(value: object) -> object:
    if isinstance(value, datetime):
        return value.isoformat(timespec="milliseconds")
    if isinstance(value, str):
        text = printable(value)
        return f"'{text}" if text.lstrip().startswith(_FORMULA) else text
    return value


def _sheet_cell(sheet: Any, value: object) -> object:
    if isinstance(value, datetime):
        return value.replace(tzinfo=None)  # A workbook knows only the wall clock.
    return _text_cell(sheet, value) if isinstance(value, str) else value


def _text_cell(sheet: Any, text: str) -> Any:
    from openpyxl.cell import WriteOnlyCell

    cell = WriteOnlyCell(sheet, printable(text))
    cell.data_type = "s"
    if text.startswith(_FORMULA):
        cell.quotePrefix = True  # Or it would turn into a formula as soon as someone edits the cell.
    return cell
