"""Lists the public surface of the installed flowdispatch, one item a line.

It looks at the product only from outside, so the same code can record any release:

    python -m tests.support.public_surface > tests/public_surface/VERSION.txt
"""

import importlib
import inspect
import json
import re
import subprocess
import sys
import tempfile
import urllib.request
from importlib.metadata import entry_points
from pathlib import Path

import typer.main
from asyncua.sync import Client as OpcUaClient
from google.protobuf.empty_pb2 import Empty
from google.protobuf.unknown_fields import UnknownFieldSet
from paho.mqtt.client import CallbackAPIVersion, Client

import flowdispatch
from tests.support.ports import ReservedPort
from tests.support.waiting import WAIT_LIMIT_S, eventually

PROGRAM = [sys.executable, "-m", "flowdispatch"]
SHOP = """
name = "line"
stages = [{{ name = "cutting", machines = ["saw"] }}]
products = [{{ name = "pin", route = [{{ stage = "cutting", per_unit = 1 }}] }}]
changeovers = [{{ time = 5 }}]
solver = {{ iterations = 1 }}
mqtt = {{ embedded_port = {broker_port} }}
sparkplug = {{ group = "plant", next_jobs = 1 }}
opcua = {{ listen = "opc.tcp://127.0.0.1:{opcua_port}" }}
"""
ORDERS = "order_id,product,quantity,due\nA,pin,5,2099-01-01\n"
SAMPLES = "product,stage,time (s)\n" + "".join(f"pin,cutting,{time}\n" for time in (60, 61, 59, 62, 60, 58, 99))


def collect_public_surface(folder):
    """Return the set of all public items. Files and the daemon's state go into `folder`."""
    broker_port = ReservedPort()
    opcua_port = ReservedPort()
    shop = SHOP.format(broker_port=broker_port.number, opcua_port=opcua_port.number)
    for name, text in {"shop.toml": shop, "orders.csv": ORDERS, "samples.csv": SAMPLES}.items():
        (folder / name).write_text(text, encoding="utf-8")
    return {
        *_commands(),
        *_python_names(),
        *_shop_file_keys(folder),
        *_topics(folder),
        *_offline_outputs(folder),
        *_running_daemon(folder, broker_port.number, opcua_port.number),
    }


def _commands():
    [entry_point] = entry_points(group="console_scripts", name="flowdispatch")
    program = typer.main.get_command(importlib.import_module(entry_point.module).app)
    for name, command in {"": program, **program.commands}.items():
        prefix = f"command flowdispatch {name}".strip()
        yield prefix
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        yield from (f"{prefix} argument {number}" for number in range(1, len(arguments) + 1))
        yield from (f"{prefix} {flag}" for each in command.params for flag in each.opts if flag.startswith("-"))


def _python_names():
    for name in flowdispatch.__all__:
        yield f"python {name}"
        if inspect.isfunction(getattr(flowdispatch, name)):
            yield from _parameters(name, getattr(flowdispatch, name))
    problem = flowdispatch.from_times([[1]])
    comparison = flowdispatch.compare(problem, ["fcfs"])
    for class_name, instance in {"Problem": problem, "Comparison": comparison, "Result": comparison.best}.items():
        for name in dir(instance):
            if not name.startswith("_"):
                yield f"python {class_name}.{name}"
                if inspect.ismethod(getattr(instance, name)):
                    yield from _parameters(f"{class_name}.{name}", getattr(instance, name))


def _parameters(name, function):
    for number, parameter in enumerate(inspect.signature(function).parameters.values(), 1):
        position = "" if parameter.kind is parameter.KEYWORD_ONLY else f" at position {number}"
        yield f"python {name}({parameter.name}){position}"


def _shop_file_keys(folder):
    schema = _run_for_json(folder, "schema", "shop")
    return _schema_fields("shop-file ", schema, schema)


def _topics(folder):
    document = _run_for_json(folder, "schema")
    for channel in document["channels"].values():
        yield f"topic {channel['address']}"
        for message in channel["messages"].values():
            payload = _resolve(message, document)["payload"]
            yield from _schema_fields(f"topic {channel['address']} ", payload.get("schema", payload), document)


def _offline_outputs(folder):
    orders = ["orders.csv", "--shop", "shop.toml", "--start", "2027-03-01"]
    commands = {
        "solve": orders,
        "compare": [*orders, "--methods", "fcfs"],
        "simulate": ["shop.toml", "--weeks", "0.002", "--replications", "1", "--processes", "1", "--iterations", "1"],
        "timestudy": ["samples.csv", "--shop", "shop.toml"],
    }
    for command, arguments in commands.items():
        yield from _json_keys(f"output {command} ", _run_for_json(folder, command, *arguments, "--json"))


def _running_daemon(folder, broker_port, opcua_port):
    log = folder / "daemon.log"
    command = [*PROGRAM, "run", "shop.toml", "--state", "state", "--http", "127.0.0.1:0"]
    with log.open("w") as stream, subprocess.Popen(command, cwd=folder, stderr=stream) as daemon:
        try:
            url = eventually(lambda: re.search(r"http://127\.0\.0\.1:\d+", log.read_text()), log.read_text)[0]
            broker = f"mqtt://127.0.0.1:{broker_port}"
            sent = _run_for_json(folder, "send", "orders.csv", "--broker", broker, "--timeout", "120", "--json")
            items = [*_json_keys("output send ", sent), *_sparkplug_metrics(broker_port)]
            items += [*_routes(url), *_prometheus_metrics(url), *_opcua_nodes(opcua_port)]
        finally:
            daemon.terminate()
    replayed = _run_for_json(folder, "replay", "--state", "state", "--plan", "2", "--json")
    # The events' messages are the inbound payloads, which `_topics` lists.
    return [*items, *(key for key in _json_keys("output replay ", replayed) if ".message." not in key)]


def _routes(url):
    document = json.loads(_get(f"{url}/openapi.json"))
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            route = f"route {method.upper()} {path}"
            yield route
            yield from (f"{route} parameter {each['name']}" for each in operation.get("parameters", ()))
            bodies = {"takes": operation.get("requestBody", {}), "gives": operation["responses"].get("200", {})}
            for way, body in bodies.items():
                for content in body.get("content", {}).values():
                    yield from _schema_fields(f"{route} {way} ", content.get("schema", {}), document)


def _prometheus_metrics(url):
    return (f"metric {name}" for name in re.findall(r"(?m)^# TYPE (flowdispatch_\w+)", _get(f"{url}/metrics")))


def _sparkplug_metrics(broker_port):
    """Ask the edge node for its births, and return the names of their metrics."""
    births = {}
    client = Client(CallbackAPIVersion.VERSION2)
    client.on_message = lambda _client, _data, message: births.update({message.topic.split("/")[2]: message.payload})
    client.connect("127.0.0.1", broker_port)
    client.subscribe([("spBv1.0/plant/NBIRTH/#", 0), ("spBv1.0/plant/DBIRTH/#", 0)])
    # A payload with one metric (field 2): its name (1), the data type Boolean (4) and the value true (14).
    rebirth = b"\x12\x1a" + b"\x0a\x14Node Control/Rebirth" + b"\x20\x0b" + b"\x70\x01"

    def ask_for_births():
        client.publish("spBv1.0/plant/NCMD/flowdispatch-line", rebirth)
        for _ in range(10):
            client.loop(0.1)
        return len(births) == 2

    eventually(ask_for_births)
    client.disconnect()
    return [
        f"sparkplug {kind} {_protobuf_values(metric, 1)[0].decode()}"
        for kind, payload in births.items()
        for metric in _protobuf_values(payload, 2)
    ]


def _protobuf_values(message, field_number):
    return [field.data for field in UnknownFieldSet(Empty.FromString(message)) if field.field_number == field_number]


def _opcua_nodes(port):
    with OpcUaClient(f"opc.tcp://127.0.0.1:{port}", timeout=WAIT_LIMIT_S) as client:
        nodes = [node for node in client.nodes.objects.get_children() if node.nodeid.NamespaceIndex == 2]
        for node in nodes:
            nodes += node.get_children()
        return [f"opcua {node.nodeid.Identifier}" for node in nodes if isinstance(node.nodeid.Identifier, str)]


def _schema_fields(prefix, schema, document, depth=0):
    """Yield the path of every field in a JSON Schema, and every value that a field lists."""
    schema = _resolve(schema, document)
    if not isinstance(schema, dict) or depth > 12:
        return
    values = [schema["const"]] if "const" in schema else schema.get("enum", ())
    yield from (f"{prefix.rstrip('.')} = {value}" for value in values)
    for name, field in schema.get("properties", {}).items():
        yield prefix + name
        yield from _schema_fields(f"{prefix}{name}.", field, document, depth + 1)
    alternatives = [each for key in ("anyOf", "oneOf", "allOf") for each in schema.get(key, ())]
    for inner in [*alternatives, schema.get("items", {}), schema.get("additionalProperties", {})]:
        if inner:
            yield from _schema_fields(prefix, inner, document, depth + 1)


def _resolve(schema, document):
    while isinstance(schema, dict) and "$ref" in schema:
        path = schema["$ref"].split("/")[1:]
        schema = document
        for key in path:
            schema = schema[key]
    return schema


def _json_keys(prefix, value):
    if isinstance(value, list):
        for item in value:
            yield from _json_keys(prefix, item)
    elif isinstance(value, dict):
        for key, inner in value.items():
            yield prefix + key
            yield from _json_keys(f"{prefix}{key}.", inner)


def _run_for_json(folder, *arguments):
    done = subprocess.run([*PROGRAM, *arguments], cwd=folder, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def _get(url):
    with urllib.request.urlopen(url, timeout=WAIT_LIMIT_S) as response:
        return response.read().decode()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print(*sorted(collect_public_surface(Path(scratch))), sep="\n")
