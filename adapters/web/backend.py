"""What the web server asks of the daemon. All of it may be used from any thread."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import Literal, Protocol

from typing_extensions import TypedDict

from flowdispatch.shop.events import Event
from flowdispatch.shop.floor import Floor
from flowdispatch.shop.messages import Ack, DispatchList, PlanSummary
from flowdispatch.shop.plan import Plan


class Published(Protocol):
    """A plan that has passed the check and gone out."""

    @property
    def plan_id(self) -> int: ...
    @property
    def plan(self) -> Plan: ...
    @property
    def lists(self) -> Sequence[DispatchList]: ...
    @property
    def summary(self) -> PlanSummary: ...


class Health(TypedDict):
    status: Literal["ok", "starting", "stalled", "failed"]
    error: str | None
    broker: Literal["online", "offline"]


class Backend(Protocol):
    @property
    def published(self) -> Published | None: ...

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

    def observe(self, observer: Callable[[Published], object]) -> None:
        """Have every plan handed over once its lists are out. That is on the decision loop, so only take note."""
