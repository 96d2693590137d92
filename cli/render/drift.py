"""Prints the answers of `flowdispatch drift`."""

from collections import Counter
from collections.abc import Sequence

from ...shop.messages.time_study import Evidence, Finding, Review, ValueChange
from .text import format_minute, make_console, print_plain, print_table

_MAX_POINTS = 30


def print_drift(review: Review) -> None:
    """Print each proposed change of a standard value, and count the findings by status."""
    if not review["findings"]:
        print_plain("The machines have reported no whole step or repair yet.")
        return
    proposals = [finding for finding in review["findings"] if finding["changes"]]
    for finding in proposals:
        print_plain(f"{finding['id']}  {_format_changes(finding)}", f"  {finding['summary']}", "")
    counts = Counter(finding["status"] for finding in review["findings"])
    print_plain(f"Drifted: {counts['drifted']}. Steady: {counts['steady']}. Too few reports to tell: {counts['thin']}.")
    if proposals:
        print_plain(
            "Give an id to see its evidence. --accept ID, or --accept all, writes the new values into the shop file."
        )


def print_evidence(evidence: Evidence) -> None:
    """Print the latest observations behind one finding, and what it proposes."""
    finding = evidence["finding"]
    points = evidence["points"]
    rows: list[Sequence[str]] = [
        (
            format_minute(point["at"]),
            point["order_id"] or "",
            point["machine"] or "",
            f"{point['value']:.4g}",
            point["use"],
        )
        for point in points[-_MAX_POINTS:]
    ]
    omitted = len(points) - len(rows)
    if omitted:
        rows.insert(0, (f"{omitted} earlier", "", "", "", ""))
    if rows:
        print_table(make_console(), ("When", "Order", "Machine", finding["key"], ""), rows, right=(finding["key"],))
    print_plain(finding["summary"])
    for change in finding["changes"]:
        print_plain(f"Proposed: {_format_change(change)}")


def print_accepted(findings: Sequence[Finding]) -> None:
    """Print the changes that `--accept` has made."""
    for finding in findings:
        if finding["product"]:
            subject = f"{finding['product']}, step {finding['step']} ({finding['stage']})"
        else:
            subject = finding["machine"] or "The shop"
        print_plain(f"{subject}: {_format_changes(finding)}")
    print_plain("Saved in the shop file, and in force." if findings else "There is no proposal to accept.")


def _format_changes(finding: Finding) -> str:
    return ", ".join(_format_change(change) for change in finding["changes"])


def _format_change(change: ValueChange) -> str:
    old_value = "" if change["old"] is None else f" from {change['old']:.6g}"
    return f"{change['key']}{old_value} to {change['new']:.6g}"
