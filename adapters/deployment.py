"""The files that make a service of a shop: the systemd unit, Mosquitto's configuration and its access rules."""

import re
from collections.abc import Mapping
from importlib.resources import files
from urllib.parse import quote

from flowdispatch.adapters.topics import Topics
from flowdispatch.shop.errors import InputError, quoted
from flowdispatch.shop.mappings import filter_of
from flowdispatch.shop.model import Shop
from flowdispatch.shop.settings import Settings
from flowdispatch.shop.sparkplug import usual_id
from flowdispatch.shop.values import escape

UNIT = "flowdispatch@.service"


def service_files(shop: Shop, settings: Settings) -> dict[str, bytes]:
    return {
        UNIT: files("flowdispatch.systemd").joinpath(UNIT).read_bytes(),
        "mosquitto.conf": files("flowdispatch.config").joinpath("mosquitto.conf").read_bytes(),
        f"{_login(shop.name)}.acl": access_rules(shop, settings).encode(),
    }


def access_rules(shop: Shop, settings: Settings) -> str:
    """The shipped rules with this shop's names, and their last block once for each machine.

    Mosquitto's patterns would be shorter, but they hold for all users: one line's saw-1 could report for another's.
    """
    shipped = files("flowdispatch.config").joinpath("mosquitto.acl").read_text(encoding="utf-8")
    roles, _, terminal = shipped.partition("user my-shop.terminal.")
    names = {"flowdispatch/my-shop": Topics.of(shop, settings).prefix, "my-shop": _login(shop.name)}
    if sparkplug := settings.sparkplug:
        host, node = (given or usual_id(shop.name) for given in (sparkplug.host_id, sparkplug.node_id))
        names |= {"my-group": sparkplug.group, "my-host": host, "my-node": node}
    else:
        roles = re.sub(r"#[^\n]*\nuser my-shop\.sparkplug\n(.+\n)+\n|topic \w+ spBv1\.0/.*\n", "", roles)
    blocks = []
    for machine in shop.stage_of:
        if machine.endswith(" "):
            raise InputError(f"stages: Mosquitto's rules cannot name {quoted(machine)}, which ends with a space")
        own = {".saw-1": f".{_login(machine)}", "/saw-1": f"/{escape(machine)}"}
        blocks.append(_renamed(f"user my-shop.terminal.{terminal}", names | own))
    daemon = f"user {names['my-shop']}.daemon\n"
    return _renamed(roles, names).replace(daemon, daemon + _mapped_topics(settings)) + "\n".join(blocks)


def _mapped_topics(settings: Settings) -> str:
    patterns = [each.topic for each in settings.mappings]
    patterns += (pattern for each in settings.signals for pattern in (each.topic, each.will) if pattern)
    return "".join(f"topic read {each}\n" for each in dict.fromkeys(map(filter_of, patterns)))


def _login(name: str) -> str:
    """Fit for a password file, where a colon ends the name. A dot parts the line from the role."""
    return quote(name, safe="").replace(".", "%2E")


def _renamed(text: str, names: Mapping[str, str]) -> str:
    return re.sub("|".join(map(re.escape, names)), lambda found: names[found[0]], text)
