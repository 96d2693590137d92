"""The files that make a service of a shop: the systemd unit, Mosquitto's configuration and its access rules."""

import re
from collections.abc import Mapping
from importlib.resources import files
from urllib.parse import quote

from ...shop.errors import InputError, quote_value
from ...shop.model import Shop
from ...shop.settings.mappings import to_topic_filter
from ...shop.settings.sections import Settings
from ...shop.settings.sparkplug import default_sparkplug_id
from ...shop.values import escape_name
from ..mqtt.topics import Topics

UNIT = "flowdispatch@.service"


def build_service_files(shop: Shop, settings: Settings) -> dict[str, bytes]:
    return {
        UNIT: files("flowdispatch.systemd").joinpath(UNIT).read_bytes(),
        "mosquitto.conf": files("flowdispatch.config").joinpath("mosquitto.conf").read_bytes(),
        f"{_login(shop.name)}.acl": build_access_rules(shop, settings).encode(),
    }


def build_access_rules(shop: Shop, settings: Settings) -> str:
    """The shipped rules with this shop's names, and their last block once for each machine.

    Mosquitto's patterns would be shorter, but they hold for all users: one line's saw-1 could report for another's.
    """
    shipped = files("flowdispatch.config").joinpath("mosquitto.acl").read_text(encoding="utf-8")
    roles, _, terminal = shipped.partition("user my-shop.terminal.")
    names = {"flowdispatch/my-shop": Topics.for_shop(shop, settings).prefix, "my-shop": _login(shop.name)}
    if sparkplug := settings.sparkplug:
        host, node = (given or default_sparkplug_id(shop.name) for given in (sparkplug.host_id, sparkplug.node_id))
        names |= {"my-group": sparkplug.group, "my-host": host, "my-node": node}
    else:
        roles = re.sub(r"#[^\n]*\nuser my-shop\.sparkplug\n(.+\n)+\n|topic \w+ spBv1\.0/.*\n", "", roles)
    blocks = []
    for machine in shop.stage_of:
        if machine.endswith(" "):
            raise InputError(f"stages: Mosquitto's rules cannot name {quote_value(machine)}, which ends with a space")
        own = {".saw-1": f".{_login(machine)}", "/saw-1": f"/{escape_name(machine)}"}
        blocks.append(_renamed(f"user my-shop.terminal.{terminal}", names | own))
    daemon = f"user {names['my-shop']}.daemon\n"
    return _renamed(roles, names).replace(daemon, daemon + _mapped_topics(settings)) + "\n".join(blocks)


def _mapped_topics(settings: Settings) -> str:
    patterns = [each.topic for each in settings.mappings]
    patterns += (pattern for each in settings.signals for pattern in (each.topic, each.will) if pattern)
    return "".join(f"topic read {each}\n" for each in dict.fromkeys(map(to_topic_filter, patterns)))


def _login(name: str) -> str:
    """Fit for a password file, where a colon ends the name. A dot parts the line from the role."""
    return quote(name, safe="").replace(".", "%2E")


def _renamed(text: str, names: Mapping[str, str]) -> str:
    return re.sub("|".join(map(re.escape, names)), lambda found: names[found[0]], text)
