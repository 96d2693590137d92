"""Defines the request to sync the order book with an ERP's export, and the report on what that changes."""

from collections import Counter
from collections.abc import Iterable
from typing import Annotated, Literal, TypedDict, get_args

from pydantic import Field, StrictBool

from ..errors import StrictModel
from ..settings.tables import TableFormat
from ..values import Name

MAX_SYNC_FILE_BYTES = 8 * 2**20
"""The largest file that a request can carry."""

OVERRIDE_ADVICE = "if the file is right, sync it with --missing cancel"
"""How a report ends that doubts a file. The board and the watched folder put their own advice in its place."""

MissingOrders = Literal["check", "cancel", "keep"]
"""What to do about orders that the file lacks. `check` cancels them, unless the file looks cut off or out of date."""

SyncEffect = Literal[
    "rejected",
    "new",
    "returned",
    "changed",
    "closed",
    "cancelled",
    "missing_cancelled",
    "missing_started",
    "kept",
    "skipped",
    "unchanged",
]
"""What a sync does to one order."""


class SyncRequest(StrictModel):
    """Asks the daemon to sync its orders with a table.

    `file` is the table's content in Base64, and `name` is what messages call it. With `dry_run` nothing changes.
    A request without a file only has the daemon remember the `format`.
    """

    request_id: Name
    file: Annotated[str, Field(max_length=MAX_SYNC_FILE_BYTES * 4 // 3 + 4)] | None = None
    name: Annotated[str, Field(max_length=255)] = "the file"
    dry_run: StrictBool = False
    missing: MissingOrders = "check"
    format: TableFormat = TableFormat()


_Value = str | int | float | None
# `from` is a keyword, so this one cannot be a class.
FieldChange = TypedDict("FieldChange", {"field": str, "from": _Value, "to": _Value})


class SyncRow(TypedDict):
    """What a sync does to one order. `row` is null for an order that the file lacks.

    `changes` has the fields that change, or all fields of a new order. `error` says why the row is rejected.
    """

    row: int | None
    order_id: str | None
    effect: SyncEffect
    changes: list[FieldChange]
    error: str | None
    note: str | None


class SyncReport(TypedDict):
    """What a sync has changed, or with `applied` false would change. `rows` leaves out the unchanged orders.

    `error` says why the file cannot be used, so that nothing changes. `warning` says why it cancels nothing.
    """

    applied: bool
    error: str | None
    warning: str | None
    notes: list[str]
    counts: dict[SyncEffect, int]
    rows: list[SyncRow]


class SyncAnswer(SyncReport):
    """The answer to a request for a sync."""

    request_id: str | None


def build_sync_report(
    rows: Iterable[SyncRow] = (),
    *,
    applied: bool = False,
    error: str | None = None,
    warning: str | None = None,
    notes: Iterable[str] = (),
) -> SyncReport:
    """Return a report in which the rows stand in the order of their effects, rejected ones first."""
    effects = get_args(SyncEffect)
    ordered = sorted(rows, key=lambda row: effects.index(row["effect"]))
    counts = Counter(row["effect"] for row in ordered)
    return SyncReport(
        applied=applied,
        error=error,
        warning=warning,
        notes=list(notes),
        counts={effect: counts[effect] for effect in effects},
        rows=[row for row in ordered if row["effect"] != "unchanged"],
    )


def needs_attention(report: SyncReport) -> bool:
    """Return whether some part of the file could not be taken over."""
    return bool(report["error"] or report["warning"] or report["counts"]["rejected"])
