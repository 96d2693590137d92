"""Reloads the shop file while the daemon runs. The new file is taken whole or refused whole."""

from collections.abc import Callable
from pathlib import Path

import structlog

from ..adapters.shop_file.reader import read_shop_file
from ..shop.errors import InputError
from ..shop.events import ShopEvent
from ..shop.floor import Floor
from ..shop.messages.dispatch import Ack
from ..shop.model import Shop
from ..shop.settings.sections import Settings
from ..solver.api import check_method
from .clock import Clock
from .dispatcher import Dispatcher
from .ingest import Submission
from .integrations import INTEGRATION_SECTIONS
from .shop_change import check_open_orders_fit

log = structlog.get_logger(__name__)

# A change in these sections of the shop file takes effect only at a restart.
RESTART_SECTIONS = ("mqtt", "http", *INTEGRATION_SECTIONS)


class ShopFileReload:
    """One reload of the shop file.

    The constructor reads the file, on the caller's thread. All that touches the dispatcher is left to the submission,
    which runs on the decision loop. A fault in the file is reported there too, as a rejection.
    """

    def __init__(self, path: Path, initial_shop: Shop, dispatcher: Dispatcher, clock: Clock) -> None:
        self._path = path
        self._initial_name = initial_shop.name
        self._dispatcher = dispatcher
        self._clock = clock
        self._content: tuple[Shop, Settings] | InputError
        try:
            self._content = read_shop_file(path, log.warning)
        except InputError as error:
            self._content = error

    def to_submission(self, on_answer: Callable[[Ack], object]) -> Submission:
        """Return the submission that stores the new shop and, if that is accepted, applies the new settings."""

        def reply(ack: Ack) -> None:
            if ack["error"] or isinstance(self._content, InputError):
                self._dispatcher.raise_alarm("reload_refused", f"the shop file in force stays: {ack['error']}")
            else:
                shop, settings = self._content
                self._apply_settings(shop, settings)
            on_answer(ack)

        return Submission(self._make_event, reply, source="reload")

    def _make_event(self, floor: Floor) -> ShopEvent:
        """Return the event that changes the shop, or raise InputError if the file cannot be put in force."""
        if isinstance(self._content, InputError):
            raise self._content
        shop, settings = self._content
        try:
            check_method(settings.solver.method)
        except InputError as error:
            raise InputError(f"{self._path}: solver.method: {error}") from None
        try:
            check_open_orders_fit(floor, shop, self._clock.now())
        except InputError as error:
            raise InputError(f"{self._path}: {error}") from None
        return ShopEvent(shop=shop)

    def _apply_settings(self, shop: Shop, settings: Settings) -> None:
        """Put the settings in force, and raise an alarm for each change that needs a restart."""
        dispatcher = self._dispatcher
        kept_sections = {name: options for name, options in dispatcher.settings if name in RESTART_SECTIONS}
        dispatcher.reconfigure(settings.model_copy(update=kept_sections))
        log.info("the shop file was reloaded", file=str(self._path))
        for name, options in kept_sections.items():
            if getattr(settings, name) != options:
                dispatcher.raise_alarm("restart_needed", f"[{name}] has changed, which takes effect only at a restart")
        if shop.name != self._initial_name:
            dispatcher.raise_alarm(
                "restart_needed",
                "the shop's name has changed; the default prefix and state folder will follow it at a restart, so "
                "move the folder or give --state",
            )
