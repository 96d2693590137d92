"""The demo's daemon. What is tapped on its pages never passes the broker, so the factory is told of it here."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future
from queue import SimpleQueue
from typing import Any

from ...daemon.service import Service
from ...shop.events import Event
from ...shop.floor import Floor
from ...shop.messages.dispatch import Ack


class DemoService(Service):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._accepted = SimpleQueue[Event]()

    def submit(self, event: Event | Callable[[Floor], Event], source: str = "daemon", **options: Any) -> Future[Ack]:
        read: list[Event] = []

        def reading(floor: Floor) -> Event:
            read.append(event(floor) if callable(event) else event)
            return read[-1]

        def answered(answer: Future[Ack]) -> None:
            if answer.result()["status"] == "accepted":
                self._accepted.put(read[-1])

        answer = super().submit(reading, source, **options)
        answer.add_done_callback(answered)
        return answer

    def overheard(self) -> Iterator[Event]:
        """The events that were handed in and accepted since the last call."""
        while not self._accepted.empty():
            yield self._accepted.get()
