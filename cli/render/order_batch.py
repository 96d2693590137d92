"""Formats the outcome of `flowdispatch send`."""

from collections.abc import Iterator, Sequence
from itertools import groupby

from ...adapters.files.text import escape_control_characters
from ..order_batch import RowOutcome, RowStatus, count_by_status

_MAX_ID_WIDTH = 24
_MAX_RANGES = 20
_ADVICE: dict[RowStatus, str] = {
    "rejected": "Correct the file and send it again.",
    "duplicate": "Sent before, so nothing changed; --again orders anew what is finished and forgotten.",
    "skipped": "Finished or cancelled in the file, and so not dispatched.",
    "unconfirmed": "Sent, and may yet take effect. It is safe to send the file again.",
    "unsent": "It is safe to send the file again.",
}


def format_outcomes(outcomes: Sequence[RowOutcome], destination: str | None) -> Iterator[str]:
    """Yield a line for each row, then the totals, and then advice on the rows that need attention.

    The advice comes last, so that it stays on the screen.
    """
    order_ids = [escape_control_characters(outcome["order_id"] or "-") for outcome in outcomes]
    number_width = len(str(outcomes[-1]["row"]))
    id_width = min(_MAX_ID_WIDTH, max(map(len, order_ids)))
    for outcome, order_id in zip(outcomes, order_ids, strict=True):
        detail = outcome["error"] or outcome.get("note")
        cause = f": {escape_control_characters(detail)}" if detail else ""
        yield f"row {outcome['row']:<{number_width}}  {order_id:<{id_width}}  {outcome['status']}{cause}"
    yield ""

    counts = count_by_status(outcomes)
    heading = "1 row" if len(outcomes) == 1 else f"{len(outcomes)} rows"
    if destination:
        heading += f" ({escape_control_characters(destination)})"
    totals = ", ".join(f"{count} {status}" for status, count in counts.items() if count)
    yield f"{heading}: {totals}"
    for status, advice in _ADVICE.items():
        if counts[status]:
            noun = "row" if counts[status] == 1 else "rows"
            yield f"{status.capitalize()}: {noun} {_format_row_ranges(outcomes, status)}. {advice}"


def _format_row_ranges(outcomes: Sequence[RowOutcome], status: RowStatus) -> str:
    """Return the numbers of the rows that have a status, such as "2 to 5, 9"."""
    ranges = []
    for group_status, group in groupby(outcomes, key=lambda outcome: outcome["status"]):
        if group_status == status:
            numbers = [outcome["row"] for outcome in group]
            ranges.append(f"{numbers[0]} to {numbers[-1]}" if len(numbers) > 1 else str(numbers[0]))
    text = ", ".join(ranges[:_MAX_RANGES])
    return f"{text} and more" if len(ranges) > _MAX_RANGES else text
