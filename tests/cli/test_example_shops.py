"""Tests that the example shops reproduce the figures of their case studies."""

import pytest

from tests.support.examples import PUBLISHED_ROUNDING, plan_example

pytestmark = pytest.mark.usefixtures("kernels")


@pytest.mark.parametrize(
    ("name", "makespan"),
    [("bushings-whole", 22020), ("nails", 526.90), ("pipes", 955.27), ("toys", 1724), ("protectors", 16559.54)],
)
def test_first_come_gives_the_published_makespan(name, makespan):
    planned_makespan, _ = plan_example(name, method="fcfs")
    assert planned_makespan == pytest.approx(makespan, abs=PUBLISHED_ROUNDING)


def test_first_come_gives_the_protectors_mean_flow_time():
    _, mean_flow_time = plan_example("protectors", method="fcfs")
    assert mean_flow_time == pytest.approx(7674.72, abs=PUBLISHED_ROUNDING)


@pytest.mark.parametrize(
    ("name", "sequence", "figures"),
    [
        ("bushings-whole", "J4,J2,J7,J6,J5,J3,J1", [19440]),
        ("bushings-whole", "J4,J2,J7,J6,J3,J1,J5", [18660]),
        ("nails", "N4,N1,N0.75,N1.5,N3", [518.18, 423.45]),
        ("nails", "N4,N0.75,N1.5,N1,N3", [484.30, 419.32]),
        ("pipes", "J4,J6,J3,J1,J2,J5", [900.16]),
        ("toys", "A,D,C,E,B", [1724]),
        ("protectors", "P10,P12,P13,P8,P7,P4,P5,P2,P1,P11,P9,P3,P14,P6", [14861.61, 7458.47]),
    ],
)
def test_a_published_sequence_gives_its_figures(name, sequence, figures):
    """`figures` holds the makespan, and the mean flow time if the study gives it."""
    assert list(plan_example(name, sequence)[: len(figures)]) == pytest.approx(figures, abs=PUBLISHED_ROUNDING)


@pytest.mark.parametrize(
    ("name", "optimum"),
    [("bushings-whole", 18660), ("nails", 484.30), ("pipes", 900.16), ("toys", 1722), ("protectors", 14861.62)],
)
def test_the_default_method_reaches_the_optimum(name, optimum):
    makespan, _ = plan_example(name, iterations=50)
    assert makespan == pytest.approx(optimum, abs=PUBLISHED_ROUNDING)


def test_transfer_batches_shorten_the_makespan_of_the_bushings():
    first_come_makespan, _ = plan_example("bushings", method="fcfs")
    searched_makespan, _ = plan_example("bushings", iterations=50)
    assert first_come_makespan == pytest.approx(14055, abs=0.5)
    assert searched_makespan == pytest.approx(12159, abs=0.5)
