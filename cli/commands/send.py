"""`flowdispatch send`: sends the orders in a file to a running daemon, or syncs its orders with the file."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from . import options
from .options import argument, option
lazy from ...adapters.files.text import read_input_file
lazy from ...adapters.tables.table import TableOptions, parse_column_mapping
lazy from ...shop.errors import InputError
lazy from .daemon_address import resolve_daemon_address
lazy from .sending import SendArguments, send_for_sync, send_rows

MAX_TIMEOUT_S = 86_400


def send(
    file: Annotated[Path, argument("ORDERS", "Send this table of orders, which is a CSV or xlsx file.")],
    sync: Annotated[
        bool, option("--sync", None, "Make the daemon's orders agree with the file, which is the ERP's whole export.")
    ] = False,
    missing: Annotated[
        Literal["check", "cancel", "keep"] | None,
        option(
            "--missing",
            None,
            "Say what --sync does with orders that the file lacks. The default, check, cancels them unless the file "
            "looks cut off.",
        ),
    ] = None,
    broker: options.Broker = None,
    shop_file: options.ShopForBroker = None,
    prefix: Annotated[
        str | None,
        option("--prefix", "P", "Use this topic prefix. The default is the prefix of the daemon that is online."),
    ] = None,
    timeout: Annotated[
        float, option("--timeout", "SECONDS", "Give up after this long without an answer. The default is 30.")
    ] = 30,
    dry_run: Annotated[bool, option("--dry-run", None, "Check the rows, but change nothing.")] = False,
    again: Annotated[
        bool, option("--again", None, "Also place orders again that the daemon has finished and no longer keeps.")
    ] = False,
    print_json: options.Json = False,
    columns: options.Columns = None,
    priorities: options.Priorities = None,
    decimal: options.DecimalMark = None,
    date_order: options.DateOrder = None,
    encoding: options.Encoding = None,
    sheet: options.Sheet = None,
) -> None:
    """Send the orders in a file to a running daemon, and report the outcome of each row.

    The exit code is 1 if a row is rejected, 2 if the file cannot be used, and 3 if a row is not confirmed.
    """
    if not 0 < timeout <= MAX_TIMEOUT_S:
        raise InputError(f"--timeout: should be above 0 and at most {MAX_TIMEOUT_S} seconds, not {timeout:g}")
    if file.suffix.lower() == ".toml":
        raise InputError(f"{file}: this is a shop file; give a table of orders, and the shop file with --shop")
    if missing and not sync:
        raise InputError("--missing goes only with --sync")
    if again and sync:
        raise InputError("--again does not go with --sync, which never places a finished order again")
    address = resolve_daemon_address(shop_file, broker, prefix)
    table_options = TableOptions(decimal, date_order, encoding, sheet, priorities, parse_column_mapping(columns))
    given = SendArguments(file, read_input_file(file), table_options, address, timeout, dry_run, print_json)
    raise typer.Exit(send_for_sync(given, missing or "check") if sync else send_rows(given, again=again))
