"""Tests the optional fields of a dispatch item: the order's texts, the product's description and the next station."""

from flowdispatch.daemon.dispatcher import Dispatcher
from flowdispatch.shop.events import OrderEvent
from flowdispatch.shop.messages.dispatch import DispatchItem
from flowdispatch.shop.model import Shop
from flowdispatch.shop.settings.sections import Settings
from tests.support.builders import MONDAY, floor_after

STAGES = ("cut", "bend", "weld")
ROUTE = [{"stage": stage, "per_unit": 1, "machines": [f"{stage}-2"]} for stage in STAGES]
SHOP = Shop.model_validate(
    {
        "name": "gates",
        "stages": [{"name": stage, "machines": [f"{stage}-1", f"{stage}-2"]} for stage in STAGES],
        "products": [{"name": "gate", "description": "Garden gate", "route": ROUTE}, {"name": "post", "route": ROUTE}],
    }
)


def test_an_item_has_only_the_details_that_have_a_value(kernels):
    texts = {"customer": "Acme", "reference": "PO 7", "note": "Deburr"}
    floor = floor_after(
        SHOP,
        OrderEvent(order_id="A", product="gate", quantity=25, current_stage="bend", done=12, **texts),
        OrderEvent(order_id="B", product="post", quantity=5, note=""),
    )
    lists = Dispatcher(floor, Settings()).replan(MONDAY).lists
    optional = DispatchItem.__optional_keys__
    details = {
        (item["order_id"], item["stage"]): {key: item[key] for key in item.keys() & optional}
        for each in lists
        for item in each["items"]
    }
    assert details == {
        ("A", "bend"): {**texts, "description": "Garden gate", "next_stage": "weld", "next_machine": "weld-2"},
        ("A", "weld"): {**texts, "description": "Garden gate"},
        ("B", "cut"): {"next_stage": "bend", "next_machine": "bend-2"},
        ("B", "bend"): {"next_stage": "weld", "next_machine": "weld-2"},
        ("B", "weld"): {},
    }
