"""pysparkplug in a process of its own: it takes calls as JSON lines, and prints what it hears as JSON lines."""

import json
import sys
import threading
from datetime import datetime

import pysparkplug as psp
from paho.mqtt.client import Client as PlainClient
from pysparkplug._protobuf import Payload as WirePayload

PORT, GROUP = int(sys.argv[1]), sys.argv[2]
nodes, printing = {}, threading.Lock()


def say(**record):
    with printing:
        print(json.dumps(record, default=datetime.isoformat), flush=True)


def now():
    return psp.get_current_timestamp()


def metrics(entries):
    """Each is [name, type, value], with a dict of further fields at will."""
    return tuple(
        psp.Metric(now(), name, psp.DataType[kind], value=value, **dict(*more)) for name, kind, value, *more in entries
    )


def cell(kind, element):
    return psp.DataType(kind).decode(getattr(element, psp.DataType(kind).field))


def value_of(metric):
    """pysparkplug has no class for a DataSet, but its generated schema reads one."""
    if metric.datatype != psp.DataType.DATASET:
        return psp.Metric.from_pb(metric).value
    table = metric.dataset_value
    assert table.num_of_columns == len(table.columns) == len(table.types)
    return [dict(zip(table.columns, map(cell, table.types, row.elements), strict=True)) for row in table.rows]


def overhear(_client, _data, message):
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
    say(**record)


def send(kind, node, device, seq, entries, age=0):
    """One message, with the sequence number and the faults that a test wants."""
    make = {"NBIRTH": psp.NBirth, "DBIRTH": psp.DBirth, "NDATA": psp.NData, "DDATA": psp.DData}
    if kind in make:
        payload = make[kind](now() - age, seq, metrics(entries))
    elif kind == "NDEATH":
        payload = psp.NDeath(now(), *metrics(entries))
    else:
        payload = psp.NCmd(now(), metrics(entries)) if kind == "NCMD" else psp.DDeath(now(), seq)
    topic = psp.Topic(group_id=GROUP, message_type=psp.MessageType[kind], edge_node_id=node, device_id=device)
    wire.publish(str(topic), payload.encode(include_dtypes=kind == "NCMD"))


def state(host, online, timestamp):
    wire.publish(f"spBv1.0/STATE/{host}", psp.State(timestamp, online).encode(), qos=1, retain=True)


def raw(topic, text, retain=False):
    wire.publish(topic, bytes.fromhex(text), retain=retain)


def start_node(name, devices):
    nodes[name] = node = psp.EdgeNode(GROUP, name, ())
    for device, entries in devices.items():
        node.register(psp.Device(device, metrics(entries)))
    node.connect("127.0.0.1", port=PORT)


def update(name, device, entries):
    nodes[name].update_device(device, metrics(entries))


def deregister(name, device):
    nodes[name].deregister(device)


def start_host():
    """pysparkplug's own client, which holds data to the births. It asks for them as soon as it is connected."""

    def hear(_client, message):
        if message.topic.message_type in ("NBIRTH", "DBIRTH", "NDATA", "DDATA"):
            say(topic=f"host:{message.topic}", values={each.name: each.value for each in message.payload.metrics})

    def ask(client):
        topic = psp.Topic(group_id=GROUP, message_type=psp.MessageType.NCMD, edge_node_id="flowdispatch-line")
        command = psp.NCmd(now(), metrics([["Node Control/Rebirth", "BOOLEAN", True]]))
        client.publish(psp.Message(topic, command, psp.QoS.AT_MOST_ONCE, False), include_dtypes=True)

    nodes[None] = client = psp.Client()
    client.subscribe(psp.Topic(group_id=GROUP, message_type="#"), psp.QoS.AT_MOST_ONCE, hear)
    client.connect("127.0.0.1", port=PORT, callback=ask)


wire = PlainClient()
wire.on_connect = lambda *_: wire.subscribe("spBv1.0/#", 1)
wire.on_subscribe = lambda *_: say(topic="ready")
wire.on_message = overhear
wire.connect("127.0.0.1", PORT)
wire.loop_start()
for line in sys.stdin:
    name, *arguments = json.loads(line)
    globals()[name](*arguments)
