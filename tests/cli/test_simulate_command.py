"""Tests `flowdispatch simulate`: its options and its output."""

import json

import pytest

from flowdispatch.cli.experiment.policies import POLICIES
from tests.support.command import run_in_process, run_in_subprocess

pytestmark = pytest.mark.usefixtures("kernels")

SHORT_SIMULATION = ("simulate", "pipes", "--weeks", "3", "--replications", "1", "--iterations", "1")


def test_all_policies_get_the_same_orders_and_the_number_of_processes_does_not_matter(tmp_path):
    done = run_in_subprocess(tmp_path, *SHORT_SIMULATION, "--json")
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout == run_in_process(tmp_path, *SHORT_SIMULATION, "--json", "--processes", "1").stdout
    result = json.loads(done.stdout)
    policies = result["policies"]
    assert list(policies) == list(POLICIES)
    order_counts = {tuple(run["orders"] for run in policy["runs"]) for policy in policies.values()}
    assert len(order_counts) == 1
    assert policies["shifted"]["list_changes"]["mean"] == 0 < policies["free"]["list_changes"]["mean"]
    difference = policies["calm"]["flow_time"]["mean"] - policies["first-come"]["flow_time"]["mean"]
    assert result["differences"][0]["flow_time"]["mean"] == pytest.approx(difference)


def test_the_table_has_each_policy_and_its_difference_from_the_last(tmp_path):
    arguments = ("simulate", "pipes", "--weeks", "40", "--replications", "2", "--policies", "first-come,due-date")
    text = run_in_process(tmp_path, *arguments, "--processes", "1").stdout
    assert text.count("first-come") == 2
    assert text.count("due-date less") == 1
    assert text.count("±") == 15  # There are three rows of five measures.


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("--size-spread", "2"), "--size-spread: should be less than or equal to 0.99"),
        (("--load", "nan"), "--load: should be"),
        (("--policies", "clam"), "'calm'"),
        (("--weeks", "0.0001", "--processes", "1"), "--weeks: no order arrived"),
        (("--orders", "none.csv"), "none.csv"),
    ],
)
def test_an_error_names_the_bad_option(tmp_path, arguments, cause):
    done = run_in_process(tmp_path, "simulate", "pipes", *arguments)
    assert done.returncode == 2
    assert cause in done.stderr
