"""What the web server asks of the daemon. All of it may be used from any thread."""

from collections.abc import Callable
from concurrent.futures import Future
from typing import Literal, Protocol

from typing_extensions import TypedDict

from ...shop.events import Event
from ...shop.floor import Floor
from ...shop.messages.dispatch import Ack
from .published_plan import PublishedPlan


class Health(TypedDict):
    status: Literal["ok", "starting", "stalled", "failed"]
    error: str | None
    broker: Literal["online", "offline"]


class WebBackend(Protocol):
    @property
    def published(self) -> PublishedPlan | None: ...

    @property
    def floor(self) -> Floor:
        """The floor now, which may be ahead of the plan's."""

    @property
    def busy(self) -> bool:
        """Whether the decision loop is at work, or events wait for it."""

    @property
    def speed(self) -> float:
        """How many times as fast as real time the shop's clock runs."""

    def now(self) -> int: ...

    def health(self) -> Health: ...

    def submit(self, event: Event | Callable[[Floor], Event], source: str = ...) -> Future[Ack]:
        """Hand in an event, or a function that makes one from the floor as it is when its turn comes."""

    def observe(self, observer: Callable[[PublishedPlan], object]) -> None:
        """Have every plan handed over once its lists are out. That is on the decision loop, so only take note."""
