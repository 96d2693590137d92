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
    from flowdispatch.adapters.asyncapi import document
    from flowdispatch.adapters.schemas import schema_of
    from flowdispatch.adapters.shopfile import read_shop_file
    from flowdispatch.shop.errors import InputError

    if name is not None and shop:
        raise InputError("--shop: goes with the AsyncAPI document only; leave out the name")
    print(json.dumps(document(read_shop_file(shop) if shop else None) if name is None else schema_of(name), indent=2))
