"""A table of stopwatch samples: a row for each reading, or a row for each step with its readings side by side."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

from ...shop.errors import MAX_FAULTS_SHOWN, InputError, describe_unknown, quote_value
from ...shop.messages.time_study import TimeKey
from ...shop.samples import Sample, Samples
from ...shop.values import UNIT_MS, TimeUnit
from ..files.text import NoteCallback, ignore_note
from .durations import UNITS, ClockFormat, Durations
from .factors import parse_allowance, parse_rating
from .grids import Cell, Row
from .numerals import Numbers, readings
from .order_columns import field_of
from .table import TOTALS, Table, TableOptions, as_name, as_text, key, read_table

Value = TypeVar("Value")

# Where a table has two titles of one field, the one listed first is taken. A product also goes by an order's titles.
_TITLES = {
    "product": "product, produk, *, model, type, tipe, jenis produk, job, pekerjaan",
    "stage": "stage, stage name, tahap, tahapan, station, work station, work center, work centre, stasiun, "
    "stasiun kerja, process, proses, operation, operasi, activity, aktivitas, kegiatan, elemen kerja",
    "time": "duration, durasi, observed time, measured time, waktu pengamatan, waktu ukur, cycle time, waktu siklus, "
    "processing time, waktu proses, elapsed, elapsed time, time, times, waktu, lama, reading, stopwatch",
    "step": "step, step no, langkah",
    "machine": "machine, mesin",
    "quantity": "pieces, pcs, quantity, qty, jumlah, jml",
    "unit": "time unit, satuan waktu, unit, units, satuan",
    "per": "per",
    "rating": "rating, rating factor, performance rating, performance, penyesuaian, faktor penyesuaian",
    "allowance": "allowance, allowances, kelonggaran, faktor kelonggaran",
}
_FIELDS = {
    key(title) or title: (field, rank)
    for field, titles in _TITLES.items()
    for rank, title in enumerate(titles.split(", "))
}
_NUMBERED = re.compile(r"(x|t|time|sample|obs|observation|reading|cycle|waktu|sampel|pengamatan|data|siklus)?(ke)?\d+")
_PER: dict[str, TimeKey] = {"unit": "per_unit", "piece": "per_unit", "load": "per_load", "setup": "setup"}
_SUMMARIES = TOTALS | {"mean", "average", "avg", "ratarata", "rerata", "stdev", "deviation", "standardeviasi"}
_EMPTY = ("", "-", "\u2013", "\u2014")
_WANTED = "a table of samples has the columns product, stage and time"
_SMALLEST, _LARGEST = 1e-9, 1e12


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
    """`time_unit` is that of the numbers for which the file states none, and of the result."""
    options = options or TableOptions()
    table = read_table(data, name, _rating, wanted=_WANTED, options=options, note=note, expected=expected)
    reader, samples, faults = _Reader(table, clock, note), list[Sample](), list[str]()
    for row in table.rows:
        try:
            samples += reader.samples(row)
        except InputError as error:
            faults.append(str(error))
    table.refuse(faults if faults or samples else [f"no samples below the header in row {table.header.number}"])
    reader.tell()
    unit = time_unit or next((sample.unit for sample in samples if sample.unit), None)
    if unit and not time_unit and (bare := next((sample for sample in samples if not sample.unit), None)):
        table.refuse([f"{bare.place}: other times have a unit, but this one has none; give --time-unit"])
    if unit:
        samples = [
            each._replace(time=each.time * UNIT_MS[each.unit] / UNIT_MS[unit])
            if each.unit not in (None, unit)
            else each
            for each in samples
        ]
    return Samples(table.name, unit, samples)


def _without_unit(title: Cell) -> tuple[str, TimeUnit | None]:
    """`Time (s)`, `time_s`, `Time in seconds` and `Seconds` are all times in seconds."""
    text = as_text(title)[:200].casefold()
    if (found := re.search(r"[(\[] *(?:in |dalam )?([a-z]+)", text)) and found[1] in UNITS:
        return key(text) or "time", UNITS[found[1]]
    found = re.fullmatch(r"(?:(.*?)[ _,/-]+)??(?:in[ _]|dalam[ _])?([a-z]+)\.?", text)
    if found and found[2] in UNITS and (found[1] or len(found[2]) > 3):
        return key(found[1] or "time"), UNITS[found[2]]
    return key(text), None


def _field(title: Cell) -> tuple[str, int] | None:
    """The field and the rank of a title. Numbered readings go before a column that may hold their mean."""
    bare = _without_unit(title)[0]
    if _NUMBERED.fullmatch(bare):
        return "time", -1
    return _FIELDS.get(bare) or (_FIELDS["*"] if field_of(title) == "product" else None)


def _rating(cells: Sequence[Cell]) -> int:
    found = {field for cell in cells if (field := _field(cell))}
    return len({field for field, _ in found}) if any(rank >= 0 for _, rank in found) else 0


def _columns(table: Table, note: NoteCallback) -> tuple[dict[str, int], list[int]]:
    """The column of each field, and those of the times."""
    ranked = sorted((field, column) for column in table.columns() if (field := _field(table.header.at(column))))
    if len(numbered := [each for each in ranked if each[0] == ("time", -1)]) == 1:
        ranked.sort(key=numbered.__contains__)
    best: dict[str, list[int]] = {}
    for found, column in ranked:
        if found[0] not in best or _field(table.header.at(best[found[0]][0])) == found:
            best.setdefault(found[0], []).append(column)
    times = best.pop("time", [])
    columns = {field: each[0] for field, each in best.items()}
    for other in ("step", "machine"):
        if "stage" not in columns and other in columns:
            columns["stage"] = columns.pop(other)
    # A unit may as well be that of the pieces.
    if "unit" in columns and not any(key(row.at(columns["unit"])) in UNITS for row in table.rows):
        del columns["unit"]
    if missing := [field for field in ("product", "stage") if field not in columns] + ["time"] * (not times):
        table.refuse([f"{table.place(table.header)}: no column for {' or '.join(missing)}; {_WANTED}"])
    if spare := [column for column in table.columns() if column not in (*times, *columns.values())]:
        note(f"{table.name}: ignoring the column{'s' * (len(spare) > 1)} {', '.join(map(table.label, spare))}")
    if "quantity" in columns:
        note(f"{table.name}: taking the column {table.label(columns['quantity'])} for the pieces made in each time")
    return columns, times


def _holds_percentages(table: Table, column: int) -> bool:
    """A title's percent sign is not enough, since a spreadsheet keeps 19% as 0.19."""
    values = (min(readings(row.at(column)).values(), default=0) for row in table.rows)
    return "%" in table.title(column) and any(value >= 1 for value in values)


def _one_of(what: str, known: dict[str, Value]) -> Callable[[Cell], Value]:
    def read(cell: Cell) -> Value:
        if (word := key(cell).removeprefix("per")) not in known:
            raise ValueError(describe_unknown(what, as_text(cell), known))
        return known[word]

    return read


def _positive(number: float, cell: Cell) -> float:
    if not _SMALLEST <= number <= _LARGEST:
        raise ValueError(f"{quote_value(as_text(cell))} {'is out of range' if number > 0 else 'should be more than 0'}")
    return number


def _step(cell: Cell) -> int:
    if not re.fullmatch(r"0*[1-9][0-9]{0,3}", as_text(cell)):
        raise ValueError(f"{quote_value(as_text(cell))} is not the number of a step in a route, counted from 1")
    return int(as_text(cell))


class _Reader:
    def __init__(self, table: Table, clock: ClockFormat | None, note: NoteCallback) -> None:
        self._table, self._note = table, note
        self._columns, times = _columns(table, note)
        self._units = {column: _without_unit(table.header.at(column))[1] for column in times}
        self._durations = Durations(table, times, clock, note)
        self._numbers = Numbers(table, [*times, self._columns.get("quantity", times[0])])
        self._in_percent = "allowance" in self._columns and _holds_percentages(table, self._columns["allowance"])
        self._above: dict[str, str] = {}
        self._remarks: dict[str, list[int]] = {}

    def tell(self) -> None:
        for remark, rows in self._remarks.items():
            listed = ", ".join(map(str, rows[:MAX_FAULTS_SHOWN])) + (
                f" and {len(rows) - MAX_FAULTS_SHOWN} more" * (len(rows) > MAX_FAULTS_SHOWN)
            )
            self._note(f"{self._table.name}: row{'s' * (len(rows) > 1)} {listed}: {remark}")

    def samples(self, row: Row) -> Iterator[Sample]:
        if self._is_summary(row):
            self._remarks.setdefault("ignored as a total or a mean", []).append(row.number)
            return
        if fault := self._table.overflow(row):
            raise InputError(fault)
        filled = [column for column in self._units if row.at(column) not in _EMPTY]
        if not filled:
            self._above |= {field: name for field in ("product", "stage") if (name := self._cell(row, field, as_name))}
            self._remarks.setdefault("ignored for want of a time", []).append(row.number)
            return
        shared = (
            self._name(row, "product"),
            self._name(row, "stage"),
            self._cell(row, "step", _step),
            self._cell(row, "machine", as_name),
            self._cell(row, "per", _one_of("word", _PER)),
            self._cell(row, "quantity", lambda cell: _positive(self._numbers.read(cell), cell)),
            self._cell(row, "rating", parse_rating),
            self._cell(row, "allowance", lambda cell: parse_allowance(cell, in_percent=self._in_percent)),
        )
        stated = self._cell(row, "unit", _one_of("unit of time", UNITS))
        for column in filled:
            time, unit = self._read(row, column, self._time)
            yield Sample(
                row.number, self._table.place(row, column), time, unit or stated or self._units[column], *shared
            )

    def _is_summary(self, row: Row) -> bool:
        """A word such as Total or Mean stands for the stage, or in a row that lacks a name."""
        names = [row.at(self._columns[field]) for field in ("product", "stage")]
        words = {key(cell) for cell in row.cells if isinstance(cell, str)}
        return not words.isdisjoint(_SUMMARIES) and ("" in names or key(names[1]) in _SUMMARIES)

    def _time(self, cell: Cell) -> tuple[float, TimeUnit | None]:
        time, unit = self._durations.read(cell)
        return _positive(time, cell), unit

    def _name(self, row: Row, field: str) -> str:
        """Merged cells keep their text in the first row only."""
        if name := self._cell(row, field, as_name):
            self._above[field] = name
        elif field not in self._above:
            raise InputError(f"{self._table.place(row, self._columns[field])}: the {field} is missing")
        else:
            self._remarks.setdefault(f"no {field}, so taking the one above", []).append(row.number)
        return self._above[field]

    def _cell(self, row: Row, field: str, read: Callable[[Cell], Value]) -> Value | None:
        column = self._columns.get(field)
        return None if column is None or row.at(column) in _EMPTY else self._read(row, column, read)

    def _read(self, row: Row, column: int, read: Callable[[Cell], Value]) -> Value:
        try:
            return read(row.at(column))
        except ValueError as error:
            raise InputError(f"{self._table.place(row, column)}: {error}") from None
