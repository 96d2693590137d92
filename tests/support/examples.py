"""TODO: say what this module is for."""

from importlib.resources import files
from pathlib import Path

from flowdispatch.analysis.comparison.planning import solve_and_check
from flowdispatch.cli.input_files import load_problem
from flowdispatch.shop.settings.sections import SolverOptions

CONFIG = Path(str(files("flowdispatch.config")))
PUBLISHED_ROUNDING = 0.02


def plan_example(name, sequence=None, **options):
    """Makespan and mean flow time in the shop's unit. The studies count only the time within shifts."""
    problem = load_problem(
        CONFIG / f"{name}-orders.csv", shop_file=CONFIG / f"{name}.toml", start="2027-03-01T07:00", now=0
    )
    plan = solve_and_check(problem.workload, SolverOptions(**options), sequence and sequence.split(",")).plan
    shop, start = plan.workload.floor.shop, plan.workload.now
    return shop.calendar.open_time(start, start + plan.makespan) / shop.unit_ms, plan.mean_flow_time / shop.unit_ms
