"""Tests the shop file's keys for constraints: how they combine, and which values are refused."""

import pytest
from pydantic import ValidationError

from flowdispatch.shop.errors import describe_validation_error
from flowdispatch.shop.events import ShopEvent
from flowdispatch.shop.values import HOUR_MS, MINUTE_MS
from tests.support.builders import instant, make_shop

MATRIX = {"families": ["A", "B"], "matrix": [[0, 1], [2, 0]]}


def shop_with(step=None, product=None, **keys):
    """Return a valid shop, with further keys for product A's only step, for product A, or for the shop."""
    products = {name: {"cut": 1} for name in "ABC"}
    products["A"] = {"cut": {"per_unit": 1, **(step or {})}, **(product or {})}
    return make_shop({"cut": 2, "weld": 1}, products, **keys)


def with_machine(**keys):
    """Return the `machines` key with one entry, for cut-1."""
    return {"machines": [{"name": "cut-1", **keys}]}


@pytest.mark.parametrize(
    ("keys", "error"),
    [
        ({"changeovers": [{"form": "A", "time": 1}]}, "changeovers[1]: unknown key 'form'; did you mean 'from'?"),
        ({"changeovers": [{"to": "A"}]}, "changeovers[1]: time: required, but missing"),
        ({"changeovers": [{"from": "a", "time": 1}]}, "changeovers[1].from: unknown family 'a'; did you mean 'A'?"),
        ({"changeovers": [{"from": "A", "to": "A", "time": 1}]}, "from and to are the same family"),
        ({"changeovers": [{"stage": "cutt", "time": 1}]}, "changeovers[1].stage: unknown stage 'cutt'"),
        ({"changeovers": [{"stage": "cut", "machine": "cut-1", "time": 1}]}, "give stage or machine, not both"),
        ({"changeovers": [{"time": 1}, {"time": 2}]}, "changeovers[2]: an earlier entry gives another time"),
        ({"changeovers": [MATRIX, MATRIX]}, "changeovers[2]: an earlier matrix"),
        ({"changeovers": [{"time": 1, "ahead": True}, {"ahead": False}]}, "changeovers[2].ahead: an earlier entry"),
        ({"changeovers": [{"time": 1e9}]}, "changeovers[1]: the time is longer than a year"),
        ({"changeovers": [{"matrix": [[0]]}]}, "families and matrix go together"),
        ({"changeovers": [{**MATRIX, "matrix": [[0, 1]]}]}, "matrix: 2 families need 2 rows, not 1"),
        ({"changeovers": [{**MATRIX, "matrix": [[0, 1], [2]]}]}, "the row of 'B' needs 2 times, not 1"),
        ({"changeovers": [{**MATRIX, "matrix": [[3, 1], [2, 0]]}]}, "from 'A' to itself should be 0"),
        ({"changeovers": [{**MATRIX, "matrix": [[0, -1], [2, 0]]}]}, "changeovers[1].matrix[1][2]: input should be"),
        (with_machine(initial_family="Z"), "machines['cut-1'].initial_family: unknown family 'Z'"),
        (with_machine(speed=0), "speed: input should be greater"),
        (with_machine(capacity=200), "machines['cut-1'].capacity: no step at 'cut' has per_load"),
        (with_machine(accepts={"size": {"min": 2, "max": 1}}), "accepts.size: min is more than max"),
        (with_machine(accepts={"size": {}}), "accepts.size: give a range"),
        (with_machine(accepts={"size": [1]}), "products['A'].attributes: 'size' is missing, and 'cut-1' accepts by it"),
        ({**with_machine(accepts={"size": {"max": 1}}), "product": {"attributes": {"size": "L"}}}, "a number, not 'L'"),
        (
            {
                **with_machine(accepts={"size": 1}),
                "product": {"attributes": {"size": 2}},
                "step": {"machines": ["cut-1"]},
            },
            "products['A'].route[1]: no machine for this step at 'cut' accepts size = 2",
        ),
        ({"product": {"attributes": {"size": [1]}}}, "attributes.size: should be a number, a text, true or false"),
        ({"product": {"transfer_batch": 0}}, "transfer_batch: input should be greater"),
        ({"step": {"per_load": 5}}, "route[1].per_load: give the size of a load as capacity, here or on 'cut-1'"),
        ({"step": {"capacity": 5}}, "route[1].capacity: a step done in loads needs per_load"),
        ({"step": {"wait_after": 5}}, "route[1].wait_after: no step follows the last one"),
        ({"breaks": [{"start": "12:00", "end": "12:00"}]}, "breaks[1]: the break ends when it starts"),
        ({"overtime": [{"start": "Saturday"}]}, "overtime[1].start: 'Saturday' is not a time"),
        ({"overtime": [{"start": "2027-03-06T08:00"}]}, "overtime[1].end: required, unless the start is a whole day"),
        ({"closures": [{"start": "2027-03-06", "end": "2027-03-05"}]}, "closures[1].end: should be after the start"),
        ({"maintenance": [{"start": "2027-03-06"}]}, "maintenance[1]: name its machine or stage"),
        ({"maintenance": [{"start": "2027-03-06", "machine": "x"}]}, "maintenance[1].machine: unknown machine 'x'"),
    ],
)
def test_a_fault_is_named_with_its_place_and_cause(keys, error):
    with pytest.raises(ValidationError) as caught:
        shop_with(**keys)
    assert error in describe_validation_error(caught.value)


OVERLAPPING_ENTRIES = shop_with(
    changeovers=[
        {"time": 60, "ahead": True},
        {"stage": "cut", "time": 30, **MATRIX},
        {"stage": "cut", "to": "C", "time": 20},
        {"machine": ["cut-2"], "from": "B", "to": "A", "time": 0, "ahead": False},
    ],
    timezone="Asia/Jakarta",
    closures=[{"start": "2027-03-02", "end": "2027-03-03"}],
    overtime=[{"stage": "weld", "start": "2027-03-03"}],
    maintenance=[{"machine": "cut-2", "start": "2027-03-01T10:00", "end": "2027-03-01T05:00Z"}],
)


def test_the_narrowest_changeover_entry_counts():
    changes = (("A", "B"), ("B", "A"), ("A", "C"), ("C", "A"), ("A", "A"), (None, "A"))
    tables = [OVERLAPPING_ENTRIES.changeovers_of(each) for each in ("cut-1", "cut-2", "weld-1")]
    assert [([table.between(*change) / MINUTE_MS for change in changes], table.ahead) for table in tables] == [
        ([1, 2, 20, 30, 0, 0], True),
        ([1, 0, 20, 30, 0, 0], False),
        ([60, 60, 60, 60, 0, 0], True),
    ]


def test_dates_are_whole_days_in_the_shops_zone_and_closed_wins():
    monday = instant("2027-03-01T00:00+07:00")
    friday = instant("2027-03-05T00:00+07:00")
    hours = [
        OVERLAPPING_ENTRIES.calendar_of(each).open_time(monday, friday) / HOUR_MS
        for each in ("cut-1", "cut-2", "weld-1")
    ]
    assert hours == [48, 46, 48]
    assert OVERLAPPING_ENTRIES.calendar_of("cut-1") is OVERLAPPING_ENTRIES.calendar


def test_a_shop_comes_back_whole_from_its_journal_form():
    sized = {name: {"cut": {"per_load": 2}, "attributes": {"size": 3, "hot": True}, "family": "f"} for name in "AB"}
    machines = [{"name": "cut-1", "capacity": 2.5, "shifts": [], "accepts": {"size": {"min": 0}, "hot": True}}]
    for shop in (OVERLAPPING_ENTRIES, make_shop({"cut": 1}, sized, machines=machines)):
        assert ShopEvent.model_validate_json(ShopEvent(shop=shop).model_dump_json(exclude_defaults=True)).shop == shop


def test_a_quantity_that_just_fills_its_loads_needs_no_more():
    shop = shop_with({"per_unit": 0, "per_load": 10, "capacity": 0.7})
    assert shop.duration(shop.product["A"].route[0], 2.1, "cut-1") == 30 * MINUTE_MS
