"""`flowdispatch schema`: the messages and the shop file, described for programs."""

import json
from pathlib import Path
from typing import Annotated

import typer


def schema(
    name: Annotated[
        str | None,
        typer.Argument(
            metavar="[NAME]",
            help="A message (order, machine, progress, undo, planner, calendar, ack, dispatch, plan, order-status, "
            "alarm, status, daemon), or shop for the shop file.",
            show_default=False,
        ),
    ] = None,
    shop: Annotated[
        Path | None,
        typer.Option(metavar="SHOP.toml", help="Put this shop's prefix, machines and broker in the AsyncAPI document."),
    ] = None,
) -> None:
    """Print the AsyncAPI document with the JSON Schemas of all messages, or one JSON Schema by its name."""
    from ...adapters.export.asyncapi import build_asyncapi_document
    from ...adapters.export.schemas import build_schema
    from ...adapters.files.shop_file import read_shop_file
    from ...shop.errors import InputError

    if name is not None and shop:
        raise InputError("--shop: goes with the AsyncAPI document only; leave out the name")
    print(
        json.dumps(
            build_asyncapi_document(read_shop_file(shop) if shop else None) if name is None else build_schema(name),
            indent=2,
        )
    )
