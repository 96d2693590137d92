"""Tests which forms of shops and orders are accepted, and that a validation_message names the place and the cause."""

from zoneinfo import ZoneInfo

import pytest
from pydantic import ValidationError

from flowdispatch.shop.errors import describe_validation_error
from flowdispatch.shop.events import OrderEvent
from flowdispatch.shop.model import Shop
from flowdispatch.shop.values import escape_name
from tests.support.builders import instant

STAGES = [{"name": "cut", "machines": ["saw"]}, {"name": "pack", "machines": ["bench"]}]
ORDER = {"order_id": "o1", "product": "A", "quantity": 1}


def with_route(*steps):
    """Return the `products` key for one product, whose steps are the given changes to a valid step."""
    return {"products": [{"name": "A", "route": [{"stage": "cut", "per_unit": 1, **step} for step in steps]}]}


def validation_message(model, data):
    """Return the message with which `model` refuses `data`."""
    with pytest.raises(ValidationError) as caught:
        model.model_validate(data)
    return describe_validation_error(caught.value, data)


@pytest.mark.parametrize(
    ("change", "error"),
    [
        ({"timezon": "UTC"}, "unknown key 'timezon'; did you mean 'timezone'?"),
        ({"timezone": "Berlin/Europe/"}, "timezone: unknown time zone 'Berlin/Europe/'"),
        ({"timezone": "Asia/Jakrta"}, "timezone: unknown time zone 'Asia/Jakrta'; did you mean 'Asia/Jakarta'?"),
        ({"timezone": "localtime"}, "timezone: 'localtime' differs from host to host"),
        ({"holidays": ["1 May"]}, "holidays[1]: input should be a date such as 2027-01-01, not '1 May'"),
        ({"shifts": [{"start": "6:00", "end": "25:00"}]}, "shifts[1].end: '25:00' is not a time of day"),
        ({"stages": []}, "products['A'].route[1].stage: unknown stage 'cut'; known: none"),
        ({"stages": [{"name": "cut", "machines": "saw"}]}, "stages['cut'].machines: input should be a list, not 'saw'"),
        ({"stages": [*STAGES, {"name": "x", "machines": ["saw"]}]}, "stages: the machine 'saw' is named 2 times"),
        (
            with_route({"per_unit": -1}),
            "products['A'].route['cut'].per_unit: input should be greater than or equal to 0",
        ),
        (with_route({"stage": "cutt"}), "products['A'].route[1].stage: unknown stage 'cutt'; did you mean 'cut'?"),
        (
            with_route({"machines": ["bench"]}),
            "products['A'].route[1].machines: unknown cut machine 'bench'; known: saw",
        ),
    ],
)
def test_one_fault_in_a_shop_gives_one_message(change, error):
    message = validation_message(Shop, {"name": "test", "stages": STAGES, **with_route({}), **change})
    assert message.startswith(error)
    assert "at least 1 item" not in message


@pytest.mark.parametrize(
    ("change", "error"),
    [
        ({"quantity": None}, "quantity: required, but missing"),
        ({"quantity": 0}, "quantity: input should be greater than 0, not 0"),
        ({"quantity": True}, "quantity: should be a number, not true or false"),
        ({"quantity": float("nan")}, "quantity: input should be a finite number, not nan"),
        ({"order_id": ""}, "order_id: should not be empty"),
        ({"order_id": " "}, "order_id: should not be blank"),
        ({"due": "soon"}, "due: 'soon' is not a time"),
        ({"due": 1803888000}, "due: 1803888000 is outside the years 2000 to 2099 (a number counts milliseconds)"),
        ({"prority": 1}, "unknown key 'prority'; did you mean 'priority'?"),
    ],
)
def test_a_bad_order_is_refused_with_its_field(change, error):
    assert validation_message(OrderEvent, {**ORDER, **change}).startswith(error)


@pytest.mark.parametrize(
    ("field", "written", "utc"),
    [
        ("due", "2027-03-01T14:30:00+01:00", "2027-03-01T13:30"),
        ("due", "2027-03-01t14:30:00z", "2027-03-01T14:30"),
        ("due", "2027-03-01 14:30", "2027-03-01T07:30"),
        ("due", 1803888000000, "2027-03-01T08:00"),
        ("due", "2027-03-01", "2027-03-01T17:00"),
        ("release", "2027-03-01", "2027-02-28T17:00"),
    ],
)
def test_times_without_an_offset_are_the_shops_and_a_due_date_means_its_end(field, written, utc):
    event = OrderEvent.model_validate({**ORDER, field: written}, context={"zone": ZoneInfo("Asia/Jakarta")})
    assert getattr(event, field) == instant(utc)


def test_any_name_fits_one_level_of_a_topic():
    assert escape_name("a/b+#%2F\x00 ü") == "a%2Fb%2B%23%252F%00 ü"
