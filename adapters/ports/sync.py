"""The interface through which the board and the MQTT link ask the daemon to sync its orders with a file."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from ...shop.messages.sync import MissingOrders, SyncReport
from ..tables.columns import ColumnDescription
from ..tables.table import TableOptions


class SyncResult(NamedTuple):
    """The report on a sync, and how the file's columns were read."""

    report: SyncReport
    columns: Sequence[ColumnDescription]


class SyncBackend(Protocol):
    """Syncs the order book. Both methods block, and any thread may call them."""

    def sync(
        self, data: bytes, name: str, options: TableOptions, *, missing: MissingOrders = ..., dry_run: bool = ...
    ) -> SyncResult:
        """Sync the orders with a file's content. Raises InputError if the daemon cannot store the changes."""

    def remember_format(self, options: TableOptions) -> SyncReport:
        """Save the options' column mapping in the shop file."""
