"""Tables as spreadsheets and ERP exports save them give the clean file's result, or a message that settles them."""

from datetime import date, datetime, time
from typing import NamedTuple

import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowdispatch.adapters.tables.orders import parse_order_rows, read_order_table, read_orders
from flowdispatch.adapters.tables.processing_times import parse_times_table
from flowdispatch.adapters.tables.table import TableOptions
from flowdispatch.shop.errors import InputError
from flowdispatch.shop.values import format_instant
from tests.support.table_samples import CLEAN_ORDERS_CSV, ORDER_FILE_VARIANTS, SHOP, make_workbook


class OrderSummary(NamedTuple):
    """The fields of an order that these tests compare. `due` is on the shop's wall clock."""

    order_id: str
    product: str
    quantity: float
    due: str | None


ORDERS = [("007", 'Paku 3/4"', 2382.67, "2027-03-15T00:00"), ("A-2", "Träger", 1500, "2027-04-04T00:00")]


def wall_clock(instant):
    return instant and format_instant(instant, SHOP.zone)[:16]


@pytest.fixture
def notes():
    """The notes that the readers of the other fixtures have given."""
    return []


@pytest.fixture
def read_order_file(tmp_path, notes):
    """A function that saves text or bytes as orders.csv, and reads it with the given table options."""

    def read(content, **options):
        path = tmp_path / "orders.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        events = read_orders(path, SHOP, TableOptions(**options), notes.append)
        return [OrderSummary(event.order_id, event.product, event.quantity, wall_clock(event.due)) for event in events]

    return read


@pytest.fixture
def read_times(notes):
    """A function that reads a table of times, and returns the time of each job at each stage."""

    def read(content, **options):
        data = content.encode() if isinstance(content, str) else content
        shop, _ = parse_times_table(data, "times.csv", note=notes.append, **options)
        return {product.name: {step.stage: step.per_unit for step in product.route} for product in shop.products}

    return read


@pytest.mark.parametrize("form", ORDER_FILE_VARIANTS)
def test_every_ordinary_form_gives_the_clean_orders(read_order_file, form):
    assert read_order_file(ORDER_FILE_VARIANTS[form]) == ORDERS


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        *(
            (day, "2027-03-05T00:00")
            for day in ("20270304", "2027/3/4", "04.03.2027", "4-Mar-27", "Thu, March 4th, 2027", "4 Maret 2027", 46450)
        ),
        ("2027-03-04 16:30", "2027-03-04T16:30"),
        ("2027-03-04T09:30:00Z", "2027-03-04T16:30"),
        ("3/14/2027 12:05 AM", "2027-03-14T00:05"),
        ("14/3/2027 4 pm", "2027-03-14T16:00"),
        ("14-03-2027 16.30 +01:00", "2027-03-14T22:30"),
        (1_804_152_600_000, "2027-03-04T16:30"),
        ("14/03/2027 16.00 WITA", "2027-03-14T15:00"),
        ("2027-03-04T00:00", "2027-03-04T00:00"),
        ("-", None),
        ("00.00.0000", None),
    ],
)
def test_a_due_time_is_in_the_shops_zone_and_a_bare_date_is_the_end_of_that_day(read_order_file, written, meant):
    assert read_order_file(f"order_id;product;quantity;due\nA;frame;1;{written}\n")[0].due == meant


def test_a_due_time_may_have_a_column_of_its_own_and_midnight_among_other_times_is_midnight(read_order_file):
    table = "Order,Item,Qty,Due Date,Due Time\nA,frame,1,3/14/2027 0:00,4:00 PM\n"
    table += "B,frame,1,3/14/2027,\nC,frame,1,3/14/2027,0:00"
    assert [order.due for order in read_order_file(table)] == [
        "2027-03-14T16:00",
        "2027-03-15T00:00",
        "2027-03-14T00:00",
    ]


def test_what_is_assumed_or_left_out_is_said(read_order_file, notes):
    assert read_order_file("Order,Item,Qty,Due\nA,frame,1.500,2027-03-14 00:00\nPrinted by admin")[0].quantity == 1.5
    expected_notes = (
        "row 3 ('Printed by admin')",
        "every due time is 00:00",
        "(cell C2): '1.500' is read with a decimal point",
    )
    assert all(text in note for text, note in zip(expected_notes, notes, strict=True))


def test_an_ambiguous_date_names_its_cell_and_the_option_that_settles_it(read_order_file):
    table = "order_id,product,quantity,due\nA,frame,1,03/04/2027\n"
    with pytest.raises(InputError, match=r"orders.csv: row 2, column 'due' \(cell D2\).*ambiguous.*--date-order"):
        read_order_file(table)
    assert read_order_file(table, date_order="dmy")[0].due == "2027-04-04T00:00"
    assert read_order_file(table, date_order="mdy")[0].due == "2027-03-05T00:00"
    with pytest.raises(InputError, match=r"cell D2.*ambiguous"):
        read_order_file(table + "B,frame,1,14/04/2027\nC,frame,1,04/14/2027\n")


@pytest.mark.parametrize(("row", "point", "comma"), [('A,frame,"1,500"', 1500, 1.5), ("A;frame;1.500", 1.5, 1500)])
def test_an_ambiguous_number_names_its_cell_and_the_option_that_settles_it(read_order_file, row, point, comma):
    delimiter = row[1]
    table = delimiter.join(["order_id", "product", "quantity"]) + "\n" + row
    with pytest.raises(InputError, match=r"cell C2.*ambiguous.*--decimal"):
        read_order_file(table)
    assert (
        read_order_file(table, decimal="point")[0].quantity,
        read_order_file(table, decimal="comma")[0].quantity,
    ) == (point, comma)


def test_a_code_page_is_chosen_by_the_shops_products_or_by_the_option(read_order_file, notes):
    assert read_order_file("order_id,product,quantity\nЖ1,Гвоздь,1".encode("cp1251"))[0][:2] == ("Ж1", "Гвоздь")
    assert "cp1251" in notes[0] and "--encoding" in notes[0]
    assert (
        read_order_file("order_id,product,quantity\nЖ1,frame,1".encode("cp1251"), encoding="cp1251")[0].order_id == "Ж1"
    )


def test_a_product_is_found_after_a_spreadsheet_dropped_its_zeros(read_order_file):
    assert read_order_file(make_workbook([["order_id", "product", "quantity"], [1001, 42, 5]])) == [
        ("1001", "0042", 5, None)
    ]


def test_an_extra_column_is_ignored_with_a_note(read_order_file, notes):
    assert read_order_file("order_id,colour,product,quantity,priorty\nA,Acme,frame,1,5") == [("A", "frame", 1, None)]
    assert notes[0].endswith("ignoring the columns 'colour', 'priorty' (did you mean 'priority'?)")


def test_the_sheet_can_be_chosen(read_order_file, notes):
    header = ["order_id", "product", "quantity"]
    book = make_workbook([header, ["A", "frame", 1]], [header, ["B", "frame", 1]])
    assert read_order_file(book)[0].order_id == "A" and "--sheet" in notes[0]
    assert read_order_file(book, sheet="week 2")[0].order_id == "B"
    with pytest.raises(InputError, match="unknown sheet 'week 3'"):
        read_order_file(book, sheet="week 3")


def test_each_faulty_row_of_an_upload_is_named_and_the_good_ones_are_read():
    lines = ["order_id,product,quantity", "A,frame,1", "", "A,frame,2", "B,frme,1", "C,frame,-1", "D,frame,2,5"]
    lines += ["E,frame,", "F,frame,1e11", "G,frame,3"]
    rows = list(parse_order_rows(read_order_table("\n".join(lines).encode(), "upload", SHOP), SHOP))
    assert [row.order.order_id for row in rows if row.order] == ["A", "G"]
    causes = {
        4: "it is in row 2 too",
        5: "did you mean 'frame'?",
        6: "quantity",
        7: "4 cells",
        8: "missing",
        9: "years",
    }
    faults = {row.number: row.fault for row in rows if row.fault}
    assert faults.keys() == causes.keys()
    for number, cause in causes.items():
        assert faults[number].startswith(f"row {number}") and cause in faults[number]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the file is empty"),
        ("A,frame,1\n", "row 1: no header row found"),
        ("order_id,product,quantiy\n", "row 1: no column for quantity; is 'quantiy' meant"),
        ("order_id,product,qty,Qty\n", "cell D1.*a second column for quantity"),
        ('order_id,product,quantity\n"A,frame,1\nB,frame,1\n', "row 2: a quotation mark"),
        ("order_id,product,quantity,due\nA,frame,1,31/02/2027", "cell D2.*not a date"),
        ("order_id,product,quantity\nA,frame,NaN", "cell C2.*not a number"),
        ("order_id,product,quantity\nA,frame,1\nWO 1007", "row 3.*required, but missing"),
        ("order_id,product,quantity\nA,frame,1\n,,7", "row 3.*required, but missing"),
        ("order_id,product,quantity\n1.23457E+11,frame,1", "cell A2.*has rounded the id"),
        ("Order,Item,Backlog Qty,Amount\nA,frame,1,99", "could be 'Amount' or 'Backlog Qty'"),
        ("<html><table>", "a web page"),
        (CLEAN_ORDERS_CSV.encode() + b"\xff", "line 4: not valid utf-8"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (b"\xd0\xcf\x11\xe0", "old .xls"),
        pytest.param(ORDER_FILE_VARIANTS["xlsx"][:-100], "damaged", id="cut-off workbook"),
    ],
)
def test_a_faulty_table_of_orders_is_refused_with_place_and_cause(read_order_file, content, message):
    with pytest.raises(InputError, match=f"orders.csv: .*{message}"):
        read_order_file(content)


@pytest.mark.parametrize(
    "content",
    [
        "job,cut,pack\n01,1.125,2\n02,,90\n",
        "Times, in minutes\nLine 2, March\n\njob;cut;pack\n01;1,125;2,0\n02;-;90\n",
        ",cut,pack\n01,1.125,2\n02,,1:30:00\n",
        "No,Job,cut,pack,Total,Notes\n1,01,1.125,2,3.125,rush\n2,02,,90,90,\n,Total,1.125,92,,\n",
        pytest.param(
            make_workbook(
                [["Times"], [None, "lot", "cut", "pack"], [None, "01", 1.125, 2], [None, "02", None, time(1, 30)]]
            ),
            id="xlsx",
        ),
    ],
)
def test_a_table_of_times_gives_routes_that_skip_empty_cells(read_times, content):
    assert read_times(content) == {"01": {"cut": 1.125, "pack": 2}, "02": {"pack": 90}}


def test_stages_may_be_numbered_or_share_a_title_with_an_orders_field(read_times):
    assert read_times("job,1,2\n1,5,0\n") == {"1": {"1": 5, "2": 0}}
    assert read_times("job,material,release\nA,5,6\n") == {"A": {"material": 5, "release": 6}}


def test_a_table_of_times_says_what_it_does_not_plan_with(read_times, notes):
    assert read_times("saw,cut,Weight,Due Date,Priority\n7,5,2,60,1\n") == {"7": {"cut": 5, "Weight": 2}}
    expected_notes = (
        "'saw' names the jobs",
        "'Due Date' is NOT used",
        "'Priority' is NOT used",
        "'Weight' is read as the times",
    )
    assert all(text in note for text, note in zip(expected_notes, notes, strict=True))
    assert "tardiness is 0" in notes[1] and "--shop" in notes[1]


def test_machines_are_named_after_their_stage():
    shop, _ = parse_times_table(b"job,cut,pack\nA,1,2\n", "line.csv", machines=[2, 1], time_unit="h")
    assert shop.machines_of == {"cut": ("cut-1", "cut-2"), "pack": ("pack-1",)}
    assert shop.time_unit == "h"


def test_times_finer_than_a_millisecond_are_not_rounded_in_silence(read_times, notes):
    read_times("job,cut\nA,0.0014\n", time_unit="s")
    assert "--time-unit" in notes[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("A,1,2\nB,3,4\n", "no header row found"),
        ("job,cut\n", "no jobs"),
        ("job,cut,cut\nA,1,2\n", "cell C1.*named twice"),
        ("job,cut,pack\nA,1,abc\n", "row 2, column 'pack'.*'abc' is not a number"),
        ("job,cut\nA,-1\n", "cell B2.*negative"),
        ("job,cut\nA,1e300\n", "cell B2.*10 years"),
        ("job,cut\nA,1\nA,2\n", "row 3.*duplicate job 'A'"),
        ("job,cut,pack\nA,,\n", "row 2: the job has no time"),
        ("job,cut,pack\nA,1\n", "row 2: only 2 of the header's 3 cells"),
        ("job,cut,pack\nA,1,5,2,5\n", "row 2: 5 cells"),
        (CLEAN_ORDERS_CSV, "--shop"),
        pytest.param(make_workbook([["job", "cut", "pack"], ["A", 1, "=B2*2"]]), "cell C2.*formula", id="formula"),
    ],
)
def test_a_faulty_table_of_times_is_refused_with_place_and_cause(read_times, content, message):
    with pytest.raises(InputError, match=f"times.csv: .*{message}"):
        read_times(content)


@given(st.integers(1, 10**9), st.sampled_from([",.", ".,", " ,", "'."]))
def test_a_number_with_two_decimals_reads_the_same_in_every_country(hundredths, marks):
    written = f"{hundredths / 100:,.2f}".translate(str.maketrans(",.", marks))
    shop, _ = parse_times_table(f"job;cut\nA;{written}".encode(), "times.csv", time_unit="s")
    assert shop.products[0].route[0].per_unit == hundredths / 100


def test_a_time_of_day_in_a_workbook_is_kept(read_order_file):
    book = make_workbook(
        [["order_id", "product", "quantity", "due"], ["A", "frame", 1, datetime.combine(date(2027, 3, 4), time(16))]]
    )
    assert read_order_file(book)[0].due == "2027-03-04T16:00"
