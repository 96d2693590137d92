"""Reduces one machine's raw state signals to the few changes that are worth an event."""

from collections.abc import Iterator
from typing import NamedTuple

from ...shop.events import MachineEvent, ReportedState
from ...shop.floor import MachineState
from ...shop.settings.signals import SignalOptions

MAX_REASON_LENGTH = 200


class _SourceFault(NamedTuple):
    """A source that gives no usable state, and why."""

    source: SignalOptions
    reason: str


class StateDebouncer:
    """Tracks one machine's state, and reports a stop only once it has lasted for the `debounce` time.

    It reports only changes, so a state that a person reports in between holds until the signal next changes.

    A machine may have several sources, each identified by its options. The machine is unknown while any source is
    lost. The class has no clock: `now` is an argument, in seconds.
    """

    def __init__(self, machine: str) -> None:
        self._machine = machine
        self._reported_state: ReportedState | None = None
        self._debounced_state: ReportedState | None = None
        self._down_reason: str | None = None
        self._debounce_ends_at: float | None = None
        self._lost_sources: dict[SignalOptions, _SourceFault] = {}
        self._unreadable_source: _SourceFault | None = None
        self._timeout_at: dict[SignalOptions, float] = {}
        self._has_been_alive = False

    def start_timeout(self, source: SignalOptions, now: float) -> None:
        """Start or restart the time within which the source must be heard, if it has a `timeout`."""
        if source.timeout:
            self._timeout_at[source] = now + source.timeout

    def mark_alive(self, source: SignalOptions, now: float) -> None:
        """Record that the link to the source works."""
        self._lost_sources.pop(source, None)
        self._has_been_alive = True
        self.start_timeout(source, now)

    def mark_lost(self, source: SignalOptions, reason: str) -> None:
        """Record that the link to the source is lost. The first reason is kept until the source is back."""
        self._lost_sources.setdefault(source, _SourceFault(source, reason))
        self._timeout_at.pop(source, None)

    def record_state(self, source: SignalOptions, state: ReportedState, reason: str | None, now: float) -> None:
        """Record a state that the source has sent. `up` counts at once, and `down` after the debounce time."""
        self.mark_alive(source, now)
        self._unreadable_source = _SourceFault(source, reason or "no state") if state == "unknown" else None
        if state == "up":
            self._debounced_state = "up"
            self._debounce_ends_at = None
        elif state == "down":
            self._down_reason = reason
            if self._debounced_state != "down" and self._debounce_ends_at is None:
                self._debounce_ends_at = now + source.debounce

    def deadlines(self) -> Iterator[float]:
        """Yield the times at which `take_event` may have something new without any further signal."""
        yield from self._timeout_at.values()
        if self._debounce_ends_at is not None and not (self._lost_sources or self._unreadable_source):
            yield self._debounce_ends_at

    def take_event(self, floor_state: MachineState, now: float) -> MachineEvent | None:
        """Return the change that is to be reported now, if any, and count it as reported.

        Until the first report, a change is measured against `floor_state`.
        """
        for source, timeout_at in list(self._timeout_at.items()):
            if timeout_at <= now:
                self.mark_lost(source, f"silent for {source.timeout:g} s")
        previous = self._reported_state or floor_state.published_state
        fault = next(iter(self._lost_sources.values()), self._unreadable_source)
        if fault:
            self._reported_state = "unknown"
            return None if previous == "unknown" else self._unknown_event(fault)
        if self._debounce_ends_at is not None and self._debounce_ends_at <= now:
            self._debounced_state = "down"
            self._debounce_ends_at = None
        state = self._debounced_state
        if state is None and self._has_been_alive and previous == "unknown" and self._debounce_ends_at is None:
            # The link is back but has given no state, so the last known state holds again.
            state = "down" if floor_state.reported_down else "up"
        if state is None:
            return None
        self._reported_state = state
        if state == previous:
            return None
        return MachineEvent(machine=self._machine, state=state, reason=self._down_reason if state == "down" else None)

    def _unknown_event(self, fault: _SourceFault) -> MachineEvent:
        reason = fault.reason[:MAX_REASON_LENGTH]
        return MachineEvent(machine=self._machine, state="unknown", assume=fault.source.when_unknown, reason=reason)
