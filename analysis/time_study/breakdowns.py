"""Breakdowns as the machines reported them: the open time between them, and how long the repairs took."""

from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

from ...shop.floor import Floor, MachineState
from ...shop.values import SECOND
from .run_times import MAX_OBSERVATIONS


class MeasuredPeriod(NamedTuple):
    """A length of time that ended `at` an instant, with the event numbered `serial`.

    Uptime that is not `complete` was cut short by an edit of the shop file, and not by a breakdown.
    """

    serial: int
    at: int
    length: int
    complete: bool = True


class UptimeState(NamedTuple):
    """`uptime` since the last breakdown is counted up to `since`, which is None while the machine is not known up.

    `stopped` is when the present breakdown began, if that is known.
    """

    uptime: int = 0
    since: int | None = None
    stopped: int | None = None


@dataclass(slots=True)
class BreakdownRecorder:
    """One machine's record, from its first report on."""

    health: UptimeState
    uptimes: deque[MeasuredPeriod] = field(default_factory=lambda: deque(maxlen=MAX_OBSERVATIONS))
    repairs: deque[MeasuredPeriod] = field(default_factory=lambda: deque(maxlen=MAX_OBSERVATIONS))
    earlier: tuple[int, UptimeState] | None = None
    """The last change of state, and the health before it."""

    @classmethod
    def of(cls, state: MachineState, at: int) -> "BreakdownRecorder":
        return cls(UptimeState(since=at if _known_up(state) else None))

    def change(self, before: Floor, machine: str, new: MachineState, at: int, serial: int) -> None:
        """A lost link is no breakdown and no uptime. What changed while it was lost, changed at an unknown time."""
        old, self.earlier = before.machines[machine], (serial, self.health)
        self.bank(before, machine, at)
        uptime, _, stopped = self.health
        if new.reported_down and not old.reported_down:
            stopped = None
            # A machine that is switched off for the night or for maintenance has not failed.
            if before.calendar(machine).open_time(at, at + 1):
                self.uptimes.append(MeasuredPeriod(serial, at, uptime))
                uptime, stopped = 0, None if old.unknown else at
        elif old.reported_down and not new.reported_down:
            if stopped is not None and stopped <= at and not old.unknown:
                self.repairs.append(MeasuredPeriod(serial, at, max(SECOND, at - stopped)))
            at, stopped = max(at, stopped or at), None
        self.health = UptimeState(uptime, at if _known_up(new) else None, stopped)

    def at_work_while_down(self) -> None:
        """The repair was over before anyone said so."""
        self.health = self.health._replace(stopped=None)

    def bank(self, floor: Floor, machine: str, until: int) -> None:
        uptime, since, stopped = self.health
        if since is not None and since < until:
            self.health = UptimeState(uptime + floor.calendar(machine).open_time(since, until), until, stopped)

    def cut(self, at: int, serial: int) -> None:
        """Set the uptime so far apart from what follows."""
        self.uptimes.append(MeasuredPeriod(serial, at, self.health.uptime, complete=False))
        self.health = self.health._replace(uptime=0)

    def take_back(self, before: MachineState, after: MachineState, at: int, serial: int | None) -> None:
        self.uptimes = deque((each for each in self.uptimes if each.serial != serial), MAX_OBSERVATIONS)
        self.repairs = deque((each for each in self.repairs if each.serial != serial), MAX_OBSERVATIONS)
        if self.earlier and self.earlier[0] == serial:
            self.health, self.earlier = self.earlier[1], None
        elif (before.reported_down, before.unknown) != (after.reported_down, after.unknown):
            self.health, self.earlier = UptimeState(self.health.uptime, at if _known_up(after) else None), None


def _known_up(state: MachineState) -> bool:
    return not (state.unknown or state.down)
