"""Follows when machines were down, and for which reason."""

from collections.abc import Iterator
from dataclasses import dataclass

from ...shop.events import Event, UndoEvent
from ...shop.floor import Floor, MachineState


@dataclass(slots=True)
class StopPart:
    """The part of a stop that has one reason. `end` is None while it lasts, and `began` is the stop's own start."""

    machine: str
    reason: str | None
    start: int
    end: int | None
    began: int


class StopLedger:
    """The stops that machines have reported, from a floor state on."""

    def __init__(self, floor: Floor) -> None:
        self._parts: dict[str, list[StopPart]] = {}
        for machine, state in floor.machines.items():
            if _is_stopped(state):
                self._begin(machine, state.reason, state.down_since or 0)

    def __iter__(self) -> Iterator[StopPart]:
        for parts in self._parts.values():
            yield from parts

    def follow(self, before: Floor, event: Event, after: Floor, at: int) -> None:
        """Take note of the changes of state that an event has brought, which happened at `at`."""
        for machine in before.machines.keys() | after.machines.keys():
            old = before.machines.get(machine)
            new = after.machines.get(machine)
            if old is new:
                continue
            parts = self._parts.setdefault(machine, [])
            current = parts[-1] if parts and parts[-1].end is None else None
            if new is None or not _is_stopped(new):
                if current and isinstance(event, UndoEvent):
                    parts[:] = [part for part in parts if part.began != current.began]
                elif current:
                    current.end = max(current.start, at)
            elif current:
                self._change_reason(current, new.reason, at, is_undo=isinstance(event, UndoEvent))
            elif isinstance(event, UndoEvent) and parts:
                parts[-1].end = None
            elif isinstance(event, UndoEvent):
                self._begin(machine, new.reason, new.down_since or at)
            else:
                self._begin(machine, new.reason, max(at, parts[-1].end or at) if parts else at)

    def _begin(self, machine: str, reason: str | None, at: int) -> None:
        self._parts.setdefault(machine, []).append(StopPart(machine, reason, at, None, at))

    def _change_reason(self, current: StopPart, reason: str | None, at: int, *, is_undo: bool) -> None:
        """Give a stop its first reason from its start on, and any later reason from `at` on."""
        if reason == current.reason:
            return
        parts = self._parts[current.machine]
        if is_undo and current.start > current.began:
            parts.pop()
            parts[-1].end = None
        elif is_undo or current.reason is None or at <= current.start:
            current.reason = reason
        else:
            current.end = at
            parts.append(StopPart(current.machine, reason, at, None, current.began))


def _is_stopped(state: MachineState) -> bool:
    """Return whether a machine is down by its own report, and not only by an assumption about a lost link."""
    return state.down and state.reported_down
