"""Turns each row of a table of orders into an order message, or names the row's fault."""

import math
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import date, tzinfo
from typing import Any, NamedTuple

from pydantic import ValidationError

from ...shop.errors import InputError, describe_validation_error, quote_value
from ...shop.events import OrderEvent
from ...shop.floor import Floor
from ...shop.model import Shop
from ...shop.product_names import ProductMatcher
from ...shop.transitions.apply import apply_event
from ...shop.values import tidy_number
from ..files.text import NoteCallback
from .dates import DateReader
from .grids import Cell, Row
from .numerals import NumberReader
from .order_columns import NO_VALUE
from .order_priorities import PriorityReader
from .order_titles import MATCH_BY_TITLE
from .order_words import Status, find_status, find_yes_or_no
from .table import TOTAL_WORDS, Table, as_text, normalise_title, parse_name, plural

_REQUIRED_FIELDS = ("order_id", "product", "quantity")
_QUANTITY_FIELDS = ("quantity", "remaining", "done")
_NUMBER_FIELDS = (*_QUANTITY_FIELDS, "priority")
_DATE_FIELDS = ("due", "release", "at")
_TEXT_FIELDS = ("customer", "reference", "note")
_FIELDS_THAT_NAME_AN_EVENT = ("order_id", "event_id", "at")
_ACTION_BY_STATUS: dict[Status | None, str] = {"finished": "close", "cancelled": "cancel"}
_PIECES_SUFFIX = re.compile(r"(?<=\d) ?(?:pcs?|pces?|pieces?|ea|each|units?|stk?|stück|buah|bh)\.?$", re.IGNORECASE)
_TOTAL_LABEL = re.compile(r"\W*(?:grand ?|sub[- ]?)?totals?\b(?!-)|\*+$|.+ \(\d+\)$", re.IGNORECASE)
"""How a row of totals begins. Odoo heads a group with its name and size, as in "Confirmed (3)"."""
_MAX_TEXT_LENGTH = 1000
_MAX_WORDS_LISTED = 10


class ShopOutline(NamedTuple):
    """The part of a shop that reading orders needs, for callers that have no shop file.

    The fields are named as in Shop. If `product` is empty, any product name is accepted.
    """

    zone: tzinfo
    product: Collection[str]


class OrderRow(NamedTuple):
    """The result for one row: its order, or else its fault with place and cause. A faulty row may still have an id.

    With `does_not_fit_shop`, the cells can be read, and the fault is that the shop lacks the product or the step.
    With `ended_by_status`, the order's action is "close" or "cancel" because of the row's status or quantities, and
    not because of a column `action`. Such a row is no request, and may be about an order that was never sent.
    """

    number: int
    order: OrderEvent | None
    fault: str | None
    order_id: str | None
    does_not_fit_shop: bool = False
    ended_by_status: bool = False

    @property
    def fault_within_row(self) -> str | None:
        """The fault without the row's number, for a list that shows the number anyway."""
        return self.fault and self.fault.removeprefix(f"row {self.number}").lstrip(",: ")


class _ShopMismatch(InputError):
    """The fault of a row that names a product or a step which the shop lacks."""


class OrderRowReader:
    """Reads the rows of one table. They must be given from top to bottom, because it finds duplicates and totals.

    `rows` are the rows to give to it. `time_columns` has, by column of dates, the column of their times of day.
    """

    def __init__(
        self,
        table: Table,
        shop: Shop | ShopOutline,
        columns: Mapping[str, int],
        time_columns: Mapping[int, int],
        products: ProductMatcher,
    ) -> None:
        self.rows = [_normalise_row(row, columns, time_columns) for row in table.rows]
        table = replace(table, rows=self.rows)
        self._table = table
        self._products = products
        # From left to right, so that the fault that is reported for a row is its leftmost one.
        self._columns = {field: columns[field] for field in sorted(columns, key=columns.__getitem__)}
        self._quantity_field = "quantity" if "quantity" in columns else "remaining"
        self._numbers = NumberReader(table, (columns[field] for field in _NUMBER_FIELDS if field in columns))
        self._dates = DateReader(table, (columns[field] for field in _DATE_FIELDS if field in columns), shop.zone)
        self._priorities = PriorityReader(table, columns["priority"], self._numbers) if "priority" in columns else None
        self._empty_floor = Floor.empty(shop) if isinstance(shop, Shop) else None
        self._status_by_cell = _read_statuses(table, columns["status"]) if "status" in columns else {}
        self._first_row_by_id: dict[tuple[str, str], int] = {}
        self._quantity_so_far = 0.0
        due_cells = {self._cell(row, "due") for row in table.rows} - {""}
        with_time = [cell for cell in due_cells if self._dates.has_time(cell)]
        self._all_due_at_midnight = bool(with_time) and all(map(self._dates.is_midnight, with_time))

    def note_assumptions(self, note: NoteCallback) -> None:
        """Tell the user what is assumed about the due dates, the decimal mark, the priorities and the statuses."""
        table = self._table
        if self._all_due_at_midnight:
            note(f"{table.name}: every due time is 00:00, so they are read as dates, and mean the end of that day")
        column = self._columns[self._quantity_field]
        for row in table.rows:
            if self._numbers.assumes_point(row.at(column)):
                note(
                    f"{table.name}: {table.place(row, column)}: {quote_value(row.at(column))} is read with a decimal "
                    "point; if not, give --decimal comma"
                )
                break
        if self._priorities:
            self._priorities.note_assumption(note)
        unknown = [quote_value(as_text(cell)) for cell, status in self._status_by_cell.items() if status is None]
        if unknown:
            more = f" and {len(unknown) - _MAX_WORDS_LISTED} more" if len(unknown) > _MAX_WORDS_LISTED else ""
            note(
                f"{table.name}: the column {table.label(self._columns['status'])} has the unknown status "
                f"{plural('word', len(unknown))} {', '.join(unknown[:_MAX_WORDS_LISTED])}{more}; these rows are planned"
            )

    def is_total(self, row: Row) -> bool:
        """Return whether a row holds totals: it is labelled so, or it has no names and the sum of the quantities."""
        order_id = self._cell(row, "order_id")
        product = self._cell(row, "product")
        if order_id != "" and product != "":
            return False
        first_cell = next((cell for cell in row.cells if cell != ""), "")
        if normalise_title(first_cell) in TOTAL_WORDS or _TOTAL_LABEL.match(as_text(first_cell)):
            return True
        quantity = self._find_number(row, self._quantity_field)
        return order_id == product == "" and quantity is not None and math.isclose(quantity, self._quantity_so_far)

    def is_detail(self, row: Row) -> bool:
        """Return whether a row has values only in columns that are not read, as an order's further components do."""
        is_within_header = not any(row.cells[len(self._table.header.cells) :])
        return is_within_header and all(row.at(column) == "" for column in self._columns.values())

    def read_row(self, row: Row) -> OrderRow:
        """Return a row's order, or the place and cause of its first fault."""
        self._quantity_so_far += self._find_number(row, self._quantity_field) or 0
        ending = self._find_ending_action(row)
        try:
            self._table.check_row_width(row)
            order = self._read_ended_order(row, ending) if ending else self._read_order(row)
        except InputError as error:
            order_id = _without_apostrophe(as_text(self._cell(row, "order_id")))[:200]
            is_mismatch = isinstance(error, _ShopMismatch)
            return OrderRow(row.number, None, str(error), order_id or None, does_not_fit_shop=is_mismatch)
        return OrderRow(row.number, order, None, order.order_id, ended_by_status=ending is not None)

    def _cell(self, row: Row, field: str) -> Cell:
        return row.at(self._columns[field]) if field in self._columns else ""

    def _find_number(self, row: Row, field: str) -> float | None:
        """Return the number in a field's cell, or None if there is none."""
        cell = self._cell(row, field)
        if cell != "":
            with suppress(ValueError):
                return self._numbers.read(cell)
        return None

    def _find_ending_action(self, row: Row) -> str | None:
        """Return "close" or "cancel" if the row's status or quantities say that the order is over."""
        if as_text(self._cell(row, "action")).casefold() not in ("", "upsert"):
            return None
        if action := _ACTION_BY_STATUS.get(self._status_by_cell.get(self._cell(row, "status"))):
            return action
        remaining = self._find_number(row, "remaining")
        if remaining is not None:
            return "close" if remaining <= 0 else None  # It is negative after an overrun.
        # Without a step, `done` counts finished pieces.
        has_step = self._cell(row, "current_stage") != "" or self._cell(row, "current_step") != ""
        done = self._find_number(row, "done") or 0
        return "close" if not has_step and 0 < (self._find_number(row, "quantity") or 0) <= done else None

    def _read_ended_order(self, row: Row, action: str) -> OrderEvent:
        """Return the event for a finished or cancelled row, of which only the id must be right."""
        message = self._read_cells(row, _FIELDS_THAT_NAME_AN_EVENT)
        return self._validate(row, message | {"action": action})

    def _read_order(self, row: Row) -> OrderEvent:
        """Return the event for a row. A fault in its cells goes before one that lies in the shop."""
        message = self._read_cells(row, self._columns.keys() - {"status"})
        if status := self._status_by_cell.get(self._cell(row, "status")):
            message["on_hold"] = status == "held"
        product = self._products.find(message["product"]) if "product" in message else None
        order = self._validate(row, message | {"product": product} if product else message)
        if order.product is not None and product is None:
            try:
                self._products.read(order.product)
            except ValueError as error:
                raise _ShopMismatch(self._locate_fault(row, f"product: {error}")) from None
        if order.action == "upsert" and self._empty_floor:
            try:
                apply_event(self._empty_floor, order, order.at or 0)  # This raises if the shop would reject the order.
            except InputError as error:
                is_mismatch = str(error).startswith(("current_stage:", "current_step:"))
                raise (_ShopMismatch if is_mismatch else InputError)(self._locate_fault(row, str(error))) from None
        return order

    def _read_cells(self, row: Row, fields: Collection[str]) -> dict[str, Any]:
        """Return the values of those of the fields whose cells are not empty. Raises InputError."""
        message = {}
        for field, column in self._columns.items():
            cell = row.at(column)
            if cell == "" or field not in fields:
                continue
            try:
                message[field] = self._read_field(field, cell, row)
            except ValueError as error:
                raise InputError(f"{self._table.place(row, column)}: {error}") from None
        return message

    def _validate(self, row: Row, message: Mapping[str, Any]) -> OrderEvent:
        try:
            return OrderEvent.model_validate(message)
        except ValidationError as error:
            raise InputError(self._locate_fault(row, describe_validation_error(error))) from None

    def _locate_fault(self, row: Row, cause: str) -> str:
        """Return a fault that names the cell if `cause` begins with a field's name, and otherwise the row."""
        field, _, rest = cause.partition(": ")
        field = self._quantity_field if field == "quantity" else field
        if field in self._columns:
            return f"{self._table.place(row, self._columns[field])}: {rest}"
        return f"{self._table.place(row)}: {cause}"

    def _read_field(self, field: str, cell: Cell, row: Row) -> str | float:
        """Return the value that a cell gives to a field of the order message. Raises ValueError."""
        if field == "priority" and self._priorities:
            return self._priorities.read(cell)
        if field in _QUANTITY_FIELDS or field == "current_step":
            number = self._numbers.read(cell)
            return tidy_number(number) if float(number).is_integer() else number
        if field in _DATE_FIELDS:
            is_due = field == "due"
            return self._dates.read(cell, end_of_day=is_due, date_only=is_due and self._all_due_at_midnight)
        if field in _TEXT_FIELDS:
            return as_text(cell)[:_MAX_TEXT_LENGTH]
        text = _parse_order_id(cell) if field == "order_id" else parse_name(cell)
        if field.endswith("_id"):
            first_row = self._first_row_by_id.setdefault((field, text), row.number)
            if first_row != row.number:
                label = field.replace("_", " ")
                raise ValueError(f"duplicate {label} {quote_value(text)}; it is in row {first_row} too")
        if field == "action":
            return "cancel" if text.casefold() in ("cancelled", "canceled") else text.casefold()
        return text


def _read_statuses(table: Table, column: int) -> dict[Cell, Status | None]:
    """Return the status for each value in a column. Under a title such as `Done`, yes means finished."""
    match = MATCH_BY_TITLE.get(normalise_title(table.title(column)))
    is_done_flag = match is not None and match.field == "done"
    statuses: dict[Cell, Status | None] = {}
    for cell in dict.fromkeys(row.at(column) for row in table.rows if row.at(column) != ""):
        is_done = find_yes_or_no(cell) if is_done_flag else None
        statuses[cell] = find_status(cell) if is_done is None else "finished" if is_done else "open"
    return statuses


def _normalise_row(row: Row, columns: Mapping[str, int], time_columns: Mapping[int, int]) -> Row:
    """Return a row without the words for "no value" and "pieces", and with each date joined to its time of day."""
    cells = list(row.cells)
    for field, column in columns.items():
        cell = row.at(column)
        if cell == "":
            continue
        text = as_text(cell)
        # Step 0 is how some exports say that an order is not started.
        is_step_zero = field == "current_step" and not text.strip("0")
        if is_step_zero or (field not in _REQUIRED_FIELDS and NO_VALUE.fullmatch(text)):
            cells[column] = ""
        elif field in _QUANTITY_FIELDS and isinstance(cell, str):
            cells[column] = _PIECES_SUFFIX.sub("", cell)
    for date_column, time_column in time_columns.items():
        if date_column < len(cells) and cells[date_column] != "":
            day = re.sub(r" 0?0:00(:00(\.0+)?)?$", "", as_text(cells[date_column]))
            time_of_day = str(row.at(time_column))
            has_time = time_of_day and not NO_VALUE.fullmatch(time_of_day)
            cells[date_column] = f"{day} {time_of_day}" if has_time else day
    return row._replace(cells=tuple(cells))


def _parse_order_id(cell: Cell) -> str:
    """Return an order's id. Raises ValueError if a spreadsheet has turned it into a date or a rounded number."""
    text = parse_name(cell)
    if isinstance(cell, date):
        raise ValueError(f"the id has been turned into the date {cell:%Y-%m-%d}; format the column as text")
    if re.fullmatch(r"\d([.,]\d+)?E\+\d\d", text):
        raise ValueError(f"a spreadsheet has rounded the id to {text}; format the column as text and export it again")
    return _without_apostrophe(text)


def _without_apostrophe(text: str) -> str:
    """Return a number without the apostrophe that people type to keep a spreadsheet from dropping its zeros."""
    return text[1:] if re.fullmatch(r"'\d+", text) else text
