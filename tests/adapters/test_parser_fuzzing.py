"""Every hand-written parser gives a value or an InputError. FUZZ=100 in the environment tries 100 times as much."""

import contextlib
import io
import json
import re
import zipfile
import zlib
from importlib.resources import files
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowdispatch.adapters.files.text import decode_text
from flowdispatch.adapters.journal.records import EventRecord
from flowdispatch.adapters.mqtt import codec
from flowdispatch.adapters.mqtt.channels import INBOUND_CHANNELS
from flowdispatch.adapters.mqtt.codec import BadMessageError, encode
from flowdispatch.adapters.shop_file.reader import parse_shop_file
from flowdispatch.adapters.signals import payloads
from flowdispatch.adapters.sparkplug import payload as payload_module
from flowdispatch.adapters.sparkplug.payload import COMPRESSED_UUID, MAX_METRICS, DataSet, Scalar, decode_state
from flowdispatch.adapters.sparkplug.schema import PayloadMessage
from flowdispatch.adapters.tables.instances import read_instance
from flowdispatch.adapters.tables.matrix import shop_from_matrix
from flowdispatch.adapters.tables.orders import parse_order_rows, read_order_table
from flowdispatch.adapters.tables.processing_times import parse_times_table
from flowdispatch.adapters.tables.table import TableOptions
from flowdispatch.shop.errors import InputError
from flowdispatch.shop.events import ShopEvent
from tests.support import line_shop
from tests.support.fuzzing import fuzz_settings
from tests.support.integrations import read_doc_examples
from tests.support.sparkplug_samples import SAMPLE_METRICS
from tests.support.table_samples import (
    CLEAN_ORDERS_CSV,
    ORDER_FILE_VARIANTS,
    SHOP,
    make_or_library_file,
    make_taillard_file,
    make_workbook,
)

AWKWARD_WORDS = [
    *",;\t|\"'\n\r-+.:/ =#[]{}<>\\%\0\x1a\xa0\ufeff\u0661\xb2\xdf\U0001f529",
    *("0", "1", "-1", "00", "31", "99999", "9" * 30, "9" * 5000, "e9", "1e999", "1e-320", "nan", "inf", "true", "null"),
    *(
        "0001-01-01",
        "9999-12-31",
        "2099-12-31T23:59:60",
        "T24:00",
        "+99",
        "-23:59",
        "Z",
        " pm",
        "Mar",
        "W01",
        "1:30:00",
    ),
    *("job", "Total", "Page 1", "Due Time", "sep=", "instance a", "+++", "\\ud800", "\\u0000", "x" * 300, "[" * 2000),
]
INSERTIONS = st.sampled_from(AWKWARD_WORDS).map(str.encode) | st.binary(max_size=3)
TEXTS = st.lists(st.sampled_from(AWKWARD_WORDS) | st.integers(0, 2100).map(str), max_size=7).map("".join)


@st.composite
def damaged(draw, *samples):
    """Draw one of the samples with some words replaced, some bytes inserted, and perhaps its end cut off."""
    sample = draw(st.sampled_from(samples))
    parts = re.split(rb"([\w.]+)", sample.encode() if isinstance(sample, str) else sample)
    edits = st.tuples(st.integers(0, len(parts) - 1), INSERTIONS, st.booleans())
    for index, insertion, keep_original in draw(st.lists(edits, max_size=4)):
        parts[index] = parts[index] + insertion if keep_original else insertion
    data = b"".join(parts)
    return data[: draw(st.integers(0, len(data)))] if draw(st.integers(0, 7)) == 7 else data


def read_as_tables(data, options=None):
    """Read a file as orders and as times. Each reader must give a consistent result or an InputError."""
    with contextlib.suppress(InputError):
        for row in parse_order_rows(read_order_table(data, "file", SHOP, options), SHOP):
            if row.fault:
                assert row.fault.startswith(f"row {row.number}")
            else:
                assert EventRecord.from_event(row.order, 0).to_event() == row.order
    with contextlib.suppress(InputError):
        shop, orders = parse_times_table(data, "file", options=options)
        assert [order.product for order in orders] == list(shop.product)


FIELD_VALUES = st.one_of(
    TEXTS,
    st.text(st.characters(), max_size=3),
    st.sampled_from([None, True, [], {}, 10**400, 2**63, 946_684_800_000, 4_102_444_799_999.9]),
    st.integers(),
    st.floats(),
)
VALID_MESSAGES = {
    "order": {"order_id": "A", "product": "pin", "quantity": 1, "due": "2027-03-01T06:00:00+07:00"},
    "machine": {"state": "down", "expected_up": "2027-03-01"},
    "progress": {"order_id": "A", "action": "progress", "done": 1},
    "undo": {"undoes": "e"},
    "planner": {"action": "pin", "order_id": "A", "machine": "m"},
    "calendar": {"entry_id": "e", "type": "closure", "start": "2027-03-01"},
}


@fuzz_settings(100)
@given(st.data(), st.sampled_from([each for each in INBOUND_CHANNELS if each.name in VALID_MESSAGES]))
def test_a_message_is_refused_briefly_or_can_be_read_back_from_the_journal(data, channel):
    changes = st.dictionaries(st.sampled_from(list(channel.model.model_fields)), FIELD_VALUES, min_size=1, max_size=2)
    valid = VALID_MESSAGES[channel.name]
    payload = data.draw(damaged(json.dumps(valid)) | changes.map(lambda each: json.dumps(valid | each).encode()))
    try:
        event = codec.decode(channel.address.split("/"), payload, ZoneInfo("Pacific/Kiritimati"))
    except BadMessageError as error:
        assert 0 < len(json.loads(encode({"event_id": error.event_id, "error": str(error)}))["error"]) < 1000
    else:
        assert EventRecord.from_event(event, 0).to_event() == event


TABLE_OPTIONS = st.builds(
    TableOptions, st.sampled_from([None, "point", "comma"]), st.sampled_from([None, "dmy", "mdy"])
)


@fuzz_settings(100)
@given(
    st.lists(TEXTS | st.sampled_from(["1,500", "03/04/2027", "14 Mar 27 4:00 PM"]), min_size=4, max_size=4),
    TABLE_OPTIONS,
)
def test_any_number_or_date_is_read_or_refused(cells, options):
    number, day, clock, other = ('"' + cell.replace('"', '""') + '"' for cell in cells)
    rows = f"A;frame;{number};;\nB;frame;1;{day};\nC;frame;1;2027-03-01;{clock}\n{other};frame;1;{day};{clock}"
    read_as_tables(f"order;product;qty;due;due time\n{rows}".encode(), options)
    read_as_tables(f"job;cut\nA;{number}\n{other};1".encode(), options)


@fuzz_settings(100)
@given(
    damaged(
        *(each for name, each in ORDER_FILE_VARIANTS.items() if name != "xlsx"), "job,cut,pack\nA,1.5,2\nB,,1:30:00\n"
    )
)
def test_a_damaged_text_table_is_read_or_refused(data):
    read_as_tables(data)


@fuzz_settings(50)
@given(
    damaged(CLEAN_ORDERS_CSV),
    st.sampled_from([None, "utf-16", "cp932", "utf-7", "idna", "hex", "unicode_escape", "", "\0"]),
)
@pytest.mark.filterwarnings("ignore:.*invalid (octal )?escape")
def test_text_in_any_encoding_is_decoded_or_refused(data, encoding):
    with contextlib.suppress(InputError):
        assert b"\r" not in decode_text(data, "file", encoding=encoding, expected=SHOP.product).text.encode()


WORKBOOK = zipfile.ZipFile(io.BytesIO(ORDER_FILE_VARIANTS["xlsx"]))
WORKBOOK_PARTS = {name: WORKBOOK.read(name) for name in WORKBOOK.namelist() if "theme" not in name}
ORDER_SHEET = "xl/worksheets/sheet2.xml"


def pack_workbook(changes, method=zipfile.ZIP_DEFLATED):
    """Return the sample workbook with some parts of its zip archive replaced."""
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", method, compresslevel=1) as archive:
        for name, content in (WORKBOOK_PARTS | changes).items():
            archive.writestr(zipfile.ZipInfo(name), content, method)
    return file.getvalue()


@fuzz_settings(25)
@given(st.data(), st.sampled_from([ORDER_SHEET, ORDER_SHEET, ORDER_SHEET, None, *WORKBOOK_PARTS]))
def test_a_damaged_workbook_is_read_or_refused(data, part):
    read_as_tables(
        pack_workbook({part: data.draw(damaged(WORKBOOK_PARTS[part]))})
        if part
        else data.draw(damaged(pack_workbook({})))
    )


NESTED_ENTITIES = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(9))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b"</sheetData>", b"<row>" + b"<c/>" * 1_000_000 + b"</row></sheetData>", "unpacks to 4,00"),
        (b"</sheetData>", b'<row r="999999999"><c><v>1</v></c></row></sheetData>', "damaged"),
        (b"<worksheet", f'<!DOCTYPE a [<!ENTITY e0 "">{NESTED_ENTITIES}]><worksheet a="&e9;"'.encode(), "damaged"),
        (b"</sheetData>", b"", "damaged"),
    ],
    ids=["cells", "rows", "entities", "cut off"],
)
def test_a_workbook_that_expands_hugely_or_breaks_off_is_refused(old, new, cause):
    with pytest.raises(InputError, match=f"file: {cause}"):
        read_order_table(pack_workbook({ORDER_SHEET: WORKBOOK_PARTS[ORDER_SHEET].replace(old, new)}), "file", SHOP)


def test_a_limit_on_rows_ends_the_reading_before_the_rest_is_parsed():
    book = zipfile.ZipFile(
        io.BytesIO(make_workbook([["order", "product", "qty"], *([n, "frame", 1] for n in range(900))]))
    )
    parts = {name: book.read(name).replace(b"</sheetData>", b"") for name in book.namelist()}
    with pytest.raises(InputError, match="more than 60 rows"):
        read_order_table(pack_workbook(parts), "file", SHOP, max_rows=60)


TIMES = [[5, 2], [1, 6], [4, 3]]


@fuzz_settings(60)
@given(
    damaged(make_taillard_file(TIMES, TIMES), make_or_library_file(a=TIMES), "3 2\n5 1 4\n2 6 3\n"),
    st.none() | st.just("1") | TEXTS,
)
def test_a_damaged_benchmark_file_is_read_or_refused(data, wanted):
    with contextlib.suppress(InputError):
        if instance := read_instance(data, "file", wanted):
            _, orders = shop_from_matrix(instance.times, "file")
            assert len(orders) == len(instance.times)


STARTER = re.sub(r"(?m)^# (?=\w+ = |\[\[)", "", files("flowdispatch.config").joinpath("starter.toml").read_text())
STARTER = re.sub(r"(?m)(^|\s)#.*", "", STARTER)
MANUAL_PAGES = (
    "reference/shop-file.md",
    "reference/floor-rules.md",
    "reference/signals.md",
    "reference/sparkplug.md",
    "reference/opcua.md",
)
TOML_VALUES = st.sampled_from(
    [
        *("0", "-1", "1e-320", "1e12", "1e308", "nan", "9" * 400, "true", "[]", "[[]]", "{}", "[{}]", '""', '" "'),
        *(
            '"\\u0000"',
            '"a/../b"',
            '"~nobody/x"',
            f'"{"x" * 300}"',
            "0001-01-01",
            "9999-12-31T23:59:59-23:59",
            "23:59:59",
        ),
    ]
)


@st.composite
def shop_files(draw):
    """Draw the starter file or one of the manual's examples, either damaged or with one extreme value."""
    texts = [
        STARTER,
        *(
            text if "[[stages]]" in text else line_shop.SHOP + text
            for page in MANUAL_PAGES
            for text in read_doc_examples(page)
        ),
    ]
    text = draw(st.sampled_from(texts))
    if draw(st.booleans()):
        return draw(damaged(text))
    values = list(re.finditer(r'(?<== )("[^"\n]*"|\[[^][\n]*]|[\w.:-]+)', text))
    found = draw(st.sampled_from(values))
    return (text[: found.start()] + draw(TOML_VALUES) + text[found.end() :]).encode()


@fuzz_settings(60)
@given(shop_files())
def test_a_shop_file_is_refused_or_can_be_read_back_from_the_journal(data):
    with contextlib.suppress(InputError):
        shop, _ = parse_shop_file(data, "shop.toml")
        assert EventRecord.from_event(ShopEvent(shop=shop), 0).to_event().shop == shop


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name" + ".a" * 900 + " = 1", "name: input should be a valid string"),
        ("name" + ".a" * 1100 + " = 1", "nested too deeply"),
        ("[[shifts]]\nstart" + ".a" * 1100 + " = 1", "nested too deeply|not a time of day"),
        ("repair_time = 0x" + "f" * 5000, "repair_time: "),
        (line_shop.SHOP + f"[mqtt]\nprefix = '{'a/' * 300}a'", "at most 1,000 characters and 100 levels"),
        (line_shop.SHOP.replace('"cutting"', '"sa\u0308gen"', 1).replace("cutting", "s\xe4gen"), "only looks like"),
    ],
    ids=["deep", "too deep", "deep time", "long number", "long prefix", "look-alike"],
)
def test_an_absurd_shop_file_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_shop_file(text.encode(), "shop.toml")


def test_a_small_sparkplug_payload_cannot_unpack_to_millions_of_metrics():
    body = zlib.compress(b"\x12\x00" * (MAX_METRICS + 1))
    with pytest.raises(InputError, match="more than 200,000 metrics"):
        payload_module.decode(PayloadMessage(uuid=COMPRESSED_UUID, body=body).SerializeToString())


METRICS = PayloadMessage.FromString(payload_module.encode(SAMPLE_METRICS))
METRICS.timestamp = 1
for metric in METRICS.metrics:
    metric.timestamp = 1
NESTED_METRICS = PayloadMessage(metrics=[{"name": "udt", "template_value": {"metrics": METRICS.metrics}}])


@fuzz_settings(60)
@given(
    damaged(METRICS.SerializeToString(), NESTED_METRICS.SerializeToString(), '{"online": true, "timestamp": 1}'),
    st.data(),
)
def test_a_damaged_sparkplug_payload_is_decoded_or_refused(body, data):
    compressed = data.draw(damaged(zlib.compress(body)))
    for payload in (body, PayloadMessage(uuid=COMPRESSED_UUID, body=compressed).SerializeToString()):
        with contextlib.suppress(InputError):
            values = [each.value for each in payload_module.decode(payload).metrics]
            assert all(isinstance(each, Scalar | DataSet) for each in values)
    with contextlib.suppress(InputError):
        assert isinstance(decode_state(body).online, bool)


@fuzz_settings(60)
@given(damaged('{"tags": [{"value": 1.10}], "a.b": {"c": null}}', "RUN"), damaged("tags.0.value", "a.b.c", "."))
def test_a_damaged_mapped_payload_gives_a_plain_value_or_is_refused(payload, path):
    with contextlib.suppress(InputError, LookupError):
        value = payloads.find_value(payloads.parse_payload(payload), path.decode(errors="replace")[:1000])
        assert isinstance(value, str | bool | None)
