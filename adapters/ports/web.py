"""The interface between the web server and the daemon."""

from collections.abc import Callable
from concurrent.futures import Future
from typing import Literal, Protocol, TypedDict

from ...shop.events import Event
from ...shop.floor import Floor
from ...shop.messages.dispatch import Ack
from .published_plan import PublishedPlan


class Health(TypedDict):
    """The daemon's health, as `/healthz` reports it."""

    status: Literal["ok", "starting", "stalled", "failed"]
    error: str | None
    broker: Literal["online", "offline"]


class WebBackend(Protocol):
    """What the web server may ask of the daemon. Every member may be used from any thread."""

    @property
    def published(self) -> PublishedPlan | None:
        """The newest published plan, or None before the first."""

    @property
    def floor(self) -> Floor:
        """The current floor, which may be newer than the floor of the published plan."""

    @property
    def busy(self) -> bool:
        """Whether the decision loop is at work, or events wait for it."""

    @property
    def speed(self) -> float:
        """How many times as fast as real time the shop's clock runs."""

    def now(self) -> int:
        """Return the time on the shop's clock, in milliseconds since the epoch."""

    def health(self) -> Health: ...

    def submit(self, event: Event | Callable[[Floor], Event], source: str = ...) -> Future[Ack]:
        """Queue an event for the decision loop, and return the future answer.

        `event` may be a function that builds the event from the floor as it is when the event's turn comes.
        """

    def observe(self, observer: Callable[[PublishedPlan], object]) -> None:
        """Register a function that gets every plan once its lists are published.

        It is called on the decision loop, so it must return at once.
        """
