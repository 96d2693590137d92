"""What an integration with another system is, and what it may ask of the daemon."""

from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path
from typing import Protocol

from ...shop.events import Event
from ...shop.floor import Floor
from ...shop.messages.dispatch import Ack
from ...shop.settings.sections import Settings
from ..mqtt.endpoint import Endpoint
from ..mqtt.topics import Topics
from .published_plan import PublishedPlan


class IntegrationHost(Protocol):
    """All of it may be used from any thread."""

    @property
    def floor(self) -> Floor:
        """The floor now, which may be ahead of the plan's."""

    @property
    def published(self) -> PublishedPlan | None: ...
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

    def now(self) -> int: ...

    def observe(self, observer: Callable[[PublishedPlan], object]) -> None:
        """Have every plan handed over once its lists are out. That is on the decision loop, so only take note."""

    def submit(
        self,
        event: Event | Callable[[Floor], Event],
        source: str = ...,
        *,
        digest: bytes | None = ...,
        may_repeat: bool = ...,
    ) -> Future[Ack]:
        """Hand in an event, or a function that makes one from the floor as it is when its turn comes.

        One that `may_repeat` is a duplicate if an event with the same `digest` was ever stored.
        """

    def raise_alarm(self, kind: str, message: str) -> None: ...


class Integration(Protocol):
    """Runs while its context is open. Making or entering it raises InputError if its settings cannot work."""

    def __enter__(self) -> object: ...
    def __exit__(self, *_: object) -> None: ...

    def publish_plan(self, published: PublishedPlan) -> None:
        """Pass on the newest plan. It is called on a thread of its own, and plans that came meanwhile are skipped."""
