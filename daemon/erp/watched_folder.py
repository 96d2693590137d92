"""Syncs each export that the ERP drops into a folder, and then moves it to a subfolder with a report beside it."""

import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import structlog

from ...adapters.export.sync_text import format_sync_report, summarise_sync
from ...adapters.files.saving import save_file
from ...adapters.files.text import read_input_file
from ...adapters.ports.author import acting_as
from ...adapters.ports.sync import SyncBackend
from ...adapters.tables.table import TableOptions
from ...shop.errors import InputError
from ...shop.messages.sync import OVERRIDE_ADVICE, SyncReport, build_sync_report, needs_attention

log = structlog.get_logger(__name__)

AUTHOR = "watched folder"
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".xlsm", ".ods")
"""Some of these cannot be read. They are taken all the same, so that the planner hears why."""
SETTLE_S = 2.0
"""A file counts as completely written once it has not changed for this long."""
MAX_KEPT_FILES = 200
"""Each subfolder keeps this many of the newest exports."""
_REPORT_SUFFIX = ".report.txt"
_MAX_NAME_BYTES = 200


class _FileVersion(NamedTuple):
    modified_ns: int
    size: int


class _Sighting(NamedTuple):
    """A version of a file, and when it was first seen, by `time.monotonic`."""

    version: _FileVersion
    since_s: float


class FileOutcome(NamedTuple):
    """What became of one file. `problem` is None if all of it was taken over."""

    name: str
    problem: str | None


class WatchedFolder:
    """Finds the files that are ready in a folder, and syncs them. One thread drives it."""

    def __init__(self, orders: SyncBackend) -> None:
        self._orders = orders
        self._sightings: dict[Path, _Sighting] = {}
        # A file that cannot be moved away must not be synced again and again.
        self._synced: dict[Path, _FileVersion] = {}

    def sync_next_file(self, folder: Path, monotonic_s: float, timestamp: str) -> FileOutcome | None:
        """Sync the oldest file once it has settled, and move it to a name that begins with `timestamp`.

        Return None if no file is ready. Raise OSError if the folder cannot be read, and InputError if the daemon cannot
        store the orders. The file then stays for the next call.
        """
        path = self._find_ready_file(folder, monotonic_s)
        if path is None:
            return None
        version = self._sightings[path].version
        try:
            data = read_input_file(path)
        except InputError as error:
            self._synced[path] = version
            return FileOutcome(path.name, str(error))
        if _read_version(path) != version:
            return None
        if version.modified_ns < _find_newest_synced_ns(folder):
            report = build_sync_report(error=f"{path.name} is older than a file that has been synced; export it again")
        else:
            with acting_as(AUTHOR):
                report = self._orders.sync(data, path.name, TableOptions()).report
        self._synced[path] = version
        log.info("an export was read", file=path.name, outcome=summarise_sync(report))
        problem = _describe_problem(path.name, report)
        problem = problem and problem.replace(OVERRIDE_ADVICE, "if the file is right, upload it on the board")
        try:
            if _read_version(path) == version:
                report_path = _archive(path, "failed" if report["error"] else "done", timestamp, report)
                del self._synced[path]
                problem = problem and f"{problem}; see {report_path.relative_to(folder)}"
        except (OSError, InputError) as error:
            problem = "; ".join(filter(None, [problem, f"{path.name} was read, but cannot be moved away: {error}"]))
        return FileOutcome(path.name, problem)

    def _find_ready_file(self, folder: Path, monotonic_s: float) -> Path | None:
        """Return the oldest file that is not yet synced, unless it is still being written."""
        folder.mkdir(exist_ok=True)
        versions = {path: version for path in folder.iterdir() if _is_table(path) and (version := _read_version(path))}
        self._synced = {path: version for path, version in self._synced.items() if versions.get(path) == version}
        earlier = self._sightings
        self._sightings = {}
        for path, version in versions.items():
            is_unchanged = path in earlier and earlier[path].version == version
            self._sightings[path] = earlier[path] if is_unchanged else _Sighting(version, monotonic_s)
        oldest = min(versions.keys() - self._synced.keys(), key=lambda path: (versions[path], path), default=None)
        return oldest if oldest and monotonic_s - self._sightings[oldest].since_s >= SETTLE_S else None


def _is_table(path: Path) -> bool:
    """Return whether a file looks like a table, and not like a draft or a spreadsheet's lock file."""
    return path.suffix.lower() in TABLE_SUFFIXES and not path.name.startswith((".", "~")) and path.is_file()


def _read_version(path: Path) -> _FileVersion | None:
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    return _FileVersion(status.st_mtime_ns, status.st_size)


def _find_newest_synced_ns(folder: Path) -> int:
    """Return when the newest synced export was written, or 0. A time in the future comes from a wrong clock."""
    exports = (path for path in folder.glob("done/*") if not path.name.endswith(_REPORT_SUFFIX))
    written = [version.modified_ns for version in map(_read_version, exports) if version]
    return max((time_ns for time_ns in written if time_ns <= time.time_ns()), default=0)


def _describe_problem(name: str, report: SyncReport) -> str | None:
    """Return the text of the alarm for a file, or None if all of it was taken over."""
    if not needs_attention(report):
        return None
    first_faults = [f"row {row['row']}: {row['error']}" for row in report["rows"] if row["error"]][:1]
    if report["error"]:
        return "; ".join([f"nothing was changed: {report['error']}", *first_faults])
    rejected = report["counts"]["rejected"]
    rejections = [f"{name} was synced without {rejected} of its rows", *first_faults] if rejected else []
    return "; ".join(filter(None, [report["warning"], *rejections]))


def _archive(path: Path, subfolder: str, timestamp: str, report: SyncReport) -> Path:
    """Move a file to a subfolder, and write its report beside it. Return the report's path."""
    archive = path.parent / subfolder
    archive.mkdir(exist_ok=True)
    short_name = path.name.encode(errors="replace")[-_MAX_NAME_BYTES:].decode(errors="ignore")
    target = archive / f"{timestamp}-{short_name}"
    report_path = archive / f"{target.name}{_REPORT_SUFFIX}"
    lines = [*report["notes"], *format_sync_report(report), *filter(None, (report["warning"], report["error"])), ""]
    save_file(report_path, "\n".join(lines).encode(errors="replace"))
    path.replace(target)
    # Only files that have a report were put here by the daemon.
    for old_report in sorted(archive.glob(f"*{_REPORT_SUFFIX}"))[:-MAX_KEPT_FILES]:
        with suppress(OSError):
            old_report.with_name(old_report.name.removesuffix(_REPORT_SUFFIX)).unlink(missing_ok=True)
            old_report.unlink()
    return report_path
