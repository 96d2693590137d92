"""Reads flow shop benchmark instances in the layouts of Taillard (1993) and of OR-Library.

The layout is recognised by the file's content. A bare instance, which is only a size line and times, is read too.
"""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from ...shop.errors import InputError, describe_unknown, quote_value
from ..files.text import NoteCallback, decode_text, escape_control_characters, ignore_note
from .grids import MAX_CELLS, clean_text, is_workbook

_TAILLARD_HEADING = re.compile(r"number of jobs\W+number of machines", re.IGNORECASE)
_TAILLARD_CAPTION = re.compile(r"processing times ?:?", re.IGNORECASE)
_TAILLARD_SIZES = [
    *((jobs, machines) for jobs in (20, 50, 100) for machines in (5, 10, 20)),
    *((200, 10), (200, 20), (500, 20)),
]
_OR_LIBRARY_HEADING = re.compile(r"instance (\S+)", re.IGNORECASE)
_OR_LIBRARY_SEPARATOR = "+++"
_SIZE_LINE = re.compile(r"[0-9]{1,9} [0-9]{1,9}(( [0-9]{1,12}){3})?")
"""The numbers of jobs and of machines. Taillard adds his seed and two bounds."""


class _TextLine(NamedTuple):
    """A line of the file, counted from 1, with single spaces between its words."""

    number: int
    text: str


class _InstanceText(NamedTuple):
    """The lines of one instance. `time_lines` are parsed only if the instance is chosen.

    `is_or_library` says that each time follows the number of its machine.
    """

    name: str | None
    size_line: _TextLine
    time_lines: Sequence[_TextLine]
    is_or_library: bool = False

    @property
    def size(self) -> tuple[int, int]:
        """The numbers of jobs and of machines."""
        jobs, machines = self.size_line.text.split()[:2]
        return int(jobs), int(machines)


class BenchmarkInstance(NamedTuple):
    """An instance's name, if it has one, and its times with a row for each job."""

    name: str | None
    times: list[list[int]]


def read_instance(
    data: bytes, name: str, wanted: str | None = None, encoding: str | None = None, note: NoteCallback = ignore_note
) -> BenchmarkInstance | None:
    """Return one instance of the file `name`, or None if it is no benchmark file. Raises InputError.

    `wanted` is the instance's name or number. It may be None if the file has only one.
    """
    if is_workbook(data, name):
        return None
    instances = _find_instances(decode_text(data, name, encoding=encoding).text, name)
    if not instances:
        return None
    chosen = _choose_instance(instances, wanted, name)
    return BenchmarkInstance(chosen.name, _parse_times(chosen, name, note))


def _find_instances(text: str, file_name: str) -> list[_InstanceText]:
    """Return the instances in a text, or none if it has another layout."""
    if re.match(r"\s*?\t1\t2\b", text):
        return []  # This is a table whose stages are numbered.
    rows = (" ".join(clean_text(row).split()) for row in text.split("\n"))
    lines = [_TextLine(number, row) for number, row in enumerate(rows, 1) if row and not row.startswith("#")]
    if instances := _find_taillard_instances(lines, file_name) or _find_or_library_instances(lines, file_name):
        return instances
    # A bare instance may follow one line of description. No row of a table is all numbers and spaces.
    for index, line in enumerate(lines[:2]):
        if _SIZE_LINE.fullmatch(line.text) and (index == 0 or "\t" not in text):
            return [_InstanceText(None, line, _time_lines(lines[index + 1 :]))]
    return []


def _find_taillard_instances(lines: list[_TextLine], file_name: str) -> list[_InstanceText]:
    starts = [index for index, line in enumerate(lines) if _TAILLARD_HEADING.search(line.text)]
    if not starts:
        return []
    # Skipping an instance whose heading is damaged would shift the numbers of all others.
    for line in lines[: starts[0]]:
        if _TAILLARD_CAPTION.fullmatch(line.text):
            raise InputError(
                f"{file_name}: line {line.number}: the line 'number of jobs, ...' above this one is missing"
            )
    return _add_taillard_names([_parse_section(None, section, file_name) for section in _split_at(lines, starts)])


def _find_or_library_instances(lines: list[_TextLine], file_name: str) -> list[_InstanceText]:
    starts = [index for index, line in enumerate(lines[:-1]) if _OR_LIBRARY_HEADING.fullmatch(line.text)]
    if not any(lines[index + 1].text.startswith(_OR_LIBRARY_SEPARATOR) for index in starts):
        return []
    instances = []
    for section in _split_at(lines, starts):
        _, instance_name = section[0].text.split()
        instances.append(_parse_section(instance_name, section, file_name, is_or_library=True))
    return instances


def _split_at(lines: list[_TextLine], starts: list[int]) -> list[list[_TextLine]]:
    return [lines[start:end] for start, end in pairwise([*starts, len(lines)])]


def _parse_section(
    name: str | None, lines: list[_TextLine], file_name: str, *, is_or_library: bool = False
) -> _InstanceText:
    """Return the instance whose heading is the first of `lines`."""
    for index, line in enumerate(lines[: 4 if is_or_library else 2]):
        if _SIZE_LINE.fullmatch(line.text):
            return _InstanceText(name, line, _time_lines(lines[index + 1 :]), is_or_library)
    raise InputError(f"{file_name}: line {lines[0].number}: the numbers of jobs and of machines should follow")


def _time_lines(lines: list[_TextLine]) -> list[_TextLine]:
    """Return the lines up to OR-Library's separator, without Taillard's caption."""
    end = next((index for index, line in enumerate(lines) if line.text.startswith(_OR_LIBRARY_SEPARATOR)), len(lines))
    return [line for line in lines[:end] if not _TAILLARD_CAPTION.fullmatch(line.text)]


def _add_taillard_names(instances: list[_InstanceText]) -> list[_InstanceText]:
    """Name the instances if the file looks like one of Taillard's own.

    Each of his files holds ten instances of one size. They are known as ta001 to ta120, in the order of the sizes.
    """
    size = instances[0].size
    if [instance.size for instance in instances] != [size] * 10 or size not in _TAILLARD_SIZES:
        return instances
    first_number = 10 * _TAILLARD_SIZES.index(size) + 1
    return [instance._replace(name=f"ta{number:03}") for number, instance in enumerate(instances, first_number)]


def _choose_instance(instances: list[_InstanceText], wanted: str | None, file_name: str) -> _InstanceText:
    """Return the instance with the name or number `wanted`. Otherwise raise an InputError that lists them all."""
    if len(instances) == 1 and wanted is None:
        return instances[0]
    names = [instance.name for instance in instances if instance.name]
    if wanted is None:
        cause = f"holds {len(instances)} instances; pick one with --instance, by {'name or ' if names else ''}number"
    else:
        by_number = {str(number): instance for number, instance in enumerate(instances, 1)}
        by_name = {instance.name.casefold(): instance for instance in reversed(instances) if instance.name}
        chosen = (by_number | by_name).get(wanted.strip().casefold().lstrip("0"))
        if chosen is not None:
            return chosen
        if names and not wanted.isdigit():
            # The known names are cut from the message, because the full list follows it.
            cause = f"--instance: {describe_unknown('instance', wanted, names).partition('; known')[0]}"
        else:
            cause = f"--instance: {quote_value(wanted)} is not a number from 1 to {len(instances)}"
    raise InputError(f"{file_name}: {cause}\n  its instances, as jobs x machines:\n{_format_instance_list(instances)}")


def _format_instance_list(instances: list[_InstanceText]) -> str:
    """Return the number, name and size of each instance, three to a line."""
    entries = []
    for number, instance in enumerate(instances, 1):
        jobs, machines = instance.size
        name = f" {instance.name}" if instance.name else ""
        entries.append(f"{number:>3}{name} ({jobs} x {machines})".ljust(23))
    rows = ("".join(entries[start : start + 3]).rstrip() for start in range(0, len(entries), 3))
    return "\n".join(f" {escape_control_characters(row)}" for row in rows)


def _parse_times(instance: _InstanceText, file_name: str, note: NoteCallback) -> list[list[int]]:
    """Return an instance's times with a row for each job, whichever way the file arranges them."""
    jobs, machines = instance.size
    place = f"{file_name}: line {instance.size_line.number}"
    if not 0 < jobs * machines <= MAX_CELLS:
        raise InputError(f"{place}: {jobs} jobs on {machines} machines; there should be 1 to {MAX_CELLS:,} times")
    rows = [_parse_numbers(line, file_name) for line in instance.time_lines]
    lengths = [len(row) for row in rows]
    if instance.is_or_library or lengths == [2 * machines] * jobs:
        return _times_from_pairs(instance, rows, file_name)
    numbers = [number for row in rows for number in row]
    if len(numbers) != jobs * machines:
        wrong_lines = [
            f"; line {line.number} has {length}"
            for line, length in zip(instance.time_lines, lengths, strict=True)
            if length != jobs
        ]
        raise InputError(
            f"{place}: {jobs} jobs on {machines} machines need {machines} rows of {jobs} times, "
            f"but {len(numbers)} numbers follow{wrong_lines[0] if len(wrong_lines) == 1 else ''}"
        )
    if jobs != machines and lengths == [machines] * jobs:
        note(f"{file_name}: read with a row for each job; Taillard's layout has one for each machine")
        return rows
    return [numbers[job::jobs] for job in range(jobs)]


def _parse_numbers(line: _TextLine, file_name: str) -> list[int]:
    words = line.text.split()
    for word in words:
        if not re.fullmatch("[0-9]{1,12}", word):
            raise InputError(
                f"{file_name}: line {line.number}: {quote_value(word)} is not a time; times here are whole numbers"
            )
    return list(map(int, words))


def _times_from_pairs(instance: _InstanceText, rows: list[list[int]], file_name: str) -> list[list[int]]:
    """Return the times from OR-Library's layout: a line for each job, with a machine's number before each time."""
    jobs, machines = instance.size
    for line, row in zip(instance.time_lines, rows, strict=True):
        place = f"{file_name}: line {line.number}"
        if len(row) != 2 * machines:
            raise InputError(f"{place}: {len(row)} numbers, but {machines} pairs of machine and time are needed")
        if row[::2] not in (list(range(machines)), list(range(1, machines + 1))):
            raise InputError(f"{place}: the job does not visit the machines in order; only flow shops can be planned")
    if len(rows) != jobs:
        raise InputError(
            f"{file_name}: line {instance.size_line.number}: {jobs} jobs are announced, but {len(rows)} follow"
        )
    return [row[1::2] for row in rows]
