"""`flowdispatch watch`: a machine's dispatch list in a text terminal."""

from contextlib import closing
from typing import Annotated

import typer

from .options import Broker, BrokerOfShop, daemon_address


def watch(
    machine: Annotated[str, typer.Argument(metavar="MACHINE", help="The machine's name.")],
    broker: Broker = None,
    shop: BrokerOfShop = None,
    prefix: Annotated[
        str | None, typer.Option(metavar="P", help="The topics' prefix. Default: whichever shop has the machine.")
    ] = None,
    language: Annotated[str, typer.Option(metavar="CODE", help="en or id.")] = "en",
    once: Annotated[bool, typer.Option("--once", help="Print the list and exit.")] = False,
) -> None:
    """Show a machine's dispatch list as it changes, over MQTT."""
    from rich.console import Console

    from ...adapters.mqtt.list_watcher import ANY_SHOP_PREFIX, ListWatcher
    from ...shop.errors import InputError, describe_unknown
    from ..render.dispatch_list import Words, first_list, follow

    words, console = Words(language), Console()
    model, endpoint, prefix = daemon_address(shop, broker, prefix)
    if model and machine not in model.stage_of:
        raise InputError(describe_unknown("machine", machine, model.stage_of))
    if not console.is_terminal:
        console.width = 160
    with closing(ListWatcher(endpoint, prefix or ANY_SHOP_PREFIX, machine)) as watcher:
        follow(watcher, first_list(watcher, machine, str(endpoint)), words, console, once=once)
