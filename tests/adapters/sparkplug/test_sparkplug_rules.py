"""Sparkplug's payloads, settings and rules, without a broker."""

import gzip
import re
import zlib

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import TypeAdapter

from flowdispatch.adapters.shop_file.reader import read_shop_file
from flowdispatch.adapters.sparkplug.conventions import resolve_metrics
from flowdispatch.adapters.sparkplug.json_store import JsonStore
from flowdispatch.adapters.sparkplug.nodes import MetricTable, NodeState
from flowdispatch.adapters.sparkplug.payload import (
    MAX_PAYLOAD_BYTES,
    DataType,
    Metric,
    Payload,
    decode,
    encode,
)
from flowdispatch.adapters.sparkplug.rebirths import RebirthThrottle
from flowdispatch.adapters.sparkplug.schema import PayloadMessage
from flowdispatch.shop.errors import InputError
from flowdispatch.shop.settings.sparkplug import DeviceOptions
from tests.support.line_shop import SHOP
from tests.support.paths import ROOT
from tests.support.sparkplug_samples import SAMPLE_METRICS


@pytest.fixture
def read_options(tmp_path):
    """A function that adds text to the line shop's file, and returns the Sparkplug options that result."""

    def read(text):
        (tmp_path / "shop.toml").write_text(f"{SHOP}\n{text}", encoding="utf-8")
        return read_shop_file(tmp_path / "shop.toml")[1].sparkplug

    return read


def test_signed_integers_nulls_and_tables_survive_a_round_trip():
    payload = decode(encode(SAMPLE_METRICS, seq=255))
    assert (payload.seq, payload.metrics) == (255, SAMPLE_METRICS)


def test_half_a_surrogate_pair_in_a_text_is_replaced():
    assert decode(encode([Metric("a", DataType.STRING, "x\ud83d")])).value_of("a") == "x?"


@pytest.mark.parametrize("value", ["fe01", "feffffff0f"])
def test_a_short_integer_is_negative_whether_or_not_its_sign_was_extended(value):
    metric = bytes.fromhex(f"0a0161 2001 50{value}")
    assert decode(bytes([0x12, len(metric)]) + metric).value_of("a") == -2


@given(st.integers(0, 150), st.integers(0, 4), st.binary(max_size=6))
def test_a_damaged_payload_is_read_or_refused_with_a_cause(at, cut, patch):
    whole = encode(SAMPLE_METRICS)
    try:
        node = NodeState(decode(whole[:at] + patch + whole[at + cut :]))
    except InputError as error:
        assert str(error) == "it is not a Sparkplug B payload"
    else:
        assert all(isinstance(value, bool | int | float | str | None) for value in node.tables[None].values.values())


@pytest.mark.parametrize("compress", [zlib.compress, gzip.compress])
def test_a_compressed_payload_is_read_up_to_a_limit(compress):
    def compressed_payload(body):
        return PayloadMessage(uuid="SPBV1.0_COMPRESSED", body=body).SerializeToString()

    assert decode(compressed_payload(compress(encode(SAMPLE_METRICS)))).metrics == SAMPLE_METRICS
    with pytest.raises(InputError, match="larger than 16 MiB"):
        decode(compressed_payload(compress(bytes(MAX_PAYLOAD_BYTES + 9), 1)))
    with pytest.raises(InputError, match="neither DEFLATE nor GZIP"):
        decode(compressed_payload(b"plain"))


def test_members_of_a_template_go_by_their_path_and_bad_quality_is_no_value():
    def metrics(*entries):
        return decode(PayloadMessage(metrics=entries).SerializeToString()).metrics

    def saw(**member):
        return {"metrics": [{"name": "Status", "template_value": {"metrics": [{"name": "Code", **member}]}}]}

    def quality(code):
        return {"keys": ["Quality"], "values": [{"type": DataType.INT32, "int_value": code}]}

    birth = MetricTable(
        metrics({"name": "Saw", "alias": 3, "template_value": saw(datatype=DataType.INT16, int_value=6)})
    )
    assert birth.values["Saw/Status/Code"] == 6
    for code, value in ((192, -1), (500, None)):
        data = metrics({"alias": 3, "template_value": saw(int_value=0xFFFF, properties=quality(code))})
        assert birth.resolve(data[-1]) == ("Saw/Status/Code", value)


def test_a_long_gap_is_not_taken_for_a_late_message():
    node = NodeState(Payload(1000, 0, []))
    assert node.is_late(Payload(999, 200, [])) and not node.is_late(Payload(1001, 200, []))


def test_rebirth_requests_are_delayed_and_slow_down_until_one_is_answered():
    rebirths = RebirthThrottle(5)
    asked_at = []
    for now in range(60):
        if now == 37:
            rebirths.mark_answered("plc")
        if now < 42:
            rebirths.request("plc")
        asked_at += [now for _ in rebirths.take_due(now)]
    assert asked_at == [0, 5, 15, 35, 40, 45]


def test_the_numbers_of_a_plain_state_are_not_guessed():
    problems = []
    resolved = resolve_metrics(
        DeviceOptions(machine="saw"), {"state": DataType.INT32, "COUNT": DataType.INT32}, problems.append
    )
    assert (resolved.state, resolved.count) == (None, "COUNT")
    assert "say what the numbers of 'state' mean" in problems[0]


def test_an_empty_name_switches_a_conventional_metric_off():
    resolved = resolve_metrics(
        DeviceOptions(machine="saw", count=""), {"Fault": DataType.INT8, "Count": DataType.INT32}, pytest.fail
    )
    assert (resolved.count, resolved.interpret_state(1)) == (None, ("down", None))


@pytest.mark.parametrize("content", [b"", b"\xff", b'"seven"', b"[" * 9999])
def test_a_damaged_store_starts_with_its_default(content, tmp_path):
    (tmp_path / "kept").write_bytes(content)
    store = JsonStore(tmp_path / "kept", TypeAdapter(int), -1)
    assert store.value == -1
    store.save(3)
    assert JsonStore(tmp_path / "kept", TypeAdapter(int), -1).value == 3


def test_the_manuals_examples_load_and_a_machine_adds_to_the_shared_keys(read_options):
    page = (ROOT / "docs/reference/sparkplug.md").read_text(encoding="utf-8")
    minimal, full = map(read_options, re.findall(r"(?ms)^```toml\n(.*?)^```", page))
    assert minimal.host and minimal.edge
    lathe = full.options_for_machine("lathe")
    saw = full.options_for_machine("saw-1")
    assert (lathe.state, lathe.debounce, lathe.count) == ("PLC/Mode", 20, "Spindle/Parts")
    assert (lathe.interpret_state(5), saw.interpret_state(5)) == (("down", "Suspended"), ("up", "Suspended"))
    assert lathe.matches_device("cell-2", "L200") and not lathe.matches_device("cell-1", "L200")


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("", "sparkplug.group: required"),
        ('group = "a/b"', "sparkplug.group: 'a/b' is no Sparkplug id"),
        ('group = "STATE"', "kept for the topics of hosts"),
        ('group = "g"\nhost = false\nedge = false', "remove the section"),
        ('group = "g"\nedge = false\nprimary_host = "scada"', "edge is false"),
        ('group = "g"\nhost = false\nmetrics.debounce = 1', "host is false"),
        ('group = "g"\nmetrics = { up = [1], down = [true] }', "more than one of up, down and unknown"),
        ('group = "g"\nmachines = [{ machine = "lath" }]', "did you mean 'lathe'"),
        ('group = "g"\nmachines = [{ machine = "lathe" }, { machine = "lathe" }]', "'lathe' is there twice"),
    ],
)
def test_a_section_that_cannot_work_is_refused_with_its_cause(text, error, read_options):
    with pytest.raises(InputError, match=re.escape(error)):
        read_options(f"[sparkplug]\n{text}")
