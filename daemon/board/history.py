"""The latest plans: why each was made, what moved, and how it stands against the one before."""

from bisect import bisect_left
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any

from ...shop.plan import Operation, Plan
from ..dispatcher import Decision

MAX_HISTORY_ENTRIES, NAMED = 200, 20


class PlanHistory:
    def __init__(self) -> None:
        self._entries: deque[dict[str, Any]] = deque(maxlen=MAX_HISTORY_ENTRIES)
        self._last: Decision | None = None

    def add(self, decision: Decision) -> None:
        before, self._last = self._last, decision
        plan = decision.plan
        entry = {"plan_id": decision.plan_id, "at": plan.workload.now, "reason": decision.summary["reason"]}
        self._entries.appendleft(
            entry | ({"since": before.plan_id, **plan_changes(before.plan, plan)} if before else {})
        )

    def entries(self) -> list[dict[str, Any]]:
        """The newest first."""
        return list(self._entries)


def plan_changes(old: Plan, new: Plan) -> dict[str, Any]:
    """A gain is positive. Lateness is compared over the orders in both plans, so cancelling a late one gains none."""
    both = old.ends.keys() & new.ends.keys()
    was_late, late = old.tardiness.keys() & both, new.tardiness.keys() & both
    moved = list(_moves(old, new))
    return {
        "added": len(new.ends) - len(both),
        "removed": len(old.ends) - len(both),
        "moved": len(moved),
        "moves": moved[:NAMED],
        "now_late": sorted(new.tardiness.keys() - old.tardiness.keys())[:NAMED],
        "now_on_time": sorted(was_late - late)[:NAMED],
        "gain": {
            "late_orders": len(was_late) - len(late),
            "tardiness": sum(old.tardiness[name] for name in was_late) - sum(new.tardiness[name] for name in late),
            "end": max(old.ends.values()) - max(new.ends.values()) if both else 0,
            "mean_end": round(sum(old.ends[name] - new.ends[name] for name in both) / max(1, len(both))),
        },
    }


def _moves(old: Plan, new: Plan) -> Iterator[dict[str, Any]]:
    """Operations on another machine, and the fewest whose moving explains a list's new order. The soonest first."""
    was = {each[:2]: (machine, n) for machine, listed in old.lists.items() for n, each in enumerate(listed, 1)}
    moved: list[tuple[Operation, int]] = []
    for machine, listed in new.lists.items():
        known = [(each, n, was[each[:2]]) for n, each in enumerate(listed, 1) if each[:2] in was]
        stayed = _longest_rising([position for _, _, (at, position) in known if at == machine])
        moved += [(each, n) for each, n, (at, position) in known if at != machine or position not in stayed]
    for each, position in sorted(moved, key=lambda move: move[0].start):
        yield {"order_id": each.order_id, "from": was[each[:2]], "to": (each.machine, position)}


def _longest_rising(numbers: Sequence[int]) -> set[int]:
    """A longest increasing subsequence of distinct numbers above 0, by patience sorting."""
    tails: list[int] = []
    before = {}
    for number in numbers:
        pile = bisect_left(tails, number)
        before[number] = tails[pile - 1] if pile else 0
        tails[pile : pile + 1] = [number]
    found, number = set(), tails[-1] if tails else 0
    while number:
        found.add(number)
        number = before[number]
    return found
