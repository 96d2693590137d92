"""Records a machine's reported breakdowns: the open time between them, and how long the repairs took."""

from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

from ...shop.floor import Floor, MachineState
from ...shop.values import SECOND_MS
from .step_runs import MAX_OBSERVATIONS


class MeasuredPeriod(NamedTuple):
    """An uptime or a repair that ended `at` an instant, with the event numbered `serial`."""

    serial: int
    at: int
    length: int
    complete: bool = True
    """False for an uptime that was cut short by an edit of the shop file, and not by a breakdown."""


class UptimeState(NamedTuple):
    """The measurements that are under way on a machine."""

    uptime: int = 0
    """The open time in which the machine was up, from its last breakdown to `counted_until`."""
    counted_until: int | None = None
    """None while the machine is not known to be up."""
    down_since: int | None = None
    """When the current breakdown began, if that is known."""


@dataclass(slots=True)
class BreakdownRecorder:
    """The uptimes and repairs of one machine, from its first report on."""

    state: UptimeState
    uptimes: deque[MeasuredPeriod] = field(default_factory=lambda: deque(maxlen=MAX_OBSERVATIONS))
    repairs: deque[MeasuredPeriod] = field(default_factory=lambda: deque(maxlen=MAX_OBSERVATIONS))
    _last_change_serial: int | None = None
    _state_before_last_change: UptimeState | None = None

    @classmethod
    def start(cls, machine_state: MachineState, at: int) -> BreakdownRecorder:
        """Return a recorder for a machine that first reports at an instant."""
        return cls(UptimeState(counted_until=at if _is_known_up(machine_state) else None))

    def record_state_change(self, before: Floor, machine: str, new: MachineState, at: int, serial: int) -> None:
        """Record that a machine went down, came up, or lost or regained its link.

        A lost link is neither a breakdown nor uptime. What changed while it was lost, changed at an unknown time.
        """
        old = before.machines[machine]
        self._last_change_serial = serial
        self._state_before_last_change = self.state
        self.accrue_uptime(before, machine, at)
        uptime = self.state.uptime
        down_since = self.state.down_since
        if new.reported_down and not old.reported_down:
            down_since = None
            # A machine that is switched off for the night or for maintenance has not failed.
            if before.calendar(machine).open_time(at, at + 1):
                self.uptimes.append(MeasuredPeriod(serial, at, uptime))
                uptime = 0
                down_since = None if old.unknown else at
        elif old.reported_down and not new.reported_down:
            if down_since is not None and down_since <= at and not old.unknown:
                self.repairs.append(MeasuredPeriod(serial, at, max(SECOND_MS, at - down_since)))
            at = max(at, down_since or at)
            down_since = None
        self.state = UptimeState(uptime, at if _is_known_up(new) else None, down_since)

    def discard_current_repair(self) -> None:
        """Give up measuring the current repair, because it ended before anyone reported that."""
        self.state = self.state._replace(down_since=None)

    def accrue_uptime(self, floor: Floor, machine: str, until: int) -> None:
        """Add the open time up to an instant to the current uptime, if the machine is known to be up."""
        since = self.state.counted_until
        if since is not None and since < until:
            uptime = self.state.uptime + floor.calendar(machine).open_time(since, until)
            self.state = self.state._replace(uptime=uptime, counted_until=until)

    def split_uptime(self, at: int, serial: int) -> None:
        """Store the uptime so far as an incomplete period, so that it can be told apart from what follows."""
        self.uptimes.append(MeasuredPeriod(serial, at, self.state.uptime, complete=False))
        self.state = self.state._replace(uptime=0)

    def undo(self, before: MachineState, after: MachineState, at: int, serial: int | None) -> None:
        """Remove what the event numbered `serial` measured. `before` and `after` are the states around the undo."""
        self.uptimes = deque((period for period in self.uptimes if period.serial != serial), MAX_OBSERVATIONS)
        self.repairs = deque((period for period in self.repairs if period.serial != serial), MAX_OBSERVATIONS)
        if self._state_before_last_change is not None and self._last_change_serial == serial:
            self.state = self._state_before_last_change
            self._state_before_last_change = None
        elif availability_differs(before, after):
            self.state = UptimeState(self.state.uptime, at if _is_known_up(after) else None)
            self._state_before_last_change = None


def availability_differs(old: MachineState, new: MachineState) -> bool:
    """Return whether a machine went down, came up, or lost or regained its link."""
    return old.reported_down != new.reported_down or old.unknown != new.unknown


def _is_known_up(state: MachineState) -> bool:
    return not (state.unknown or state.down)
