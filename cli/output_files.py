"""Checks and writes the files that `--gantt`, `--convergence` and `--export` ask for."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from ..adapters.files.saving import CHART_SUFFIXES, SHEET_SUFFIXES, check_output_path
from ..adapters.files.text import NoteCallback
from ..shop.errors import InputError

if TYPE_CHECKING:
    from ..analysis.comparison.results import MethodResults

SUFFIXES_BY_KIND = {"gantt": CHART_SUFFIXES, "convergence": CHART_SUFFIXES, "export": SHEET_SUFFIXES}
"""The allowed suffixes for each kind of output. A kind has the name of its command-line option."""


def check_output_files(inputs: Sequence[Path], **requested: Iterable[Path] | None) -> dict[str, list[Path]]:
    """Check that the requested files can be written, and return their paths by kind.

    Call this before the search, so that a bad path is reported without a wait.
    """
    outputs = {kind: list(paths or ()) for kind, paths in requested.items()}
    kind_by_real_path: dict[str, str] = {}
    for kind, paths in outputs.items():
        for path in paths:
            try:
                check_output_path(path, SUFFIXES_BY_KIND[kind], inputs)
            except InputError as error:
                raise InputError(f"--{kind}: {error}") from None
            first_kind = kind_by_real_path.setdefault(os.path.realpath(path), kind)
            if first_kind != kind:
                raise InputError(f"--{kind}: {path}: --{first_kind} writes this file too")
    return outputs


@contextmanager
def write_output_files(results: MethodResults, outputs: Mapping[str, list[Path]], note: NoteCallback) -> Iterator[None]:
    """Write the files before the block, and raise `InputError` after it for any that failed.

    The block prints the result. A closed pipe then loses no file, and a failed file does not lose the printed result.
    """
    from ..daemon.plan_export import write_export

    failures = []
    for kind, paths in outputs.items():
        for path in paths:
            try:
                write_export(results, kind, path, note)
            except InputError as error:
                failures.append(f"--{kind}: {error}")
    yield
    if failures:
        raise InputError("\n".join(failures))
