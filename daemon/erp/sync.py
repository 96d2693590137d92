"""Makes the order book agree with an ERP's export. The upload, `send --sync` and the watched folder all use this."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from itertools import batched
from pathlib import Path
from typing import Protocol

from ...adapters.journal.folder import JOURNAL_FILE
from ...adapters.journal.reader import JournalReader
from ...adapters.ports.idle import IdleWait
from ...adapters.ports.sync import SyncResult
from ...adapters.shop_file.table_formats import remember_table_format
from ...adapters.tables.orders import OrderRow
from ...adapters.tables.table import TableOptions
from ...analysis.sync.listed_orders import SyncStep, build_outcome, compare_row
from ...analysis.sync.missing_orders import explain_doubt, find_missing_orders, handle_missing_order
from ...shop.errors import InputError
from ...shop.events import Event
from ...shop.floor import Floor
from ...shop.messages.dispatch import Ack
from ...shop.messages.sync import OVERRIDE_ADVICE, MissingOrders, SyncReport, SyncRow, build_sync_report
from ...shop.settings.sections import Settings
from ..board.shop_editor import ShopFileEditor
from .export_file import ExportFile, read_export

# Rows are compared, and events are submitted, this many at a time, so that a machine's report never waits for a file.
ROWS_PER_TURN = 200
MAX_YIELD_S = 0.05
ACK_TIMEOUT_S = 20
_CLOSED_LONG_AGO = "it was finished or cancelled here long ago"


class SyncHost(Protocol):
    """What a sync needs of the daemon. All of it may be used from any thread."""

    @property
    def floor(self) -> Floor: ...
    @property
    def settings(self) -> Settings: ...
    @property
    def state_folder(self) -> Path: ...
    @property
    def shop_editor(self) -> ShopFileEditor: ...
    @property
    def busy(self) -> bool: ...
    def now(self) -> int: ...
    def submit(self, event: Callable[[Floor], Event], source: str = ...) -> Future[Ack]: ...


class OrderSync:
    """Previews and applies exports, one at a time. Its methods block, and any thread may call them."""

    def __init__(self, host: SyncHost) -> None:
        self._host = host
        self._lock = threading.Lock()

    def sync(
        self, data: bytes, name: str, options: TableOptions, *, missing: MissingOrders = "check", dry_run: bool = False
    ) -> SyncResult:
        """Sync the orders with a file's content, or with `dry_run` only say what that would do."""
        with self._lock:
            remembered = options.with_remembered(self._host.settings.tables.orders)
            export = read_export(data, name, remembered, self._host.floor)
            if export.error:
                faults = [_reject(row) for row in export.rows if row.fault]
                return SyncResult(build_sync_report(faults, error=export.error, notes=export.notes), export.columns)
            try:
                steps, warning = self._compare(export, missing)
            except InputError as error:
                return SyncResult(build_sync_report(error=str(error), notes=export.notes), export.columns)
            if dry_run:
                outcomes = [step.outcome for step in steps]
            else:
                outcomes = list(self._apply(steps))
                export.notes += self.remember_format(options)["notes"]
            report = build_sync_report(outcomes, applied=not dry_run, warning=warning, notes=export.notes)
            return SyncResult(report, export.columns)

    def remember_format(self, options: TableOptions) -> SyncReport:
        """Save the options' column mapping in the shop file. The report's note says whether that has worked."""
        if not (options.columns or options.priorities):
            return build_sync_report()
        host = self._host
        try:
            host.shop_editor.edit(
                None, lambda text: remember_table_format(text, "orders", options), host.floor, host.now()
            )
        except InputError as error:
            return build_sync_report(notes=[f"the daemon cannot remember how to read such files: {error}"])
        return build_sync_report(applied=True, notes=["the daemon's shop file now says how to read such files"])

    def _compare(self, export: ExportFile, policy: MissingOrders) -> tuple[list[SyncStep], str | None]:
        """Return the steps that make the order book agree with the export, and a warning if it may be cut off.

        Raise InputError if it looks older than the last one.
        """
        floor = self._host.floor
        steps = list(self._compare_rows(floor, export.rows))
        if policy == "keep":
            return steps, None
        missing = find_missing_orders(floor, {row.order_id for row in export.rows})
        listed = [row.order for row in export.rows if row.order]
        sign = explain_doubt(floor, listed, missing, lacks_line_end=export.may_end_early) if policy == "check" else None
        if sign is None:
            return [*steps, *map(handle_missing_order, missing)], None
        if any(step.outcome["effect"] == "returned" for step in steps):
            raise InputError(
                f"{export.name} looks older than the last file: {sign}, and it lists orders that have gone since; "
                f"{OVERRIDE_ADVICE}"
            )

        doubtful_row = export.rows[-1].number if export.may_end_early else None
        for index, (outcome, make_event) in enumerate(steps):
            if make_event and (outcome["effect"] == "cancelled" or outcome["row"] == doubtful_row):
                steps[index] = SyncStep(build_outcome(outcome["row"], outcome["order_id"], "kept"))
        steps += [SyncStep(build_outcome(None, order.id, "kept")) for order in missing]
        return steps, f"{export.name} may be cut off, so it cancels nothing: {sign}; {OVERRIDE_ADVICE}"

    def _compare_rows(self, floor: Floor, rows: Sequence[OrderRow]) -> Iterator[SyncStep]:
        # The journal is read after the floor, so an order that is being forgotten is in at least one of the two.
        with JournalReader(self._host.state_folder / JOURNAL_FILE) as journal:
            for batch in batched(rows, ROWS_PER_TURN, strict=False):
                IdleWait(self._host, MAX_YIELD_S).wait()
                for row in batch:
                    if row.order is None:
                        yield SyncStep(_reject(row))
                        continue
                    order_id = row.order.order_id
                    forgotten = None if order_id in floor.orders else journal.forgotten_order(order_id)
                    if forgotten and forgotten.order is None:
                        yield SyncStep(build_outcome(row.number, order_id, "skipped", note=_CLOSED_LONG_AGO))
                    else:
                        yield compare_row(floor, row.number, row.order, forgotten and forgotten.order, self._host.now())

    def _apply(self, steps: Sequence[SyncStep]) -> Iterator[SyncRow]:
        """Submit the steps' events, and yield each outcome as the daemon's answer leaves it."""
        for batch in batched(steps, ROWS_PER_TURN, strict=False):
            answers = [step.make_event and self._host.submit(step.make_event, "sync") for step in batch]
            for step, answer in zip(batch, answers, strict=True):
                yield self._settle(step.outcome, answer) if answer else step.outcome

    def _settle(self, outcome: SyncRow, answer: Future[Ack]) -> SyncRow:
        try:
            ack = answer.result(ACK_TIMEOUT_S)
        except TimeoutError:
            raise InputError("the daemon cannot store the orders just now; sync the file again to finish") from None
        row = outcome["row"]
        order_id = outcome["order_id"]
        if ack["status"] == "rejected":
            return build_outcome(row, order_id, "rejected", error=ack["error"])
        if ack["status"] == "duplicate":
            return build_outcome(row, order_id, "skipped", note=_CLOSED_LONG_AGO)
        order = self._host.floor.orders.get(order_id or "")
        if outcome["effect"] == "missing_cancelled" and order and not order.cancelled:
            return outcome | {"effect": "missing_started"}
        return outcome


def _reject(row: OrderRow) -> SyncRow:
    return build_outcome(row.number, row.order_id, "rejected", error=row.fault_within_row)
