"""The sheets of an xlsx file as grids. Its size is checked before it is parsed, and a sheet is read on demand."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, time
from functools import lru_cache, partial
from itertools import count, islice, repeat
from typing import Any

from ...shop.errors import InputError
from .grids import MOST_CELLS, Cell, Grid, Row, clean, counted

LARGEST_UNPACKED = 200_000_000
MOST_EXPANSION, ALWAYS_FINE = 100, 2_000_000
"""A sheet packs to about a tenth. Beyond so many bytes, a file that grows a hundredfold is no spreadsheet."""
MOST_ROWS, LONGEST_TEXT = 1_048_576, 1000
_FORMULA = re.compile(rb"[<:]f[ />]")


def sheet_grids(data: bytes, name: str, *, hidden: bool) -> list[Grid]:
    import openpyxl

    with _reading(name):
        has_formulas = _survey(data, name)
        load = partial(openpyxl.load_workbook, read_only=True, keep_links=False)
        values = load(io.BytesIO(data), data_only=True)
        formulas = load(io.BytesIO(data), data_only=False) if has_formulas else None
        return [
            Grid(_guarded(_rows(sheet, formulas and formulas[sheet.title], name), name), sheet=sheet.title)
            for sheet in values.worksheets
            if hidden or sheet.sheet_state == "visible"
        ]


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML parsers raise.
        raise InputError(f"{name}: damaged, or not an xlsx workbook; save it as xlsx or as CSV") from error


def _guarded(rows: Iterator[Row], name: str) -> Iterator[Row]:
    while True:
        with _reading(name):
            some = list(islice(rows, 50))
        if not some:
            return
        yield from some


def _survey(data: bytes, name: str) -> bool:
    """Refuse what would take minutes or gigabytes to parse, and tell whether the file may hold a formula."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    if "content.xml" in archive.namelist():
        raise InputError(f"{name}: an OpenDocument file; save it as xlsx or as CSV")
    parts = [part for part in archive.infolist() if "/media/" not in part.filename]
    size = sum(part.file_size for part in parts)
    if size > (limit := min(LARGEST_UNPACKED, max(ALWAYS_FINE, MOST_EXPANSION * len(data)))):
        raise InputError(f"{name}: unpacks to {size:,} bytes, and the limit for this file is {limit:,}; save it as CSV")
    elements, has_formulas = 0, False
    for part in parts:
        if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError("a method that no spreadsheet uses, and that zipfile unpacks without bound")
        with archive.open(part) as stream:
            tail = b""
            while chunk := stream.read(2**20):
                elements += chunk.count(b"<") - chunk.count(b"</")
                has_formulas = has_formulas or bool(_FORMULA.search(tail + chunk))
                tail = chunk[-2:]
    if elements > MOST_CELLS:
        raise InputError(
            f"{name}: too large for a workbook, with more than {MOST_CELLS:,} XML elements; save it as CSV"
        )
    return has_formulas


def _rows(values: Any, formulas: Any, name: str) -> Iterator[Row]:
    # Some exporters state a wrong size, which would cut rows off.
    values.reset_dimensions()
    if formulas:
        formulas.reset_dimensions()
    written = formulas.iter_rows(values_only=True) if formulas else repeat(repeat(None))
    cells_so_far = 0
    for number, row, texts in zip(count(1), values.iter_rows(), written):
        if number > MOST_ROWS:
            raise ValueError("more rows than a sheet can have")
        if row:
            cells_so_far = counted(cells_so_far + len(row), name)
            cells = tuple(map(_cell, row, texts))
            if cells.count("") < len(cells):
                yield Row(number, cells)


def _cell(cell: Any, written: object) -> Cell:
    value: Cell | None = cell.value
    if value is None:
        # A formula that no spreadsheet has computed yet must not pass for an empty cell.
        return str(written)[:LONGEST_TEXT] if written is not None and cell.data_type == "n" else ""
    if isinstance(value, str | bool):
        return clean(str(value)[:LONGEST_TEXT])
    shown = _shown(cell.number_format or "")
    if isinstance(value, datetime) and value.time() == time() and "h" not in shown:
        return value.date()
    if isinstance(value, int) and (abs(value) > 10**30 or re.fullmatch("00+", shown)):
        return f"{value:0{len(shown)}}"
    return value


@lru_cache(maxsize=256)
def _shown(number_format: str) -> str:
    """A cell's format without its colours, conditions and fixed text."""
    return re.sub(r'\[[^]]*]|"[^"]*"', "", number_format[:255]).lower()
