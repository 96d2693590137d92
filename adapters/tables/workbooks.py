"""Reads the sheets of an xlsx file as grids. The size is checked before parsing, and rows are read on demand."""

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
from .grids import MAX_CELLS, Cell, Grid, Row, check_cell_count, clean_text

MAX_UNPACKED_BYTES = 200_000_000
MAX_EXPANSION_FACTOR = 100
"""A real sheet unpacks to about ten times its size. A file that grows by more than this factor is no spreadsheet."""
SMALL_UNPACKED_BYTES = 2_000_000
"""A file that unpacks to no more than this is accepted whatever its expansion factor."""
MAX_SHEET_ROWS = 1_048_576
MAX_CELL_CHARACTERS = 1000
_ROWS_PER_BATCH = 50
_FORMULA_TAG = re.compile(rb"[<:]f[ />]")


def read_sheet_grids(data: bytes, name: str, *, include_hidden: bool) -> list[Grid]:
    """Return a grid for each sheet. Raises InputError, and so may reading the rest of a grid."""
    import openpyxl  # It is slow to import, and most files are CSV.

    with _translate_errors(name):
        may_have_formulas = _inspect_archive(data, name)
        # openpyxl gives either the values of formulas or their text, so a file with formulas is opened twice.
        load = partial(openpyxl.load_workbook, read_only=True, keep_links=False)
        value_book = load(io.BytesIO(data), data_only=True)
        formula_book = load(io.BytesIO(data), data_only=False) if may_have_formulas else None
        grids = []
        for sheet in value_book.worksheets:
            if include_hidden or sheet.sheet_state == "visible":
                rows = _read_rows(sheet, formula_book[sheet.title] if formula_book else None, name)
                grids.append(Grid(_with_translated_errors(rows, name), sheet=sheet.title))
        return grids


@contextmanager
def _translate_errors(name: str) -> Iterator[None]:
    """Silence openpyxl's warnings in the block, and turn its errors into InputError."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML parsers raise.
        raise InputError(f"{name}: damaged, or not an xlsx workbook; save it as xlsx or as CSV") from error


def _with_translated_errors(rows: Iterator[Row], name: str) -> Iterator[Row]:
    """Yield the rows, read in batches under `_translate_errors`. The caller's own code runs outside that block."""
    while True:
        with _translate_errors(name):
            batch = list(islice(rows, _ROWS_PER_BATCH))
        if not batch:
            return
        yield from batch


def _inspect_archive(data: bytes, name: str) -> bool:
    """Refuse a file that would take minutes or gigabytes to parse, and return whether it may hold a formula."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    if "content.xml" in archive.namelist():
        raise InputError(f"{name}: an OpenDocument file; save it as xlsx or as CSV")
    parts = [part for part in archive.infolist() if "/media/" not in part.filename]
    size = sum(part.file_size for part in parts)
    limit = min(MAX_UNPACKED_BYTES, max(SMALL_UNPACKED_BYTES, MAX_EXPANSION_FACTOR * len(data)))
    if size > limit:
        raise InputError(f"{name}: unpacks to {size:,} bytes, and the limit for this file is {limit:,}; save it as CSV")
    element_count = 0
    may_have_formulas = False
    for part in parts:
        if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError("a method that no spreadsheet uses, and that zipfile unpacks without bound")
        with archive.open(part) as stream:
            overlap = b""  # A tag may be split between two chunks.
            while chunk := stream.read(2**20):
                element_count += chunk.count(b"<") - chunk.count(b"</")
                may_have_formulas = may_have_formulas or bool(_FORMULA_TAG.search(overlap + chunk))
                overlap = chunk[-2:]
    if element_count > MAX_CELLS:
        raise InputError(f"{name}: too large for a workbook, with more than {MAX_CELLS:,} XML elements; save it as CSV")
    return may_have_formulas


def _read_rows(value_sheet: Any, formula_sheet: Any, name: str) -> Iterator[Row]:
    """Yield the rows that are not empty. `formula_sheet` is the same sheet with the text of its formulas, or None."""
    # Some exporters state a wrong size, which would cut rows off.
    value_sheet.reset_dimensions()
    if formula_sheet:
        formula_sheet.reset_dimensions()
    formula_rows = formula_sheet.iter_rows(values_only=True) if formula_sheet else repeat(repeat(None))
    cell_count = 0
    for number, row, formulas in zip(count(1), value_sheet.iter_rows(), formula_rows):
        if number > MAX_SHEET_ROWS:
            raise ValueError("more rows than a sheet can have")
        if row:
            cell_count += len(row)
            check_cell_count(cell_count, name)
            cells = tuple(map(_convert_cell, row, formulas, strict=False))
            if cells.count("") < len(cells):
                yield Row(number, cells)


def _convert_cell(cell: Any, formula: object) -> Cell:
    """Return the value of an openpyxl cell as the user sees it.

    A date whose format shows no time has none, and a whole number keeps the leading zeros of its format.
    """
    value: Cell | None = cell.value
    if value is None:
        # A formula that no spreadsheet has computed yet must not be taken for an empty cell.
        return str(formula)[:MAX_CELL_CHARACTERS] if formula is not None and cell.data_type == "n" else ""
    if isinstance(value, str | bool):
        return clean_text(str(value)[:MAX_CELL_CHARACTERS])
    number_format = _simplify_format(cell.number_format or "")
    if isinstance(value, datetime) and value.time() == time() and "h" not in number_format:
        return value.date()
    if isinstance(value, int) and (abs(value) > 10**30 or re.fullmatch("00+", number_format)):
        return f"{value:0{len(number_format)}}"
    return value


@lru_cache(maxsize=256)
def _simplify_format(number_format: str) -> str:
    """Return a cell's format in lower case, without its colours, conditions and fixed text."""
    return re.sub(r'\[[^]]*]|"[^"]*"', "", number_format[:255]).lower()
