"""Tables of times in the long form and without job names, and stopwatch samples under other titles."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowdispatch.adapters.tables.processing_times import parse_times_table
from flowdispatch.adapters.tables.samples import parse_samples
from flowdispatch.adapters.tables.table import TableOptions
from flowdispatch.daemon.queries.stopwatch import study_stopwatch_file
from flowdispatch.shop.errors import InputError
from flowdispatch.shop.model import Shop


def read_shop(text, columns=None, **arguments):
    shop, _ = parse_times_table(text.encode(), "t.csv", options=TableOptions(columns=columns or {}), **arguments)
    return shop


def routes(text, columns=None, **arguments):
    products = read_shop(text, columns, **arguments).products
    return {product.name: [(step.stage, step.per_unit) for step in product.route] for product in products}


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("job_id,stage_id,processing_time\nA,cut,3\nA,pack,4\nB,pack,5", None),
        ("Order;Operation;Duration;Remark\nA;cut;3;x\n;pack;0:04:00;\nB;cut;-;\nB;pack;5,0;\nTotal;;12;", None),
        ("Job,Operation,Machine,Time (min)\nA,Op20,pack,4\nB,Op10,pack,5\nA,Op10,cut,3", None),
        ("Was,Wo,Lang\nA,cut,3\nA,pack,4\nB,pack,5", {"Was": "job", "Wo": "stage", "Lang": "time"}),
    ],
)
def test_the_long_form_gives_each_job_its_route(text, columns):
    assert routes(text, columns) == {"A": [("cut", 3), ("pack", 4)], "B": [("pack", 5)]}


def test_the_long_form_has_stages_in_the_order_of_flow_and_the_unit_of_its_title():
    text = "job,machine,duration_h\nB,pack,0.5\nA,cut,1\nA,pack,2"
    shop = read_shop(text, machines=[2, 1])
    assert (shop.time_unit, shop.machines_of) == ("h", {"cut": ("cut-1", "cut-2"), "pack": ("pack-1",)})
    assert routes(text, time_unit="min")["B"] == [("pack", 30)]
    assert routes("job,step,stage,time\nA,1,cut,1\nA,2,pack,2\nA,3,cut,3")["A"] == [("cut", 1), ("pack", 2), ("cut", 3)]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("A,cut,1\nA,cut,2", r"cell B3\): the job has 'cut' in row 2 too"),
        ("A,,1", r"cell B2\): the stage has no name"),
        (",cut,1", r"cell A2\): the job has no name"),
        ("A,cut,-1", r"cell C2\): '-1' is negative"),
        ("A,cut,1e300", "10 years"),
        ("A,cut,", "job 'A': the job has no time"),
    ],
)
def test_a_fault_in_the_long_form_is_named(rows, message):
    with pytest.raises(InputError, match=f"t.csv: .*{message}"):
        read_shop(f"job,stage,time\n{rows}")


@given(st.lists(st.lists(st.integers(0, 99), min_size=3, max_size=3), min_size=1, max_size=5))
def test_all_three_forms_of_a_table_give_the_same_routes(times):
    jobs = list(enumerate(times, 1))
    wide = "job,M1,M2,M3\n" + "".join(f"J{job},{a},{b},{c}\n" for job, (a, b, c) in jobs)
    unnamed = "M1,M2,M3\n" + "".join(f"{a},{b},{c}\n" for a, b, c in times)
    long = "job,stage,time\n" + "".join(f"J{job},M{n + 1},{row[n]}\n" for n in range(3) for job, row in jobs)
    assert routes(wide) == routes(unnamed) == routes(long)


@pytest.mark.parametrize(
    ("text", "columns", "names"),
    [
        ("saw,drill\n9,2\n4,1", None, ["J1", "J2"]),
        ("saw,drill\n,2\n4,1", None, ["J1", "J2"]),
        ("saw,drill\n9,2\n4,1", {"saw": "job"}, ["9", "4"]),
        ("widget,drill\n1,2\n2,1", None, ["1", "2"]),
        ("widget,drill\n1,2\n2,1", {"widget": "time"}, ["J1", "J2"]),
        ("widget,drill\n4100,2\n4170,1", None, ["4100", "4170"]),
        ("Heat no,drill\n9,2\n4,1", None, ["9", "4"]),
    ],
)
def test_a_first_column_of_numbers_names_the_jobs_only_if_it_looks_like_ids(text, columns, names):
    assert list(routes(text, columns)) == names


def test_a_faulty_time_does_not_turn_the_first_stage_into_names():
    with pytest.raises(InputError, match=r"cell A3\): '#DIV/0!' is not a number"):
        read_shop("M1,M2\n9,2\n#DIV/0!,1\n4,1")


@pytest.mark.parametrize(
    ("header", "unit", "columns"),
    [
        ("operation,process_time_hrs", "h", {}),
        ("station_id,CycleTimeSec", "s", {}),
        ("Task,Actual time [min]", "min", {}),
        ("Operation Name,Weld time (s)", "s", {}),
        ("Arbeitsgang,Dauer in Minuten", "min", {}),
        ("Wo,Gemessen (s)", "s", {"Wo": "stage", "Gemessen (s)": "time"}),
    ],
)
def test_samples_need_no_product_and_take_their_unit_from_the_title(header, unit, columns):
    table = parse_samples(f"{header}\nweld,0.4\nweld,0.6".encode(), "s.csv", options=TableOptions(columns=columns))
    assert table.unit == unit
    assert [(each.product, each.stage, each.time) for each in table.samples] == [("", "weld", 0.4), ("", "weld", 0.6)]


def test_a_sample_without_a_product_belongs_to_the_only_one_at_its_stage():
    cut, weld = ({"stage": stage, "per_unit": 1} for stage in ("cut", "weld"))
    shop = Shop(
        name="works",
        stages=[{"name": "cut", "machines": ["saw"]}, {"name": "weld", "machines": ["robot"]}],
        products=[{"name": "bar", "route": [cut]}, {"name": "door", "route": [cut, weld]}],
    )
    [change] = study_stopwatch_file(b"operation,time_hrs\nweld,0.4\nweld,0.6", "s.csv", shop=shop)["changes"]
    assert (change["product"], change["new"]) == ("door", 30)
    with pytest.raises(InputError, match="row 2: 2 products visit cut"):
        study_stopwatch_file(b"operation,time_hrs\ncut,0.4", "s.csv", shop=shop)
