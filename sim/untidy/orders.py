"""Draws the untidy factory's orders: the route that each really takes, and the habits that it meets on the way."""

from dataclasses import dataclass
from random import Random

from ...shop.definitions import Product
from .history import Visit
from .job_shop import FITTING, INSPECTION, MACHINING, STAGES, draw_step

MEDIAN_QUANTITY = 50
MAX_QUANTITY = 600


@dataclass(frozen=True)
class Habits:
    """The chances of the floor's habits, each for one order unless stated.

    One habit can bring about another, so the frequencies that result differ from these. `frequencies` measures them.
    """

    overlap: float = 0.86
    other_route: float = 0.64
    sample: float = 0.2
    surplus: float = 0.25
    rework: float = 0.25
    packing_in_lots: float = 0.19
    change_of_machine: float = 0.17
    two_machines: float = 0.06
    pause: float = 0.06
    """For each stint."""
    scrap: float = 0.05
    """For each stint: the chance that it spoils a few pieces."""
    second_machine_for_worker: float = 0.42
    """For each stint: the chance that it falls to a worker who is already running another machine."""


@dataclass(eq=False)
class VisitPlan(Visit):
    """A visit, with the habits that it will meet."""

    overlaps: bool = False
    """Whether it begins as soon as any pieces have come from the visit before."""
    is_sampled: bool = False
    changes_machine: bool = False
    lots: int = 1
    rework_at: Visit | None = None
    """Where the pieces go that this visit, an inspection, finds faulty."""


def draw_quantity(rng: Random) -> int:
    return max(2, min(MAX_QUANTITY, round(MEDIAN_QUANTITY * rng.lognormvariate(0, 0.9))))


def draw_pieces_to_make(rng: Random, habits: Habits, quantity: int) -> int:
    """Return the pieces that the first step begins, which may be up to a fifth more than were ordered."""
    return quantity + (rng.randint(1, 2 + quantity // 5) if rng.random() < habits.surplus else 0)


def draw_visits(rng: Random, habits: Habits, product: Product) -> list[VisitPlan]:
    """Return the visits of one order."""
    visits = [VisitPlan(step, position) for position, step in enumerate(product.route)]
    if rng.random() < habits.other_route:
        for _ in range(rng.choice((1, 1, 2))):
            _change_route(rng, visits)

    if rng.random() < habits.overlap:
        for visit in rng.sample(visits[1:], rng.randint(1, len(visits) // 2)):
            visit.overlaps = True
    machining = [visit for visit in visits if visit.step.stage in MACHINING]
    if machining:
        rng.choice(machining).is_sampled = rng.random() < habits.sample
        rng.choice(machining).changes_machine = rng.random() < habits.change_of_machine
        machining[0].is_shared = rng.random() < habits.two_machines
    if rng.random() < habits.rework:
        _add_rework(rng, visits)
    if rng.random() < habits.packing_in_lots:
        visits[-1].lots = rng.randint(2, 3)
    return visits


def _change_route(rng: Random, visits: list[VisitPlan]) -> None:
    """Skip, add, replace or swap a step. Packing stays the last."""
    change = rng.choice(("skip", "skip", "add", "add", "replace", "swap"))
    position = rng.randrange(len(visits) - 1)
    if change == "skip" and len(visits) > 3:
        del visits[position]
    elif change == "swap" and 0 < position < len(visits) - 2:
        visits.insert(position, visits.pop(position + 1))
    else:
        neighbours = {visit.step.stage for visit in visits[position : position + 2]}
        stage = rng.choice([stage for stage in list(STAGES)[:-1] if stage not in neighbours])
        first_replaced = position if change == "replace" else position + 1
        visits[first_replaced : position + 1] = [VisitPlan(draw_step(rng, stage), None)]


def _add_rework(rng: Random, visits: list[VisitPlan]) -> None:
    """Let one inspection send pieces back to an earlier machining step, or else to the fitter."""
    inspections = [position for position, visit in enumerate(visits) if visit.step.stage == INSPECTION]
    if inspections:
        position = rng.choice(inspections)
        earlier = [visit for visit in visits[:position] if visit.step.stage in MACHINING]
        goes_back = earlier and rng.random() < 0.6
        visits[position].rework_at = earlier[-1] if goes_back else Visit(draw_step(rng, FITTING), None)
