"""The commands that ask about a plan: `flowdispatch risk`, `promise`, `why`, `master` and `drift`."""

from pathlib import Path
from typing import Annotated
from urllib.parse import quote

import typer

from .options import OUTPUT_PANEL, argument, option
from .process import print_note
from .query_options import DaemonQueryOptions, QueryOptions, query_command
lazy from ...adapters.export.master_schedule import export_master_schedule
lazy from ...adapters.files.saving import save_file
lazy from ...shop.errors import InputError
lazy from ..output_files import check_output_files
lazy from ..render.drift import print_accepted, print_drift, print_evidence
lazy from ..render.queries import print_late_orders, print_master_schedule, print_promise, print_risk, print_wait_chains


@query_command
def risk(query: QueryOptions) -> None:
    """Show each open order's chance of being on time, and the dates by which it is 50% and 90% sure to finish."""
    with query.open_source() as source:
        query.print_answer(source.risk(), print_risk)


@query_command
def promise(
    query: QueryOptions,
    product: Annotated[str, argument("PRODUCT", "Name the product of the new order.")],
    quantity: Annotated[float, argument("QUANTITY", "Give the quantity of the new order.")],
    due: Annotated[
        str | None, option("--due", "TIME", "Also show how meeting this due date would affect the other orders.")
    ] = None,
    release: Annotated[
        str | None, option("--release", "TIME", "Assume that work on the order cannot start before this time.")
    ] = None,
    priority: Annotated[
        int, option("--priority", "N", "Set the order's priority. A higher number is more urgent. The default is 0.")
    ] = 0,
) -> None:
    """Find the earliest date for a new order that makes no other order late. This changes nothing."""
    question = {"product": product, "quantity": quantity, "due": due, "release": release, "priority": priority}
    with query.open_source() as source:
        query.print_answer(source.promise(question), print_promise)


@query_command
def why(
    query: QueryOptions,
    order_ids: Annotated[
        list[str] | None,
        argument("[ORDER]...", "Show every wait of these orders. By default, each late order gets a short summary."),
    ] = None,
    limit: Annotated[int, typer.Option(min=1, max=200, metavar="N", help="Show at most N late orders.")] = 20,
) -> None:
    """Explain why orders are late."""
    with query.open_source() as source:
        answer = source.why(order_ids or (), limit)
        query.print_answer(answer, print_wait_chains if order_ids else print_late_orders)


@query_command
def master(
    query: QueryOptions,
    weeks: Annotated[
        int | None,
        typer.Option(min=1, max=260, metavar="N", help="Show N weeks. By default, the whole plan is shown."),
    ] = None,
    export: Annotated[
        list[Path] | None, option("--export", "FILE", "Write the schedule to this .csv or .xlsx file.", OUTPUT_PANEL)
    ] = None,
) -> None:
    """Show the master schedule: the quantity of each product and the load of each stage, week by week."""
    inputs = [path for path in (query.orders, query.shop_file) if path]
    outputs = check_output_files(inputs, export=export)
    with query.open_source() as source:
        schedule = source.master(weeks)
    for path in outputs["export"]:
        save_file(path, export_master_schedule(schedule, path.suffix.lower()))
        print_note(f"wrote {path}")
    query.print_answer(schedule, print_master_schedule)


@query_command
def drift(
    query: DaemonQueryOptions,
    finding_id: Annotated[str | None, argument("[ID]", "Show the evidence for the finding with this id.")] = None,
    accept: Annotated[
        list[str] | None,
        option(
            "--accept",
            "ID",
            "Write the proposed values of this finding into the shop file, and make the daemon use them. "
            "With all, accept every proposal.",
        ),
    ] = None,
) -> None:
    """Show where the machines' reports differ from the standard times and failure rates, and propose new values."""
    if finding_id is not None and accept:
        raise InputError("give an ID to see its evidence, or --accept ID, but not both")
    client = query.connect_to_daemon().client
    if finding_id:
        evidence = client.fetch_json(f"/api/drift/{quote(finding_id, safe='', errors='replace')}")
        query.print_answer(evidence, print_evidence)
    elif accept:
        if "all" in accept:
            findings = [finding for finding in client.fetch_json("/api/drift")["findings"] if finding["changes"]]
        else:
            findings = [{"id": accepted_id} for accepted_id in dict.fromkeys(accept)]
        response = client.fetch_json("/api/drift/accept", {"findings": findings}) if findings else {"accepted": []}
        query.print_answer(response, lambda answer: print_accepted(answer["accepted"]))
    else:
        query.print_answer(client.fetch_json("/api/drift"), print_drift)
