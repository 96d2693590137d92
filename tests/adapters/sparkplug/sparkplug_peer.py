"""An independent Sparkplug peer, built on pysparkplug, which the tests run as a process of its own.

It needs its own process because pysparkplug needs an older paho. Each line of standard input is a JSON list: the name
of a function below, and its arguments. Each message that it receives is printed as one line of JSON.
"""

import json
import sys
import threading
from datetime import datetime

import pysparkplug as psp  # pyright: ignore[reportMissingImports]
from paho.mqtt.client import Client as PlainClient
from pysparkplug._protobuf import Payload as WirePayload  # pyright: ignore[reportMissingImports]

PORT = int(sys.argv[1])
GROUP = sys.argv[2]
nodes = {}
host_client = psp.Client()
print_lock = threading.Lock()


def print_record(**record):
    with print_lock:
        print(json.dumps(record, default=datetime.isoformat), flush=True)


def now():
    return psp.get_current_timestamp()


def build_metrics(entries):
    """Return metrics for entries of the form [name, type, value], with an optional dict of further fields."""
    return tuple(
        psp.Metric(now(), name, psp.DataType[kind], value=value, **dict(*more)) for name, kind, value, *more in entries
    )


def decode_cell(kind, element):
    return psp.DataType(kind).decode(getattr(element, psp.DataType(kind).field))


def value_of(metric):
    """Return a protobuf metric's value. pysparkplug has no class for a DataSet, but its schema can read one."""
    if metric.datatype != psp.DataType.DATASET:
        return psp.Metric.from_pb(metric).value
    table = metric.dataset_value
    assert table.num_of_columns == len(table.columns) == len(table.types)
    return [
        dict(zip(table.columns, map(decode_cell, table.types, row.elements, strict=False), strict=True))
        for row in table.rows
    ]


def record_message(_client, _data, message):
    """Print any Sparkplug message that passes the broker."""
    record = {"topic": message.topic, "qos": message.qos, "retain": bool(message.retain)}
    try:
        if "/STATE/" in message.topic:
            state = psp.State.decode(message.payload)
            record |= {"online": state.online, "timestamp": state.timestamp}
        else:
            payload = WirePayload.FromString(message.payload)
            record["seq"] = payload.seq if payload.HasField("seq") else None
            record["stamped"] = all(each.HasField("timestamp") for each in [payload, *payload.metrics])
            record["values"] = {each.name: value_of(each) for each in payload.metrics}
            record["types"] = {each.name: psp.DataType(each.datatype).name for each in payload.metrics}
    except Exception as error:  # noqa: BLE001 - the tests send bad payloads on purpose
        record["error"] = repr(error)
    print_record(**record)


def send(kind, node, device, seq, entries, age_ms=0):
    """Publish one message with exactly this sequence number and these metrics, whether they are right or not."""
    payload_classes = {"NBIRTH": psp.NBirth, "DBIRTH": psp.DBirth, "NDATA": psp.NData, "DDATA": psp.DData}
    if kind in payload_classes:
        payload = payload_classes[kind](now() - age_ms, seq, build_metrics(entries))
    elif kind == "NDEATH":
        payload = psp.NDeath(now(), *build_metrics(entries))
    elif kind == "NCMD":
        payload = psp.NCmd(now(), build_metrics(entries))
    else:
        payload = psp.DDeath(now(), seq)
    topic = psp.Topic(group_id=GROUP, message_type=psp.MessageType[kind], edge_node_id=node, device_id=device)
    plain_client.publish(str(topic), payload.encode(include_dtypes=kind == "NCMD"))


def send_state(host, online, timestamp):
    plain_client.publish(f"spBv1.0/STATE/{host}", psp.State(timestamp, online).encode(), qos=1, retain=True)


def send_raw(topic, hex_payload, retain=False):
    plain_client.publish(topic, bytes.fromhex(hex_payload), retain=retain)


def start_node(name, devices):
    """Start a well-behaved pysparkplug edge node. `devices` gives the metric entries of each device."""
    node = psp.EdgeNode(GROUP, name, ())
    nodes[name] = node
    for device, entries in devices.items():
        node.register(psp.Device(device, build_metrics(entries)))
    node.connect("127.0.0.1", port=PORT)


def update(name, device, entries):
    nodes[name].update_device(device, build_metrics(entries))


def deregister(name, device):
    nodes[name].deregister(device)


def start_host():
    """Start pysparkplug's own host client, which checks data against the births and asks for them on connecting."""

    def record_host_message(_client, message):
        if message.topic.message_type in ("NBIRTH", "DBIRTH", "NDATA", "DDATA"):
            print_record(
                topic=f"host:{message.topic}", values={each.name: each.value for each in message.payload.metrics}
            )

    def request_rebirth(client):
        topic = psp.Topic(group_id=GROUP, message_type=psp.MessageType.NCMD, edge_node_id="flowdispatch-line")
        command = psp.NCmd(now(), build_metrics([["Node Control/Rebirth", "BOOLEAN", True]]))
        client.publish(psp.Message(topic, command, psp.QoS.AT_MOST_ONCE, False), include_dtypes=True)

    host_client.subscribe(psp.Topic(group_id=GROUP, message_type="#"), psp.QoS.AT_MOST_ONCE, record_host_message)
    host_client.connect("127.0.0.1", port=PORT, callback=request_rebirth)


plain_client = PlainClient()
plain_client.on_connect = lambda *_: plain_client.subscribe("spBv1.0/#", 1)
plain_client.on_subscribe = lambda *_: print_record(topic="ready")
plain_client.on_message = record_message
plain_client.connect("127.0.0.1", PORT)
plain_client.loop_start()
for line in sys.stdin:
    name, *arguments = json.loads(line)
    globals()[name](*arguments)
