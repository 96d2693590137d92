"""Finds the broker and the topic prefix of the daemon that a command is to talk to."""

from pathlib import Path
from typing import NamedTuple

from pydantic import ValidationError

from ...adapters.broker.endpoint import DEFAULT_PORTS, Endpoint
from ...adapters.broker.topics import Topics
from ...adapters.shop_file.reader import read_shop_file
from ...shop.errors import InputError, describe_validation_error
from ...shop.model import Shop
from ...shop.settings.sections import MqttOptions, Settings
from .process import print_note


class DaemonAddress(NamedTuple):
    """Where an MQTT client finds the daemon. Without a shop file, `shop` is None and `prefix` may be."""

    shop: Shop | None
    settings: Settings
    endpoint: Endpoint
    prefix: str | None


def resolve_daemon_address(shop_file: Path | None, broker: str | None, prefix: str | None) -> DaemonAddress:
    """Combine `--shop`, `--broker` and `--prefix`. The last two override the shop file."""
    try:
        mqtt = MqttOptions(prefix=prefix)
    except ValidationError as error:
        raise InputError(f"--prefix: {describe_validation_error(error)}") from None
    shop = None
    settings = Settings()
    if shop_file:
        shop, settings = read_shop_file(shop_file, print_note)
        mqtt = settings.mqtt
        prefix = prefix or Topics.for_shop(shop, settings).prefix
    url = broker or mqtt.broker or f"mqtt://127.0.0.1:{mqtt.embedded_port or DEFAULT_PORTS['mqtt']}"
    return DaemonAddress(shop, settings, Endpoint.from_url(url, mqtt), prefix)
