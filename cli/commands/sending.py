"""Gives a file of orders to a daemon, row by row or as a sync, and prints the outcome."""

import json
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from ...adapters.broker.topics import Topics
from ...adapters.export.sync_text import format_sync_report
from ...adapters.files.text import NoteCallback, escape_control_characters, ignore_note
from ...adapters.mqtt.blocking_client import BrokerError
from ...adapters.mqtt.order_sender import OrderSender
from ...adapters.tables.orders import UNKNOWN_SHOP, OrderRow, ShopOutline, parse_order_rows, read_order_table
from ...adapters.tables.table import TableOptions
from ...shop.errors import InputError
from ...shop.messages.sync import MissingOrders, build_sync_report, needs_attention
from ...shop.model import Shop
from ...shop.settings.tables import TableFormat
from ..order_batch import OrderBatch, RowStatus, count_by_status
from ..render.order_batch import format_outcomes
from ..sync_requests import build_format_request, build_sync_request
from .daemon_address import DaemonAddress
from .process import EXIT_BAD_INPUT, EXIT_FAILURE, EXIT_INTERRUPTED, print_note

REMEMBER_TIMEOUT_S = 5
EXIT_INCOMPLETE = 3


@dataclass(frozen=True)
class SendArguments:
    """The file, where it goes, and the options that both ways of sending it share."""

    file: Path
    data: bytes
    table_options: TableOptions
    address: DaemonAddress
    timeout_s: float
    dry_run: bool
    print_json: bool


def send_for_sync(given: SendArguments, missing: MissingOrders) -> int:
    """Have the daemon sync its orders with the file, print its report, and return the exit code."""
    request = build_sync_request(given.file, given.data, given.table_options, missing, dry_run=given.dry_run)
    endpoint = given.address.endpoint
    prefix = given.address.prefix
    sender = OrderSender(endpoint, given.timeout_s, print_note)
    try:
        topics = Topics(prefix) if prefix else sender.find_daemon(None).topics
        prefix = topics.prefix
        report = sender.request_sync(topics, request)
    except BrokerError as error:
        failure = build_sync_report(error=f"{endpoint}: {error}")
        if given.print_json:
            print(json.dumps({"broker": str(endpoint), "prefix": prefix, **failure}))
        print(f"error: {failure['error']}", file=sys.stderr)
        return EXIT_INCOMPLETE

    for note in report["notes"]:
        print_note(escape_control_characters(note))
    if given.print_json:
        print(json.dumps({"broker": str(endpoint), "prefix": prefix, **report}))
    else:
        print("\n".join(format_sync_report(report)), flush=True)
    for label, text in ("warning", report["warning"]), ("error", report["error"]):
        if text:
            print(f"{label}: {escape_control_characters(text)}", file=sys.stderr)
    if report["error"]:
        return EXIT_BAD_INPUT
    return EXIT_FAILURE if needs_attention(report) else 0


def send_rows(given: SendArguments, *, again: bool) -> int:
    """Send each row as an order message, print the outcomes, and return the exit code."""
    shop = given.address.shop
    endpoint = given.address.endpoint
    prefix = given.address.prefix
    # The file is parsed now, so that an unusable one is reported without waiting for a daemon. Without a shop file it
    # is parsed again once the daemon has described its shop. The first notes are held back, so that none shows twice.
    held_notes: list[str] = []
    if shop:
        rows = _parse_rows(given, shop, given.address.settings.tables.orders, print_note)
    else:
        rows = _parse_rows_without_shop(given, held_notes.append)
    sender = (
        OrderSender(endpoint, 0, ignore_note) if given.dry_run else OrderSender(endpoint, given.timeout_s, print_note)
    )
    batch = OrderBatch(rows, again=again)

    failure = None
    interrupted = False
    try:
        with _sigterm_as_interrupt():
            if shop is None:
                daemon = sender.find_daemon(prefix)
                prefix = daemon.topics.prefix
                held_notes.clear()
                batch = OrderBatch(_parse_rows(given, daemon.outline, daemon.order_format, print_note), again=again)
            if prefix and not given.dry_run:
                batch.send(sender, Topics(prefix))
                _remember_format(given, Topics(prefix))
    except BrokerError as error:
        if given.dry_run:
            held_notes.append(
                f"the products are not checked, for which --shop or a daemon is needed: {endpoint}: {error}"
            )
        else:
            failure = f"{endpoint}: {error}"
    except KeyboardInterrupt:
        failure = "interrupted"
        interrupted = True
    for text in held_notes:
        print_note(text)

    outcomes = batch.outcomes(None if given.dry_run else sender)
    counts = count_by_status(outcomes)
    if given.print_json:
        report = {"broker": str(endpoint), "prefix": prefix, "error": failure, "counts": counts, "rows": outcomes}
        print(json.dumps(report))
    else:
        destination = f"to {prefix} on {endpoint}" if prefix else None
        print("\n".join(format_outcomes(outcomes, "dry run" if given.dry_run else destination)), flush=True)
    if failure:
        print(f"error: {failure}", file=sys.stderr)
    return EXIT_INTERRUPTED if interrupted else _exit_code(counts)


@contextmanager
def _sigterm_as_interrupt() -> Iterator[None]:
    """Make SIGTERM act like Ctrl-C in the block, so that the outcomes so far are still reported."""
    previous_handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous_handler)


def _parse_rows(
    given: SendArguments, shop: Shop | ShopOutline, remembered: TableFormat, note: NoteCallback
) -> list[OrderRow]:
    """Return the rows of a table of orders, including the invalid ones. Raise `InputError` if there are none."""
    table = read_order_table(given.data, str(given.file), shop, given.table_options.with_remembered(remembered), note)
    rows = list(parse_order_rows(table, shop, note))
    if not rows:
        raise InputError(f"{given.file}: no orders below the header")
    return rows


def _parse_rows_without_shop(given: SendArguments, note: NoteCallback) -> list[OrderRow]:
    """Do `_parse_rows` for any shop. If that fails, try the mapping of a daemon that is there right now."""
    try:
        return _parse_rows(given, UNKNOWN_SHOP, TableFormat(), note)
    except InputError as fault:
        try:
            daemon = OrderSender(given.address.endpoint, 0, ignore_note).find_daemon(given.address.prefix)
        except BrokerError, InputError:
            raise fault from None
    return _parse_rows(given, UNKNOWN_SHOP, daemon.order_format, note)


def _remember_format(given: SendArguments, topics: Topics) -> None:
    """Have the daemon remember the column mapping, if there is one. The rows are stored whether or not that works."""
    if given.table_options.columns or given.table_options.priorities:
        sender = OrderSender(given.address.endpoint, REMEMBER_TIMEOUT_S, ignore_note)
        try:
            notes = sender.request_sync(topics, build_format_request(given.table_options))["notes"]
        except BrokerError as error:
            notes = [f"the daemon does not remember how to read such files: {error}"]
        for note in notes:
            print_note(note)


def _exit_code(counts: dict[RowStatus, int]) -> int:
    if counts["unconfirmed"] or counts["unsent"]:
        return EXIT_INCOMPLETE
    return EXIT_FAILURE if counts["rejected"] else 0
