"""Words the report on a sync as lines of text, for the command line and the watched folder."""

from collections.abc import Iterator

from ...shop.messages.sync import FieldChange, SyncEffect, SyncReport, SyncRow
from ..files.text import escape_control_characters

_WORDS_BY_EFFECT: dict[SyncEffect, str] = {
    "rejected": "rejected",
    "new": "new",
    "returned": "listed again",
    "changed": "changed",
    "closed": "closed",
    "cancelled": "cancelled",
    "missing_cancelled": "missing and cancelled",
    "missing_started": "missing but started",
    "kept": "kept",
    "skipped": "skipped",
    "unchanged": "unchanged",
}
_MAX_ID_WIDTH = 24


def format_sync_report(report: SyncReport) -> Iterator[str]:
    """Yield a line for each order that needs one, and then the totals. The notes and the error are not included."""
    # An export may hold years of finished orders that were never here, and a cut-off one may lack most orders.
    rows = [row for row in report["rows"] if row["effect"] not in ("skipped", "kept") or row["note"]]
    places = [f"row {row['row']}" if row["row"] else "-" for row in rows]
    order_ids = [escape_control_characters(row["order_id"] or "-") for row in rows]
    place_width = max(map(len, places), default=0)
    id_width = min(_MAX_ID_WIDTH, max(map(len, order_ids), default=0))
    for row, place, order_id in zip(rows, places, order_ids, strict=True):
        yield f"{place:<{place_width}}  {order_id:<{id_width}}  {escape_control_characters(_describe_row(row))}"
    if rows:
        yield ""
    yield summarise_sync(report)


def summarise_sync(report: SyncReport) -> str:
    """Return the totals in one sentence."""
    if report["error"]:
        return "Nothing was changed."
    totals = ", ".join(f"{count} {_WORDS_BY_EFFECT[effect]}" for effect, count in report["counts"].items() if count)
    return f"Synced: {totals}." if report["applied"] else f"Dry run, so nothing was changed: {totals}."


def _describe_row(row: SyncRow) -> str:
    is_new = row["effect"] == "new"
    changes = [f"{each['field']} {each['to']}" if is_new else _describe_change(each) for each in row["changes"]]
    details = "; ".join(filter(None, [", ".join(changes), row["error"], row["note"]]))
    words = _WORDS_BY_EFFECT[row["effect"]]
    return f"{words}: {details}" if details else words


def _describe_change(change: FieldChange) -> str:
    old, new = ("none" if value is None else value for value in (change["from"], change["to"]))
    return f"{change['field']} {old} -> {new}"
