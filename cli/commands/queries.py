"""`flowdispatch risk`, `promise`, `why`, `master` and `drift`."""

from pathlib import Path
from typing import Annotated
from urllib.parse import quote

import typer

from .options import note
from .query_options import DaemonQueryOptions, QueryOptions, query_command


@query_command
def risk(whom: QueryOptions) -> None:
    """Show each open order's chance of being on time, and the dates by which it is 50% and 90% sure to end."""
    from ..render.queries import print_risk

    with whom.source() as source:
        whom.show(source.risk(), print_risk)


@query_command
def promise(
    whom: QueryOptions,
    product: Annotated[str, typer.Argument(metavar="PRODUCT")],
    quantity: Annotated[float, typer.Argument(metavar="QUANTITY")],
    due: Annotated[str | None, typer.Option(metavar="TIME", help="Also tell what this date would cost.")] = None,
    release: Annotated[str | None, typer.Option(metavar="TIME", help="Work cannot begin before this.")] = None,
    priority: Annotated[int, typer.Option(metavar="N", help="The order's; higher wins.")] = 0,
) -> None:
    """Tell the earliest date for a new order that makes no other late. It changes nothing."""
    from ..render.queries import print_promise

    asked = {"product": product, "quantity": quantity, "due": due, "release": release, "priority": priority}
    with whom.source() as source:
        whom.show(source.promise(asked), print_promise)


@query_command
def why(
    whom: QueryOptions,
    order_ids: Annotated[list[str] | None, typer.Argument(metavar="[ORDER]...", help="Default: the late ones.")] = None,
    limit: Annotated[int, typer.Option(min=1, max=200, metavar="N", help="Of the late ones, so many.")] = 20,
) -> None:
    """Tell why orders are late: for named ones, the whole chain of waits."""
    from ..render.queries import print_chains, print_late

    with whom.source() as source:
        whom.show(source.why(order_ids or (), limit), print_chains if order_ids else print_late)


@query_command
def master(
    whom: QueryOptions,
    weeks: Annotated[
        int | None, typer.Option(min=1, max=260, metavar="N", help="Default: as far as the plan reaches.")
    ] = None,
    export: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Write it: .csv or .xlsx.", rich_help_panel="Output")
    ] = None,
) -> None:
    """Show the master schedule: week by week, the quantity of each product and each stage's load."""
    from ...adapters.files.saving import save_file
    from ..output_files import check_output_files
    from ..render.queries import print_master

    paths = check_output_files([each for each in (whom.orders, whom.shop) if each], export=export)["export"]
    with whom.source() as source:
        schedule = source.master(weeks)
    for path in paths:
        from ...adapters.export.master_schedule import export_master_schedule

        save_file(path, export_master_schedule(schedule, path.suffix.lower()))
        note(f"wrote {path}")
    whom.show(schedule, print_master)


@query_command
def drift(
    whom: DaemonQueryOptions,
    finding: Annotated[str | None, typer.Argument(metavar="[ID]", help="Show the evidence for this one.")] = None,
    accept: Annotated[
        list[str] | None,
        typer.Option(metavar="ID", help="Write this proposal into the shop file and put it in force; or all."),
    ] = None,
) -> None:
    """Show where the machines' reports differ from the standard times and failure rates, and accept new ones."""
    from ...shop.errors import InputError
    from ..render.queries import print_accepted, print_drift, print_evidence

    if finding is not None and accept:
        raise InputError("give an ID to see its evidence, or --accept ID, but not both")
    client = whom.daemon().client
    if finding:
        whom.show(client.fetch_json(f"/api/drift/{quote(finding, safe='', errors='replace')}"), print_evidence)
    elif accept:
        chosen = [{"id": name} for name in dict.fromkeys(accept)]
        if "all" in accept:
            chosen = [each for each in client.fetch_json("/api/drift")["findings"] if each["changes"]]
        accepted = client.fetch_json("/api/drift/accept", {"findings": chosen}) if chosen else {"accepted": []}
        whom.show(accepted, lambda answer: print_accepted(answer["accepted"]))
    else:
        whom.show(client.fetch_json("/api/drift"), print_drift)
