"""Which orders' risk the broker has yet to hear. Every plan moves every figure a little, and that is no news."""

from collections.abc import Callable, Iterable
from datetime import datetime
from itertools import islice
from math import sqrt

from ...shop.messages.risk import RiskReport
from ..ports.queries import RiskMessage

CHANCE_STEP = 0.05
DATE_SHARE, LEAST_SECONDS = 0.05, 60
"""A date is news once it has moved by this share of the time until then, and by at least so many seconds."""


class RiskOutbox:
    """What one connection has sent and is still to send. None stands for a topic that is to be cleared."""

    def __init__(self) -> None:
        self._sent: dict[str, RiskMessage | None] = {}
        self._waiting: dict[str, RiskMessage | None] = {}

    def __bool__(self) -> bool:
        return bool(self._waiting)

    def note_retained(self, order_ids: Iterable[str]) -> None:
        """Note what the broker has retained from an earlier connection, so that it is cleared in its time."""
        for name in order_ids:
            self._sent.setdefault(name, None)

    def add_report(self, report: RiskReport) -> None:
        for order in report["orders"]:
            name = order["order_id"]
            new: RiskMessage = {
                **order,
                "plan_id": report["plan_id"],
                "generated_at": report["generated_at"],
                "runs": report["runs"],
            }
            if (old := self._sent.get(name)) is None or noticeable(old, new):
                self._waiting[name] = new
            else:
                self._waiting.pop(name, None)

    def keep_only(self, wanted: Callable[[str], bool]) -> None:
        self._waiting = {name: message for name, message in self._waiting.items() if message and wanted(name)}
        self._waiting |= {name: None for name in self._sent if not wanted(name)}

    def take(self, most: int) -> list[tuple[str, RiskMessage | None]]:
        """Those that have waited longest."""
        taken = [(name, self._waiting.pop(name)) for name in list(islice(self._waiting, most))]
        for name, message in taken:
            if message:
                self._sent[name] = message
            else:
                del self._sent[name]
        return taken


def noticeable(old: RiskMessage, new: RiskMessage) -> bool:
    """Fewer runs than before must show more of a difference, since they differ by chance too."""
    if (old["risky"], old["due"]) != (new["risky"], new["due"]):
        return True
    doubt = sqrt(max(1, old["runs"] / new["runs"]))
    if old["chance"] is None or new["chance"] is None:
        if old["chance"] != new["chance"]:
            return True
    elif abs(new["chance"] - old["chance"]) >= CHANCE_STEP * doubt:
        return True
    now = _seconds(new["generated_at"])
    dates = (old["planned_end"], new["planned_end"]), (old["end_50"], new["end_50"]), (old["end_90"], new["end_90"])
    return any(_moved(before, after, now, doubt) for before, after in dates if before != after)


def _moved(old: str | None, new: str | None, now: float, doubt: float) -> bool:
    if old is None or new is None:
        return True
    before, after = _seconds(old), _seconds(new)
    return abs(after - before) >= doubt * max(LEAST_SECONDS, DATE_SHARE * (after - now))


def _seconds(instant: str) -> float:
    return datetime.fromisoformat(instant).timestamp()
