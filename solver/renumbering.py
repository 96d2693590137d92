"""Fits the step numbers of an earlier plan to routes that have gained, lost or reordered steps since."""

from collections.abc import Mapping, Sequence
from difflib import SequenceMatcher

from ..shop.order import OperationId, Order
from ..shop.plan import Placement
from ..shop.workload import Workload


def renumber_steps(workload: Workload, placements: Sequence[Placement]) -> Sequence[Placement]:
    """Return the placements with the numbers that their steps have now, and without the steps that are gone.

    A placement has only a position and a machine, so steps are recognised by the stages of their machines.
    """
    shop = workload.floor.shop
    products = shop.product
    planned_stages: dict[str, dict[int, str | None]] = {
        order_id: {}
        for order_id, job in workload.jobs.items()
        if job.order.definition is not products.get(job.order.product)
    }
    if not planned_stages:
        return placements
    stage_of = shop.stage_of
    for order_id, step, machine in placements:
        if order_id in planned_stages:
            planned_stages[order_id][step] = stage_of.get(machine)

    new_steps: dict[OperationId, int | None] = {}
    for order_id, stages in planned_stages.items():
        order = workload.jobs[order_id].order
        if not _fits_route(order, stages):
            matched = _match_steps(order, stages)
            new_steps.update({(order_id, step): matched.get(step) for step in stages})
    if not new_steps:
        return placements
    return [
        (order_id, new_step, machine)
        for order_id, step, machine in placements
        if (new_step := new_steps.get((order_id, step), step)) is not None
    ]


def _fits_route(order: Order, stages: Mapping[int, str | None]) -> bool:
    """Return whether each planned step is still at its stage. The stage of a machine that is gone is None."""
    steps = order.steps
    return all(step < len(steps) and stage in (steps[step].stage, None) for step, stage in stages.items())


def _match_steps(order: Order, stages: Mapping[int, str | None]) -> dict[int, int]:
    """Return the present position of each planned step that is still on the route, in the same order.

    The routes are compared from their ends, because a plan lacks the steps that were done.
    """
    old_steps = sorted(stages, reverse=True)
    route = [progress.stage for progress in reversed(order.steps)]
    matcher = SequenceMatcher[str | None](None, [stages[step] for step in old_steps], route, autojunk=False)
    return {
        old_steps[block.a + offset]: len(route) - 1 - block.b - offset
        for block in matcher.get_matching_blocks()
        for offset in range(block.size)
    }
