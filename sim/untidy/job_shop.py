"""Defines the untidy factory's shop: 27 work centres, and parts with long routes that share one inspection bench."""

from random import Random
from typing import NamedTuple

from ...shop.definitions import Step
from ...shop.model import Shop
from ...shop.values import DAY_MS, HOUR_MS

INSPECTION = "inspection"
PACKING = "packing"
FITTING = "fitting"
"""The stage that repairs pieces by hand. It is on no part's route."""
MACHINING = ("turning", "milling", "grinding")
"""The stages with long steps and several machines."""
PART_COUNT = 40
SHIFT_MS = 8 * HOUR_MS
SHIFTS_PER_DAY = 2
DAYS_PER_WEEK = 5
_FIRST_SHIFT_HOUR = 6


class StageProfile(NamedTuple):
    """A stage's machines, the orders that each runs at once, its typical minutes, and the share of parts that visit."""

    machines: int
    concurrent: int
    setup: float
    per_unit: float
    share_of_parts: float


STAGES = {
    "sawing": StageProfile(1, 1, 15, 1.5, 0.4),
    "turning": StageProfile(6, 1, 120, 12, 1),
    "milling": StageProfile(4, 1, 90, 10, 0.55),
    "drilling": StageProfile(2, 1, 30, 4, 0.3),
    "eroding": StageProfile(1, 1, 45, 6, 0.12),
    "deburring": StageProfile(1, 4, 0, 5, 0.6),
    "hardening": StageProfile(1, 4, 120, 3, 0.35),
    "marking": StageProfile(1, 3, 15, 2.5, 0.7),
    "lapping": StageProfile(1, 4, 20, 6, 0.6),
    "flat-grinding": StageProfile(2, 1, 30, 4, 0.4),
    "grinding": StageProfile(3, 1, 60, 7, 0.6),
    "washing": StageProfile(1, 3, 10, 2, 0.4),
    FITTING: StageProfile(1, 2, 10, 8, 0),
    INSPECTION: StageProfile(1, 6, 10, 3, 1),
    PACKING: StageProfile(1, 4, 10, 2.5, 1),
}
"""The stages, in the order in which parts visit them."""


def build_job_shop() -> Shop:
    """Return the shop. It follows unexpected reports, and is the same in every run."""
    rng = Random("job shop")
    machines_of = {
        stage: [f"{stage}-{number + 1}" for number in range(profile.machines)] for stage, profile in STAGES.items()
    }
    last_hour = _FIRST_SHIFT_HOUR + SHIFTS_PER_DAY * SHIFT_MS // HOUR_MS
    days = ["mon", "tue", "wed", "thu", "fri"]
    return Shop.model_validate(
        {
            "name": "job shop",
            "floor": {"unexpected": "follow"},
            "shifts": [{"days": days, "start": f"{_FIRST_SHIFT_HOUR:02}:00", "end": f"{last_hour}:00"}],
            "stages": [{"name": stage, "machines": machines} for stage, machines in machines_of.items()],
            "machines": [
                {"name": machine, "concurrent": STAGES[stage].concurrent}
                for stage, machines in machines_of.items()
                for machine in machines
                if STAGES[stage].concurrent > 1
            ],
            "products": [{"name": f"part-{number + 1}", "route": _draw_route(rng)} for number in range(PART_COUNT)],
        }
    )


def _draw_route(rng: Random) -> list[Step]:
    """Return a part's usual route. Besides the final inspection, one may follow each machining step."""
    stages: list[str] = []
    for stage, profile in STAGES.items():
        if rng.random() < profile.share_of_parts:
            if stages[-1:] != [stage]:
                stages.append(stage)
            if stage in MACHINING and rng.random() < 0.5:
                stages.append(INSPECTION)
    return [draw_step(rng, stage) for stage in stages]


def draw_step(rng: Random, stage: str) -> Step:
    """Return a step whose time for a piece lies within a half of the stage's typical one."""
    profile = STAGES[stage]
    return Step(stage=stage, setup=profile.setup, per_unit=round(profile.per_unit * rng.uniform(0.5, 1.5), 1))


def instant_after(monday: int, open_ms: int) -> int:
    """Return the instant at which the shop has been open for `open_ms` since the midnight that begins a Monday."""
    day, time_in_day = divmod(open_ms, SHIFTS_PER_DAY * SHIFT_MS)
    week, weekday = divmod(day, DAYS_PER_WEEK)
    return monday + (7 * week + weekday) * DAY_MS + _FIRST_SHIFT_HOUR * HOUR_MS + time_in_day
