"""`flowdispatch watch`: shows a machine's dispatch list in a text terminal."""

from contextlib import closing
from typing import Annotated

lazy from rich.console import Console

from .options import Broker, ShopForBroker, argument, option
lazy from ...adapters.mqtt.list_watcher import ANY_SHOP_PREFIX, ListWatcher
lazy from ...shop.errors import InputError, describe_unknown
lazy from ..list_follower import follow_list, wait_for_first_list
lazy from ..render.dispatch_list import Translations
lazy from .daemon_address import resolve_daemon_address

_PIPED_WIDTH = 160
"""The width of the table, in characters, when the output does not go to a terminal."""


def watch(
    machine: Annotated[str, argument("MACHINE", "Show the list of the machine with this name.")],
    broker: Broker = None,
    shop_file: ShopForBroker = None,
    prefix: Annotated[
        str | None,
        option("--prefix", "P", "Use this topic prefix. The default is the prefix of the shop that has the machine."),
    ] = None,
    language: Annotated[
        str, option("--language", "CODE", "Show the list in English (en) or Indonesian (id). The default is en.")
    ] = "en",
    once: Annotated[bool, option("--once", None, "Print the current list and exit.")] = False,
) -> None:
    """Show a machine's dispatch list, and update it whenever a new one arrives over MQTT."""
    words = Translations(language)
    address = resolve_daemon_address(shop_file, broker, prefix)
    if address.shop and machine not in address.shop.stage_of:
        raise InputError(describe_unknown("machine", machine, address.shop.stage_of))
    console = Console()
    if not console.is_terminal:
        console.width = _PIPED_WIDTH
    with closing(ListWatcher(address.endpoint, address.prefix or ANY_SHOP_PREFIX, machine)) as watcher:
        first_list = wait_for_first_list(watcher, machine, str(address.endpoint))
        follow_list(watcher, first_list, words, console, once=once)
