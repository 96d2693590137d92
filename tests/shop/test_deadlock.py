"""Tests the search for deadlocks in fixed queues. `a1` stands for the first step of order a."""

from flowdispatch.shop.deadlock import QueueWalk

ROUTES = [["a1", "a2"], ["b1", "b2"]]


def test_the_sequence_respects_routes_and_queues():
    walk = QueueWalk({"saw": ["b1", "a1"], "lathe": ["a2", "b2"]}, ROUTES, {}.__getitem__)
    assert list(walk.sequence.items()) == [("b1", ["saw"]), ("a1", ["saw"]), ("a2", ["lathe"]), ("b2", ["lathe"])]
    assert walk.blocked == {}


def test_queues_that_wait_for_each_other_are_blocked_at_their_heads():
    walk = QueueWalk({"saw": ["b2", "a1"], "lathe": ["a2", "b1"], "mill": []}, ROUTES, {}.__getitem__)
    assert walk.sequence == {}
    assert walk.blocked == {"saw": "b2", "lathe": "a2"}


def test_an_unqueued_step_waits_until_it_has_the_choice_of_all_its_machines():
    walk = QueueWalk({"saw": ["b1"], "lathe": ["a2"]}, [["a1", "a2"], ["b1"]], {"a1": ["saw", "mill"]}.__getitem__)
    assert list(walk.sequence.items()) == [("b1", ["saw"]), ("a1", None), ("a2", ["lathe"])]


def test_an_unqueued_step_avoids_a_machine_whose_queue_waits_for_it():
    walk = QueueWalk({"saw": ["a2"]}, ROUTES[:1], {"a1": ["saw", "mill"]}.__getitem__)
    assert list(walk.sequence.items()) == [("a1", ["mill"]), ("a2", ["saw"])]
    assert QueueWalk({"saw": ["a2"]}, ROUTES[:1], {"a1": ["saw"]}.__getitem__).blocked == {"saw": "a2"}
