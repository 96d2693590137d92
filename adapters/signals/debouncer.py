"""One machine's raw signals, boiled down to the few events worth storing. Time is an argument, in seconds."""

from collections.abc import Iterator

from ...shop.events import MachineEvent, ReportedState
from ...shop.floor import MachineState
from ...shop.settings.signals import SignalOptions


class StateDebouncer:
    """It reports changes only, so what a person reports in between stands until the signal next changes.

    A machine may have several sources, and is unknown while any of them is lost.
    """

    def __init__(self, machine: str) -> None:
        self._machine = machine
        self._told: ReportedState | None = None
        self._state: ReportedState | None = None
        self._reason: str | None = None
        self._stop_counts_at: float | None = None
        self._lost: dict[SignalOptions, str] = {}
        self._unreadable: tuple[SignalOptions, str] | None = None
        self._silent_at: dict[SignalOptions, float] = {}
        self._heard = False

    def expect(self, options: SignalOptions, now: float) -> None:
        if options.timeout:
            self._silent_at[options] = now + options.timeout

    def heard(self, options: SignalOptions, now: float) -> None:
        self._lost.pop(options, None)
        self._heard = True
        self.expect(options, now)

    def lose(self, options: SignalOptions, why: str) -> None:
        self._lost.setdefault(options, why)
        self._silent_at.pop(options, None)

    def read(self, options: SignalOptions, state: ReportedState, reason: str | None, now: float) -> None:
        self.heard(options, now)
        self._unreadable = (options, reason or "no state") if state == "unknown" else None
        if state == "up":
            self._state, self._stop_counts_at = "up", None
        elif state == "down":
            self._reason = reason
            if self._state != "down" and self._stop_counts_at is None:
                self._stop_counts_at = now + options.debounce

    def deadlines(self) -> Iterator[float]:
        yield from self._silent_at.values()
        if self._stop_counts_at is not None and not (self._lost or self._unreadable):
            yield self._stop_counts_at

    def event(self, known: MachineState, now: float) -> MachineEvent | None:
        """What there is to report now. `known` is the floor's view, which counts until the first report."""
        for options, at in list(self._silent_at.items()):
            if at <= now:
                self.lose(options, f"silent for {options.timeout:g} s")
        told = self._told or known.published_state
        if lost := next(iter(self._lost.items()), self._unreadable):
            self._told = "unknown"
            return None if told == "unknown" else self._unknown(*lost)
        if self._stop_counts_at is not None and self._stop_counts_at <= now:
            self._state, self._stop_counts_at = "down", None
        state = self._state
        if state is None and self._heard and told == "unknown" and self._stop_counts_at is None:
            # The link is back, and has no state to give.
            state = "down" if known.reported_down else "up"
        if state is None:
            return None
        self._told = state
        if state == told:
            return None
        return MachineEvent(machine=self._machine, state=state, reason=self._reason if state == "down" else None)

    def _unknown(self, options: SignalOptions, why: str) -> MachineEvent:
        return MachineEvent(machine=self._machine, state="unknown", assume=options.when_unknown, reason=why[:200])
