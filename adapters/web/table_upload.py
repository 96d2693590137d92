"""Reads an uploaded table's options from the request, and words the table readers' messages for the board."""

import re
from collections.abc import Iterable, Sequence
from typing import Annotated, TypedDict

from fastapi import Depends, Query

from ...shop.messages.sync import OVERRIDE_ADVICE
from ...shop.settings.tables import DateOrder, DecimalMark, PriorityOrder
from ..tables.columns import ColumnDescription
from ..tables.table import TableOptions, parse_column_mapping

# The messages of the table readers name the command line's options. The board has a form field for each instead.
_BOARD_WORDING = {
    "give --decimal comma": "choose the decimal comma",
    "--decimal point": "a decimal point",
    "--decimal comma": "a decimal comma",
    "--date-order dmy": "day first",
    "--date-order mdy": "month first",
    "give --priorities lowest-first": "say so under Priorities",
    "give --priorities highest-first": "say so under Priorities",
    "--sheet picks another": "name another sheet to read that one",
    "--sheet: ": "",
    "--encoding: ": "",
    "give --encoding": "name the encoding",
    OVERRIDE_ADVICE: "if the file is right, say under Missing orders that it is whole",
    "--column: ": "",
}
_COLUMN_ADVICE = re.compile(r'with --column( ".*=\w+")?')
_OPTION_FLAG = re.compile(r"--(decimal|date-order|sheet|encoding|priorities)\b")


class TableReading(TypedDict):
    """How a file was read, for `table-options.js`. `options` names those that would settle a doubt about it."""

    options: list[str]
    columns: Sequence[ColumnDescription]
    fields: Sequence[str]
    needs_mapping: bool


def read_table_options(
    decimal: DecimalMark | None = None,
    date_order: DateOrder | None = None,
    encoding: Annotated[str | None, Query(pattern=r"^[\w -]{1,40}$")] = None,
    sheet: str | None = None,
    priorities: PriorityOrder | None = None,
    column: Annotated[list[str] | None, Query()] = None,
) -> TableOptions:
    """Return the options in a request's query."""
    return TableOptions(decimal, date_order, encoding, sheet, priorities, parse_column_mapping(column))


UploadOptions = Annotated[TableOptions, Depends(read_table_options)]
UploadName = Annotated[str, Query(max_length=255)]


def describe_reading(
    messages: Iterable[str | None], columns: Sequence[ColumnDescription], fields: Sequence[str]
) -> TableReading:
    """Return how a file was read. `messages` are the reader's notes and errors, before they are reworded."""
    text = "\n".join(filter(None, messages))
    options = sorted({flag.replace("-", "_") for flag in _OPTION_FLAG.findall(text)})
    return TableReading(options=options, columns=columns, fields=fields, needs_mapping="--column" in text)


def reword_for_board(message: str) -> str:
    """Return a reader's message with the board's controls in place of the command line's options."""
    for command_line_words, board_words in _BOARD_WORDING.items():
        message = message.replace(command_line_words, board_words)
    return _COLUMN_ADVICE.sub("under Columns", message)
