"""`flowdispatch send`: give the orders in a file to a running daemon."""

import json
import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from . import options
from .options import Broker, BrokerOfShop, note

if TYPE_CHECKING:
    from ...adapters.files.text import NoteCallback
    from ...adapters.tables.orders import OrderRow, ShopOutline
    from ...adapters.tables.table import TableOptions
    from ...shop.model import Shop

LONGEST_WAIT = 86_400


def send(
    file: Annotated[Path, typer.Argument(metavar="ORDERS", help="A table of orders: CSV or xlsx.")],
    broker: Broker = None,
    shop: BrokerOfShop = None,
    prefix: Annotated[
        str | None, typer.Option(metavar="P", help="The topics' prefix. Default: that of the daemon that is online.")
    ] = None,
    timeout: Annotated[float, typer.Option(metavar="SECONDS", help="Give up after so long with no answer.")] = 30,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Check the rows and send nothing.")] = False,
    again: Annotated[bool, typer.Option("--again", help="Also order anew what was finished and forgotten.")] = False,
    print_json: options.Json = False,
    decimal: options.Decimal = None,
    date_order: options.DateOrder = None,
    encoding: options.Encoding = None,
    sheet: options.Sheet = None,
) -> None:
    """Send the orders in a file to a running daemon, and report what became of each row.

    Exits with 1 if a row is rejected, with 2 if the file cannot be used, and with 3 if a row is not confirmed.
    """
    from ...adapters.files.text import ignore_note, read_input_file
    from ...adapters.mqtt.blocking_client import BrokerError
    from ...adapters.mqtt.order_sender import OrderSender
    from ...adapters.mqtt.topics import Topics
    from ...adapters.tables.orders import UNKNOWN_SHOP
    from ...adapters.tables.table import TableOptions
    from ...shop.errors import InputError
    from ..order_batch import OrderBatch, counts, exit_status, report

    if not 0 < timeout <= LONGEST_WAIT:
        raise InputError(f"--timeout: should be above 0 and at most {LONGEST_WAIT} seconds, not {timeout:g}")
    if file.suffix.lower() == ".toml":
        raise InputError(f"{file}: this is a shop file; give a table of orders, and the shop file with --shop")
    model, endpoint, prefix = options.daemon_address(shop, broker, prefix)
    data, table = read_input_file(file), TableOptions(decimal, date_order, encoding, sheet)
    # What is wrong with the file as a whole is told without waiting for a daemon.
    notes: list[str] = []
    rows = _rows(data, file, model or UNKNOWN_SHOP, table, note if model else notes.append)
    courier = OrderSender(endpoint, 0 if dry_run else timeout, ignore_note if dry_run else note)
    consignment, fault, interrupted = OrderBatch(rows, again=again), None, False
    on_sigterm = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        if model is None:
            topics, outline = courier.find_daemon(prefix)
            prefix, notes = topics.prefix, []
            consignment = OrderBatch(_rows(data, file, outline, table, note), again=again)
        if prefix and not dry_run:
            consignment.send(courier, Topics(prefix))
    except BrokerError as error:
        fault = f"{endpoint}: {error}"
    except KeyboardInterrupt:
        fault, interrupted = "interrupted", True
    finally:
        signal.signal(signal.SIGTERM, on_sigterm)
    if dry_run and fault and not interrupted:
        fault, notes = None, [*notes, f"the products are not checked, for which --shop or a daemon is needed: {fault}"]
    for text in notes:
        note(text)

    outcomes = consignment.outcomes(None if dry_run else courier)
    if print_json:
        summary = {"broker": str(endpoint), "prefix": prefix, "error": fault, "counts": counts(outcomes)}
        print(json.dumps(summary | {"rows": outcomes}))
    else:
        target = "dry run" if dry_run else f"to {prefix} on {endpoint}" if prefix else None
        print("\n".join(report(outcomes, target)), flush=True)
    if fault:
        print(f"error: {fault}", file=sys.stderr)
    raise typer.Exit(130 if interrupted else exit_status(outcomes))


def _rows(
    data: bytes, file: Path, shop: "Shop | ShopOutline", table: "TableOptions", tell: "NoteCallback"
) -> list["OrderRow"]:
    from ...adapters.tables.orders import parse_order_rows, read_order_table
    from ...shop.errors import InputError

    if rows := list(parse_order_rows(read_order_table(data, str(file), shop, table, tell), shop, tell)):
        return rows
    raise InputError(f"{file}: no orders below the header")
