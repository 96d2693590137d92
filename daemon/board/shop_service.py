"""Answers the board's requests to show and change the shop file."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

from ...adapters.shop_file.time_edits import apply_findings, apply_study
from ...shop.floor import Floor
from ...shop.messages.dispatch import Ack
from ...shop.messages.time_study import Finding, TimeStudy
from ...shop.settings.sections import Settings
from ...shop.values import TimeUnit
from .shop_editor import ShopFileEditor


class ShopHost(Protocol):
    """What changing the shop file needs of the daemon. All of it may be used from any thread."""

    @property
    def floor(self) -> Floor: ...
    @property
    def settings(self) -> Settings: ...
    @property
    def shop_editor(self) -> ShopFileEditor: ...
    def now(self) -> int: ...


class ShopService:
    """The daemon's side of the board's shop editor. Its methods may block."""

    def __init__(self, host: ShopHost) -> None:
        self._host = host
        self._editor = host.shop_editor

    def shop_view(self) -> dict[str, Any]:
        """Return the shop as the board's editor shows it."""
        return self._editor.view(self._host.floor.shop)

    def edit_shop_file(self, version: str | None, change: Callable[[str], str]) -> None:
        """Change the text of the shop file and put it in force, or raise InputError. See `ShopFileEditor.edit`."""
        self._editor.edit(version, change, self._host.floor, self._host.now())

    def shop_file_version(self) -> str | None:
        """Return the version of the shop file on disk, or None if there is none to read."""
        return self._editor.version()

    def save_findings(self, findings: Sequence[Finding], time_unit: TimeUnit) -> None:
        """Write the standard times that these findings propose to the shop file, and put it in force."""
        self.edit_shop_file(None, lambda text: apply_findings(text, findings, time_unit))

    def save_study(self, study: TimeStudy, version: str | None) -> None:
        """Write the standard times of a stopwatch study to the shop file, and put it in force."""
        self.edit_shop_file(version, lambda text: apply_study(text, study))

    def reload_shop_file(self) -> Ack:
        """Have the daemon read the shop file again, and return its answer."""
        return self._editor.reload()
