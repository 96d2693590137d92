"""The demo's daemon, which also passes events from the web pages on to the virtual factory."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future
from queue import SimpleQueue
from typing import Any

from ...daemon.service import Service
from ...shop.events import Event
from ...shop.floor import Floor
from ...shop.messages.dispatch import Ack


class DemoService(Service):
    """A `Service` that collects the accepted events that were submitted to it directly.

    An event from a web page does not pass through the broker, so the factory would not learn of it otherwise.
    """

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._accepted_events = SimpleQueue[Event]()

    def submit(self, event: Event | Callable[[Floor], Event], source: str = "daemon", **options: Any) -> Future[Ack]:
        # `event` may be a function of the floor. Then the event itself is known only when the daemon has called it.
        built_events: list[Event] = []

        def build_and_keep(floor: Floor) -> Event:
            built_events.append(event(floor) if callable(event) else event)
            return built_events[-1]

        def collect_if_accepted(ack: Future[Ack]) -> None:
            if ack.result()["status"] == "accepted":
                self._accepted_events.put(built_events[-1])

        ack = super().submit(build_and_keep, source, **options)
        ack.add_done_callback(collect_if_accepted)
        return ack

    def take_accepted_events(self) -> Iterator[Event]:
        """Remove and yield the events that were accepted since the last call."""
        while not self._accepted_events.empty():
            yield self._accepted_events.get()
