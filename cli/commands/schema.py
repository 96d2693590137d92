"""`flowdispatch schema`: prints machine-readable descriptions of the messages and the shop file."""

import json
from pathlib import Path
from typing import Annotated

from .options import argument, option
lazy from ...adapters.export.asyncapi import build_asyncapi_document
lazy from ...adapters.export.schemas import build_schema
lazy from ...adapters.shop_file.reader import read_shop_file
lazy from ...shop.errors import InputError


def schema(
    name: Annotated[
        str | None,
        argument(
            "[NAME]",
            "Print only the JSON Schema of this message: order, machine, progress, undo, planner, calendar, ack, "
            "dispatch, plan, order-status, alarm, status or daemon. With shop, print the schema of the shop file.",
        ),
    ] = None,
    shop_file: Annotated[
        Path | None,
        option("--shop", "SHOP.toml", "Put this shop's topic prefix, machines and broker in the AsyncAPI document."),
    ] = None,
) -> None:
    """Print the AsyncAPI document that describes all messages, or one JSON Schema."""
    if name is None:
        document = build_asyncapi_document(read_shop_file(shop_file) if shop_file else None)
    elif shop_file:
        raise InputError("--shop: goes with the AsyncAPI document only; leave out the name")
    else:
        document = build_schema(name)
    print(json.dumps(document, indent=2))
