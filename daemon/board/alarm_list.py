"""Keeps the board's list of alarms: the latest that were raised, and those that stand on the floor."""

import threading
from collections import deque
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from ...shop.alarms import standing_alarms
from ...shop.floor import Floor
from ...shop.messages.dispatch import Alarm
from ...shop.order import Order

# The limit holds for each of three groups, so that a flood in one hides nothing in another: the alarms that stand on
# the floor, the latest about orders, and the latest others.
MAX_LISTED_ALARMS = 50

_Entry = dict[str, Any]


class _OrderAlarms(NamedTuple):
    order: Order
    alarms: Mapping[str, Alarm]


class AlarmList:
    """The alarms that the board shows. Any thread may use it.

    Standing alarms are derived from the floor state, so they outlive a restart. All others are kept in memory.
    """

    def __init__(self) -> None:
        self._latest_lock = threading.Lock()
        self._latest_about_orders: deque[_Entry] = deque(maxlen=MAX_LISTED_ALARMS)
        self._latest_others: deque[_Entry] = deque(maxlen=MAX_LISTED_ALARMS)

        self._standing_lock = threading.Lock()
        self._floor: Floor | None = None
        self._by_order: dict[str, _OrderAlarms] = {}
        self._standing: list[_Entry] = []

    def add(self, alarm: Alarm, now: int) -> None:
        """Record an alarm in place of an earlier one with its id. A `cleared` message only marks that one."""
        with self._latest_lock:
            found = self._find_uncleared(alarm["alarm_id"]) if "alarm_id" in alarm else None
            if found:
                group, index = found
                if alarm["kind"] == "cleared":
                    group[index] = {key: value for key, value in group[index].items() if key != "remedy"}
                    group[index]["cleared_at"] = now
                else:
                    del group[index]
            if alarm["kind"] != "cleared":
                is_about_order = "order_id" in alarm or alarm["kind"] == "at_risk"
                (self._latest_about_orders if is_about_order else self._latest_others).appendleft({"at": now, **alarm})
            elif not found and (ended := self._find_standing(alarm.get("alarm_id"))):
                # It was raised before a restart, or so long ago that only the floor state still had it.
                kept = {key: value for key, value in ended.items() if key != "remedy"}
                self._latest_about_orders.appendleft({**kept, "cleared_at": now})

    def view(self, floor: Floor) -> dict[str, Any]:
        """Return the `alarms`, newest first, and the number of standing ones that are `unlisted`.

        An entry has the alarm's fields and its time `at`. It also has `standing` if its cause is in the floor state,
        or `cleared_at` once it has ended.
        """
        standing = self._derive_standing(floor)
        with self._latest_lock:
            latest = [*self._latest_about_orders, *self._latest_others]
        unlisted = {entry["alarm_id"]: entry for entry in standing}
        entries = []
        for entry in latest:
            current = None if "cleared_at" in entry else unlisted.pop(entry.get("alarm_id"), None)
            # A remedy names a step by its position, which may have changed since the alarm was raised.
            entries.append({**current, "at": entry["at"], "standing": True} if current else entry)
        entries += [{**entry, "standing": True} for entry in list(unlisted.values())[:MAX_LISTED_ALARMS]]
        entries.sort(key=lambda entry: entry["at"], reverse=True)
        return {"alarms": entries, "unlisted": max(0, len(unlisted) - MAX_LISTED_ALARMS)}

    def _find_uncleared(self, alarm_id: str) -> tuple[deque[_Entry], int] | None:
        for group in (self._latest_about_orders, self._latest_others):
            for index, entry in enumerate(group):
                if entry.get("alarm_id") == alarm_id and "cleared_at" not in entry:
                    return group, index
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
