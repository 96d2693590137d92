"""Checks what must hold for every floor state, whatever has been reported."""

from flowdispatch.shop.events import PlannerEvent, ProgressEvent
from flowdispatch.shop.transitions.conclusions import conclude


def assert_consistent(floor):
    running = set()
    for order in floor.orders.values():
        assert [progress.stage for progress in order.steps] == [step.stage for step in order.route]
        assert len({progress.id for progress in order.steps}) == len(order.steps)
        is_done = [progress.status == "done" for progress in order.steps]
        has_finish = [progress.finish is not None for progress in order.steps]
        assert is_done == sorted(is_done, reverse=True), "the steps that are done come first"
        assert has_finish == sorted(has_finish, reverse=True), "the steps with a finish come first"
        assert order.cancelled or (order.closed is not None) == all(is_done)
        assert conclude(order, 0) == order, "every conclusion has been drawn"
        for step, progress in enumerate(order.steps):
            assert progress.status == "done" or order.quantity_left(step) > 0
            running |= {(work.machine, (order.id, step)) for work in progress.running_work}
    assert running == {(machine, each) for machine, state in floor.machines.items() for each in state.running}
    for machine, state in floor.machines.items():
        assert len(state.running) <= floor.shop.machine[machine].concurrent


def is_idempotent(event):
    """Return whether an event states a fact, so that it has no further effect if it is sent twice."""
    if isinstance(event, ProgressEvent):
        return not (event.made or event.scrapped)
    return not (
        isinstance(event, PlannerEvent)
        and event.action in ("reopen", "complete_step", "rework", "add_step", "skip_step")
    )
