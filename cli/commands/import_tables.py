"""`flowdispatch import`: turns tables of routings and machines into a shop file."""

import gc
import shlex
import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from . import options
from .options import argument, option
from .process import print_note
lazy from ...adapters.files.saving import save_file, save_new_file
lazy from ...adapters.files.text import decode_text, encode_as_before, escape_control_characters, read_input_file
lazy from ...adapters.shop_file.table_import import ImportResult, ShopTableKind, TableFile, import_tables
lazy from ...adapters.shop_file.toml_editing import TomlDocument
lazy from ...adapters.tables.columns import IGNORE
lazy from ...adapters.tables.machine_table import MACHINE_FIELDS
lazy from ...adapters.tables.routing_columns import ROUTING_FIELDS
lazy from ...adapters.tables.table import TableOptions, parse_column_mapping
lazy from ...shop.errors import InputError, describe_unknown, quote_value
lazy from ..examples import packaged_file

_MAX_CHANGES_SHOWN = 20
"""How many changes of each kind and effect are printed, except in a dry run."""


def import_(
    routings: Annotated[
        Path, argument("ROUTINGS", "Read this CSV or xlsx file, which has a row for each step of each product.")
    ],
    machines: Annotated[
        Path | None, option("--machines", "FILE", "Read the machines and their stages from this CSV or xlsx file.")
    ] = None,
    shop_file: Annotated[
        Path, option("--shop", "SHOP.toml", "Create or update this shop file. The default is shop.toml.")
    ] = Path("shop.toml"),
    dry_run: Annotated[bool, option("--dry-run", None, "List every change, and write nothing.")] = False,
    columns: options.Columns = None,
    decimal: options.DecimalMark = None,
    encoding: options.Encoding = None,
    sheet: options.Sheet = None,
) -> None:
    """Create or update a shop file from a table of routings and a table of machines."""
    table_options = TableOptions(decimal=decimal, encoding=encoding, sheet=sheet, columns=parse_column_mapping(columns))
    files = _read_files(routings, machines, table_options)
    exists = shop_file.exists()
    old_data = read_input_file(shop_file) if exists else _make_empty_shop_file(shop_file.stem)
    old_text, _ = decode_text(old_data, str(shop_file))
    # A large table makes millions of objects that all stay in use, so looking for garbage among them only costs time.
    gc.disable()
    try:
        result = import_tables(old_text, str(shop_file), files)
    finally:
        gc.enable()
    faults = [*_find_unused_mappings(table_options, result), *result.faults]
    for report in result.reports.values():
        for note in report.notes:
            print_note(note)
        for warning in report.warnings:
            print(f"warning: {warning}", file=sys.stderr)
    if faults:
        raise InputError("\n".join(faults))

    new_data = old_data if result.text == old_text else encode_as_before(result.text, old_data, str(shop_file))
    if dry_run:
        outcome = f"This was a dry run, so {shop_file} is not written."
    elif not exists:
        save_new_file(shop_file, new_data)
        outcome = f"Wrote {shop_file}. Set its name, time zone and shifts. Next:\n"
        outcome += f"  flowdispatch run {shlex.quote(str(shop_file))}"
    elif new_data == old_data:
        outcome = f"Nothing changes in {shop_file}."
    elif read_input_file(shop_file) != old_data:
        raise InputError(f"{shop_file}: it was changed during the import, so nothing was written; import again")
    else:
        save_file(shop_file, new_data)
        outcome = f"Updated {shop_file}. If the daemon is running, reload the file there."
    _print_changes(result, limit=None if dry_run else _MAX_CHANGES_SHOWN)
    print(outcome)


def _read_files(routings: Path, machines: Path | None, chosen: TableOptions) -> dict[ShopTableKind, TableFile]:
    """Read the files, and give each the part of the mapping that names its fields. `--sheet` is for the routings."""
    known = dict.fromkeys((*ROUTING_FIELDS, *(MACHINE_FIELDS if machines else ()), IGNORE))
    for title, field in chosen.columns.items():
        if field not in known:
            raise InputError(f"--column {quote_value(title)}: {describe_unknown('field', field, known)}")

    def read(path: Path, fields: tuple[str, ...], sheet: str | None) -> TableFile:
        columns = {title: field for title, field in chosen.columns.items() if field in (*fields, IGNORE)}
        return TableFile(read_input_file(path), str(path), replace(chosen, columns=columns, sheet=sheet))

    files: dict[ShopTableKind, TableFile] = {"routings": read(routings, ROUTING_FIELDS, chosen.sheet)}
    if machines:
        files["machines"] = read(machines, MACHINE_FIELDS, None)
    return files


def _make_empty_shop_file(name: str) -> bytes:
    """Return the file that `init --empty` writes, for a shop of this name."""
    document = TomlDocument(packaged_file("empty.toml").read_text(encoding="utf-8"))
    document.data["name"] = name
    return document.as_string().encode()


def _find_unused_mappings(chosen: TableOptions, result: ImportResult) -> list[str]:
    """Return a fault for each `--column` that no table has used."""
    reports = result.reports.values()
    if not all(report.columns for report in reports):
        return []
    titles = [column["title"] for report in reports for column in report.columns]
    return [
        f"--column: the table with {quote_value(title)} has no field {field}"
        if title in titles
        else f"--column: {describe_unknown('column', title, titles)}"
        for title, field in chosen.columns.items()
        if not any(title in report.mapping for report in reports)
    ]


def _print_changes(result: ImportResult, limit: int | None) -> None:
    """Print the changes, at most `limit` of each kind and effect, and then their counts."""
    shown = result.changes if limit is None else result.first_changes(limit)
    for change in shown:
        print(escape_control_characters(f"{change.effect} {change.kind} {change.name}: {'; '.join(change.details)}"))
    if len(shown) < len(result.changes):
        print(f"and {len(result.changes) - len(shown):,} more")
    print("\n".join(result.summarise()))
