"""`flowdispatch send`: give the orders in a file to a running daemon."""

import json
import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flowdispatch.daemon.commands import options
from flowdispatch.daemon.commands.options import Broker, BrokerOfShop, note

if TYPE_CHECKING:
    from flowdispatch.adapters.orders import OrderRow, Outline
    from flowdispatch.adapters.tables import TableOptions
    from flowdispatch.adapters.text import Note
    from flowdispatch.shop.model import Shop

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
    from flowdispatch.adapters.courier import Courier
    from flowdispatch.adapters.orders import ANY_SHOP
    from flowdispatch.adapters.tables import TableOptions
    from flowdispatch.adapters.text import read_bytes, unheard
    from flowdispatch.adapters.topics import Topics
    from flowdispatch.adapters.visit import BrokerFault
    from flowdispatch.daemon import send as sending
    from flowdispatch.shop.errors import InputError

    if not 0 < timeout <= LONGEST_WAIT:
        raise InputError(f"--timeout: should be above 0 and at most {LONGEST_WAIT} seconds, not {timeout:g}")
    if file.suffix.lower() == ".toml":
        raise InputError(f"{file}: this is a shop file; give a table of orders, and the shop file with --shop")
    model, endpoint, prefix = options.daemon_address(shop, broker, prefix)
    data, table = read_bytes(file), TableOptions(decimal, date_order, encoding, sheet)
    # What is wrong with the file as a whole is told without waiting for a daemon.
    notes: list[str] = []
    rows = _rows(data, file, model or ANY_SHOP, table, note if model else notes.append)
    courier = Courier(endpoint, 0 if dry_run else timeout, unheard if dry_run else note)
    consignment, fault, interrupted = sending.Consignment(rows, again=again), None, False
    on_sigterm = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        if model is None:
            topics, outline = courier.find(prefix)
            prefix, notes = topics.prefix, []
            consignment = sending.Consignment(_rows(data, file, outline, table, note), again=again)
        if prefix and not dry_run:
            consignment.send(courier, Topics(prefix))
    except BrokerFault as error:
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
        summary = {"broker": str(endpoint), "prefix": prefix, "error": fault, "counts": sending.counts(outcomes)}
        print(json.dumps(summary | {"rows": outcomes}))
    else:
        target = "dry run" if dry_run else f"to {prefix} on {endpoint}" if prefix else None
        print("\n".join(sending.report(outcomes, target)), flush=True)
    if fault:
        print(f"error: {fault}", file=sys.stderr)
    raise typer.Exit(130 if interrupted else sending.exit_status(outcomes))


def _rows(data: bytes, file: Path, shop: "Shop | Outline", table: "TableOptions", tell: "Note") -> list["OrderRow"]:
    from flowdispatch.adapters.orders import order_rows, order_table
    from flowdispatch.shop.errors import InputError

    if rows := list(order_rows(order_table(data, str(file), shop, table, tell), shop, tell)):
        return rows
    raise InputError(f"{file}: no orders below the header")
