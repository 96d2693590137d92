"""Plans the example shops that ship in `config/`, for comparison with their published studies."""

from importlib.resources import files
from pathlib import Path

from flowdispatch.analysis.comparison.planning import solve_and_check
from flowdispatch.cli.input_files import load_problem
from flowdispatch.shop.settings.sections import SolverOptions

CONFIG = Path(str(files("flowdispatch.config")))
PUBLISHED_ROUNDING = 0.02
"""How far a result may differ from a study's figure, because the study rounds its times."""


def plan_example(name, sequence=None, **options):
    """Plan an example, and return its makespan and mean flow time in the shop's time unit.

    The makespan counts only the time within shifts, as the studies do. `sequence` is a comma-separated list of orders.
    """
    problem = load_problem(
        CONFIG / f"{name}-orders.csv", shop_file=CONFIG / f"{name}.toml", start="2027-03-01T07:00", now=0
    )
    plan = solve_and_check(problem.workload, SolverOptions(**options), sequence and sequence.split(",")).plan
    shop = plan.workload.floor.shop
    start = plan.workload.now
    makespan_ms = shop.calendar.open_time(start, start + plan.makespan)
    return makespan_ms / shop.unit_ms, plan.mean_flow_time / shop.unit_ms
