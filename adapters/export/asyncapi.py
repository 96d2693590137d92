"""Builds the AsyncAPI 3 document, which lists the MQTT topics and their schemas from the daemon's point of view."""

import json
from importlib.metadata import version
from urllib.parse import urlsplit

from ...shop.errors import InputError
from ...shop.messages.dispatch import DaemonStatus
from ...shop.model import Shop
from ...shop.settings.sections import Settings
from ...shop.values import escape_name
from ..broker.endpoint import DEFAULT_PORTS
from ..broker.topics import Topics
from ..mqtt.channels import OUTBOUND_CHANNELS, REPLY_BY_CHANNEL, Channel
from .schemas import CHANNEL_BY_NAME, Schema, payload_schema

_BINDING_VERSION = {"bindingVersion": "0.2.0"}
_ESCAPING_NOTE = "with %, /, +, # and control characters percent-encoded."


def build_asyncapi_document(shop_file: tuple[Shop, Settings] | None = None) -> Schema:
    """Return the document. Given a shop file, it names that shop's prefix, machines and broker, but no credentials."""
    parameters: Schema = {
        "prefix": {"description": "mqtt.prefix, or else flowdispatch/ and the shop's name."},
        "machine": {"description": f"The machine's name, {_ESCAPING_NOTE}"},
        "order_id": {"description": f"The order's id, {_ESCAPING_NOTE}"},
    }
    prefix = None
    broker_url = None
    if shop_file:
        shop, settings = shop_file
        prefix = Topics.for_shop(shop, settings).prefix
        broker_url = settings.mqtt.broker
        parameters["prefix"]["enum"] = [prefix]
        parameters["machine"]["enum"] = [escape_name(machine) for machine in shop.stage_of]
    # Braces in an address mark a parameter, so a prefix that holds any has to stay a parameter itself.
    literal_prefix = prefix if prefix and not set(prefix) & set("{}") else None
    return {
        "asyncapi": "3.0.0",
        "info": {
            "title": "flowdispatch",
            "version": version("flowdispatch"),
            "description": "Orders and machine reports in, a checked dispatch list for each machine out. "
            "An empty retained payload means that the topic was cleared.",
        },
        "defaultContentType": "application/json",
        "servers": {"broker": _build_server(broker_url, prefix)},
        "channels": {
            name: _build_channel(channel, literal_prefix, parameters) for name, channel in CHANNEL_BY_NAME.items()
        },
        "operations": {
            f"{_action(channel)}-{name}": _build_operation(channel) for name, channel in CHANNEL_BY_NAME.items()
        },
        "components": {
            "messages": {name: _build_message(channel) for name, channel in CHANNEL_BY_NAME.items()},
            "schemas": {name: payload_schema(channel) for name, channel in CHANNEL_BY_NAME.items()},
        },
    }


def _build_server(url: str | None, prefix: str | None) -> Schema:
    """Return the Server Object of the broker, with the daemon's last will if the prefix is known."""
    try:
        parts = urlsplit(url or "mqtt://127.0.0.1")
        _credentials, _, host = parts.netloc.rpartition("@")
        if not parts.port:
            host += f":{DEFAULT_PORTS[parts.scheme]}"
    except ValueError, KeyError:
        raise InputError("mqtt.broker: expected mqtt://HOST:PORT or mqtts://HOST:PORT") from None
    binding: Schema = {"cleanSession": False, **_BINDING_VERSION}
    if prefix:
        offline = json.dumps(DaemonStatus(state="offline"))
        binding["lastWill"] = {"topic": Topics(prefix).status, "qos": 1, "retain": True, "message": offline}
    protocol = "secure-mqtt" if parts.scheme == "mqtts" else "mqtt"
    return {"host": host, "protocol": protocol, "protocolVersion": "3.1.1", "bindings": {"mqtt": binding}}


def _build_channel(channel: Channel, literal_prefix: str | None, parameters: Schema) -> Schema:
    """Return a Channel Object. Without a `literal_prefix`, the prefix is one of its parameters."""
    channel_object: Schema = {
        "address": f"{literal_prefix or '{prefix}'}/{channel.address}",
        "summary": channel.summary,
        "messages": {channel.name: {"$ref": f"#/components/messages/{channel.name}"}},
    }
    names = [] if literal_prefix else ["prefix"]
    if channel.parameter:
        names.append(channel.parameter)
    if names:
        channel_object["parameters"] = {name: parameters[name] for name in names}
    return channel_object


def _action(channel: Channel) -> str:
    return "send" if channel in OUTBOUND_CHANNELS else "receive"


def _build_operation(channel: Channel) -> Schema:
    """Return the Operation Object of a channel, with the channel on which the daemon replies."""
    operation = {"action": _action(channel), **_refer_to_channel(channel.name)}
    operation["bindings"] = {"mqtt": {"qos": 1, "retain": channel.retained, **_BINDING_VERSION}}
    if reply := REPLY_BY_CHANNEL.get(channel.name):
        operation["reply"] = _refer_to_channel(reply.channel)
    return operation


def _refer_to_channel(name: str) -> Schema:
    """Return the references to a channel and its message, as an operation or a reply holds them."""
    return {"channel": {"$ref": f"#/channels/{name}"}, "messages": [{"$ref": f"#/channels/{name}/messages/{name}"}]}


def _build_message(channel: Channel) -> Schema:
    """Return the Message Object of a channel, with the field that links a reply to its request."""
    message: Schema = {"name": channel.name, "payload": {"$ref": f"#/components/schemas/{channel.name}"}}
    for request, reply in REPLY_BY_CHANNEL.items():
        if channel.name in (request, reply.channel):
            message["correlationId"] = {"location": f"$message.payload#/{reply.id_field}"}
    return message
