"""Flow shop instances in the layouts of Taillard (1993) and of OR-Library, which are told by their content."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ...shop.errors import InputError, describe_unknown, quote_value
from ..files.text import NoteCallback, decode_text, ignore_note, printable
from .grids import MOST_CELLS, clean, is_workbook

_TAILLARD = re.compile(r"number of jobs\W+number of machines", re.IGNORECASE)
_OR_LIBRARY = re.compile(r"instance (\S+)", re.IGNORECASE)
_SIZE = re.compile(r"[0-9]{1,9} [0-9]{1,9}(( [0-9]{1,12}){3})?")
"""Jobs and machines. Taillard adds his seed and two bounds."""
_CAPTION = re.compile(r"processing times ?:?", re.IGNORECASE)
_TAILLARD_SIZES = [(n, m) for n in (20, 50, 100) for m in (5, 10, 20)] + [(200, 10), (200, 20), (500, 20)]


class Line(NamedTuple):
    number: int
    text: str


class Instance(NamedTuple):
    """`lines` follow the line that gives the size. They are read only if the instance is chosen."""

    name: str | None
    size: Line
    lines: Sequence[Line]
    paired: bool = False

    @property
    def shape(self) -> tuple[int, int]:
        jobs, machines = self.size.text.split()[:2]
        return int(jobs), int(machines)


def read_instance(
    data: bytes, name: str, wanted: str | None = None, encoding: str | None = None, note: NoteCallback = ignore_note
) -> tuple[str | None, list[list[int]]] | None:
    """The name and the times, a row for each job, of the instance `wanted`. None if the file has another layout."""
    if is_workbook(data, name):
        return None
    instances = _instances(decode_text(data, name, encoding=encoding)[0], name)
    if not instances:
        return None
    chosen = _chosen(instances, wanted, name)
    return chosen.name, _times(chosen, name, note)


def _instances(text: str, name: str) -> list[Instance]:
    if re.match(r"\s*?\t1\t2\b", text):
        return []  # A table whose stages are numbered.
    rows = (" ".join(clean(row).split()) for row in text.split("\n"))
    lines = [Line(number, row) for number, row in enumerate(rows, 1) if row and not row.startswith("#")]
    if starts := [n for n, line in enumerate(lines) if _TAILLARD.search(line.text)]:
        # An instance whose heading is damaged would shift the numbers of all others.
        if stray := next((line for line in lines[: starts[0]] if _CAPTION.fullmatch(line.text)), None):
            raise InputError(f"{name}: line {stray.number}: the line 'number of jobs, ...' above this one is missing")
        return _with_taillards_names([_instance(None, part, name) for part in _parts(lines, starts)])
    starts = [n for n, line in enumerate(lines[:-1]) if _OR_LIBRARY.fullmatch(line.text)]
    if any(lines[n + 1].text.startswith("+++") for n in starts):
        return [_instance(part[0].text.split()[1], part, name, paired=True) for part in _parts(lines, starts)]
    # A bare instance, perhaps under a line of description. No row of a table is all numbers and spaces.
    for n, line in enumerate(lines[:2]):
        if _SIZE.fullmatch(line.text) and (n == 0 or "\t" not in text):
            return [Instance(None, line, _body(lines[n + 1 :]))]
    return []


def _parts(lines: list[Line], starts: list[int]) -> list[list[Line]]:
    return [lines[start:end] for start, end in zip(starts, [*starts[1:], len(lines)], strict=True)]


def _instance(title: str | None, lines: list[Line], name: str, *, paired: bool = False) -> Instance:
    for n, line in enumerate(lines[: 4 if paired else 2]):
        if _SIZE.fullmatch(line.text):
            return Instance(title, line, _body(lines[n + 1 :]), paired)
    raise InputError(f"{name}: line {lines[0].number}: the numbers of jobs and of machines should follow")


def _body(lines: list[Line]) -> list[Line]:
    end = next((n for n, line in enumerate(lines) if line.text.startswith("+++")), len(lines))
    return [line for line in lines[:end] if not _CAPTION.fullmatch(line.text)]


def _with_taillards_names(instances: list[Instance]) -> list[Instance]:
    """His files hold ten instances of one size each, known as ta001 to ta120 in the order of the sizes."""
    shape = instances[0].shape
    if [each.shape for each in instances] != [shape] * 10 or shape not in _TAILLARD_SIZES:
        return instances
    first = 10 * _TAILLARD_SIZES.index(shape) + 1
    return [each._replace(name=f"ta{n:03}") for n, each in enumerate(instances, first)]


def _chosen(instances: list[Instance], wanted: str | None, name: str) -> Instance:
    if len(instances) == 1 and wanted is None:
        return instances[0]
    numbered = {str(n): each for n, each in enumerate(instances, 1)}
    names = [each.name for each in instances if each.name]
    known = numbered | {each.name.casefold(): each for each in reversed(instances) if each.name}
    if wanted is None:
        cause = f"holds {len(instances)} instances; pick one with --instance, by {'name or ' * bool(names)}number"
    elif (found := known.get(wanted.strip().casefold().lstrip("0"))) is not None:
        return found
    elif names and not wanted.isdigit():
        cause = f"--instance: {describe_unknown('instance', wanted, names).partition('; known')[0]}"
    else:
        cause = f"--instance: {quote_value(wanted)} is not a number from 1 to {len(instances)}"
    entries = [
        f"{n:>3}{f' {each.name}' if each.name else ''} ({each.shape[0]} x {each.shape[1]})"
        for n, each in numbered.items()
    ]
    rows = ("".join(f"{entry:<23}" for entry in entries[n : n + 3]).rstrip() for n in range(0, len(entries), 3))
    listed = "\n".join(f" {printable(row)}" for row in rows)
    raise InputError(f"{name}: {cause}\n  its instances, as jobs x machines:\n{listed}")


def _times(instance: Instance, name: str, note: NoteCallback) -> list[list[int]]:
    (jobs, machines), place = instance.shape, f"{name}: line {instance.size.number}"
    if not 0 < jobs * machines <= MOST_CELLS:
        raise InputError(f"{place}: {jobs} jobs on {machines} machines; there should be 1 to {MOST_CELLS:,} times")
    rows = [_numbers(line, name) for line in instance.lines]
    numbers = [number for row in rows for number in row]
    if instance.paired or [len(row) for row in rows] == [2 * machines] * jobs:
        return _pairs(instance, rows, name)
    if len(numbers) != jobs * machines:
        odd = [(line, row) for line, row in zip(instance.lines, rows, strict=True) if len(row) != jobs]
        where = f"; line {odd[0][0].number} has {len(odd[0][1])}" if len(odd) == 1 else ""
        raise InputError(
            f"{place}: {jobs} jobs on {machines} machines need {machines} rows of {jobs} times, "
            f"but {len(numbers)} numbers follow{where}"
        )
    if jobs != machines and [len(row) for row in rows] == [machines] * jobs:
        note(f"{name}: read with a row for each job; Taillard's layout has one for each machine")
        return rows
    return [numbers[job::jobs] for job in range(jobs)]


def _numbers(line: Line, name: str) -> list[int]:
    for word in line.text.split():
        if not re.fullmatch("[0-9]{1,12}", word):
            raise InputError(
                f"{name}: line {line.number}: {quote_value(word)} is not a time; times here are whole numbers"
            )
    return list(map(int, line.text.split()))


def _pairs(instance: Instance, rows: list[list[int]], name: str) -> list[list[int]]:
    """OR-Library gives a line for each job, with a machine's number before each time."""
    jobs, machines = instance.shape
    for line, row in zip(instance.lines, rows, strict=True):
        place = f"{name}: line {line.number}"
        if len(row) != 2 * machines:
            raise InputError(f"{place}: {len(row)} numbers, but {machines} pairs of machine and time are needed")
        if row[::2] not in (list(range(machines)), list(range(1, machines + 1))):
            raise InputError(f"{place}: the job does not visit the machines in order; only flow shops can be planned")
    if len(rows) != jobs:
        raise InputError(f"{name}: line {instance.size.number}: {jobs} jobs are announced, but {len(rows)} follow")
    return [row[1::2] for row in rows]
