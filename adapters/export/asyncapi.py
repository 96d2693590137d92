"""The AsyncAPI 3 document: the table of topics with their schemas, from the daemon's side."""

import json
from importlib.metadata import version
from urllib.parse import urlsplit

from ...shop.errors import InputError
from ...shop.messages.dispatch import Status
from ...shop.model import Shop
from ...shop.settings.sections import Settings
from ...shop.values import escape_name
from ..mqtt.channels import INBOUND, OUTBOUND, QUERIES, Channel
from ..mqtt.endpoint import DEFAULT_PORTS
from ..mqtt.topics import Topics
from .schemas import CHANNEL_BY_NAME, Schema, payload_schema

_BINDING = {"bindingVersion": "0.2.0"}
_ENCODED = "with %, /, +, # and control characters percent-encoded."


def build_asyncapi_document(described: tuple[Shop, Settings] | None = None) -> Schema:
    """For a shop it has that shop's prefix, machines and broker, and none of its credentials."""
    # Braces in an address mark a parameter, so a prefix that holds any has to stay one.
    prefix = Topics.for_shop(*described).prefix if described else None
    fixed = prefix if prefix and not set(prefix) & set("{}") else None
    parameters: Schema = {
        "prefix": {"description": "mqtt.prefix, or else flowdispatch/ and the shop's name."},
        "machine": {"description": f"The machine's name, {_ENCODED}"},
        "order_id": {"description": f"The order's id, {_ENCODED}"},
    }
    if described:
        parameters["prefix"]["enum"] = [prefix]
        parameters["machine"]["enum"] = [escape_name(machine) for machine in described[0].stage_of]
    return {
        "asyncapi": "3.0.0",
        "info": {
            "title": "flowdispatch",
            "version": version("flowdispatch"),
            "description": "Orders and machine reports in, a checked dispatch list for each machine out. "
            "An empty retained payload means that the topic was cleared.",
        },
        "defaultContentType": "application/json",
        "servers": {"broker": _server(described[1].mqtt.broker if described else None, prefix)},
        "channels": {name: _channel(each, fixed, parameters) for name, each in CHANNEL_BY_NAME.items()},
        "operations": {f"{_action(each)}-{name}": _operation(each) for name, each in CHANNEL_BY_NAME.items()},
        "components": {
            "messages": {name: _message(each) for name, each in CHANNEL_BY_NAME.items()},
            "schemas": {name: payload_schema(each) for name, each in CHANNEL_BY_NAME.items()},
        },
    }


def _server(url: str | None, prefix: str | None) -> Schema:
    try:
        parts = urlsplit(url or "mqtt://127.0.0.1")
        host = parts.netloc.rpartition("@")[2] + ("" if parts.port else f":{DEFAULT_PORTS[parts.scheme]}")
    except (ValueError, KeyError):
        raise InputError("mqtt.broker: expected mqtt://HOST:PORT or mqtts://HOST:PORT") from None
    binding: Schema = {"cleanSession": False, **_BINDING}
    if prefix:
        offline = json.dumps(Status(state="offline"))
        binding["lastWill"] = {"topic": Topics(prefix).status, "qos": 1, "retain": True, "message": offline}
    protocol = "secure-mqtt" if parts.scheme == "mqtts" else "mqtt"
    return {"host": host, "protocol": protocol, "protocolVersion": "3.1.1", "bindings": {"mqtt": binding}}


def _channel(channel: Channel, prefix: str | None, parameters: Schema) -> Schema:
    used = filter(None, [None if prefix else "prefix", channel.parameter])
    return {
        "address": f"{prefix or '{prefix}'}/{channel.address}",
        "summary": channel.summary,
        "messages": {channel.name: {"$ref": f"#/components/messages/{channel.name}"}},
    } | ({"parameters": own} if (own := {name: parameters[name] for name in used}) else {})


def _action(channel: Channel) -> str:
    return "send" if channel in OUTBOUND else "receive"


def _operation(channel: Channel) -> Schema:
    operation = {"action": _action(channel), **_on(channel.name)}
    operation["bindings"] = {"mqtt": {"qos": 1, "retain": channel.retained, **_BINDING}}
    reply = "ack" if channel in INBOUND else "promise-answer" if channel in QUERIES else None
    return operation | ({"reply": _on(reply)} if reply else {})


def _on(name: str) -> Schema:
    return {"channel": {"$ref": f"#/channels/{name}"}, "messages": [{"$ref": f"#/channels/{name}/messages/{name}"}]}


def _message(channel: Channel) -> Schema:
    message: Schema = {"name": channel.name, "payload": {"$ref": f"#/components/schemas/{channel.name}"}}
    if channel in INBOUND or channel.name == "ack":
        message["correlationId"] = {"location": "$message.payload#/event_id"}
    elif channel in QUERIES or channel.name == "promise-answer":
        message["correlationId"] = {"location": "$message.payload#/question_id"}
    return message
