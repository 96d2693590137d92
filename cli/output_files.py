"""The files that a command is asked to write, checked before anything slow begins."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from ..adapters.files.saving import CHART_SUFFIXES, SHEET_SUFFIXES, check_output_path
from ..shop.errors import InputError

SUFFIXES = {"gantt": CHART_SUFFIXES, "convergence": CHART_SUFFIXES, "export": SHEET_SUFFIXES}


def check_output_files(inputs: Sequence[Path], **wanted: Iterable[Path] | None) -> dict[str, list[Path]]:
    """The paths by kind. Each kind has the name of its option."""
    targets = {kind: list(paths or ()) for kind, paths in wanted.items()}
    taken: dict[str, str] = {}
    for kind, paths in targets.items():
        for path in paths:
            try:
                check_output_path(path, SUFFIXES[kind], inputs)
            except InputError as error:
                raise InputError(f"--{kind}: {error}") from None
            if (other := taken.setdefault(os.path.realpath(path), kind)) != kind:
                raise InputError(f"--{kind}: {path}: --{other} writes this file too")
    return targets
