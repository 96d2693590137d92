"""Follows one machine's dispatch list over MQTT and keeps it on the screen, for `flowdispatch watch`."""

import time

from rich.console import Console
from rich.live import Live

from ..adapters.mqtt.list_watcher import ListWatcher
from ..shop.errors import InputError, describe_unknown
from ..shop.messages.dispatch import DispatchList
from .render.dispatch_list import Translations, render_dispatch_list

FIRST_LIST_TIMEOUT_S = 5.0
RETAINED_MESSAGES_WAIT_S = 0.2
"""How long to keep listening after the first list, for the broker's other retained messages."""
REDRAW_INTERVAL_S = 0.25


def wait_for_first_list(watcher: ListWatcher, machine: str, broker: str) -> DispatchList:
    """Return the machine's current list, or raise `InputError` with the likely reason why there is none."""
    deadline = time.monotonic() + FIRST_LIST_TIMEOUT_S
    while watcher.dispatch_list is None and not watcher.fault and time.monotonic() < deadline:
        watcher.poll(0.1)
    if watcher.fault:
        raise InputError(f"{broker}: {watcher.fault}")
    watcher.listen(RETAINED_MESSAGES_WAIT_S)
    if watcher.dispatch_list:
        return watcher.dispatch_list
    other_machines = watcher.discover_machines()
    if other_machines:
        raise InputError(describe_unknown("machine", machine, sorted(other_machines)))
    raise InputError(f"{broker}: there is no list for {machine!r}; is the daemon running, and under this --prefix?")


def follow_list(
    watcher: ListWatcher, first_list: DispatchList, words: Translations, console: Console, *, once: bool
) -> None:
    """Show the list until the user interrupts, or only once.

    On a terminal, the list is redrawn in place. Otherwise it is printed again whenever it or the connection changes.
    """
    current = first_list
    previous = first_list
    last_online = time.monotonic()
    drawn_state = None
    redraws_in_place = console.is_interactive and not once
    with Live(console=console, auto_refresh=False, vertical_overflow="crop") as live:
        while True:
            newest = watcher.dispatch_list
            if newest and newest != current:
                previous = current
                current = newest
            link_state = "removed" if newest is None and not watcher.fault else watcher.link_state
            if link_state == "online":
                last_online = time.monotonic()
            offline_s = int(time.monotonic() - last_online)

            # The time offline grows every second, which is no reason to print the list again into a pipe.
            state = (current, link_state, offline_s if redraws_in_place else 0)
            if state != drawn_state:
                drawn_state = state
                frame = render_dispatch_list(current, previous, link_state, offline_s, words)
                if redraws_in_place:
                    live.update(frame, refresh=True)
                else:
                    console.print(frame)
            if once:
                return
            watcher.poll(REDRAW_INTERVAL_S)
