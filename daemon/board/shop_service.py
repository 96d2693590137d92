"""Answers the board's requests to show and change the shop file."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

from ...adapters.shop_file.table_formats import remember_table_format
from ...adapters.shop_file.table_import import ImportResult, TableFiles, import_tables
from ...adapters.shop_file.time_edits import apply_findings, apply_study
from ...adapters.tables.table import TableOptions
from ...shop.errors import InputError
from ...shop.floor import Floor
from ...shop.messages.dispatch import Ack
from ...shop.messages.time_study import Finding, TimeStudy
from ...shop.model import Shop
from ...shop.settings.sections import Settings
from ...shop.settings.tables import TableFormat, TableKind
from ...shop.values import TimeUnit
from ..shop_change import check_open_orders_fit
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

    def preview_import(self, files: TableFiles) -> tuple[ImportResult, str]:
        """Return what importing the tables would do, and the version of the shop file that this is based on."""
        file = self._editor.read()
        result = import_tables(file.text, file.name, files)
        if not result.faults:
            try:
                check_open_orders_fit(self._host.floor, result.shop, self._host.now())
            except InputError as error:
                result.shop_faults.append(str(error))
        return result, file.version

    def import_tables(self, files: TableFiles, version: str) -> ImportResult:
        """Import the tables into the shop file at `version` and put it in force, or raise InputError."""
        result, found_version = self.preview_import(files)
        if found_version != version:
            raise InputError("the shop file has changed since the preview, so nothing was saved; choose the file again")
        if result.faults:
            raise InputError("\n".join(result.faults))
        self.edit_shop_file(version, lambda _: result.text)
        return result

    def shop_to_export(self) -> Shop:
        """Return the shop that the board's editor shows."""
        return self._editor.shop_on_disk(self._host.floor.shop)

    def shop_file_version(self) -> str | None:
        """Return the version of the shop file on disk, or None if there is none to read."""
        return self._editor.version()

    def save_findings(self, findings: Sequence[Finding], time_unit: TimeUnit) -> None:
        """Write the standard times that these findings propose to the shop file, and put it in force."""
        self.edit_shop_file(None, lambda text: apply_findings(text, findings, time_unit))

    def table_format(self, kind: TableKind) -> TableFormat:
        """Return how the shop file says that a kind of table is read."""
        table_format: TableFormat = getattr(self._host.settings.tables, kind)
        return table_format

    def save_study(self, study: TimeStudy, version: str | None, options: TableOptions | None = None) -> None:
        """Write a stopwatch study's standard times and its column mapping to the shop file, and put it in force."""
        chosen = options or TableOptions()
        self.edit_shop_file(version, lambda text: remember_table_format(apply_study(text, study), "samples", chosen))

    def reload_shop_file(self) -> Ack:
        """Have the daemon read the shop file again, and return its answer."""
        return self._editor.reload()
