"""A stopwatch study gives the textbook's figures from a file as people keep it, and writes them into a shop file."""

import io
import json
import re
import shlex
import subprocess
import sys
import tomllib
from datetime import time

import numpy as np
import pytest
import typer.main
from openpyxl import Workbook

from flowdispatch.adapters.shop_file.reader import parse_shop_file
from flowdispatch.adapters.shop_file.time_edits import apply_study
from flowdispatch.adapters.tables.table import TableOptions
from flowdispatch.analysis.time_study.sample_statistics import sample_statistics
from flowdispatch.cli.main import app
from flowdispatch.daemon.queries.stopwatch import StudyOptions, study_stopwatch_file
from flowdispatch.shop.errors import InputError
from tests.support.command import run_in_process
from tests.support.paths import ROOT

PAGE = (ROOT / "docs/reference/time-study.md").read_text(encoding="utf-8")
TIMES = [515, 492, 482, 418, 428, 513, 508, 426, 451, 461]
SHOP = """# Our line
name = "line"
time_unit = "min"

[[stages]]
name = "cutting"
machines = ["saw-1", "saw-2"]

[[stages]]
name = "baking"
machines = ["oven"]

[[machines]]
name = "saw-2"
speed = 2  # the new one

[[machines]]
name = "oven"
speed = 0.5

[[products]]
name = "pin"
route = [
    # guessed in March
    { stage = "cutting", per_unit = 9, machines = ["saw-1"] },  # dry
    { stage = "baking", per_load = 30, capacity = 50 },
]

[[products]]
name = "bolt"
route = [
    { stage = "cutting", per_unit = 1.50 },
    { stage = "baking", per_unit = 1, per_load = 5, capacity = 10 },
    { stage = "cutting", per_unit = 2 },
]
"""


def table(times=TIMES, header="product,stage,time", row="pin,cutting,{}"):
    """Return CSV text with one row for each time."""
    return "\n".join([header, *(row.format(each) for each in times)]) + "\n"


def study(data, shop=None, notes=None, table_options=None, **options):
    """Return the study of a file's content. `shop` is a shop file's text, and remarks are added to `notes`."""
    data = data if isinstance(data, bytes) else data.encode()
    parsed_shop = shop and parse_shop_file(shop.encode(), "shop.toml")[0]
    note = ([] if notes is None else notes).append
    return study_stopwatch_file(data, "s.csv", StudyOptions(**options), table_options, parsed_shop, note)


def timing(data, **options):
    """Return the only timing of a study."""
    [only] = study(data, **options)["timings"]
    return only


def workbook(rows):
    """Return the bytes of an xlsx file with these rows."""
    book = Workbook()
    out = io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(out)
    return out.getvalue()


def test_the_worked_example(tmp_path):
    (tmp_path / "s.csv").write_text(table())
    done = run_in_process(tmp_path, "timestudy", "s.csv", "--rating", "1.14", "--allowance", "0.19", "--json")
    [found] = json.loads(done.stdout)["timings"]
    published = {
        "mean": 469.4,
        "deviation": 37.70,
        "lower_limit": 394.01,
        "upper_limit": 544.79,
        "required_samples": 9.29,
        "normal_time": 535.12,
        "standard_time": 636.79,
        "standard_time_multiply": 636.79,
        "standard_time_divide": 660.64,
    }
    assert {key: round(found[key], 2) for key in published} == published
    assert (found["outliers"], found["more_needed"], found["normality"]["normal"], done.stderr) == ([], 0, True, "")


def test_the_commands_on_the_page_print_what_it_shows(tmp_path):
    commands = 0
    for language, file, text in re.findall(r'^```(\w+)(?: title="(.*?)")?\n(.*?)^```', PAGE, re.MULTILINE | re.DOTALL):
        if file:
            (tmp_path / file).write_text(text, encoding="utf-8")
        for example in re.split(r"^\$ flowdispatch ", text, flags=re.MULTILINE)[1:] if language == "console" else ():
            command, *shown = example.splitlines()
            done = run_in_process(tmp_path, *shlex.split(command))
            commands += 1
            printed = [line.split() for line in (done.stdout + done.stderr).splitlines()]
            assert done.returncode == 0, done.stderr
            assert [line for line in shown if line.split() not in printed] == [], done.stdout
    assert commands >= 3


def test_every_option_and_json_key_is_on_the_page():
    parameters = typer.main.get_command(app).commands["timestudy"].params
    result = study(table([*TIMES, 900]), SHOP, time_unit="s")
    [found] = result["timings"]
    [change] = result["changes"]
    names = {flag for parameter in parameters for flag in parameter.opts if flag.startswith("--")}
    names |= {*result, *found, *found["normality"], *found["outliers"][0], *change}
    assert names - set(re.findall(r"`([\w-]+)", PAGE)) == set()


def test_neither_the_help_nor_the_daemon_loads_the_statistics():
    code = (
        "import sys, flowdispatch.cli.main; assert 'scipy' not in sys.modules;"
        "import flowdispatch.daemon.service, flowdispatch.solver.api, numba.np.arraymath;"
        "import flowdispatch.adapters.shop_file.time_edits, flowdispatch.analysis.time_study.observations;"
        "print([name for name in ('scipy.linalg', 'scipy.special', 'scipy.stats') if name in sys.modules])"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout == "[]\n", done.stderr


def test_outliers_are_named_by_cell_and_left_out_until_none_is_left():
    data = table([*TIMES[:3], 4690, *TIMES[3:], 700])
    found = timing(data)
    kept = timing(data, keep_outliers=True)
    assert [(each["time"], each["place"][-9:]) for each in found["outliers"]] == [
        (4690, "(cell C5)"),
        (700, "cell C13)"),
    ]
    assert (found["samples"], found["used"], found["mean"]) == (12, 10, 469.4)
    assert (len(kept["outliers"]), kept["used"], kept["mean"]) == (1, 12, pytest.approx(10084 / 12))


def test_three_deviations_are_more_lenient():
    data = table([*TIMES, 640])
    assert [timing(data, sigma=sigma)["used"] for sigma in (2, 3)] == [10, 11]


@pytest.mark.parametrize(("times", "more"), [([10, 12, 8, 11, 9], 27), ([10, 10], 3), ([10], 4), ([0.1] * 7, 0)])
def test_a_thin_sample_says_how_many_more_it_needs(times, more):
    found = timing(table(times))
    assert (found["more_needed"], found["outliers"]) == (more, [])
    json.dumps(found, allow_nan=False)


def test_the_normality_test_holds_its_level_where_the_classic_one_hardly_ever_rejects():
    rng = np.random.default_rng(1)

    def rejection_rates(draw, count):
        tests = [sample_statistics(draw(), [""] * 200, keep_outliers=True)[0]["normality"] for _ in range(count)]
        by_lilliefors = np.mean([not test["normal"] for test in tests])
        by_classic_test = np.mean([test["p_value_classic"] < 0.05 for test in tests])
        return by_lilliefors, by_classic_test

    lilliefors, classic = rejection_rates(lambda: rng.normal(100, 5, 10), 400)
    assert 0.025 < lilliefors < 0.08 and classic < 0.005
    assert 0.01 < rejection_rates(lambda: rng.normal(100, 5, 200), 150)[0] < 0.1
    assert rejection_rates(lambda: rng.exponential(100, 200), 5)[0] == 1


@pytest.mark.parametrize(
    ("rating", "allowance"), [("1.14", "0.19"), ("114%", "19%"), ("114", "19"), ("1,14", "0,19"), ("+0.14", "19,0 %")]
)
def test_ratings_and_allowances_as_people_write_them(rating, allowance):
    assert round(timing(table(), rating=rating, allowance=allowance)["standard_time"], 2) == 636.79


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"allowance": "1.19"}, r"--allowance: '1.19' is ambiguous: write 1.19%, or 19%"),
        ({"allowance": "1"}, "ambiguous"),
        ({"allowance": "100%"}, "below 100%"),
        ({"allowance": "-0.1"}, "from 0"),
        ({"allowance": "nan"}, "not a number"),
        ({"rating": "0.14"}, "write 1.14"),
        ({"rating": "0"}, "--rating: '0' is not a rating"),
        ({"rating": "11.4"}, "not a rating"),
        ({"sigma": 4}, "--sigma"),
    ],
)
def test_a_doubtful_option_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        study(table(), **options)


def test_columns_give_each_step_its_own_rating_and_allowance():
    rows = "a,x,10,90%,10\na,x,10,,\na,x,10,120%,\nb,x,10,,0.5\nc,x,10,,\n"
    found = study("product,stage,time,rating,Allowance (%)\n" + rows, rating="1.5", allowance="0.5")["timings"]
    assert [(each["rating"], each["allowance"], each["standard_time"]) for each in found] == [
        (1, 0.1, 11),
        (1.5, 0.005, 15.075),
        (1.5, 0.5, 22.5),
    ]


CLOCKS = [f"{each // 60}:{each % 60:02}" for each in TIMES]
FILE_FORMS = {
    "indonesian": table(
        [f"{each},0" for each in TIMES], "Studi waktu\n\nProduk;Stasiun Kerja;Waktu (detik)", "pin;x;{}"
    ),
    "utf-16": table(header="Product\tOperation\tSeconds", row="pin\tx\t{}").encode("utf-16"),
    "spelling": table(TIMES[:5], "product,stage,time_s") + table(TIMES[5:], "", " PIN ,Cutting,{}"),
    "a year above a column": table(header="product,stage,time (s),2027", row="pin,x,{},1"),
    "minutes and seconds": table(CLOCKS),
    "hours too": table(CLOCKS, row="pin,x,0:{:0>5}"),
    "marks": table([each.replace(":", "\u2019") + "\u201d" for each in CLOCKS]),
    "words": table([f"{each // 60} menit {each % 60} detik" for each in TIMES]),
    "unit column": table(TIMES[:9], "product,stage,time,unit", "pin,x,{},s") + f"pin,x,{461 / 60},min",
    "pieces": table([each * 5 for each in TIMES], "product,stage,time [s],pieces", "pin,x,{},5"),
    "side by side": f"Product,Stage,{','.join(f'X{n} (s)' for n in range(12))},Time\npin,x,{str(TIMES)[1:-1]},,-,9",
    "merged cells": workbook(
        [["Product", "Stage", "Time in s"], ["pin", "x", 515], *([None, None, each] for each in TIMES[1:])]
    ),
    "mean below": table(header="product,stage,time (s)") + ",Rata-rata,469.4\nTotal,,4694\npin,cutting,\n",
    "workbook times": workbook([["product", "stage", "time"], *(["pin", "x", time(0, *divmod(t, 60))] for t in TIMES)]),
}


@pytest.mark.parametrize("form", FILE_FORMS)
def test_files_as_people_keep_them(form):
    found = study(FILE_FORMS[form])
    assert [(found["time_unit"], each["samples"], each["mean"]) for each in found["timings"]] == [("s", 10, 469.4)]


def test_minutes_that_a_spreadsheet_took_for_hours_need_an_option():
    data = workbook([["product", "stage", "time"], *(["pin", "x", time(*divmod(each, 60))] for each in TIMES)])
    with pytest.raises(InputError, match=r"cell C2.*--clock m:s reads it as 8 min 35 s, --clock h:m as 8 h 35 min"):
        study(data)
    assert [timing(data, clock=clock)["mean"] for clock in ("m:s", "h:m")] == [469.4, 469.4 * 60]


def test_what_is_assumed_is_noted_and_options_settle_it():
    notes = []
    assert timing(table(["7:30"]), notes=notes, time_unit="min")["mean"] == 7.5
    assert notes == ["s.csv: reading 7:30 as 7 min 30 s; give --clock h:m for hours and minutes"]
    assert timing(table(["07:55:80"]), clock="m:s")["mean"] == 475.8
    assert timing(table(["55", "1:05"]), time_unit="s")["mean"] == 60
    assert (
        timing(table(["1,500"], "product;stage;time", "a;b;{}"), table_options=TableOptions(decimal="comma"))["mean"]
        == 1.5
    )


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ("", "empty"),
        ("product,stage,time\n", "no samples"),
        ("product,time\na,1\n", "row 1: no column for stage"),
        (table([1, "abc", -2]), r"(?s)cell C3\): 'abc' is not a length of time.*cell C4\): '-2' should be more than 0"),
        (table([0]), "more than 0"),
        (table(["nan"]), "not a length of time"),
        (table(["1e300"]), "out of range"),
        (table(["7:75"]), "not a length of time"),
        (table(["07:55:80"]), "--clock m:s"),
        (table(["4,5"]), "row 2: 4 cells"),
        (table(["55", "1:05"]), r"cell C2.*--time-unit"),
        (table([5], row=",x,{}"), r"cell A2\): the product is missing"),
        (table(["1,500"], "product;stage;time", "a;b;{}"), "--decimal"),
        (table(["0.1", "0.2"], "product,stage,time,allowance", "a,b,5,{}"), "row 3: the allowance differs"),
    ],
)
def test_a_faulty_file_is_refused_with_place_and_cause(data, cause):
    with pytest.raises(InputError, match=cause):
        study(data)


def test_writing_changes_one_number_and_keeps_the_file_as_it_was_saved(tmp_path):
    shop = tmp_path / "shop.toml"
    saved = SHOP.replace("\n", "\r\n").encode("utf-8-sig")
    shop.write_bytes(saved)
    (tmp_path / "s.csv").write_text(table())
    command = "timestudy", "s.csv", "--rating", "1.14", "--allowance", "19%", "--shop", "shop.toml"
    refused = run_in_process(tmp_path, *command, "--write")
    assert (refused.returncode, "give --time-unit" in refused.stderr) == (2, True)
    assert "10.6131" in run_in_process(tmp_path, *command, "--time-unit", "s").stdout
    assert shop.read_bytes() == saved
    assert run_in_process(tmp_path, *command, "--time-unit", "s", "--formula", "divide", "--write").returncode == 0
    assert shop.read_bytes() == saved.replace(b"per_unit = 9,", b"per_unit = 11.0106,")


def test_loads_speeds_setups_and_second_visits_get_their_own_keys():
    rows = """product,stage,step,machine,per,pieces,time (min)
        pin,baking,,,,120,240
        pin,cutting,,,setup,,4
        bolt,cutting,3,saw-1,,,7
        bolt,saw-2,3,,,,3
        bolt,cutting,3,saw-2,,,3
        bolt,baking,,,load,,12"""
    found = study(rows, SHOP)
    pin, bolt = (each["route"] for each in tomllib.loads(apply_study(SHOP, found))["products"])
    assert pin == [
        {"stage": "cutting", "per_unit": 9, "machines": ["saw-1"], "setup": 4},
        {"stage": "baking", "per_load": 240 / 3 * 0.5, "capacity": 50},
    ]
    assert [(each["per_unit"], each.get("per_load")) for each in bolt] == [(1.5, None), (1, 6), (6.33333, None)]
    with pytest.raises(InputError, match="'bolt', step 3: per_unit has been changed since"):
        apply_study(SHOP.replace("per_unit = 2 ", "per_unit = 3 "), found)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("pinn,cutting,,,", "unknown product 'pinn'; did you mean 'pin'"),
        ("pin,cuting,,,", "did you mean 'cutting'"),
        ("bolt,cutting,,saw-1,", "visits cutting in steps 1 and 3; say which"),
        ("bolt,cutting,2,saw-1,", "not in step 2"),
        ("bolt,cutting,1,,", "differ in speed"),
        ("pin,cutting,,saw-2,", "'saw-2' cannot do"),
        ("bolt,baking,,,", "a per_unit and a per_load"),
        ("pin,cutting,,,load", "not done in loads"),
    ],
)
def test_samples_that_fit_no_one_value_of_the_shop_are_refused(row, cause):
    with pytest.raises(InputError, match=f"s.csv: row 2: .*{cause}"):
        study(f"product,stage,step,machine,per,time (s)\n{row},5", SHOP)


def test_names_stay_text_on_the_terminal(tmp_path):
    (tmp_path / "s.csv").write_text(table([5], row="[bold]a\x1b[2J,[/x],{}"))
    shown = run_in_process(tmp_path, "timestudy", "s.csv").stdout
    assert shown.count("[bold]a\\x1b[2J") == 3 and "\x1b" not in shown
