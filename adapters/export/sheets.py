"""Writes records as CSV or xlsx. Text stays text: a spreadsheet never runs a name as a formula."""

import csv
import io
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

from ..files.text import escape_control_characters

Records = Sequence[Mapping[str, Any]]
"""Rows with the same keys. A value is text, a number, an aware datetime or None."""

_FORMULA_PREFIXES = ("=", "+", "-", "@")
_ROWS_MEASURED_FOR_WIDTH = 500
_DATETIME_CHARACTERS = 19
_MAX_COLUMN_CHARACTERS = 60


def encode_csv(records: Records, titles: Sequence[str] = ()) -> bytes:
    """Return a CSV file in UTF-8. It has the byte order mark that spreadsheets need only if it is not all ASCII.

    `titles` are the header if there are no records.
    """
    output = io.StringIO()
    csv.writer(output).writerows([map(_csv_cell, row) for row in _header_and_rows(records, titles)])
    text = output.getvalue()
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def encode_xlsx(sheets: Mapping[str, Records], titles: Sequence[str] = ()) -> bytes:
    """Return a workbook with a sheet for each name. `titles` are the header of a sheet without records."""
    from openpyxl import Workbook  # It is slow to import, and most commands write no workbook.

    book = Workbook(write_only=True)
    for name, records in sheets.items():
        sheet = book.create_sheet(name)
        if rows := _header_and_rows(records, titles):
            _fill_sheet(sheet, rows)
    output = io.BytesIO()
    book.save(output)
    return output.getvalue()


def stack_tables(tables: Mapping[str, Records]) -> Records:
    """Return the rows of several tables as one, with the columns of all. The first column names each row's table."""
    empty_row: dict[str, Any] = {"table": None}
    for rows in tables.values():
        if rows:
            empty_row |= dict.fromkeys(rows[0])
    return [{**empty_row, **row, "table": title} for title, rows in tables.items() for row in rows]


def _fill_sheet(sheet: Any, rows: Sequence[Sequence[Any]]) -> None:
    """Write rows to a sheet. The first becomes a bold, frozen header with filters, and columns fit their content."""
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    for number, column in enumerate(zip(*rows[:_ROWS_MEASURED_FOR_WIDTH], strict=True), 1):
        width = max(_DATETIME_CHARACTERS if isinstance(value, datetime) else len(str(value)) for value in column)
        sheet.column_dimensions[get_column_letter(number)].width = min(width, _MAX_COLUMN_CHARACTERS) + 4
    titles, *data_rows = rows
    sheet.freeze_panes = "A2"
    sheet.auto_filter.ref = f"A1:{get_column_letter(len(titles))}{len(rows)}"
    header = [_text_cell(sheet, title) for title in titles]
    for cell in header:
        cell.font = Font(bold=True)
    sheet.append(header)
    for row in data_rows:
        sheet.append([_sheet_cell(sheet, value) for value in row])


def _header_and_rows(records: Records, titles: Sequence[str]) -> list[list[Any]]:
    """Return the keys as the first row, and then each record's values. Without records or titles there is no row."""
    header = list(records[0] if records else titles)
    return [header, *(list(record.values()) for record in records)] if header else []


def _csv_cell(value: object) -> object:
    """Return a value for a CSV file. Text that would start a formula gets an apostrophe before it."""
    if isinstance(value, datetime):
        return value.isoformat(timespec="milliseconds")
    if isinstance(value, str):
        text = escape_control_characters(value)
        return f"'{text}" if text.lstrip().startswith(_FORMULA_PREFIXES) else text
    return value


def _sheet_cell(sheet: Any, value: object) -> object:
    if isinstance(value, datetime):
        return value.replace(tzinfo=None)  # A workbook knows only the wall clock.
    return _text_cell(sheet, value) if isinstance(value, str) else value


def _text_cell(sheet: Any, text: str) -> Any:
    """Return a workbook cell that holds text, even if it looks like a number, an error or a formula."""
    from openpyxl.cell import WriteOnlyCell

    cell = WriteOnlyCell(sheet, escape_control_characters(text))
    cell.data_type = "s"
    if text.startswith(_FORMULA_PREFIXES):
        cell.quotePrefix = True  # Or it would turn into a formula as soon as someone edits the cell.
    return cell
