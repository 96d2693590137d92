"""Reads a table of stopwatch samples: a row for each reading, or a row for each step with several readings."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial

from ...shop.errors import MAX_FAULTS_SHOWN, InputError, describe_unknown, quote_value
from ...shop.messages.time_study import TimeKey
from ...shop.samples import Sample, Samples
from ...shop.values import UNIT_MS, TimeUnit
from ..files.text import NoteCallback, ignore_note
from .columns import (
    MAX_UNKNOWN_HEADER_SCORE,
    ColumnDescription,
    ColumnMatcher,
    TitleMatch,
    describe_columns,
    index_titles,
    score_unknown_header,
)
from .durations import UNIT_BY_WORD, ClockFormat, DurationReader, split_unit_from_title
from .factors import parse_allowance, parse_rating
from .grids import EMPTY_CELLS, Cell, Row
from .numerals import NumberReader, possible_numbers
from .order_columns import order_field_of
from .table import TOTAL_WORDS, Table, TableOptions, as_text, normalise_title, parse_name, plural, read_table

# Each field's best title comes first. `*` stands for every title that a table of orders may give its product column.
_TITLES = {
    "product": "product, produk, *, model, type, tipe, jenis produk, job, pekerjaan, product type, part type",
    "stage": "stage, stage name, tahap, tahapan, station, work station, work center, work centre, stasiun, "
    "stasiun kerja, process, proses, operation, operasi, activity, aktivitas, kegiatan, elemen kerja, "
    "stage id, station id, station name, work center id, work centre id, process name, process step, process id, "
    "operation name, operation type, operation id, op, step name, task, task name, element, work element, "
    "arbeitsplatz, arbeitsgang, vorgang",
    "time": "duration, durasi, observed time, measured time, waktu pengamatan, waktu ukur, cycle time, waktu siklus, "
    "processing time, waktu proses, elapsed, elapsed time, time, times, waktu, lama, reading, stopwatch, "
    "process time, proc time, operation time, actual time, actual cycle time, actual duration, run time, task time, "
    "time taken, time per piece, time per unit, cycle, ct, zykluszeit, taktzeit, bearbeitungszeit, dauer, zeit",
    "step": "step, step no, langkah",
    "machine": "machine, mesin, machine id, machine name, machine no, maschine",
    "quantity": "pieces, pcs, quantity, qty, jumlah, jml",
    "unit": "time unit, satuan waktu, unit, units, satuan",
    "per": "per",
    "rating": "rating, rating factor, performance rating, performance, penyesuaian, faktor penyesuaian",
    "allowance": "allowance, allowances, kelonggaran, faktor kelonggaran",
}
_MATCH_BY_TITLE = index_titles(_TITLES)
SAMPLE_FIELDS = tuple(_TITLES)
"""The fields to which a user can map a column."""
_NUMBERED_TITLE = re.compile(
    r"(x|t|time|sample|obs|observation|reading|cycle|waktu|sampel|pengamatan|data|siklus)?(ke)?\d+"
)
_NUMBERED_READING = TitleMatch("time", rank=-1)
"""The match of a title such as `Obs 3`. Such columns rank before a column `Time`, which may hold their mean."""
_OTHER_TIME = TitleMatch("time", rank=len(_MATCH_BY_TITLE))
"""The match of an unknown title of times that has a unit, such as `Weld time (s)`."""
_TIME_KEY_BY_WORD: dict[str, TimeKey] = {"unit": "per_unit", "piece": "per_unit", "load": "per_load", "setup": "setup"}
_SUMMARY_WORDS = TOTAL_WORDS | {"mean", "average", "avg", "ratarata", "rerata", "stdev", "deviation", "standardeviasi"}
_HEADER_HINT = "a table of samples has the columns product, stage and time"
_MIN_VALUE = 1e-9
_MAX_VALUE = 1e12


def parse_samples(
    data: bytes,
    name: str,
    *,
    time_unit: TimeUnit | None = None,
    clock: ClockFormat | None = None,
    options: TableOptions | None = None,
    note: NoteCallback = ignore_note,
    expected: Iterable[str] = (),
) -> Samples:
    """Return the samples in the file `name`, all in one unit. Raises InputError with the faults of all rows.

    `time_unit` is the unit of the result, and of the numbers for which the file states none. Without it, the first unit
    in the file is taken. `expected` are names that help to guess the code page.
    """
    table = _read_sample_table(data, name, options or TableOptions(), note, expected)
    reader = _SampleReader(table, clock, note)
    samples: list[Sample] = []
    faults: list[str] = []
    for row in table.rows:
        try:
            samples += reader.read_samples(row)
        except InputError as error:
            faults.append(str(error))
    if not samples and not faults:
        faults.append(f"no samples below the header in row {table.header.number}")
    table.raise_faults(faults)
    reader.note_remarks()
    unit = time_unit or _infer_unit(table, samples)
    if unit:
        samples = [_convert_time(sample, unit) for sample in samples]
    return Samples(table.name, unit, samples)


def describe_sample_columns(data: bytes, name: str, options: TableOptions) -> list[ColumnDescription]:
    """Return each column with the field that `parse_samples` reads it as, or nothing if the file has no table."""
    try:
        table = _read_sample_table(data, name, options, ignore_note, ())
    except InputError:
        return []
    columns, time_columns = _choose_columns(table, ColumnMatcher(_MATCH_BY_TITLE, options))
    return describe_columns(table, columns, also_read=dict.fromkeys(time_columns, "time"))


def _read_sample_table(
    data: bytes, name: str, options: TableOptions, note: NoteCallback, expected: Iterable[str]
) -> Table:
    score = partial(_score_header, ColumnMatcher(_MATCH_BY_TITLE, options))
    return read_table(data, name, score, header_hint=_HEADER_HINT, options=options, note=note, expected_words=expected)


def _infer_unit(table: Table, samples: Sequence[Sample]) -> TimeUnit | None:
    """Return the first unit among the samples. Raises InputError if only some of them have a unit."""
    unit = next((sample.unit for sample in samples if sample.unit), None)
    without_unit = next((sample for sample in samples if not sample.unit), None)
    if unit and without_unit:
        table.raise_faults([f"{without_unit.place}: other times have a unit, but this one has none; give --time-unit"])
    return unit


def _convert_time(sample: Sample, unit: TimeUnit) -> Sample:
    """Return a sample with its time in `unit`. Its field `unit` still says how the time was written."""
    if sample.unit is None or sample.unit == unit:
        return sample
    return sample._replace(time=sample.time * UNIT_MS[sample.unit] / UNIT_MS[unit])


def _match_title(matcher: ColumnMatcher, title: Cell) -> TitleMatch | None:
    """Return the field of a sample that a title names, if any."""
    if matcher.is_mapped(title):
        match = matcher.match(title)
        return match and match._replace(rank=match.rank + _NUMBERED_READING.rank)
    bare_title, unit = split_unit_from_title(title)
    if _NUMBERED_TITLE.fullmatch(bare_title):
        return _NUMBERED_READING
    if bare_title in _MATCH_BY_TITLE:
        return _MATCH_BY_TITLE[bare_title]
    if order_field_of(title) == "product":
        return _MATCH_BY_TITLE["*"]
    return _OTHER_TIME if unit and bare_title.endswith(("time", "duration")) else None


def _score_header(matcher: ColumnMatcher, cells: Sequence[Cell]) -> int:
    """Score a row as the header, by the fields that it names. Numbers alone name none, since data has them too."""
    matches = {match for cell in cells if (match := _match_title(matcher, cell))}
    field_count = 0 if matches == {_NUMBERED_READING} else len({match.field for match in matches})
    if field_count >= 2:
        return MAX_UNKNOWN_HEADER_SCORE + field_count
    return score_unknown_header(cells) + field_count


def _best_columns(table: Table, matcher: ColumnMatcher) -> dict[str, list[int]]:
    """Return, by field, the columns whose titles share the best rank."""
    matches = ((_match_title(matcher, table.header.at(column)), column) for column in table.used_columns())
    ranked = sorted((match, column) for match, column in matches if match)
    numbered = [(match, column) for match, column in ranked if match == _NUMBERED_READING]
    if len(numbered) == 1:
        # One numbered title is no series of readings, so it is taken only if no other column holds times.
        ranked.remove(numbered[0])
        ranked += numbered
    best_rank: dict[str, int] = {}
    columns: dict[str, list[int]] = {}
    for match, column in ranked:
        if best_rank.setdefault(match.field, match.rank) == match.rank:
            columns.setdefault(match.field, []).append(column)
    return columns


def _choose_columns(table: Table, matcher: ColumnMatcher) -> tuple[dict[str, int], list[int]]:
    """Return the column of each field other than the time, and the columns of the times."""
    best = _best_columns(table, matcher)
    time_columns = best.pop("time", [])
    columns = {field: candidates[0] for field, candidates in best.items()}
    for substitute in ("step", "machine"):
        if "stage" not in columns and substitute in columns:
            columns["stage"] = columns.pop(substitute)
    # A column "Unit" may also hold the unit of the pieces.
    if "unit" in columns and not any(normalise_title(row.at(columns["unit"])) in UNIT_BY_WORD for row in table.rows):
        del columns["unit"]
    return columns, time_columns


def _find_columns(table: Table, note: NoteCallback) -> tuple[dict[str, int], list[int]]:
    """Return what `_choose_columns` does, and note the other columns. Raises InputError if one is missing."""
    matcher = ColumnMatcher(_MATCH_BY_TITLE, table.options)
    matcher.check_chosen_titles(table)
    columns, time_columns = _choose_columns(table, matcher)
    missing = [field for field, is_found in (("stage", "stage" in columns), ("time", time_columns)) if not is_found]
    if missing:
        raise InputError(
            f"{table.name}: {table.place(table.header)}: no column for {' or '.join(missing)}; {_HEADER_HINT}. "
            f'Map the file\'s titles to them with --column "TITLE={missing[0]}"'
        )
    used = {*time_columns, *columns.values()}
    ignored = [
        table.label(column)
        for column in table.used_columns()
        if column not in used and not matcher.is_ignored_on_purpose(table.title(column))
    ]
    if ignored:
        note(f"{table.name}: ignoring the {plural('column', len(ignored))} {', '.join(ignored)}")
    if "quantity" in columns:
        note(f"{table.name}: taking the column {table.label(columns['quantity'])} for the pieces made in each time")
    return columns, time_columns


def _holds_percentages(table: Table, column: int) -> bool:
    """Return whether a column's numbers are percentages.

    A percent sign in the title is not enough, because a spreadsheet keeps 19% as 0.19.
    """
    values = (min(possible_numbers(row.at(column)).values(), default=0) for row in table.rows)
    return "%" in table.title(column) and any(value >= 1 for value in values)


def _parse_word[Value](what: str, known: Mapping[str, Value], cell: Cell) -> Value:
    """Return what a cell's word stands for. A leading "per" is ignored. `what` names the word in the ValueError."""
    word = normalise_title(cell).removeprefix("per")
    if word not in known:
        raise ValueError(describe_unknown(what, as_text(cell), known))
    return known[word]


def _check_range(number: float, cell: Cell) -> None:
    """Raise ValueError unless a cell's time or quantity is positive and of a usable size."""
    if not _MIN_VALUE <= number <= _MAX_VALUE:
        cause = "is out of range" if number > 0 else "should be more than 0"
        raise ValueError(f"{quote_value(as_text(cell))} {cause}")


def _parse_step_number(cell: Cell) -> int:
    if not re.fullmatch(r"0*[1-9][0-9]{0,3}", as_text(cell)):
        raise ValueError(f"{quote_value(as_text(cell))} is not the number of a step in a route, counted from 1")
    return int(as_text(cell))


class _SampleReader:
    """Reads the rows of one table. They must be given from top to bottom, because names carry over to the next row."""

    def __init__(self, table: Table, clock: ClockFormat | None, note: NoteCallback) -> None:
        self._table = table
        self._note = note
        self._columns, self._time_columns = _find_columns(table, note)
        self._unit_by_column: dict[int, TimeUnit | None] = {}
        for column in self._time_columns:
            _, self._unit_by_column[column] = split_unit_from_title(table.header.at(column))
        self._durations = DurationReader(table, self._time_columns, clock, note)
        quantity_columns = [self._columns["quantity"]] if "quantity" in self._columns else []
        self._numbers = NumberReader(table, [*self._time_columns, *quantity_columns])
        in_percent = "allowance" in self._columns and _holds_percentages(table, self._columns["allowance"])
        self._parse_allowance = partial(parse_allowance, column_in_percent=in_percent)
        self._names_above: dict[str, str] = {}
        self._rows_by_remark: dict[str, list[int]] = {}

    def read_samples(self, row: Row) -> Iterator[Sample]:
        """Yield a sample for each time in a row. Raises InputError with the place and cause of its first fault."""
        if self._is_summary(row):
            self._add_remark(row, "ignored as a total or a mean")
            return
        self._table.check_row_width(row)
        filled_columns = [column for column in self._time_columns if row.at(column) not in EMPTY_CELLS]
        if not filled_columns:
            # The row may be a heading that names the product or the stage for the rows below it.
            names = {field: self._read_field(row, field, parse_name) for field in ("product", "stage")}
            self._names_above |= {field: name for field, name in names.items() if name}
            self._add_remark(row, "ignored for want of a time")
            return
        product = self._read_name(row, "product") if "product" in self._columns else ""
        stage = self._read_name(row, "stage")
        step = self._read_field(row, "step", _parse_step_number)
        machine = self._read_field(row, "machine", parse_name)
        key = self._read_field(row, "per", lambda cell: _parse_word("word", _TIME_KEY_BY_WORD, cell))
        quantity = self._read_field(row, "quantity", self._parse_quantity)
        rating = self._read_field(row, "rating", parse_rating)
        allowance = self._read_field(row, "allowance", self._parse_allowance)
        row_unit = self._read_field(row, "unit", lambda cell: _parse_word("unit of time", UNIT_BY_WORD, cell))
        for column in filled_columns:
            time, cell_unit = self._read_cell(row, column, self._parse_time)
            yield Sample(
                row=row.number,
                place=self._table.place(row, column),
                time=time,
                unit=cell_unit or row_unit or self._unit_by_column[column],
                product=product,
                stage=stage,
                step=step,
                machine=machine,
                key=key,
                quantity=quantity,
                rating=rating,
                allowance=allowance,
            )

    def note_remarks(self) -> None:
        """Tell the user which rows were ignored or completed, with one note for each reason."""
        for remark, rows in self._rows_by_remark.items():
            numbers = ", ".join(map(str, rows[:MAX_FAULTS_SHOWN]))
            more = f" and {len(rows) - MAX_FAULTS_SHOWN} more" if len(rows) > MAX_FAULTS_SHOWN else ""
            self._note(f"{self._table.name}: {plural('row', len(rows))} {numbers}{more}: {remark}")

    def _add_remark(self, row: Row, remark: str) -> None:
        self._rows_by_remark.setdefault(remark, []).append(row.number)

    def _is_summary(self, row: Row) -> bool:
        """Return whether a word such as Total or Mean stands in place of the stage, or in a row that lacks a name."""
        words = {normalise_title(cell) for cell in row.cells if isinstance(cell, str)}
        if words.isdisjoint(_SUMMARY_WORDS):
            return False
        lacks_product = "product" in self._columns and row.at(self._columns["product"]) == ""
        stage = row.at(self._columns["stage"])
        return lacks_product or stage == "" or normalise_title(stage) in _SUMMARY_WORDS

    def _parse_time(self, cell: Cell) -> tuple[float, TimeUnit | None]:
        time, unit = self._durations.read(cell)
        _check_range(time, cell)
        return time, unit

    def _parse_quantity(self, cell: Cell) -> float:
        quantity = self._numbers.read(cell)
        _check_range(quantity, cell)
        return quantity

    def _read_name(self, row: Row, field: str) -> str:
        """Return a row's product or stage, or else the one above, since merged cells keep their text in the top row."""
        if name := self._read_field(row, field, parse_name):
            self._names_above[field] = name
        elif field not in self._names_above:
            raise InputError(f"{self._table.place(row, self._columns[field])}: the {field} is missing")
        else:
            self._add_remark(row, f"no {field}, so taking the one above")
        return self._names_above[field]

    def _read_field[Value](self, row: Row, field: str, parse: Callable[[Cell], Value]) -> Value | None:
        """Return a field's value in a row, or None if it has no column or its cell is empty."""
        column = self._columns.get(field)
        if column is None or row.at(column) in EMPTY_CELLS:
            return None
        return self._read_cell(row, column, parse)

    def _read_cell[Value](self, row: Row, column: int, parse: Callable[[Cell], Value]) -> Value:
        """Parse a cell, and turn a ValueError into an InputError that names the cell."""
        try:
            return parse(row.at(column))
        except ValueError as error:
            raise InputError(f"{self._table.place(row, column)}: {error}") from None
