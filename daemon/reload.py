"""The shop file read again while the daemon runs: taken whole, or refused whole."""

from collections.abc import Callable
from pathlib import Path

import structlog

from ..adapters.files.shop_file import read_shop_file
from ..shop.errors import MAX_FAULTS_SHOWN, InputError
from ..shop.events import ShopEvent
from ..shop.floor import Floor
from ..shop.messages.dispatch import Ack
from ..shop.model import Shop
from ..shop.settings.sections import Settings
from ..shop.transitions.shop_change import find_shop_change_conflicts
from ..solver.api import check_method
from .clock import Clock
from .dispatcher import Dispatcher
from .ingest import Submission
from .integrations import INTEGRATION_SECTIONS

log = structlog.get_logger(__name__)


class ShopFileReload:
    """Reads the file at once, on the caller's thread. All that touches the dispatcher is left to the decision loop."""

    def __init__(self, path: Path, started_with: Shop, dispatcher: Dispatcher, clock: Clock) -> None:
        self._path, self._name, self._dispatcher, self._clock = path, started_with.name, dispatcher, clock
        self._found: tuple[Shop, Settings] | InputError
        try:
            self._found = read_shop_file(path, log.warning)
        except InputError as error:
            self._found = error

    def submission(self, done: Callable[[Ack], object]) -> Submission:
        def reply(ack: Ack) -> None:
            if ack["error"] or isinstance(self._found, InputError):
                self._dispatcher.raise_alarm("reload_refused", f"the shop file in force stays: {ack['error']}")
            else:
                self._take_settings(*self._found)
            done(ack)

        return Submission(self._event, reply, source="reload")

    def _event(self, floor: Floor) -> ShopEvent:
        if isinstance(self._found, InputError):
            raise self._found
        shop, settings = self._found
        try:
            check_method(settings.solver.method)
        except InputError as error:
            raise InputError(f"{self._path}: solver.method: {error}") from None
        if causes := list(find_shop_change_conflicts(floor, shop, self._clock.now())):
            more = f"; and {len(causes) - MAX_FAULTS_SHOWN} more" if len(causes) > MAX_FAULTS_SHOWN else ""
            raise InputError(f"{self._path}: it would strand open orders: {'; '.join(causes[:MAX_FAULTS_SHOWN])}{more}")
        return ShopEvent(shop=shop)

    def _take_settings(self, shop: Shop, settings: Settings) -> None:
        kept = {
            name: options
            for name, options in self._dispatcher.settings
            if name in ("mqtt", "http", *INTEGRATION_SECTIONS)
        }
        self._dispatcher.reconfigure(settings.model_copy(update=kept))
        log.info("the shop file was reloaded", file=str(self._path))
        for name, options in kept.items():
            if getattr(settings, name) != options:
                self._dispatcher.raise_alarm(
                    "restart_needed", f"[{name}] has changed, which takes effect only at a restart"
                )
        if shop.name != self._name:
            self._dispatcher.raise_alarm(
                "restart_needed",
                "the shop's name has changed; the default prefix and state folder will follow it at a restart, so "
                "move the folder or give --state",
            )
