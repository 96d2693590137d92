"""Keeps the readings of machines' piece counters in the floor state, so that a restart knows what was booked."""

from dataclasses import replace

from ..floor import CounterState, Floor
from .lookup import require_machine


def store_counters(floor: Floor, machine: str, counters: tuple[CounterState, ...]) -> Floor:
    """Return the floor with new states for some of a machine's counters."""
    if not counters:
        return floor
    state = require_machine(floor, machine)
    by_name = {counter.name: counter for counter in (*state.counters, *counters)}
    return floor.with_machine(machine, replace(state, counters=tuple(by_name.values())))


def keep_counters(before: Floor, after: Floor) -> Floor:
    """Return `after` with the counters of `before`. A report that is taken back does not turn a counter back."""
    for machine, state in before.machines.items():
        if state.counters != after.machines[machine].counters:
            after = store_counters(after, machine, state.counters)
    return after
