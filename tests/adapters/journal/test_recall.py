"""A late report, correction or undo brings a forgotten order back from the journal."""

import pytest

from flowdispatch.adapters.broker.topics import Topics
from flowdispatch.adapters.journal.writer import Journal
from flowdispatch.daemon.ingest import EventIngest, Submission, restore_dispatcher
from flowdispatch.daemon.persistence.replay import JournalReplay
from flowdispatch.daemon.planner import Planner
from flowdispatch.shop.events import ForgetEvent, OrderEvent, PlannerEvent, ProgressEvent, ShopEvent, UndoEvent
from flowdispatch.shop.model import Shop
from flowdispatch.shop.settings.sections import JournalOptions, Settings
from flowdispatch.shop.values import DAY_MS
from flowdispatch.shop.workload import Workload

NOW = 1_800_000_000_000
FORGET = ForgetEvent(before=NOW + 1)


def build_shop(stage="turning", machine="lathe", product="pin", more_steps=()):
    route = [{"stage": "cutting", "per_unit": 1}, {"stage": stage, "per_unit": 2}, *more_steps]
    stages = [{"name": "cutting", "machines": ["saw"]}, {"name": stage, "machines": [machine]}]
    return Shop.model_validate({"name": "line", "stages": stages, "products": [{"name": product, "route": route}]})


def report(action, machine="lathe", **fields):
    return ProgressEvent(machine=machine, order_id="A", action=action, **fields)


SHORT_FINISH = [
    ShopEvent(shop=build_shop()),
    OrderEvent(order_id="A", product="pin", quantity=10),
    report("finish", "saw", done=10),
    report("finish", done=6, event_id="short"),
]


def commit(folder, *events, now=NOW + 3 * DAY_MS):
    """Start on a state folder and take events as one batch. Return their errors, the floor, and the stored kinds."""
    acks = []
    with Journal(folder) as journal:
        dispatcher, _ = restore_dispatcher(journal, build_shop(), Settings(), Planner())
        last = journal.number
        ingest = EventIngest(dispatcher, journal, Topics("p"))
        ingest.commit([Submission(lambda _, event=event: event, acks.append) for event in events], now)
        replay = JournalReplay.at(journal)
        assert (replay.floor, replay.faults) == (dispatcher.floor, [])
        return [ack["error"] for ack in acks], dispatcher.floor, [record.kind for _, record in journal.entries(last)]


@pytest.fixture
def folder(tmp_path):
    """A state folder in which order A was finished with 6 of 10 pieces, and then forgotten."""
    _, floor, _ = commit(tmp_path, *SHORT_FINISH, FORGET, now=NOW)
    assert not floor.orders
    return tmp_path


@pytest.mark.parametrize(
    ("event", "pieces_left"),
    [
        (report("start"), 4),
        (PlannerEvent(action="reopen", order_id="A"), 4),
        (UndoEvent(machine="lathe", undoes="short"), 10),
    ],
    ids=["report", "correction", "undo"],
)
def test_a_forgotten_order_reopens(folder, event, pieces_left):
    errors, floor, kinds = commit(folder, event)
    assert (errors, kinds) == ([None], ["recall", event.kind])
    order = floor.orders["A"]
    assert (order.closed, order.quantity_left(1)) == (None, pieces_left)
    assert order.definition is floor.shop.product["pin"]


@pytest.mark.parametrize(
    ("event", "error"),
    [
        (report("start", step=1), "step: step 1 of order 'A' is cutting, not turning"),
        (PlannerEvent(action="rush", order_id="A"), "order_id: unknown order 'A'"),
        (OrderEvent(order_id="A", action="cancel"), "order_id: unknown order 'A'"),
        (ProgressEvent(machine="saw", order_id="B", action="start"), "order_id: unknown order 'B'"),
    ],
)
def test_a_rejected_event_brings_nothing_back(folder, event, error):
    errors, floor, kinds = commit(folder, event)
    assert (errors, floor.orders, kinds) == ([error], {}, [])


def test_an_order_message_makes_a_new_order_which_takes_the_old_ones_place(folder):
    _, floor, kinds = commit(folder, OrderEvent(order_id="A", product="pin", quantity=3), now=NOW)
    assert (kinds, floor.orders["A"].started) == (["order"], False)
    commit(folder, OrderEvent(order_id="A", action="cancel"), FORGET, now=NOW)
    errors, floor, kinds = commit(folder, report("start"))
    assert (errors, floor.orders, kinds) == (["order_id: order 'A' was cancelled"], {}, [])


@pytest.mark.parametrize("one_batch", [False, True])
def test_the_order_follows_every_rename_since_it_was_forgotten_and_keeps_its_route(tmp_path, one_batch):
    events = [
        *SHORT_FINISH,
        FORGET,
        ShopEvent(shop=build_shop("milling", "lathe", "peg")),
        ShopEvent(shop=build_shop("milling", "mill", "dowel")),
        ShopEvent(shop=build_shop("milling", "mill", "dowel", [{"stage": "cutting", "per_unit": 5}])),
        report("progress", "mill", made=1),
    ]
    for batch in [events] if one_batch else [[event] for event in events]:
        errors, floor, _ = commit(tmp_path, *batch, now=NOW)
        assert not any(errors)
    order = floor.orders["A"]
    assert (order.product, [step.stage for step in order.route]) == ("dowel", ["cutting", "milling"])
    assert [(work.machine, work.good) for work in order.steps[1].work] == [("mill", 7)]
    assert [task.quantity for task in Workload.from_floor(floor, NOW).jobs["A"].tasks] == [3]


def test_an_order_whose_stage_is_gone_comes_back_unplanned(folder):
    saw_only = {
        "name": "line",
        "stages": [{"name": "cutting", "machines": ["saw"]}],
        "products": [{"name": "rod", "route": [{"stage": "cutting", "per_unit": 1}]}],
    }
    errors, floor, _ = commit(folder, ShopEvent(shop=saw_only), PlannerEvent(action="reopen", order_id="A"))
    assert errors == [None, None]
    assert Workload.from_floor(floor, NOW).unplanned == {"A": "step 2 (turning) has no machine in the shop file"}


def test_a_forgotten_order_is_kept_as_long_as_the_history(folder):
    _, floor, _ = commit(folder)
    with Journal(folder) as journal:
        for day in range(3):
            journal.store_snapshot(floor, None, NOW + day * DAY_MS)
        assert not journal.prune(JournalOptions(keep_days=3))
        assert journal.forgotten_order("A").order.steps[1].reported == 6
        assert journal.prune(JournalOptions(keep_days=2))
    assert commit(folder, report("start"))[0] == ["order_id: unknown order 'A'"]
