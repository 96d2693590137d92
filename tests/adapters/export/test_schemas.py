"""`flowdispatch schema`: the schemas agree with what the daemon takes and sends, and with the manual."""

import base64
import json
import re
import tomllib
from datetime import UTC, datetime
from functools import cache, reduce
from itertools import product

import pytest
from jsonschema import Draft7Validator, Draft202012Validator, FormatChecker

from flowdispatch.adapters.export.asyncapi import build_asyncapi_document
from flowdispatch.adapters.export.schemas import CHANNEL_BY_NAME, SCHEMA_NAMES, build_schema
from flowdispatch.adapters.mqtt.channels import INBOUND_CHANNELS, OUTBOUND_CHANNELS
from flowdispatch.adapters.mqtt.codec import BadMessageError, decode
from flowdispatch.adapters.shop_file.reader import parse_shop_file
from tests.support.command import run_in_process
from tests.support.line_shop import PREFIX, SHOP, order
from tests.support.paths import ROOT
from tests.support.waiting import eventually
from tests.support.web import QUICK_SOLVER

MANUAL = "\n".join(page.read_text(encoding="utf-8") for page in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")])
FORMATS = FormatChecker(())
FORMATS.checks("date-time", ValueError)(lambda text: not isinstance(text, str) or datetime.fromisoformat(text).tzinfo)


@cache
def validator(name):
    return Draft202012Validator(build_schema(name), format_checker=FORMATS)


def channel_of(topic, channels):
    """Return the name of the one channel whose address matches a topic without its prefix."""
    (found,) = (each for each in channels if re.fullmatch(re.sub(r"{\w+}", "[^/]+", each.address), topic))
    return found.name


def toml_to_json(text):
    """Return a TOML document as JSON values, with its dates and times as strings."""
    return json.loads(json.dumps(tomllib.loads(text), default=lambda moment: moment.isoformat()))


@pytest.mark.parametrize("name", SCHEMA_NAMES)
def test_each_schema_is_printed_is_valid_and_is_in_the_manual(name, tmp_path):
    Draft202012Validator.check_schema(json.loads(run_in_process(tmp_path, "schema", name).stdout))
    assert f"`{name}`" in (ROOT / "docs/reference/command-line.md").read_text(encoding="utf-8")


def test_an_unknown_name_gets_a_suggestion(tmp_path):
    result = run_in_process(tmp_path, "schema", "oder")
    assert (result.returncode, result.stderr) == (2, "error: unknown schema 'oder'; did you mean 'order'?\n")


def test_all_that_a_daemon_sends_fits_its_schema(start_site, mosquitto, connect):
    extra_product = (
        '[[products]]\nname = "bolt"\nroute = [{ stage = "turning", per_unit = 1 }]\n[[changeovers]]\ntime = 5\n'
    )
    site = start_site(SHOP + extra_product + QUICK_SOLVER, broker=mosquitto)
    terminal = connect(mosquitto.port)
    terminal._client.subscribe(f"{PREFIX}/#")
    for message in (order("A", 2.5), order("B", product="bolt"), order("C")):
        terminal.send_for_plan("order", message)
    terminal.send_for_plan("planner", {"action": "hold", "order_id": "C"})
    terminal.send_for_plan("machine/saw-1", {"state": "down", "expected_up": "2001-01-01"})
    terminal.ask("order", {})
    terminal._client.publish(f"{PREFIX}/ask/promise", '{"product": "pin", "quantity": 1, "due": "2099-01-01"}')
    table = base64.b64encode(b"order_id,product,quantity\nA,pin,3\nD,pim,1\n").decode()
    request = {"request_id": "r1", "file": table, "dry_run": True}
    assert validator("sync-request").is_valid(request)
    terminal._client.publish(f"{PREFIX}/sync/request", json.dumps(request))
    site.get("/api/risk")
    eventually(
        lambda: (
            {channel_of(t, CHANNEL_BY_NAME.values()) for t, _ in terminal.heard} >= {c.name for c in OUTBOUND_CHANNELS}
        )
    )
    assert any(item["changeover"] for each in terminal.all("dispatch/lathe") for item in each["items"])
    for topic, message in list(terminal.heard):
        if not topic.startswith(("in/", "ask/", "sync/request")):
            validator(channel_of(topic, OUTBOUND_CHANNELS)).validate(message)
    good = terminal.wait_for_latest("dispatch/lathe")
    for bad in ({"plan_id": "1"}, {"state": "broken"}, {"generated_at": "2027-01-01T00:00"}, {"items": [{}]}):
        assert not validator("dispatch").is_valid(good | bad)


def test_the_manuals_messages_fit():
    examples = re.findall(r"-t \S+/(in/\S+) -m '(.*?)'", MANUAL)
    assert {channel_of(topic, INBOUND_CHANNELS) for topic, _ in examples} == {each.name for each in INBOUND_CHANNELS}
    for topic, message in examples:
        validator(channel_of(topic, INBOUND_CHANNELS)).validate(json.loads(message))


ABSENT = object()
# Valid and invalid values for the fields of each inbound message. Every combination is tried.
FIELD_VALUES = {
    "order": {"order_id": ["A", ""], "action": ["upsert", "cancel", "x"], "product": ["p", None], "quantity": [1, 0]},
    "machine": {"state": ["up", "unknown", "off"], "assume": ["last", "down"], "at": [1.8e12, []], "colour": [1]},
    "progress": {
        "order_id": ["A"],
        "action": ["changeover", "finish"],
        "result": [0, 2, -1, True],
        "step": [1, 0, 1.5],
    },
    "undo": {"undoes": ["e", "", None], "event_id": ["x", "x" * 201]},
    "planner": {
        "action": ["pin", "unpin", "hold", "release", "rush", "unrush", "pause", "resume"],
        "order_id": ["A", None],
        "machine": ["m"],
        "step": [1],
        "position": [1],
    },
    "calendar": {
        "entry_id": ["e"],
        "action": ["cancel"],
        "type": ["closure"],
        "start": ["2027-01-01", "2027-01-01T06:00:00"],
        "end": ["2027-02-01"],
        "machine": ["m"],
        "stage": ["s"],
    },
}


@pytest.mark.parametrize("channel", INBOUND_CHANNELS, ids=lambda channel: channel.name)
def test_a_schema_and_the_daemon_agree_on_every_mix_of_good_and_bad_fields(channel):
    choices = FIELD_VALUES[channel.name]
    verdicts = set()
    for values in product(*([ABSENT, *each] for each in choices.values())):
        message = {key: value for key, value in zip(choices, values, strict=True) if value is not ABSENT}
        try:
            is_accepted = bool(decode(channel.address.split("/"), json.dumps(message).encode(), UTC))
        except BadMessageError:
            is_accepted = False
        assert validator(channel.name).is_valid(message) == is_accepted, message
        verdicts.add(is_accepted)
    assert verdicts == {True, False}


def test_the_shipped_shop_files_and_the_manuals_parts_of_one_fit():
    starter = re.sub(r"(?m)^# (?=\w+ = |\[\[)", "", (ROOT / "config/starter.toml").read_text())
    for text in [starter, *(path.read_text(encoding="utf-8") for path in (ROOT / "config").glob("*.toml"))]:
        validator("shop").validate(toml_to_json(text))
    parts = [toml_to_json(text) for text in re.findall(r"^```toml.*?\n(.*?)^```", MANUAL, re.MULTILINE | re.DOTALL)]
    parts = [part for part in parts if part.keys() & build_schema("shop")["properties"].keys()]
    assert parts
    for part in parts:
        validator("shop").validate(toml_to_json(SHOP) | part)


@pytest.mark.parametrize(
    ("old", "new"),
    [("name =", "nme ="), ("per_unit = 1", "setup = 1"), ("= 2", "= -2"), ('["lathe"]', "[]"), ("timezone", "mqtt")],
)
def test_a_bad_shop_file_does_not_fit(old, new):
    assert not validator("shop").is_valid(toml_to_json(SHOP.replace(old, new, 1)))


@pytest.mark.parametrize("prefix", [None, "plant/1", "{odd}"])
def test_the_asyncapi_document_is_consistent_and_holds_no_password(prefix):
    text = f'{SHOP}[mqtt]\nprefix = "{prefix}"\nbroker = "mqtts://me:hush@broker.invalid"'
    api = build_asyncapi_document(parse_shop_file(text.encode(), "") if prefix else None)
    printed = json.dumps(api)
    assert "hush" not in printed
    assert api["servers"]["broker"]["host"] == ("broker.invalid:8883" if prefix else "127.0.0.1:1883")
    for reference in re.findall(r'"\$ref": "#/(.*?)"', printed):
        assert reduce(dict.get, reference.split("/"), api)
    for channel in api["channels"].values():
        assert set(re.findall(r"{(\w+)}", channel["address"])) == set(channel.get("parameters", ()))
    for schema in api["components"]["schemas"].values():
        Draft7Validator.check_schema(schema)


def test_the_asyncapi_document_has_the_manuals_topics(tmp_path):
    api = json.loads(run_in_process(tmp_path, "schema").stdout)
    listed = set()
    for operation in api["operations"].values():
        address = api["channels"][operation["channel"]["$ref"].rpartition("/")[2]]["address"]
        topic = address.replace("{prefix}", "P").replace("{", "<").replace("}", ">")
        listed.add((topic, operation["action"] == "receive", operation["bindings"]["mqtt"]["retain"]))
    rows = re.findall(r"(?m)^\| `(P/\S+)` \| (.*?) \|", (ROOT / "docs/reference/mqtt.md").read_text(encoding="utf-8"))
    assert listed == {(topic, direction == "in", "retained" in direction) for topic, direction in rows}
