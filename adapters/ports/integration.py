"""The interfaces between the daemon and its integrations: mapped topics, Sparkplug and OPC UA."""

from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path
from typing import Protocol

from ...shop.events import Event
from ...shop.floor import Floor
from ...shop.messages.dispatch import Ack, Alarm
from ...shop.settings.sections import Settings
from ..broker.endpoint import Endpoint
from ..broker.topics import Topics
from .published_plan import PublishedPlan


class IntegrationHost(Protocol):
    """What an integration may ask of the daemon. Every member may be used from any thread."""

    @property
    def floor(self) -> Floor:
        """The current floor, which may be newer than the floor of the published plan."""

    @property
    def published(self) -> PublishedPlan | None:
        """The newest published plan, or None before the first."""

    @property
    def settings(self) -> Settings: ...
    @property
    def endpoint(self) -> Endpoint: ...
    @property
    def topics(self) -> Topics: ...
    @property
    def state_folder(self) -> Path: ...

    @property
    def busy(self) -> bool:
        """Whether the decision loop is at work, or events wait for it."""

    def now(self) -> int:
        """Return the time on the shop's clock, in milliseconds since the epoch."""

    def observe(self, observer: Callable[[PublishedPlan], object]) -> None:
        """Register a function that gets every plan once its lists are published.

        It is called on the decision loop, so it must return at once.
        """

    def submit(
        self,
        event: Event | Callable[[Floor], Event],
        source: str = ...,
        *,
        digest: bytes | None = ...,
        may_repeat: bool = ...,
    ) -> Future[Ack]:
        """Queue an event for the decision loop, and return the future answer.

        `event` may be a function that builds the event from the floor as it is when the event's turn comes.
        With `may_repeat`, the event is a duplicate if an event with the same `digest` was ever stored.
        """

    def raise_alarm(self, kind: str, message: str) -> None: ...

    def queue_alarm(self, alarm: Alarm) -> None:
        """Raise an alarm that has more fields than its kind and message, such as an id."""


class Integration(Protocol):
    """A link to another system, which runs while its context is open.

    Creating or entering it raises InputError if its settings cannot work.
    """

    def __enter__(self) -> object: ...
    def __exit__(self, *_: object) -> None: ...

    def publish_plan(self, published: PublishedPlan) -> None:
        """Pass the newest plan on to the other system.

        It is called on a thread of its own. Of the plans that arrive during a call, only the last is passed next.
        """
