"""Every hand-written parser gives a value or an InputError. FUZZ=100 in the environment tries 100 times as much."""

import contextlib
import io
import json
import os
import re
import zipfile
import zlib
from importlib.resources import files
from zoneinfo import ZoneInfo

import plant
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from test_instances import or_library, taillard
from test_sparkplug_rules import SAMPLE
from test_tables import CLEAN, SAVED, SHOP, workbook
from wired import examples

from flowdispatch.adapters import wire
from flowdispatch.adapters.channels import INBOUND
from flowdispatch.adapters.instances import read_instance
from flowdispatch.adapters.journal.records import Entry
from flowdispatch.adapters.mapping import payloads
from flowdispatch.adapters.matrix import from_matrix
from flowdispatch.adapters.orders import order_rows, order_table
from flowdispatch.adapters.shopfile import parse_shop_file
from flowdispatch.adapters.sparkplug import payload as sparkplug
from flowdispatch.adapters.sparkplug.schema import PayloadMessage
from flowdispatch.adapters.tables import TableOptions
from flowdispatch.adapters.text import decode
from flowdispatch.adapters.times import parse_times
from flowdispatch.shop.errors import InputError
from flowdispatch.shop.events import ShopEvent

EFFORT = int(os.environ.get("FUZZ", "1"))


def tries(count, seconds=2):
    """A long run also holds each example to a time, which a loaded test machine could not promise."""
    return settings(max_examples=count * EFFORT, deadline=1000 * seconds if EFFORT > 1 else None)


WORDS = [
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
PIECES = st.sampled_from(WORDS).map(str.encode) | st.binary(max_size=3)
TEXTS = st.lists(st.sampled_from(WORDS) | st.integers(0, 2100).map(str), max_size=7).map("".join)


@st.composite
def damaged(draw, *samples):
    """A sample with some words replaced, some bytes put in, and perhaps its end cut off."""
    sample = draw(st.sampled_from(samples))
    parts = re.split(rb"([\w.]+)", sample.encode() if isinstance(sample, str) else sample)
    for place, piece, kept in draw(
        st.lists(st.tuples(st.integers(0, len(parts) - 1), PIECES, st.booleans()), max_size=4)
    ):
        parts[place] = parts[place] * kept + piece
    data = b"".join(parts)
    return data[: draw(st.integers(0, len(data)))] if draw(st.integers(0, 7)) == 7 else data


def read_as_tables(data, options=None):
    with contextlib.suppress(InputError):
        for row in order_rows(order_table(data, "file", SHOP, options), SHOP):
            assert (
                row.fault.startswith(f"row {row.number}") if row.fault else Entry.of(row.order, 0).event() == row.order
            )
    with contextlib.suppress(InputError):
        shop, orders = parse_times(data, "file", options=options)
        assert [order.product for order in orders] == list(shop.product)


VALUES = st.one_of(
    TEXTS,
    st.text(st.characters(), max_size=3),
    st.sampled_from([None, True, [], {}, 10**400, 2**63, 946_684_800_000, 4_102_444_799_999.9]),
    st.integers(),
    st.floats(),
)
GOOD = {
    "order": {"order_id": "A", "product": "pin", "quantity": 1, "due": "2027-03-01T06:00:00+07:00"},
    "machine": {"state": "down", "expected_up": "2027-03-01"},
    "progress": {"order_id": "A", "action": "progress", "done": 1},
    "undo": {"undoes": "e"},
    "planner": {"action": "pin", "order_id": "A", "machine": "m"},
    "calendar": {"entry_id": "e", "type": "closure", "start": "2027-03-01"},
}


@tries(100)
@given(st.data(), st.sampled_from([each for each in INBOUND if each.name in GOOD]))
def test_a_message_is_refused_briefly_or_can_be_read_back_from_the_journal(data, channel):
    changes = st.dictionaries(st.sampled_from(list(channel.model.model_fields)), VALUES, min_size=1, max_size=2)
    good = GOOD[channel.name]
    payload = data.draw(damaged(json.dumps(good)) | changes.map(lambda each: json.dumps(good | each).encode()))
    try:
        event = wire.decode(channel.address.split("/"), payload, ZoneInfo("Pacific/Kiritimati"))
    except wire.BadMessage as error:
        assert 0 < len(json.loads(wire.encode({"event_id": error.event_id, "error": str(error)}))["error"]) < 1000
    else:
        assert Entry.of(event, 0).event() == event


OPTIONS = st.builds(TableOptions, st.sampled_from([None, "point", "comma"]), st.sampled_from([None, "dmy", "mdy"]))


@tries(100)
@given(st.lists(TEXTS | st.sampled_from(["1,500", "03/04/2027", "14 Mar 27 4:00 PM"]), min_size=4, max_size=4), OPTIONS)
def test_numbers_and_dates(cells, options):
    number, day, clock, other = ('"' + cell.replace('"', '""') + '"' for cell in cells)
    rows = f"A;frame;{number};;\nB;frame;1;{day};\nC;frame;1;2027-03-01;{clock}\n{other};frame;1;{day};{clock}"
    read_as_tables(f"order;product;qty;due;due time\n{rows}".encode(), options)
    read_as_tables(f"job;cut\nA;{number}\n{other};1".encode(), options)


@tries(100)
@given(damaged(*(each for name, each in SAVED.items() if name != "xlsx"), "job,cut,pack\nA,1.5,2\nB,,1:30:00\n"))
def test_tables(data):
    read_as_tables(data)


@tries(50)
@given(damaged(CLEAN), st.sampled_from([None, "utf-16", "cp932", "utf-7", "idna", "hex", "unicode_escape", "", "\0"]))
@pytest.mark.filterwarnings("ignore:.*invalid (octal )?escape")
def test_text_in_any_encoding(data, encoding):
    with contextlib.suppress(InputError):
        assert b"\r" not in decode(data, "file", encoding=encoding, expected=SHOP.product)[0].encode()


BOOK = zipfile.ZipFile(io.BytesIO(SAVED["xlsx"]))
PARTS = {name: BOOK.read(name) for name in BOOK.namelist() if "theme" not in name}
SHEET = "xl/worksheets/sheet2.xml"


def packed(changes, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(file := io.BytesIO(), "w", method, compresslevel=1) as archive:
        for name, content in (PARTS | changes).items():
            archive.writestr(zipfile.ZipInfo(name), content, method)
    return file.getvalue()


@tries(25)
@given(st.data(), st.sampled_from([SHEET, SHEET, SHEET, None, *PARTS]))
def test_workbooks(data, part):
    read_as_tables(packed({part: data.draw(damaged(PARTS[part]))}) if part else data.draw(damaged(packed({}))))


ENTITIES = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(9))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b"</sheetData>", b"<row>" + b"<c/>" * 1_000_000 + b"</row></sheetData>", "unpacks to 4,00"),
        (b"</sheetData>", b'<row r="999999999"><c><v>1</v></c></row></sheetData>', "damaged"),
        (b"<worksheet", f'<!DOCTYPE a [<!ENTITY e0 "">{ENTITIES}]><worksheet a="&e9;"'.encode(), "damaged"),
        (b"</sheetData>", b"", "damaged"),
    ],
    ids=["cells", "rows", "entities", "cut off"],
)
def test_a_workbook_that_expands_hugely_or_breaks_off_is_refused(old, new, cause):
    with pytest.raises(InputError, match=f"file: {cause}"):
        order_table(packed({SHEET: PARTS[SHEET].replace(old, new)}), "file", SHOP)


def test_a_limit_on_rows_ends_the_reading_before_the_rest_is_parsed():
    book = zipfile.ZipFile(io.BytesIO(workbook([["order", "product", "qty"], *([n, "frame", 1] for n in range(900))])))
    parts = {name: book.read(name).replace(b"</sheetData>", b"") for name in book.namelist()}
    with pytest.raises(InputError, match="more than 60 rows"):
        order_table(packed(parts), "file", SHOP, most_rows=60)


TIMES = [[5, 2], [1, 6], [4, 3]]


@tries(60)
@given(damaged(taillard(TIMES, TIMES), or_library(a=TIMES), "3 2\n5 1 4\n2 6 3\n"), st.none() | st.just("1") | TEXTS)
def test_benchmark_files(data, wanted):
    with contextlib.suppress(InputError):
        if found := read_instance(data, "file", wanted):
            assert len(from_matrix(found[1], "file")[1]) == len(found[1])


STARTER = re.sub(r"(?m)^# (?=\w+ = |\[\[)", "", files("flowdispatch.config").joinpath("starter.toml").read_text())
STARTER = re.sub(r"(?m)(^|\s)#.*", "", STARTER)
PAGES = ("shop-file.md", "floor-rules.md", "signals.md", "sparkplug.md", "opcua.md")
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
    texts = [
        STARTER,
        *(text if "[[stages]]" in text else plant.SHOP + text for page in PAGES for text in examples(page)),
    ]
    text = draw(st.sampled_from(texts))
    if draw(st.booleans()):
        return draw(damaged(text))
    values = list(re.finditer(r'(?<== )("[^"\n]*"|\[[^][\n]*]|[\w.:-]+)', text))
    found = draw(st.sampled_from(values))
    return (text[: found.start()] + draw(TOML_VALUES) + text[found.end() :]).encode()


@tries(60)
@given(shop_files())
def test_a_shop_file_is_refused_or_can_be_read_back_from_the_journal(data):
    with contextlib.suppress(InputError):
        shop, _ = parse_shop_file(data, "shop.toml")
        assert Entry.of(ShopEvent(shop=shop), 0).event().shop == shop


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name" + ".a" * 1100 + " = 1", "name: input should be a valid string"),
        ("[[shifts]]\nstart" + ".a" * 1100 + " = 1", "nested too deeply|not a time of day"),
        ("repair_time = 0x" + "f" * 5000, "repair_time: "),
        (plant.SHOP + f"[mqtt]\nprefix = '{'a/' * 300}a'", "at most 1,000 characters and 100 levels"),
        (plant.SHOP.replace('"cutting"', '"sa\u0308gen"', 1).replace("cutting", "s\xe4gen"), "only looks like"),
    ],
    ids=["deep", "deep time", "long number", "long prefix", "look-alike"],
)
def test_an_absurd_shop_file_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_shop_file(text.encode(), "shop.toml")


def test_a_small_sparkplug_payload_cannot_unpack_to_millions_of_metrics():
    body = zlib.compress(b"\x12\x00" * (sparkplug.MOST_METRICS + 1))
    with pytest.raises(InputError, match="more than 200,000 metrics"):
        sparkplug.decode(PayloadMessage(uuid=sparkplug.COMPRESSED, body=body).SerializeToString())


METRICS = PayloadMessage.FromString(sparkplug.encode(SAMPLE))
METRICS.timestamp = 1
for metric in METRICS.metrics:
    metric.timestamp = 1
NESTED = PayloadMessage(metrics=[{"name": "udt", "template_value": {"metrics": METRICS.metrics}}])


@tries(60)
@given(damaged(METRICS.SerializeToString(), NESTED.SerializeToString(), '{"online": true, "timestamp": 1}'), st.data())
def test_sparkplug_payloads(body, data):
    squeezed = data.draw(damaged(zlib.compress(body)))
    for payload in (body, PayloadMessage(uuid=sparkplug.COMPRESSED, body=squeezed).SerializeToString()):
        with contextlib.suppress(InputError):
            values = [each.value for each in sparkplug.decode(payload).metrics]
            assert all(isinstance(each, sparkplug.Scalar | sparkplug.DataSet) for each in values)
    with contextlib.suppress(InputError):
        assert isinstance(sparkplug.decode_state(body).online, bool)


@tries(60)
@given(damaged('{"tags": [{"value": 1.10}], "a.b": {"c": null}}', "RUN"), damaged("tags.0.value", "a.b.c", "."))
def test_mapped_payloads(payload, path):
    with contextlib.suppress(InputError, LookupError):
        value = payloads.find(payloads.parse(payload), path.decode(errors="replace")[:1000])
        assert isinstance(value, str | bool | None)
