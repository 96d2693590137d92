"""Tells the pieces in a counter's readings from its glitches, resets, wraps and jumps."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from ...shop.floor import CounterState
from ...shop.order import round_pieces
from ...shop.settings.signals import SignalOptions
from ...shop.values import MINUTE_MS, tidy_number

WRAP_SHARE = 0.1
"""A counter that falls has wrapped only if that makes its step less than this share of its range."""
MAX_PACE_FACTOR = 5
"""A machine is believed to work at up to this many times its standard pace."""
RESET_HOLD_MS = MINUTE_MS
"""A reset is believed without a further piece once the counter has repeated its value for this long."""

StandardOutput = Callable[[float], float]
"""Returns the pieces that the machine makes in a number of milliseconds, at its standard pace."""


class Verdict(NamedTuple):
    """What one reading shows.

    - `pieces`: the pieces that are now known to have been made.
    - `glitch`: what was wrong, if this reading reveals a fault. A run of bad readings gives one such text.
    - `is_new_level`: whether counting now goes on from another value than that of the last believed reading.
    """

    pieces: float = 0
    glitch: str | None = None
    is_new_level: bool = False


@dataclass
class _Doubt:
    """A run of readings that do not go on from the believed one.

    - `first`, `last`, `since`: the run's first and last reading, and when the first came.
    - `pieces`: the pieces up to `first`, if the run proves true. It is None for a jump, which is no work.
    - `rises`: how often the run has risen.
    - `is_reported`: whether a glitch has been reported since the last believed reading.
    """

    first: float
    last: float
    since: int
    pieces: float | None
    rises: int = 0
    is_reported: bool = False


@dataclass
class _FormerLevel:
    """The reading that the counter had before it moved to a new level, and the pieces counted since."""

    reading: float
    changed_at: int
    pieces_since: float


class CounterFilter:
    """Follows one counter from a known state.

    A gain that the machine can have made counts at once. Any other reading is in doubt until the following ones show
    whether the counter goes on from there, or from where it stood. The class has no clock: `now` is an argument.
    """

    def __init__(self, state: CounterState, options: SignalOptions, standard_output: StandardOutput) -> None:
        self._name = state.name
        self._options = options
        self._standard_output = standard_output
        self._reading = state.reading
        self._changed_at = state.changed_at
        self._seen_at = state.changed_at
        self._last_gain: float = 0
        self._former: _FormerLevel | None = None
        self._doubt: _Doubt | None = None
        if state.doubtful_reading is not None:
            self._doubt = self._create_doubt(state.doubtful_reading, state.changed_at)
            self._doubt.is_reported = self._doubt.pieces is None

    def to_state(self, unbooked: float) -> CounterState:
        """Return the state from which a new filter can go on."""
        doubtful_reading = self._doubt.first if self._doubt else None
        return CounterState(self._name, self._reading, self._changed_at, unbooked, doubtful_reading)

    def read(self, reading: float, now: int) -> Verdict:
        """Weigh the next reading."""
        gain = self._plausible_gain(self._reading, reading, now - self._seen_at)
        # A 0 is the commonest glitch, so it is taken for a wrap at once only if it is the very next value.
        if gain is not None and not (reading == 0 and gain > 1):
            return self._believe(reading, gain, now)
        if verdict := self._return_to_former_level(reading, now):
            return verdict
        if self._doubt and self._plausible_gain(self._doubt.last, reading, now - self._doubt.since) is not None:
            return self._continue_doubt(self._doubt, reading, now)
        return self._begin_doubt(reading, now)

    def _gain(self, last: float, reading: float) -> float | None:
        """Return the pieces between two readings, or None if the counter has fallen without wrapping round."""
        if reading >= last:
            return round_pieces(reading - last)
        wrap = self._options.wrap
        # Only a signed counter wraps to a negative value, and it does so from the middle of its range.
        if not wrap or last > wrap or (reading < 0 and last > wrap / 2):
            return None
        gain = round_pieces((reading - last) % wrap)
        return gain if gain < WRAP_SHARE * wrap else None

    def _plausible_gain(self, last: float, reading: float, elapsed_ms: int) -> float | None:
        """Return the pieces between two readings, or None if the machine cannot have made them in that time."""
        gain = self._gain(last, reading)
        if gain is None or (last < 0 <= reading and not self._options.wrap):
            return None
        excess = gain - self._options.count_burst
        return gain if excess <= 0 or excess <= self._standard_output(MAX_PACE_FACTOR * max(0, elapsed_ms)) else None

    def _believe(self, reading: float, gain: float, now: int) -> Verdict:
        """Accept a reading that goes on from the last believed one. That refutes any reading in between."""
        doubt = self._doubt
        glitch = None
        if doubt and not doubt.is_reported and not self._is_on_the_way(doubt.first, gain):
            glitch = self._describe_glitch(doubt.first)
        self._doubt = None
        self._seen_at = now
        if gain:
            self._reading = reading
            self._changed_at = now
            self._last_gain = gain
        if self._former:
            self._former.pieces_since += gain
            if self._former.pieces_since > self._options.count_burst:
                self._former = None
        return Verdict(gain, glitch)

    def _is_on_the_way(self, reading: float, gain: float) -> bool:
        """Return whether the counter passes a reading when it gains so many pieces."""
        gain_until_then = self._gain(self._reading, reading)
        return gain_until_then is not None and gain_until_then <= gain

    def _return_to_former_level(self, reading: float, now: int) -> Verdict | None:
        """Go back to the level that the counter has lately left, if the reading fits there."""
        former = self._former
        gain = self._plausible_gain(former.reading, reading, now - former.changed_at) if former else None
        if former is None or gain is None:
            return None
        glitch = f"is back at {tidy_number(reading)} after a spell at {tidy_number(self._reading)}"
        # The pieces that were counted on the other level are part of this gain.
        pieces = round_pieces(gain - former.pieces_since)
        self._move_to_level(reading - min(0, pieces), max(0, pieces), now)
        return Verdict(max(0, pieces), glitch, is_new_level=True)

    def _begin_doubt(self, reading: float, now: int) -> Verdict:
        """Hold a reading back. One that may be a reset, a wrap or a batch is no glitch until it is refuted."""
        earlier = self._doubt
        doubt = self._create_doubt(reading, now)
        self._doubt = doubt
        if earlier and earlier.is_reported:
            doubt.is_reported = True
        elif earlier or doubt.pieces is None:
            doubt.is_reported = True
            return Verdict(glitch=self._describe_glitch(earlier.first if earlier else reading))
        return Verdict()

    def _create_doubt(self, reading: float, now: int) -> _Doubt:
        elapsed_ms = now - self._changed_at
        # A device that repeats its value, and adds its pieces in batches, has had the time since the last change.
        pieces = self._plausible_gain(self._reading, reading, elapsed_ms)
        if pieces is None and self._may_be_reset(reading, elapsed_ms):
            pieces = reading
        return _Doubt(first=reading, last=reading, since=now, pieces=pieces)

    def _may_be_reset(self, reading: float, elapsed_ms: int) -> bool:
        """Return whether a fall is better explained by a fresh count from 0 than by a step back."""
        if reading < 0 or self._plausible_gain(0, reading, elapsed_ms) is None:
            return False
        if reading < self._reading / 2:
            return True
        return reading < 0.9 * self._reading and reading <= self._standard_output(max(0, elapsed_ms))

    def _continue_doubt(self, doubt: _Doubt, reading: float, now: int) -> Verdict:
        """Add a reading to the run in doubt, and move to the run's level once that is proved."""
        if reading != doubt.last:
            doubt.rises += 1
            doubt.last = reading
        if not self._is_proved(doubt, now):
            return Verdict()
        pieces = round_pieces((doubt.pieces or 0) + (self._gain(doubt.first, reading) or 0))
        self._move_to_level(reading, pieces, now)
        return Verdict(pieces, is_new_level=True)

    def _is_proved(self, doubt: _Doubt, now: int) -> bool:
        if doubt.pieces is not None:
            is_batch = doubt.first > self._reading
            return doubt.rises > 0 or is_batch or now - doubt.since >= RESET_HOLD_MS
        step_back = self._reading - doubt.first
        if 0 < step_back <= min(self._last_gain, self._options.count_burst):
            # The last gain was too high, or messages have changed places. The counter has to catch up.
            return False
        return doubt.rises >= (2 if 0 < step_back <= self._options.count_burst else 1)

    def _move_to_level(self, reading: float, pieces: float, now: int) -> None:
        # A return to 0 is a reset, so that level is not kept.
        self._former = _FormerLevel(self._reading, self._changed_at, pieces) if self._reading else None
        self._reading = reading
        self._changed_at = now
        self._seen_at = now
        self._last_gain = 0
        self._doubt = None

    def _describe_glitch(self, reading: float) -> str:
        cause = "which is a step back" if reading < self._reading else "which is more than the machine can have made"
        return f"read {reading:.15g} after {self._reading:.15g}, {cause}, so that reading books nothing"
