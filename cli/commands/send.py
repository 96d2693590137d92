"""`flowdispatch send`: sends the orders in a file to a running daemon."""

import json
import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from . import options
from .options import argument, option
from .process import EXIT_FAILURE, EXIT_INTERRUPTED, print_note

if TYPE_CHECKING:
    from ...adapters.files.text import NoteCallback
    from ...adapters.tables.orders import OrderRow, ShopOutline
    from ...adapters.tables.table import TableOptions
    from ...shop.model import Shop
    from ..order_batch import RowStatus

MAX_TIMEOUT_S = 86_400
EXIT_INCOMPLETE = 3


def send(
    file: Annotated[Path, argument("ORDERS", "Send this table of orders, which is a CSV or xlsx file.")],
    broker: options.Broker = None,
    shop_file: options.ShopForBroker = None,
    prefix: Annotated[
        str | None,
        option("--prefix", "P", "Use this topic prefix. The default is the prefix of the daemon that is online."),
    ] = None,
    timeout: Annotated[
        float, option("--timeout", "SECONDS", "Give up after this long without an answer. The default is 30.")
    ] = 30,
    dry_run: Annotated[bool, option("--dry-run", None, "Check the rows, but send nothing.")] = False,
    again: Annotated[
        bool, option("--again", None, "Also place orders again that the daemon has finished and no longer keeps.")
    ] = False,
    print_json: options.Json = False,
    decimal: options.DecimalMark = None,
    date_order: options.DateOrder = None,
    encoding: options.Encoding = None,
    sheet: options.Sheet = None,
) -> None:
    """Send the orders in a file to a running daemon, and report the outcome of each row.

    The exit code is 1 if a row is rejected, 2 if the file cannot be used, and 3 if a row is not confirmed.
    """
    from ...adapters.broker.topics import Topics
    from ...adapters.files.text import ignore_note, read_input_file
    from ...adapters.mqtt.blocking_client import BrokerError
    from ...adapters.mqtt.order_sender import OrderSender
    from ...adapters.tables.orders import UNKNOWN_SHOP
    from ...adapters.tables.table import TableOptions
    from ...shop.errors import InputError
    from ..order_batch import OrderBatch, count_by_status
    from ..render.order_batch import format_outcomes

    if not 0 < timeout <= MAX_TIMEOUT_S:
        raise InputError(f"--timeout: should be above 0 and at most {MAX_TIMEOUT_S} seconds, not {timeout:g}")
    if file.suffix.lower() == ".toml":
        raise InputError(f"{file}: this is a shop file; give a table of orders, and the shop file with --shop")
    shop, endpoint, prefix = options.resolve_daemon_address(shop_file, broker, prefix)
    data = read_input_file(file)
    table_options = TableOptions(decimal, date_order, encoding, sheet)

    # The file is parsed now, so that an unusable one is reported without waiting for a daemon. Without a shop file it
    # is parsed again once the daemon has described its shop. The first notes are held back, so that none shows twice.
    held_notes: list[str] = []
    rows = _parse_rows(data, file, shop or UNKNOWN_SHOP, table_options, print_note if shop else held_notes.append)
    sender = OrderSender(endpoint, 0, ignore_note) if dry_run else OrderSender(endpoint, timeout, print_note)
    batch = OrderBatch(rows, again=again)

    failure = None
    interrupted = False
    # SIGTERM acts like Ctrl-C here, so that the outcomes so far are still reported.
    previous_handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        if shop is None:
            topics, shop_outline = sender.find_daemon(prefix)
            prefix = topics.prefix
            held_notes.clear()
            batch = OrderBatch(_parse_rows(data, file, shop_outline, table_options, print_note), again=again)
        if prefix and not dry_run:
            batch.send(sender, Topics(prefix))
    except BrokerError as error:
        if dry_run:
            held_notes.append(
                f"the products are not checked, for which --shop or a daemon is needed: {endpoint}: {error}"
            )
        else:
            failure = f"{endpoint}: {error}"
    except KeyboardInterrupt:
        failure = "interrupted"
        interrupted = True
    finally:
        signal.signal(signal.SIGTERM, previous_handler)
    for text in held_notes:
        print_note(text)

    outcomes = batch.outcomes(None if dry_run else sender)
    counts = count_by_status(outcomes)
    if print_json:
        report = {"broker": str(endpoint), "prefix": prefix, "error": failure, "counts": counts, "rows": outcomes}
        print(json.dumps(report))
    else:
        destination = f"to {prefix} on {endpoint}" if prefix else None
        print("\n".join(format_outcomes(outcomes, "dry run" if dry_run else destination)), flush=True)
    if failure:
        print(f"error: {failure}", file=sys.stderr)
    raise typer.Exit(EXIT_INTERRUPTED if interrupted else _exit_code(counts))


def _parse_rows(
    data: bytes, file: Path, shop: Shop | ShopOutline, table_options: TableOptions, note: NoteCallback
) -> list[OrderRow]:
    """Return the rows of a table of orders, including the invalid ones. Raise `InputError` if there are none."""
    from ...adapters.tables.orders import parse_order_rows, read_order_table
    from ...shop.errors import InputError

    table = read_order_table(data, str(file), shop, table_options, note)
    rows = list(parse_order_rows(table, shop, note))
    if not rows:
        raise InputError(f"{file}: no orders below the header")
    return rows


def _exit_code(counts: dict[RowStatus, int]) -> int:
    if counts["unconfirmed"] or counts["unsent"]:
        return EXIT_INCOMPLETE
    return EXIT_FAILURE if counts["rejected"] else 0
