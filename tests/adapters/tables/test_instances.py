"""Taillard's and OR-Library's files. The instances here are made up, or follow from Taillard's generator."""

import pytest

import flowdispatch
from flowdispatch.adapters.tables.instances import read_instance
from flowdispatch.shop.errors import InputError
from tests.support.table_samples import make_or_library_file, make_taillard_file

TIMES = [[5, 2], [1, 6], [4, 0]]
BARE = "3 2\n 5 1 4\n 2 6 0\n"
MACHINE_TIME_PAIRS = "3 2\n0 5 1 2\n0 1 1 6\n0 4 1 0\n"


def read(text, wanted=None, encoding="utf-8"):
    return read_instance(text.encode(encoding), "f.txt", wanted)


@pytest.mark.parametrize(
    "text",
    [
        BARE,
        MACHINE_TIME_PAIRS,
        make_taillard_file(TIMES),
        make_or_library_file(a=MACHINE_TIME_PAIRS),
        "3 2\n5 2\n1 6\n4 0\n",
        "3 2 12345 99 90\n5 1\n4\n2 6\n0",
        "# made up\nThree jobs\n\n" + BARE,
        BARE.replace(" ", "\t"),
        "3 2\n1 5 2 2\n1 1 2 6\n1 4 2 0\n",
    ],
)
@pytest.mark.parametrize(("line_end", "encoding"), [("\n", "utf-8"), ("\r\n", "utf-16"), ("\r", "utf-8-sig")])
def test_every_layout_gives_a_row_for_each_job(text, line_end, encoding):
    assert read(text.replace("\n", line_end), encoding=encoding).times == TIMES


def test_a_square_bare_instance_has_a_row_for_each_machine():
    assert read("2 2\n1 2\n3 4\n").times == [[1, 3], [2, 4]]


@pytest.mark.parametrize("text", ["job,a,b\nx,1,2\n", "\t1\t2\nx\t3\t4\n", "job\tcut\n1\t20\n2\t30\n", "", "3,2\n"])
def test_a_table_is_not_taken_for_an_instance(text):
    assert read(text) is None


@pytest.mark.parametrize("wanted", ["2", "02", "reB7", " REB7"])
def test_an_instance_is_picked_by_name_or_number(wanted):
    assert read(make_or_library_file(a="1 1\n0 9\n", reB7=MACHINE_TIME_PAIRS), wanted) == ("reB7", TIMES)


@pytest.mark.parametrize(
    ("text", "wanted", "message"),
    [
        (
            make_or_library_file(one=MACHINE_TIME_PAIRS, two="1 1\n0 9\n"),
            None,
            r"holds 2 instances; pick.*\n.*\n +1 one \(3 x 2\) +2 two \(1",
        ),
        (make_or_library_file(one=MACHINE_TIME_PAIRS, two=MACHINE_TIME_PAIRS), "twoo", "did you mean 'two'"),
        (make_taillard_file(TIMES, TIMES), "3", "'3' is not a number from 1 to 2"),
        (make_taillard_file(TIMES, TIMES), "ta001", "'ta001' is not a number from 1 to 2"),
        ("3 2\n5 1 4\n2 6\n", None, "line 1: 3 jobs on 2 machines need 2 rows of 3 times.*line 3 has 2"),
        (make_taillard_file(TIMES, TIMES)[9:], "1", "line 3: the line 'number of jobs, ...' above this one is missing"),
        (BARE + "7 7 7\n", None, "but 9 numbers follow"),
        (BARE.replace("6", "-6"), None, "line 3: '-6' is not a time"),
        ("0 2\n", None, "line 1: 0 jobs"),
        ("999999999 999999999\n1\n", None, "there should be 1 to"),
        (make_taillard_file(TIMES).splitlines()[0], None, "line 1: the numbers of jobs and of machines should follow"),
        (
            make_or_library_file(a=MACHINE_TIME_PAIRS.replace("0 1 1 6", "1 1 0 6")),
            None,
            "line 11: the job does not visit the machines in",
        ),
        (
            make_or_library_file(a=MACHINE_TIME_PAIRS.replace("0 1 1 6", "0 1 1")),
            None,
            "line 11: 3 numbers, but 2 pairs",
        ),
        (
            make_or_library_file(a=MACHINE_TIME_PAIRS.replace("0 1 1 6\n", "")),
            None,
            "3 jobs are announced, but 2 follow",
        ),
    ],
)
def test_a_fault_is_named_with_its_place(text, wanted, message):
    with pytest.raises(InputError, match=f"f.txt: .*{message}"):
        read(text, wanted)


def test_neh_gives_the_published_1286_on_ta001(kernels, tmp_path):
    # This is Taillard's random number generator, with his seed for ta001.
    seed = 873654221
    draws = []
    for _ in range(1000):
        seed = 16807 * seed % (2**31 - 1)
        draws.append(1 + 99 * seed // (2**31 - 1))
    instances = [[draws[first + job : first + 100 : 20] for job in range(20)] for first in range(0, 1000, 100)]
    (tmp_path / "any.csv").write_text(make_taillard_file(*instances))
    assert flowdispatch.solve(flowdispatch.load(tmp_path / "any.csv", instance="ta001"), "neh").makespan == 1286
    assert read(make_taillard_file(*instances), "10") == ("ta010", instances[9])
