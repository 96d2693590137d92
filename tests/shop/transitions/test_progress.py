"""Tests progress reports with scrap, transfer batches, repeated stages, changeovers and calendar exceptions."""

import pytest

from flowdispatch.daemon.alarms import alarms_for_event
from flowdispatch.daemon.dispatcher import Dispatcher
from flowdispatch.shop.errors import InputError
from flowdispatch.shop.events import CalendarEvent, ForgetEvent, ShopEvent
from flowdispatch.shop.model import Shop
from flowdispatch.shop.settings.sections import Settings
from flowdispatch.shop.values import MINUTE_MS
from flowdispatch.shop.workload import Workload
from tests.support.builders import cancel, down, floor_after, make_shop, minute, order, report, up


def product(name, *stages, **keys):
    return {"name": name, "route": [{"stage": stage, "per_unit": 1} for stage in stages], **keys}


SHOP = Shop.model_validate(
    {
        "name": "test",
        "stages": [
            {"name": "cut", "machines": ["cut-1", "cut-2"]},
            {"name": "weld", "machines": ["weld-1"]},
            {"name": "paint", "machines": ["paint-1"]},
        ],
        "products": [
            product("A", "cut", "weld", "paint"),
            product("batched", "cut", "weld", "paint", transfer_batch=10),
            product("again", "cut", "weld", "cut"),
            product("twice", "weld", "weld"),
        ],
        "changeovers": [{"stage": "cut", "time": 30}],
    }
)
UNBATCHED = floor_after(SHOP, order("o1", "A", 34))
BATCHED = floor_after(SHOP, order("o1", "batched", 34))
REENTRANT = floor_after(SHOP, order("o1", "again", 34))


def statuses(floor):
    return [progress.status for progress in floor.orders["o1"].steps]


def quantities(floor):
    """Return the quantity that is left at each open step of order o1."""
    return [task.quantity for task in Workload.from_floor(floor, minute(0)).jobs["o1"].tasks]


def test_scrap_lowers_what_reaches_the_later_steps_and_raises_one_alarm():
    event = report("cut-1", "o1", "progress", 14, scrap=3)
    floor = floor_after(UNBATCHED, event)
    assert quantities(floor) == quantities(floor_after(floor, event)) == [17, 31, 31]
    assert [alarm["message"] for alarm in alarms_for_event(event, UNBATCHED, floor)] == [
        "order 'o1' is 3 short after scrap on cut-1: 31 of 34 are left"
    ]
    assert not list(alarms_for_event(event, floor, floor_after(floor, event)))


@pytest.mark.parametrize(
    ("counts", "reaching"),
    [({}, 34), ({"done": 0}, 34), ({"done": 30}, 30), ({"scrap": 4}, 30), ({"done": 34, "scrap": 4}, 34)],
)
def test_the_final_count_goes_on_to_the_next_step(counts, reaching):
    assert quantities(floor_after(UNBATCHED, report("cut-1", "o1", "finish", **counts))) == [reaching] * 2


def test_scrap_found_after_the_finish_counts_and_a_dated_report_corrects_it():
    floor = floor_after(UNBATCHED, report("cut-1", "o1", "finish", 34), report("cut-1", "o1", "progress", scrap=5))
    assert quantities(floor) == [29, 29]
    assert floor_after(floor, report("cut-1", "o1", "progress", scrap=2)) == floor
    assert quantities(floor_after(floor, report("cut-1", "o1", "progress", scrap=2, at=minute(0)))) == [32, 32]


def test_an_order_that_is_all_scrap_ends_there():
    ended = floor_after(UNBATCHED, report("cut-1", "o1", "finish", scrap=34)).orders["o1"]
    assert (ended.closed, ended.shortfall) == (minute(0), 34)


def test_with_batches_a_later_step_raises_the_count_before_it_and_finishes_nothing():
    floor = floor_after(BATCHED, report("cut-1", "o1", "start"))
    floor = floor_after(floor, report("weld-1", "o1", "start"), now=minute(12))
    assert (statuses(floor), quantities(floor)) == (["running", "running", "waiting"], [24, 34, 34])
    assert floor.worked_time(floor.progress(("o1", 0)).work_on("cut-1"), minute(12)) == 2 * MINUTE_MS
    floor = floor_after(floor, report("paint-1", "o1", "progress", 15, scrap=1), now=minute(40))
    assert (statuses(floor), quantities(floor)) == (["running"] * 3, [18, 18, 18])
    floor = floor_after(floor, report("weld-1", "o1", "finish"), now=minute(50))
    assert (statuses(floor), floor.machines["cut-1"].running) == (["done", "done", "running"], ())


def test_an_order_of_one_batch_moves_whole():
    assert statuses(floor_after(SHOP, order("o1", "batched", 10), report("weld-1", "o1", "start")))[0] == "done"


def test_a_repeated_report_does_not_touch_the_second_visit():
    finish = report("cut-1", "o1", "finish")
    floor = floor_after(
        REENTRANT, finish, finish, report("weld-1", "o1", "start"), finish, report("cut-1", "o1", "progress", 9)
    )
    assert statuses(floor) == ["done", "running", "waiting"]
    floor = floor_after(floor, report("weld-1", "o1", "finish"), now=minute(9))
    assert floor_after(floor, report("cut-1", "o1", "finish", at=minute(0)), now=minute(9)) == floor
    assert floor_after(floor, report("cut-1", "o1", "finish", step=1)) == floor
    assert statuses(floor_after(floor, finish, now=minute(20))) == ["done"] * 3


def test_two_visits_in_a_row_are_told_apart_by_a_start_or_the_step():
    finish = report("weld-1", "o1", "finish")
    floor = floor_after(SHOP, order("o1", "twice"), finish, finish)
    assert statuses(floor) == ["done", "waiting"]
    assert statuses(floor_after(floor, report("weld-1", "o1", "start"), finish)) == ["done", "done"]
    assert statuses(floor_after(floor, report("weld-1", "o1", "finish", step=2))) == ["done", "done"]


@pytest.mark.parametrize(
    ("keys", "error"),
    [
        ({"step": 2}, "step: step 2 of order 'o1' is weld, not cut"),
        ({"step": 4}, "step: the route of order 'o1' ends with step 3"),
        ({"scrap": 69}, "scrap: 69 is more than twice the 34 ordered"),
    ],
)
def test_a_step_or_a_count_that_cannot_be_is_refused(keys, error):
    with pytest.raises(InputError, match=error):
        floor_after(REENTRANT, report("cut-1", "o1", "progress", **keys))


def test_the_family_that_really_ran_last_outlives_its_order_and_a_new_shop_file():
    floor = floor_after(UNBATCHED, order("o2", "again"), report("cut-1", "o1", "start"), report("cut-1", "o2", "start"))
    floor = floor_after(
        floor, report("cut-1", "o1", "finish"), report("cut-2", "o2", "finish"), cancel("o1"), cancel("o2")
    )
    floor = floor_after(floor, ForgetEvent(before=minute(1)), ShopEvent(shop=SHOP.model_copy(update={"name": "new"})))
    assert (floor.orders, floor.family_on("cut-1"), floor.family_on("cut-2")) == ({}, "again", "again")


def test_a_changeover_counts_down_stands_still_in_a_breakdown_and_ends_with_the_start():
    changeover = report("cut-1", "o2", "changeover")
    floor = floor_after(UNBATCHED, order("o2", "again"), report("cut-1", "o1", "finish"), changeover)
    assert floor.machines["cut-1"].queue == (("o2", 0),)
    assert floor_after(floor, changeover, now=minute(5)) == floor
    assert floor.changeover_left("cut-1", minute(10)) == 20 * MINUTE_MS
    floor = floor_after(floor_after(floor, down("cut-1"), now=minute(10)), up("cut-1"), now=minute(100))
    assert floor.changeover_left("cut-1", minute(105)) == 15 * MINUTE_MS
    floor = floor_after(floor, report("cut-1", "o2", "start"), changeover, now=minute(105))
    assert (floor.changeover_left("cut-1", minute(105)), floor.machines["cut-1"].running) == (0, (("o2", 0),))


def calendar_event(entry_id, type_, start, end, **keys):
    return CalendarEvent(entry_id=entry_id, type=type_, start=minute(start), end=minute(end), **keys)


def test_calendar_entries_open_and_close_a_machine_a_stage_or_the_shop():
    def open_minutes(floor):
        return [floor.calendar(each).open_time(minute(0), minute(600)) // MINUTE_MS for each in floor.machines]

    shop = make_shop({"cut": 2, "weld": 1}, {"A": {"cut": 1}}, shifts=[{"start": "08:00", "end": "10:00"}])
    floor = floor_after(
        shop, calendar_event("o", "overtime", 120, 180, stage="cut"), calendar_event("c", "closure", 0, 10)
    )
    assert floor.calendar("cut-1") is floor.calendar("cut-2")
    floor = floor_after(floor, calendar_event("m", "maintenance", 150, 300, machine="cut-2"))
    assert open_minutes(floor) == [170, 140, 110]
    assert open_minutes(floor_after(floor, calendar_event("m", "maintenance", 170, 300, machine="cut-1"))) == [
        160,
        170,
        110,
    ]
    assert open_minutes(floor_after(floor, CalendarEvent(entry_id="o", action="cancel"))) == [110, 110, 110]
    with pytest.raises(InputError, match="stage: unknown stage 'cutt'; did you mean 'cut'"):
        floor_after(floor, calendar_event("x", "closure", 0, 1, stage="cutt"))


def test_housekeeping_forgets_a_calendar_entry_a_day_after_its_end():
    floor = floor_after(SHOP, calendar_event("past", "closure", 0, 10), calendar_event("to come", "closure", 0, 9000))
    due, event = Dispatcher(floor, Settings()).next_housekeeping()
    assert minute(10 + 24 * 60) < due < minute(26 * 60)
    assert list(floor_after(floor, event, now=due).calendar_exceptions) == ["to come"]


@pytest.mark.parametrize("event", [ForgetEvent(before=minute(26)), CalendarEvent(entry_id="m", action="cancel")])
def test_maintenance_that_is_forgotten_or_withdrawn_afterwards_does_not_turn_into_work_done(event):
    floor = floor_after(UNBATCHED, calendar_event("m", "maintenance", 5, 25), report("cut-1", "o1", "start"))
    floor = floor_after(floor, event, now=minute(30))
    assert (floor.calendar_exceptions, floor.worked_time(floor.progress(("o1", 0)).work_on("cut-1"), minute(30))) == (
        {},
        10 * MINUTE_MS,
    )


def test_the_rest_that_moves_to_another_machine_needs_the_setup_again():
    shop = make_shop({"cut": 2}, {"A": {"cut": {"per_unit": 1, "setup": 10, "movable": True}}})
    floor = floor_after(shop, order("o1", quantity=34), report("cut-1", "o1", "progress", 14), down("cut-1"))
    for each in floor, floor_after(floor, report("cut-2", "o1", "start")):
        assert Workload.from_floor(each, minute(0)).jobs["o1"].tasks[0].work["cut-2"] == 30 * MINUTE_MS
