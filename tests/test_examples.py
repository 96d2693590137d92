"""The shipped shops give the figures of their case studies."""

from importlib.resources import files
from pathlib import Path

import pytest

from flowdispatch.daemon.offline.planning import checked_plan
from flowdispatch.daemon.offline.problem import load
from flowdispatch.shop.settings import SolverOptions

pytestmark = pytest.mark.usefixtures("kernels")
CONFIG = Path(str(files("flowdispatch.config")))
ROUNDING = 0.02


def planned(name, sequence=None, **options):
    """Makespan and mean flow time in the shop's unit. The studies count only the time within shifts."""
    problem = load(CONFIG / f"{name}-orders.csv", shop_file=CONFIG / f"{name}.toml", start="2027-03-01T07:00", now=0)
    plan = checked_plan(problem.workload, SolverOptions(**options), sequence and sequence.split(",")).plan
    shop, start = plan.workload.floor.shop, plan.workload.now
    return shop.calendar.open_time(start, start + plan.makespan) / shop.unit, plan.mean_flow_time / shop.unit


@pytest.mark.parametrize(
    ("name", "makespan"),
    [("bushings-whole", 22020), ("nails", 526.90), ("pipes", 955.27), ("toys", 1724), ("protectors", 16559.54)],
)
def test_first_come_gives_the_studys_makespan(name, makespan):
    assert planned(name, method="fcfs")[0] == pytest.approx(makespan, abs=ROUNDING)


def test_first_come_gives_the_protectors_mean_flow_time():
    assert planned("protectors", method="fcfs")[1] == pytest.approx(7674.72, abs=ROUNDING)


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
    assert list(planned(name, sequence)[: len(figures)]) == pytest.approx(figures, abs=ROUNDING)


@pytest.mark.parametrize(
    ("name", "optimum"),
    [("bushings-whole", 18660), ("nails", 484.30), ("pipes", 900.16), ("toys", 1722), ("protectors", 14861.62)],
)
def test_the_default_method_reaches_the_optimum(name, optimum):
    assert planned(name, iterations=50)[0] == pytest.approx(optimum, abs=ROUNDING)


def test_batches_of_fifty_shorten_the_bushings():
    assert planned("bushings", method="fcfs")[0] == pytest.approx(14055, abs=0.5)
    assert planned("bushings", iterations=50)[0] == pytest.approx(12159, abs=0.5)
