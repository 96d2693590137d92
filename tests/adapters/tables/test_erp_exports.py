"""Tables of orders as ERP systems export them: their titles, statuses and priorities, and the user's mapping."""

from datetime import UTC

import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowdispatch.adapters.tables.order_titles import MATCH_BY_TITLE
from flowdispatch.adapters.tables.orders import (
    ORDER_FIELDS,
    ShopOutline,
    describe_order_columns,
    parse_order_rows,
    read_order_table,
)
from flowdispatch.adapters.tables.table import TableOptions
from flowdispatch.shop.errors import InputError
from flowdispatch.shop.model import Shop
from flowdispatch.shop.values import parse_instant

SHOP = Shop(
    name="works",
    stages=[{"name": "cut", "machines": ["saw"]}, {"name": "weld", "machines": ["robot"]}],
    products=[
        {"name": "door", "route": [{"stage": "cut", "per_unit": 1}, {"stage": "weld", "per_unit": 1, "number": 20}]}
    ],
)
DUE = parse_instant("2027-05-14", UTC, end_of_day=True)
OPEN = {"order_id": "M1", "product": "door", "quantity": 8, "due": DUE, "on_hold": False}


def read_rows(text, notes=None, shop=SHOP, **options):
    note = [].append if notes is None else notes.append
    return list(parse_order_rows(read_order_table(text.encode(), "x.csv", shop, TableOptions(**options)), shop, note))


def read(text, notes=None, **options):
    """Return the fields that each row gives, or its fault."""
    return [row.fault or row.order.model_dump(exclude_unset=True) for row in read_rows(text, notes, **options)]


def described(text, **options):
    table = read_order_table(text.encode(), "x.csv", SHOP, TableOptions(**options))
    return [column["field"] for column in describe_order_columns(table, SHOP)]


EXPORTS = {
    "Odoo": (
        "Priority,Reference,Deadline,Product,Source,Quantity To Produce,State\n"
        "Urgent,M1,2027-05-14,[door] Steel door,S07,8.00,Confirmed",
        {"priority": 5, "reference": "S07"},
    ),
    "Odoo, for import": (
        "id,name,product_id,product_qty,date_deadline,origin,state\n"
        "__export__.mrp_production_7_ab,M1,door,8,2027-05-14,S07,progress",
        {"reference": "S07"},
    ),
    "Odoo, grouped and with components": (
        "Reference,Product,Quantity,Deadline,State,Components/Product\n"
        "Confirmed (1),,8,,,\nM1,door,8,2027-05-14,Confirmed,sheet\n,,,,,hinge",
        {},
    ),
    "ERPNext, data export": (
        "Data Import Template\nTable:,Work Order\n"
        "Column Labels:,ID,Item To Manufacture,Qty To Manufacture,Expected Delivery Date,Status,,ID,Item Code\n"
        "Column Name:,name,production_item,qty,expected_delivery_date,status\nMandatory:,Yes,Yes,Yes,No,Yes\n"
        'Start entering data below this line\n,"""M1""",door,8,14-05-2027,Not Started,,c1,sheet',
        {},
    ),
    "ERPNext": (
        "ID,Status,Item To Manufacture,Item Name,Qty To Manufacture,Manufactured Qty,Sales Order,Planned End Date,"
        "Expected Delivery Date\nM1,In Process,door,Steel door,8,3,S07,2027-05-01,2027-05-14",
        {"reference": "S07", "done": 3},
    ),
    "ERPNext, field names": (
        "name,production_item,qty,produced_qty,sales_order,expected_delivery_date,status\n"
        "M1,door,8,3,S07,2027-05-14,Not Started",
        {"reference": "S07", "done": 3},
    ),
    "SAP": (
        "Sales Order;Order;Material Number;Order quantity (GMEIN);Delivered quantity (GMEIN);Basic finish date;"
        "User Status;System Status\nS07;M1;door;8;3;14.05.2027;INIT;REL  PCNF PRT",
        {"reference": "S07", "done": 3},
    ),
    "SAP, technical": ("AUFNR,PLNBEZ,GAMNG,GLTRS,GLTRP,STTXT\nM1,door,8,20270501,20270514,CRTD MANC", {}),
    "SAP, German": ("Auftrag;Material;Sollmenge;Eckendtermin;Systemstatus\nM1;door;8 ST;14.05.2027;FREI TRÜC", {}),
    "Business Central": (
        "No.,Description,Source No.,Routing No.,Quantity,Ending Date,Due Date,Status\n"
        "M1,Steel door,door,R1,8,5/13/2027,5/14/2027,Firm Planned",
        {},
    ),
    "Business Central, lines": (
        "Status,Prod. Order No.,Item No.,Quantity,Finished Quantity,Remaining Quantity,Due Date\n"
        "Released,M1,door,8,3,5,5/14/2027",
        {"done": 3, "remaining": 5},
    ),
    "frePPLe": (
        "reference,operation,item,quantity,quantity completed,start date,end date,status\n"
        "M1,Make door,door,8,3,2027-05-01,2027-05-14,approved",
        {"done": 3},
    ),
    "frePPLe, sales orders": (
        "name,item,location,customer,status,quantity,due,priority\nM1,door,plant,Acme,open,8,2027-05-14,1",
        {"customer": "Acme", "priority": 9},
    ),
    "database": ("order_id,material_id,planned_finish,planned_qty,status\nM1,door,2027-05-14,8,new", {}),
    "work in progress": (
        "Work Order;Item;Qty;Due Date;Customer;Sales Order;Current work centre;Qty done at op;Status;Remarks\n"
        "M1;door;8;14.05.2027;Acme;S07;robot;3;Started;left hinge",
        {"customer": "Acme", "reference": "S07", "current_stage": "robot", "done": 3, "note": "left hinge"},
    ),
}


@pytest.mark.parametrize("system", EXPORTS)
def test_an_export_needs_no_mapping(system):
    text, more_fields = EXPORTS[system]
    assert read(text) == [OPEN | more_fields]


@pytest.mark.parametrize(
    ("words", "fields"),
    [
        ("Done|Completed|to_close|Beendet|TECO PRT|REL CNF|REL DLV PRT|CLSD DLFL|TABG|5 - Closed", {"action": "close"}),
        ("Cancelled|canceled|cancel|Storniert|REL DLFL|CRTD LÖVM|Dibatalkan", {"action": "cancel"}),
        ("Stopped|On Hold|REL LKD|FREI SPER|Simulated", {"product": "door", "quantity": 8, "on_hold": True}),
        ("Draft|Not Started|REL PCNF PDLV|TFRE|Belum selesai", {"product": "door", "quantity": 8, "on_hold": False}),
        ("|n/a|Not done|Paint shop", {"product": "door", "quantity": 8}),
    ],
)
def test_a_status_decides_what_a_row_does(words, fields):
    for word in words.split("|"):
        assert read(f"Order,Item,Qty,Status\nA,door,8,{word}") == [{"order_id": "A", **fields}], word


def test_unknown_statuses_share_one_note():
    notes = []
    read("Order,Item,Qty,Status\nA,door,1,Z1\nB,door,1,Z2\nC,door,1,Z1\nD,door,1,Open", notes)
    assert notes == ["x.csv: the column 'Status' has the unknown status words 'Z1', 'Z2'; these rows are planned"]


def test_an_ended_row_needs_only_an_id_and_an_action_goes_before_a_status():
    rows = read_rows(
        "Order,Item,Qty,Open Qty,Produced Qty,Due,Status,Action\nA,old,0,,,soon,Done,\nB,door,8,0,,,Open,\n"
        "C,door,8,,8,,,\nD,door,8,,,,Done,upsert\nE,door,8,,,,Done,cancel\n,door,8,,,,Done,"
    )
    actions = [(row.order.action, row.ended_by_status) for row in rows[:5]]
    assert actions == [("close", True)] * 4 + [("cancel", False)]
    assert "column 'Order' (cell A7): required" in rows[5].fault


@pytest.mark.parametrize(
    ("text", "fields"),
    [
        ("Order,Item,Remaining Qty\nA,door,5", {"remaining": 5}),
        ("Order,Item,Qty (total),Qty (open)\nA,door,8,5", {"quantity": 8, "remaining": 5}),
        ("Order,Item,Open Qty,Amount\nA,door,5,990", {"remaining": 5}),
        ("Order,Item,Qty,% Done,Remaining (days)\nA,door,8,50,0", {"quantity": 8}),
        ("Order,Item,Qty,Remaining\nA,door,8,-3", {"quantity": 8}),
        ("Sales Order,Item,Qty\nA,door,8", {"quantity": 8}),
        ("No.,Job,Item,Qty,Reference\n1,A,door,8,R", {"quantity": 8, "reference": "R"}),
        ("Order,Item,Qty,Current operation\nA,door,8,0020", {"quantity": 8, "current_step": 20}),
        ("Order,Item,Qty,Current operation\nA,door,8,0", {"quantity": 8}),
        ("Order,Item,Qty,Current operation\nA,door,8,Weld", {"quantity": 8, "current_stage": "Weld"}),
        ("Order,Item,Qty,Done\nA,door,8,no", {"quantity": 8, "on_hold": False}),
        ("Order,Item,Qty,Note,Note\nA,door,8,first,second", {"quantity": 8, "note": "first"}),
        ("Customer:,Acme,Status:,Open,Note\nOrder,Item,Qty\nA,door,8", {"quantity": 8}),
    ],
)
def test_a_title_with_two_meanings_is_read_by_its_neighbours_and_values(text, fields):
    assert read(text) == [{"order_id": "A", "product": "door", **fields}]


def test_row_numbers_are_not_ids():
    with pytest.raises(InputError, match="no column for order_id"):
        read("No.,Item,Qty\n1,door,8\n2,door,8")


def test_a_row_that_only_the_shop_refuses_is_marked():
    text = "Order,Item,Qty,Current stage\nA,hatch,1,\nB,door,1,paint\nC,hatch,x,\nD,door,1e11,"
    assert [(bool(row.fault), row.does_not_fit_shop) for row in read_rows(text)] == [(True, True)] * 2 + [
        (True, False)
    ] * 2
    assert read_rows(text, shop=ShopOutline(UTC, ["door"]))[0].does_not_fit_shop


@pytest.mark.parametrize(
    ("cells", "order", "priorities", "is_noted"),
    [
        ("1,2,3", None, [1, 2, 3], True),
        ("1,2,3", "highest-first", [1, 2, 3], False),
        ("1,2,3,", "lowest-first", [9, 8, 7, 0], False),
        ("1,12,Urgent", "lowest-first", [19, 8, 5], False),
        ("0,1", None, [0, 1], False),
        ("10,500", None, [10, 500], False),
        ("Normal,Medium,2-High,Urgent,Very urgent", None, [0, 1, 3, 5, 9], False),
    ],
)
def test_priorities_may_be_ranks_or_words(cells, order, priorities, is_noted):
    notes = []
    text = "Order,Item,Qty,Prio\n" + "".join(f"A{n},door,1,{cell}\n" for n, cell in enumerate(cells.split(",")))
    assert [row.order.priority for row in read_rows(text, notes, priorities=order)] == priorities
    assert ["--priorities lowest-first" in note for note in notes] == [True] * is_noted


@pytest.mark.parametrize(
    ("title", "cell", "field"),
    [
        ("Wanted", "14.05.2027", "due"),
        ("ShipDt", "20270514", "due"),
        ("Start date", "46500", "release"),
        ("Backlog qty", "4", "remaining"),
        ("Lage", "Released", "status"),
        ("Line status", "Z1", "status"),
        ("Work centre", "weld", "current_stage"),
        ("Urgency", "A", "priority"),
        ("Drawing", "46500", None),
        ("Colour", "red", None),
        ("Ship date 2", "", None),
    ],
)
def test_an_ignored_column_that_may_matter_gets_a_warning_until_it_is_mapped(title, cell, field):
    text = f"Order,Item,Qty,{title}\nA,door,8,{cell}"
    notes = []
    read(text, notes)
    warnings = [note for note in notes if note.startswith("x.csv: warning: ")]
    assert [note.endswith(f'with --column "{title}={field}"') for note in warnings] == [True] * bool(field)
    notes.clear()
    read(text, notes, columns={title: "ignore"})
    assert notes == []


def test_a_file_without_a_known_title_can_be_described_and_mapped():
    text = "Weekly list\nTicket;Thing;Count;Reference\nA;door;8;R"
    assert described("Ticket;Thing;Count\nA;door;8") == [None] * 3
    with pytest.raises(InputError, match=r"row 2: no column for product or quantity.*with --column"):
        read(text)
    mapping = {"ticket": "order_id", "Thing": "product"}
    options = {"remembered_columns": mapping | {"Gone": "due"}, "columns": {"Count": "quantity"}}
    assert read(text, **options) == [{"order_id": "A", "product": "door", "quantity": 8, "reference": "R"}]
    assert described(text, **options) == ["order_id", "product", "quantity", "reference"]
    for columns, message in ({"Cuont": "quantity"}, "did you mean 'Count'"), ({"Count": "qty"}, "unknown field 'qty'"):
        with pytest.raises(InputError, match=message):
            read(text, columns=columns)


@given(
    st.lists(st.sampled_from([*MATCH_BY_TITLE, "x"]), max_size=5),
    st.lists(
        st.sampled_from(["", '=" "', "0", "1", "door", "weld", "Done", "yes", "14.05.2027"]), min_size=8, max_size=8
    ),
)
def test_any_header_is_described_and_a_row_gives_only_described_fields(titles, cells):
    text = ",".join(["Order", "Item", "Qty", *titles]) + "\n" + ",".join(cells[: len(titles) + 3])
    fields = set(described(text)) - {None}
    assert fields <= set(ORDER_FIELDS)
    try:
        rows = read_rows(text)
    except InputError as error:
        assert str(error).startswith("x.csv: row 1")
        return
    assert all(row.order.model_fields_set - {"action", "on_hold"} <= fields for row in rows if row.order)
