"""Keeps the board's list of alarms: the latest that were raised, and those that stand on the floor."""

import threading
from collections.abc import Iterator, Mapping
from itertools import count
from typing import Any, NamedTuple

from ...adapters.journal.board_log import BoardLog
from ...shop.alarms import standing_alarms
from ...shop.floor import Floor
from ...shop.messages.dispatch import Alarm
from ...shop.order import Order
from ..policy.deadlines import overdue_repairs

# The limit holds for each of three groups, so that a flood in one hides nothing in another: the alarms that stand on
# the floor, the latest about orders, and the latest others.
MAX_LISTED_ALARMS = 50

_Entry = dict[str, Any]


class _OrderAlarms(NamedTuple):
    order: Order
    alarms: Mapping[str, Alarm]


class AlarmList:
    """The alarms that the board shows. Any thread may use it.

    Standing alarms are derived from the floor state. The latest ones continue from the entries in `log`, and each
    change is passed on to it.
    """

    def __init__(self, log: BoardLog) -> None:
        self._log = log
        self._latest_lock = threading.Lock()
        # The entries by their numbers, oldest first.
        self._latest = log.restore("alarms")
        self._numbers = count(max(self._latest, default=0) + 1)

        self._standing_lock = threading.Lock()
        self._floor: Floor | None = None
        self._by_order: dict[str, _OrderAlarms] = {}
        self._standing: list[_Entry] = []

    def add(self, alarm: Alarm, now: int) -> None:
        """Record an alarm in place of an earlier one with its id. A `cleared` message only marks that one."""
        with self._latest_lock:
            number = self._find_uncleared(alarm["alarm_id"]) if "alarm_id" in alarm else None
            if alarm["kind"] != "cleared":
                if number:
                    self._remove(number)
                self._append({"at": now, **alarm})
            elif number:
                self._put(number, _as_cleared(self._latest[number], now))
            elif ended := self._find_standing(alarm.get("alarm_id")):
                # It was raised so long ago that only the floor state still had it.
                self._append(_as_cleared(ended, now))

    def clear_ended_repairs(self, floor: Floor, now: int) -> None:
        """Mark the alarms of repairs that are no longer overdue. A daemon clears only those that it has raised."""
        overdue = {f"repair/{machine}" for machine in overdue_repairs(floor, now)}
        with self._latest_lock:
            for number, entry in self._latest.items():
                is_open = entry["kind"] == "repair_overdue" and "cleared_at" not in entry
                if is_open and entry.get("alarm_id") not in overdue:
                    self._put(number, _as_cleared(entry, now))

    def view(self, floor: Floor) -> dict[str, Any]:
        """Return the `alarms`, newest first, and the number of standing ones that are `unlisted`.

        An entry has the alarm's fields and its time `at`. It also has `standing` if its cause is in the floor state,
        or `cleared_at` once it has ended.
        """
        standing = self._derive_standing(floor)
        with self._latest_lock:
            latest = list(reversed(self._latest.values()))
        unlisted = {entry["alarm_id"]: entry for entry in standing}
        entries = []
        for entry in latest:
            current = None if "cleared_at" in entry else unlisted.pop(entry.get("alarm_id"), None)
            # A remedy names a step by its position, which may have changed since the alarm was raised.
            entries.append({**current, "at": entry["at"], "standing": True} if current else entry)
        entries += [{**entry, "standing": True} for entry in list(unlisted.values())[:MAX_LISTED_ALARMS]]
        entries.sort(key=lambda entry: entry["at"], reverse=True)
        return {"alarms": entries, "unlisted": max(0, len(unlisted) - MAX_LISTED_ALARMS)}

    def _append(self, entry: _Entry) -> None:
        """Add an entry, and drop the oldest of its group if that is full."""
        self._put(next(self._numbers), entry)
        is_about_order = _is_about_order(entry)
        group = [number for number, other in self._latest.items() if _is_about_order(other) == is_about_order]
        for number in group[:-MAX_LISTED_ALARMS]:
            self._remove(number)

    def _put(self, number: int, entry: _Entry) -> None:
        self._latest[number] = entry
        self._log.put("alarms", number, entry)

    def _remove(self, number: int) -> None:
        del self._latest[number]
        self._log.remove("alarms", number)

    def _find_uncleared(self, alarm_id: str) -> int | None:
        """Return the number of the entry that has this id and has not been cleared."""
        for number, entry in self._latest.items():
            if entry.get("alarm_id") == alarm_id and "cleared_at" not in entry:
                return number
        return None

    def _find_standing(self, alarm_id: str | None) -> _Entry | None:
        """Return an alarm that stood, and was listed, when the list was last asked for."""
        listed = self._standing[: 2 * MAX_LISTED_ALARMS]
        return next((entry for entry in listed if entry["alarm_id"] == alarm_id), None)

    def _derive_standing(self, floor: Floor) -> list[_Entry]:
        """Return the alarms that stand: those with a remedy first, and then by their order's last report."""
        with self._standing_lock:
            if floor is not self._floor:
                self._by_order = {known.order.id: known for known in self._alarms_by_order(floor)}
                self._floor = floor
                entries = [
                    {"at": order.updated or order.received, **alarm}
                    for order, alarms in self._by_order.values()
                    for alarm in alarms.values()
                ]
                self._standing = sorted(entries, key=lambda entry: ("remedy" in entry, entry["at"]), reverse=True)
            return self._standing

    def _alarms_by_order(self, floor: Floor) -> Iterator[_OrderAlarms]:
        """Yield each order with its alarms. They are derived again only if the order or the shop has changed."""
        earlier = self._by_order if self._floor is not None and self._floor.shop is floor.shop else {}
        for order in floor.orders.values():
            known = earlier.get(order.id)
            yield known if known and known.order is order else _OrderAlarms(order, standing_alarms(floor.shop, order))


def _is_about_order(entry: _Entry) -> bool:
    return "order_id" in entry or entry["kind"] == "at_risk"


def _as_cleared(entry: _Entry, now: int) -> _Entry:
    return {key: value for key, value in entry.items() if key != "remedy"} | {"cleared_at": now}
