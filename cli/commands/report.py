"""`flowdispatch report`: shows past production, and finds past orders, from the journal."""

import json
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal

from .options import ShopForJournal, StateFolder, find_journal, option
lazy from ...adapters.export.charts import render_chart
lazy from ...adapters.export.production_chart import draw_production_report
lazy from ...adapters.export.production_report import export_production_report
lazy from ...adapters.files.saving import CHART_SUFFIXES, SHEET_SUFFIXES, check_output_path, save_file
lazy from ...adapters.journal.backups import is_backup_or_empty
lazy from ...adapters.journal.reader import JournalReader
lazy from ...daemon.persistence.replay import JournalReplay
lazy from ...daemon.queries.order_archive import OrderArchive
lazy from ...daemon.queries.production_history import ProductionHistory
lazy from ...shop.errors import InputError
lazy from ...shop.messages.production import ProductionReport, ReportQuery, parse_day
lazy from ..render.order_record import print_record, print_search
lazy from ..render.production_report import print_report

MAX_FOUND_ORDERS = 1000
_ORDERS_PANEL = "Orders"


def report(
    first_day: Annotated[
        str | None,
        option("--from", "DATE", "Begin with this day, such as 2027-03-01. The default is six days before the last."),
    ] = None,
    last_day: Annotated[str | None, option("--to", "DATE", "End with this day. The default is today.")] = None,
    by: Annotated[
        Literal["day", "shift"] | None, option("--by", "day|shift", "Divide the report so. The default is by day.")
    ] = None,
    print_json: Annotated[bool, option("--json", None, "Print the result as one JSON object instead of text.")] = False,
    export: Annotated[
        list[Path] | None,
        option("--export", "FILE", "Save the tables as .csv or .xlsx, or the charts as .svg or .png. May be repeated."),
    ] = None,
    find: Annotated[
        str | None,
        option(
            "--find", "TEXT", "List the orders with this in their id, product, customer or reference.", _ORDERS_PANEL
        ),
    ] = None,
    order: Annotated[
        str | None, option("--order", "ID", "Show this order's dates, steps and events.", _ORDERS_PANEL)
    ] = None,
    state: StateFolder = None,
    shop_file: ShopForJournal = None,
) -> None:
    """Show output, on-time delivery, scrap, downtime and schedule adherence, by day or shift.

    It also finds past orders. To read a backup instead of the journal, give the backup's file as --state.
    """
    asks_for_figures = any(value is not None for value in (first_day, last_day, by, export))
    if sum([find is not None, order is not None, asks_for_figures]) > 1:
        raise InputError("--find and --order go only with --json, --state and --shop")
    query = ReportQuery(parse_day(first_day, "--from"), parse_day(last_day, "--to"), by or "day")
    if query.first_day and query.last_day and query.last_day < query.first_day:
        raise InputError(f"--to: {query.last_day} is before --from, {query.first_day}")
    journal = find_journal(state, shop_file)
    if find is None and order is None:
        _show_production(journal, query, export or (), print_json=print_json)
    else:
        _show_orders(journal, find, order, print_json=print_json)


def _show_production(journal: Path, query: ReportQuery, exports: Sequence[Path], *, print_json: bool) -> None:
    for path in exports:
        try:
            check_output_path(path, (*SHEET_SUFFIXES, *CHART_SUFFIXES), [journal])
        except InputError as error:
            raise InputError(f"--export: {error}") from None
    result = _read_report(journal, query)
    for path in exports:
        save_file(path, _render_file(result, path.suffix.lower()))
    if print_json:
        print(json.dumps(result))
    else:
        print_report(result)


def _read_report(journal: Path, query: ReportQuery) -> ProductionReport:
    with JournalReader(journal) as reader:
        floor = JournalReplay.at(reader).floor
    if floor is None:
        raise InputError(f"{journal}: it holds no shop and no event")
    # A report reaches at least to the journal's end, and a backup knows nothing of the time since then.
    now = 0 if is_backup_or_empty(journal) else round(1000 * time.time())
    return ProductionHistory(journal, (query.by,)).report(query, now, floor.shop.zone)


def _render_file(result: ProductionReport, suffix: str) -> bytes:
    if suffix in SHEET_SUFFIXES:
        return export_production_report(result, suffix)
    return render_chart(
        lambda: draw_production_report(result), suffix, lambda note: print(f"note: {note}", file=sys.stderr)
    )


def _show_orders(journal: Path, text: str | None, order_id: str | None, *, print_json: bool) -> None:
    archive = OrderArchive(journal)
    if order_id is not None:
        record = archive.record(order_id)
        if print_json:
            print(json.dumps(record))
        else:
            print_record(record)
        return
    found = archive.search(text or "", MAX_FOUND_ORDERS)
    if print_json:
        print(json.dumps(found))
    else:
        print_search(found)
