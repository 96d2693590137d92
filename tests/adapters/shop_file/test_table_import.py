"""Tables of routings and machines reach the shop file rightly, and leave the rest of it alone."""

import random
from importlib.resources import files

import pytest

from flowdispatch.adapters.export.sheets import encode_csv, encode_xlsx
from flowdispatch.adapters.shop_file.reader import parse_shop_file
from flowdispatch.adapters.shop_file.table_import import TableFile, import_tables
from flowdispatch.adapters.tables.routing_export import list_machines, list_routings
from flowdispatch.adapters.tables.table import TableOptions
from flowdispatch.cli.examples import example_names

SHOP = """# Our plant
name = "plant"

[[stages]]
name = "cut"
machines = ["saw-1", "saw-2"]  # by the door

[[stages]]
name = "paint"
machines = ["booth"]

# Best seller
[[products]]
name = "gate"
transfer_batch = 10
route = [
    # timed in March
    { stage = "cut", per_unit = 1.50, wait_after = 15, machines = ["saw-1"] },  # dry
    { stage = "paint", per_unit = 2, setup = 5 },  # wet
]

[[products]]
name = "post"
route = [{ stage = "cut", per_unit = 1 }]

[solver]
seed = 3
"""
AWKWARD_SHOP = r"""name = "odd"
time_unit = "h"
stages = [{ name = "=cut", machines = ["a,b", "c \"d\"", "=cut"] }, { name = "007", machines = ["007"] }]
machines = [{ name = "a,b", speed = 1.125 }]
[[products]]
name = "[x] -1"
description = "two\nlines "
family = "+f"
route = [
    { stage = "=cut", per_unit = 1.234, machines = ["c \"d\"", "a,b"], number = 20 },
    { stage = "007", per_load = 3, capacity = 2, machines = ["007"], number = 10 },
    { stage = "=cut", per_unit = 1e-7, machines = ["=cut"] },
]
[[products]]
name = "Total"
route = [{ stage = "007", per_unit = 0.3333333333333333, number = 1 }]
[[products]]
name = "total "
route = [{ stage = "007", per_unit = 0, setup = 2 }]
"""


def run_import(text, routings=None, machines=None, **options):
    tables = {"routings": routings, "machines": machines}
    given = {
        kind: TableFile(data if isinstance(data, bytes) else data.encode(), kind, TableOptions(**options))
        for kind, data in tables.items()
        if data
    }
    return import_tables(text, "shop.toml", given)


def imported(text, routings=None, machines=None, **options):
    """Return the result of an import that has no fault, and that changes nothing when it is repeated."""
    result = run_import(text, routings, machines, **options)
    assert result.faults == []
    again = run_import(result.text, routings, machines)
    assert (again.faults, again.changes, again.text) == ([], [], result.text)
    return result


def route_of(result, product):
    return [(step.number, step.stage, step.setup, step.per_unit) for step in result.shop.product[product].route]


def test_rows_in_any_order_give_routes_in_the_order_of_their_numbers():
    table = "Item;Family;Op;Work centre;Setup (h);Run (s/pc)\nA;red;20;Paint;0,5;30\n;;10;cut;;90\nB;;2;paint;0;6\n"
    result = imported("", table + "A;Red;100;Pack;-;3\nB;;1;Cut;1;6\nTotal;;;;1,5;135\n")
    assert route_of(result, "A") == [(10, "cut", 0, 1.5), (20, "Paint", 30, 0.5), (100, "Pack", 0, 0.05)]
    assert route_of(result, "B") == [(None, "cut", 60, 0.1), (None, "Paint", 0, 0.1)]
    shop = result.shop
    assert list(shop.machines_of.items()) == [("cut", ("cut",)), ("Paint", ("Paint",)), ("Pack", ("Pack",))]
    assert (shop.name, shop.floor.unexpected, shop.product["A"].family) == ("shop", "follow", "red")
    assert any("gets one machine: cut, Paint, Pack" in note for note in result.reports["routings"].notes)


@pytest.mark.parametrize(
    ("title", "cell", "minutes"),
    [
        ("Run (min/pc)", "2.5", 2.5),
        ("Run time [h]", "0.25", 15),
        ("run_time_sec", "30", 0.5),
        ("Cycle time in seconds", "45", 0.75),
        ("Run min per piece", "2", 2),
        ("min/pc", "2", 2),
        ("Run (h/100 pcs)", "5", 3),
        ("Rate (pcs/h)", "120", 0.5),
        ("Pieces per hour", "30", 2),
        ("Run (pcs/min)", "4", 0.25),
        ("Run", "120 pcs/h", 0.5),
        ("Run", "0:01:30", 1.5),
        ("Run (h:mm:ss)", "1:00:00", 60),
        ("Run (mm:ss)", "1:30", 1.5),
        ("Run (h)", "1:30", 90),
        ("Run (h)", "90 s", 1.5),
        ("Run time per part (s)", "30", 0.5),
        ("Hours per 1000", "2", 0.12),
        ("Output (100 pcs/h)", "3", 0.2),
        ("Std time", "2", 2),
    ],
)
def test_a_time_is_converted_from_the_unit_in_its_title_or_cell(title, cell, minutes):
    assert route_of(imported("", f"product,stage,{title}\nA,cut,{cell}"), "A") == [(None, "cut", 0, minutes)]


@pytest.mark.parametrize(
    ("routings", "machines", "numbers"),
    [
        pytest.param(
            "Product,Operations/Operation,Operations/Work Center,Operations/Sequence,Operations/Manual Duration\n"
            "[A] Gate,Sawing,cut,100,1.5\n,Painting,paint,100,2\n",
            "Work Center,Code,Time Efficiency,Capacity\ncut,C,100,1\npaint,P,80,1\n",
            None,
            id="Odoo",
        ),
        pytest.param(
            "ID,Item,Item Name,Quantity,Operation (Operations),Workstation Type (Operations),Workstation (Operations),"
            "Operation Time (Operations),Batch Size (Operations),Hour Rate (Operations),Description (Operations)\n"
            "BOM-A-001,A,Gate,2,Sawing,cut,,30,10,40,Saw it\n,,,,Painting,,booth,4,1,40,Paint it\n",
            "Workstation Name,Workstation Type,Job Capacity\nsaw,cut,1\nbooth,paint,1\n",
            None,
            id="ERPNext",
        ),
        pytest.param(
            "Material;Material description;Sequence;Operation;Work center;Operation short text;Base quantity;"
            "Setup;Unit;Machine;Unit\nA;Gate;0;0020;paint;Paint;30;0;MIN;1,000;H\nA;Gate;0;0010;cut;Saw;10;0;MIN;15,0;MIN",
            "Work center;Short description;No. of individual capacities\ncut;Saws;2\npaint;Booth;1\n",
            (10, 20),
            id="SAP",
        ),
        pytest.param(
            "Routing No.,Operation No.,Type,No.,Description,Setup Time,Run Time,Run Time Unit of Meas. Code,Lot Size\n"
            "A,10,Work Center,cut,Saws,0,1.5,MINUTES,0\nA,20,Machine Center,booth,Booth,0,1,HOURS,30\n",
            "No.,Name,Work Center No.,Capacity,Efficiency\nsaw,Saw,cut,1,100\nbooth,Booth,paint,1,100\n",
            (10, 20),
            id="Business Central",
        ),
        pytest.param(
            "name,item,type,owner,priority,duration,duration per unit,resource\nMake A,A,routing,,1,,,\n"
            "Paint A,,time_per,Make A,2,00:00:00,00:02:00,paint\nCut A,,time_per,Make A,1,0,90,cut\n",
            "name,owner,type,maximum\ncut,,default,2\nsaw-1,cut,default,1\nsaw-2,cut,default,1\npaint,,default,1\n",
            None,
            id="frePPLe",
        ),
    ],
)
def test_the_exports_of_common_erps_need_no_mapping(routings, machines, numbers):
    result = imported('name = "x"\ntime_unit = "s"', routings, machines)
    first, second = numbers or (None, None)
    assert route_of(result, "A") == [(first, "cut", 0, 90), (second, "paint", 0, 120)]
    assert result.shop.product["A"].description == ("Gate" if "Gate" in routings else "")
    assert list(result.shop.machines_of) == ["cut", "paint"]
    assert [warning for report in result.reports.values() for warning in report.warnings] == []


def test_a_column_of_units_counts_only_under_a_title_that_says_so():
    shared = imported("", "product,stage,Unit,setup,run\nA,cut,H,1,0.5")
    assert route_of(shared, "A") == [(None, "cut", 60, 30)]
    sizes = imported("", "product,stage,setup,run,Size\nA,cut,1,0.5,S")
    assert route_of(sizes, "A") == [(None, "cut", 1, 0.5)]


def test_doubtful_rows_get_a_warning_and_an_empty_column_erases_nothing():
    first = imported("", "product,family,stage,run\nA,red,cut,1\n,,cut,2\nA,,cut,3", "machine,stage,speed\nM,cut,90")
    assert "(cell A4): the product begins in row 2 too" in first.reports["routings"].warnings[0]
    assert "90 times as fast" in first.reports["machines"].warnings[0]
    assert imported(first.text, "product,family,stage,run\nA,,cut,1").shop.product["A"].family == "red"
    assert imported(first.text, "product,family,stage,run\nA,,cut,1\nB,red,cut,1").shop.product["A"].family == "A"


def test_an_update_changes_only_what_the_table_says():
    result = imported(SHOP, "product,stage,per_unit\nGATE,Cut,1.5\ngate2,paint,4\nGATE,paint,2.25")
    added = '\n[[products]]\nname = "gate2"\nroute = [\n    { stage = "paint", per_unit = 4 },\n]\n\n[solver]'
    assert result.text == SHOP.replace("per_unit = 2,", "per_unit = 2.25,").replace("\n[solver]", added)
    assert [(change.name, change.effect, change.details) for change in result.changes] == [
        ("gate", "changed", ["step 2 (paint): per_unit from 2 to 2.25"]),
        ("gate2", "new", ["paint"]),
    ]
    assert result.summarise()[0] == "Products: 1 new, 1 changed, 1 not in the table and kept"


def test_steps_keep_their_other_keys_and_comments_when_the_route_changes():
    result = imported(SHOP, "product,step,stage,per_unit\ngate,10,wash,1\ngate,20,cut,1.5\ngate,30,paint,2")
    assert (
        '# timed in March\n    { stage = "cut", per_unit = 1.50, wait_after = 15, machines = ["saw-1"]' in result.text
    )
    assert '{ stage = "paint", per_unit = 2, setup = 5, number = 30 },  # wet' in result.text
    shorter = imported(SHOP, "product,stage,per_unit\ngate,cut,1.5")
    assert shorter.changes[0].details == ["step 1 (cut): wait_after from 15 to 0", "step 2 (paint): removed"]
    assert shorter.shop.product["gate"].transfer_batch == 10


def test_machines_come_from_their_table_or_else_from_the_routings():
    routings = "product,stage,per_unit,machines\nA,cut,1,M1; M2\nB,cut,1,m2\nB,paint,1,"
    first = imported("", routings)
    assert first.shop.machines_of == {"cut": ("M1", "M2"), "paint": ("paint",)}
    assert first.shop.product["B"].route[0].machines == ("M2",)
    second = imported(first.text, machines="Work centre,Machine,Speed\npaint,P1,80%\n,P2,\ncut,M1,2")
    assert second.shop.machines_of == {"cut": ("M1", "M2"), "paint": ("P1", "P2")}
    assert [machine.speed for machine in second.shop.machine.values()] == [2, 1, 0.8, 1]
    assert "not in the table, but kept: M2" in second.reports["machines"].notes[0]
    without_stages = imported("", 'product,machine,per_unit\nA,M1,1\nB,"M1, M2",1')
    assert without_stages.shop.product["A"].route[0].machines == ("M1",)


def test_every_faulty_cell_of_both_tables_is_named_and_nothing_changes():
    rows = [",10,cut,1,", "A,10,cutt,1,", "A,10,cut,-1,", "A,x,cut,,", "B,1,,1:30,", "C,1,cut,1,booth", "D,1,cut,1,2,3"]
    routings = "\n".join(["product,step,stage,run,machines", *rows, *(f"E,{n},cut,soon," for n in range(1, 13))])
    result = run_import(SHOP, routings, "machine,stage,speed\nsaw-1,cut,0\nsaw-3,,1\nbooth,paint,1\nbooth,cut,1")
    cells = [fault.partition("(cell ")[2].partition(")")[0] or fault.split(": ")[1] for fault in result.faults]
    expected = ["A2", "C3", "D4", "B4", "B5", "D5", "C6", "D6", "E7", "row 8", *(f"D{row}" for row in range(9, 21))]
    assert cells == [*expected, "C2", "B3", "A5"]
    assert "did you mean 'cut'?" in result.faults[1]
    assert (result.text, result.changes) == (SHOP, ())


@pytest.mark.parametrize(
    ("routings", "machines", "fault"),
    [
        ("product,stage,Takt\nA,cut,1", None, "no column for per_unit; say which it is with --column"),
        ("product,stage,Run (days)\nA,cut,1", None, "'days' cannot be converted"),
        ("product,stage,Run (min/batch)\nA,cut,1", None, "the time is for a batch"),
        ("product,stage,run\n", None, "no steps below the header"),
        ("product,family,stage,run\nA,red,cut,1\nA,blue,cut,1", None, "but row 2 gives this product 'red'"),
        (None, "product,stage,run\nA,cut,1", "this is a table of routings"),
        (None, "machine,stage\nbooth,cut", "no machine would be left in the stage 'paint'"),
        (None, "machine,stage\nsaw-1,paint", "the tables do not fit the rest of shop.toml: products['gate']"),
    ],
)
def test_a_table_that_cannot_be_used_says_why(routings, machines, fault):
    [message] = run_import(SHOP, routings, machines).faults
    assert fault in message


def test_titles_that_are_all_unknown_are_offered_for_mapping():
    result = run_import("", "Lista 2027\nPezzo;Reparto;Tempo\nA;cut;1", "Macchina;Reparto\nM;cut")
    titles = [[column["title"] for column in report.columns] for report in result.reports.values()]
    assert titles == [["Pezzo", "Reparto", "Tempo"], ["Macchina", "Reparto"]]
    assert ["with --column" in fault for fault in result.faults] == [True, True]


def test_a_mapping_is_remembered_and_an_unread_time_gets_a_warning():
    table = "Thing,stage,Takt (s),Slow (s),Queue time,Drawing\nA,cut,30,60,5,D-1"
    first = imported(SHOP, table, columns={"Thing": "product", "Takt (s)": "per_unit"})
    assert route_of(first, "A") == [(None, "cut", 0, 0.5)]
    assert ["'Queue time'" in warning for warning in first.reports["routings"].warnings] == [False, True]
    second = imported(first.text, table, columns={"Slow (s)": "per_unit", "Queue time": "ignore"})
    assert route_of(second, "A") == [(None, "cut", 0, 1)]
    assert second.reports["routings"].warnings == []


@pytest.mark.parametrize("name", [*example_names(), "starter", "awkward"])
def test_importing_an_export_changes_nothing(name):
    text = AWKWARD_SHOP if name == "awkward" else (files("flowdispatch.config") / f"{name}.toml").read_text("utf-8")
    shop, _ = parse_shop_file(text.encode(), "shop.toml")
    tables = {"Routings": list_routings(shop), "Machines": list_machines(shop)}
    workbook = encode_xlsx(tables)
    for pair in (map(encode_csv, tables.values()), (workbook, workbook)):
        result = run_import(text, *pair)
        assert (result.faults, result.changes, result.text) == ([], [], text)


def test_any_table_over_any_earlier_one_gives_its_own_routes():
    rng = random.Random(1)
    text = SHOP
    for _ in range(40):
        routes = {
            product: [
                (number, rng.choice(["cut", "paint", "weld"]), rng.choice([0, 5]), rng.choice([0.5, 2]))
                for number in sorted(rng.sample(range(10, 70, 10), rng.randint(1, 4)))
            ]
            for product in rng.sample(["gate", "post", "rail"], 2)
        }
        rows = [",".join(map(str, (product, *step))) for product, route in routes.items() for step in route]
        result = imported(text, "\n".join(["product,step,stage,setup,per_unit", *rng.sample(rows, len(rows))]))
        assert {product: route_of(result, product) for product in routes} == routes
        text = result.text
    assert all(comment in text for comment in ("# Our plant", "# by the door", "# Best seller", "# timed in March"))
