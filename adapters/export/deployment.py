"""Builds the files that run a shop as a service: the systemd unit, and Mosquitto's configuration and access rules."""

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
from ..broker.topics import Topics

UNIT_FILE = "flowdispatch@.service"
_SPARKPLUG_RULES = re.compile(r"#[^\n]*\nuser my-shop\.sparkplug\n(.+\n)+\n|topic \w+ spBv1\.0/.*\n")
"""In the shipped access rules: the Sparkplug user's block with its comment, and other users' Sparkplug topics."""


def build_service_files(shop: Shop, settings: Settings) -> dict[str, bytes]:
    """Return the content of each service file, by file name."""
    return {
        UNIT_FILE: files("flowdispatch.systemd").joinpath(UNIT_FILE).read_bytes(),
        "mosquitto.conf": files("flowdispatch.config").joinpath("mosquitto.conf").read_bytes(),
        f"{_escape_user_name(shop.name)}.acl": build_access_rules(shop, settings).encode(),
    }


def build_access_rules(shop: Shop, settings: Settings) -> str:
    """Return the shipped access rules with this shop's names, and with their terminal block once for each machine.

    Mosquitto's patterns would be shorter, but they apply to all users: one line's saw-1 could report for another's.
    """
    shipped = files("flowdispatch.config").joinpath("mosquitto.acl").read_text(encoding="utf-8")
    role_rules, _, terminal_rules = shipped.partition("user my-shop.terminal.")
    shop_user = _escape_user_name(shop.name)
    names = {"flowdispatch/my-shop": Topics.for_shop(shop, settings).prefix, "my-shop": shop_user}
    if sparkplug := settings.sparkplug:
        names["my-group"] = sparkplug.group
        names["my-host"] = sparkplug.host_id or default_sparkplug_id(shop.name)
        names["my-node"] = sparkplug.node_id or default_sparkplug_id(shop.name)
    else:
        role_rules = _SPARKPLUG_RULES.sub("", role_rules)
    terminal_blocks = []
    for machine in shop.stage_of:
        if machine.endswith(" "):
            raise InputError(f"stages: Mosquitto's rules cannot name {quote_value(machine)}, which ends with a space")
        machine_names = {".saw-1": f".{_escape_user_name(machine)}", "/saw-1": f"/{escape_name(machine)}"}
        terminal_blocks.append(_replace_names(f"user my-shop.terminal.{terminal_rules}", names | machine_names))
    daemon_heading = f"user {shop_user}.daemon\n"
    role_rules = _replace_names(role_rules, names)
    role_rules = role_rules.replace(daemon_heading, daemon_heading + _mapped_topic_rules(settings))
    return role_rules + "\n".join(terminal_blocks)


def _mapped_topic_rules(settings: Settings) -> str:
    """Return the rules that let the daemon read the topics of its signals and mappings."""
    patterns = [mapping.topic for mapping in settings.mappings]
    patterns += (pattern for signal in settings.signals for pattern in (signal.topic, signal.will) if pattern)
    topic_filters = dict.fromkeys(map(to_topic_filter, patterns))
    return "".join(f"topic read {topic_filter}\n" for topic_filter in topic_filters)


def _escape_user_name(name: str) -> str:
    """Return a name as part of a Mosquitto user name.

    It has no colon, which ends the name in a password file, and no dot, which separates the shop from the role.
    """
    return quote(name, safe="").replace(".", "%2E")


def _replace_names(text: str, names: Mapping[str, str]) -> str:
    """Replace the example names in one pass, so that no replacement is itself replaced."""
    return re.sub("|".join(map(re.escape, names)), lambda match: names[match[0]], text)
