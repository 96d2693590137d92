"""Keeps a history of the latest plans: why each was made, what moved, and how it compares with the one before."""

import math
import threading
from bisect import bisect_left
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from ...adapters.journal.board_log import BoardLog
from ...shop.plan import Operation, Plan
from ..dispatcher import Decision

MAX_HISTORY_ENTRIES = 200
# An entry names at most this many moves, and this many orders that became late or on time.
MAX_NAMED = 20


class PlanHistory:
    """The differences between successive plans. Whole plans are too large to keep.

    It continues from the entries in `log`, and passes each change on to it. Any thread may use it.
    """

    def __init__(self, log: BoardLog) -> None:
        self._log = log
        self._entries_lock = threading.Lock()
        self._entries = log.restore("history")
        self._compare_lock = threading.Lock()
        self._not_yet_compared: deque[Decision] = deque(maxlen=MAX_HISTORY_ENTRIES)
        self._previous: Decision | None = None

    def add(self, decision: Decision) -> None:
        """Add an entry for the newest decision. This is quick, because the comparison is left to `compare_plans`."""
        entry = {
            "plan_id": decision.plan_id,
            "at": decision.plan.workload.now,
            "reason": decision.summary["reason"],
            "authors": list(decision.authors[:MAX_NAMED]),
        }
        with self._entries_lock:
            self._put(entry)
            while len(self._entries) > MAX_HISTORY_ENTRIES:
                oldest = next(iter(self._entries))
                del self._entries[oldest]
                self._log.remove("history", oldest)
        self._not_yet_compared.append(decision)

    def compare_plans(self) -> None:
        """Add to each new entry how its plan differs from the one before it."""
        with self._compare_lock:
            while self._not_yet_compared:
                decision = self._not_yet_compared.popleft()
                previous = self._previous
                self._previous = decision
                if previous is None:
                    continue
                changes = {"since": previous.plan_id, **plan_changes(previous.plan, decision.plan)}
                with self._entries_lock:
                    if entry := self._entries.get(decision.plan_id):
                        self._put(entry | changes)

    def entries(self) -> list[dict[str, Any]]:
        """Return the entries, newest first. Those that `compare_plans` has not reached yet are left out."""
        with self._compare_lock, self._entries_lock:
            compared_until = self._previous.plan_id if self._previous else math.inf
            return [entry for plan_id, entry in reversed(self._entries.items()) if plan_id <= compared_until]

    def _put(self, entry: dict[str, Any]) -> None:
        self._entries[entry["plan_id"]] = entry
        self._log.put("history", entry["plan_id"], entry)


def plan_changes(old: Plan, new: Plan) -> dict[str, Any]:
    """Return how a plan differs from the one before it. An improvement is a positive gain.

    Lateness is compared over the orders in both plans, so cancelling a late order gains nothing.
    """
    common = old.ends.keys() & new.ends.keys()
    late_before = old.tardiness.keys() & common
    late_after = new.tardiness.keys() & common
    tardiness_before = sum(old.tardiness[order_id] for order_id in late_before)
    tardiness_after = sum(new.tardiness[order_id] for order_id in late_after)
    total_end_gain = sum(old.ends[order_id] - new.ends[order_id] for order_id in common)
    moves = list(_find_moves(old, new))
    return {
        "added": len(new.ends) - len(common),
        "removed": len(old.ends) - len(common),
        "moved": len(moves),
        "moves": moves[:MAX_NAMED],
        "now_late": sorted(new.tardiness.keys() - old.tardiness.keys())[:MAX_NAMED],
        "now_on_time": sorted(late_before - late_after)[:MAX_NAMED],
        "gain": {
            "late_orders": len(late_before) - len(late_after),
            "tardiness": tardiness_before - tardiness_after,
            "end": max(old.ends.values()) - max(new.ends.values()) if common else 0,
            "mean_end": round(total_end_gain / max(1, len(common))),
        },
    }


class _Move(NamedTuple):
    """An operation of the new plan, with its machine and position in the old one. Positions count from 1."""

    operation: Operation
    old_machine: str
    old_position: int
    new_position: int


def _find_moves(old: Plan, new: Plan) -> Iterator[dict[str, Any]]:
    """Yield the operations that moved, by their new start.

    Those are the ones that changed machine, and the fewest others whose moving explains the new order of each list.
    """
    old_places = {
        _identify(old, operation): (machine, position)
        for machine, operations in old.lists.items()
        for position, operation in enumerate(operations, 1)
    }
    moves: list[_Move] = []
    for machine, operations in new.lists.items():
        same_machine = []
        in_both = []
        for position, operation in enumerate(operations, 1):
            old_place = old_places.get(_identify(new, operation))
            if old_place:
                old_machine, old_position = old_place
                in_both.append((operation, old_machine, old_position, position))
                if old_machine == machine:
                    same_machine.append(old_position)
        stayed = _longest_increasing_subsequence(same_machine)
        for operation, old_machine, old_position, position in in_both:
            if old_machine != machine or old_position not in stayed:
                moves.append(_Move(operation, old_machine, old_position, position))
    for move in sorted(moves, key=lambda move: move.operation.start):
        yield {
            "order_id": move.operation.order_id,
            "from": (move.old_machine, move.old_position),
            "to": (move.operation.machine, move.new_position),
        }


def _identify(plan: Plan, operation: Operation) -> tuple[str, int]:
    """Return a key for an operation that stays the same when its order gains or loses other steps."""
    order_id = operation.order_id
    return order_id, plan.workload.floor.orders[order_id].steps[operation.step].id


def _longest_increasing_subsequence(numbers: Sequence[int]) -> set[int]:
    """Return the members of one such subsequence, found by patience sorting. The numbers are distinct and above 0."""
    pile_tops: list[int] = []
    predecessor = {}
    for number in numbers:
        pile = bisect_left(pile_tops, number)
        predecessor[number] = pile_tops[pile - 1] if pile else 0
        # This replaces the top of a pile, or starts a new pile.
        pile_tops[pile : pile + 1] = [number]
    members = set()
    number = pile_tops[-1] if pile_tops else 0
    while number:
        members.add(number)
        number = predecessor[number]
    return members
