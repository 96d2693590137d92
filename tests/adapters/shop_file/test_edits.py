"""Edits to the text of a shop file change what was asked for, and nothing else."""

import tomllib
from importlib.resources import files

import pytest

from flowdispatch.adapters.shop_file.edits import (
    MachineEdit,
    ProductEdit,
    StepEdit,
    apply_machine_edit,
    apply_product_edit,
)
from flowdispatch.adapters.shop_file.reader import parse_shop_file
from flowdispatch.shop.errors import InputError

HEAD = """# Our line
name = "line"

[[stages]]
name = "cutting"
machines = ["saw-1", "saw-2"]  # by the door

[[stages]]
name = "turning"
machines = ["lathe"]

# The old saw
[[machines]]
name = "saw-2"
speed = 0.50  # worn

# What we make
"""
PRODUCT_WITH_INLINE_STEPS = """[[products]]
name = "pin"  # best seller
route = [
    # timed in March
    { stage = "cutting", per_unit = 1.50, movable = true },  # dry
    { stage = "turning", per_unit = 2 },  # wet
]
"""
PRODUCT_WITH_STEP_HEADINGS = """[[products]]
name = "pin"  # best seller

# timed in March
[[products.route]]
stage = "cutting"
per_unit = 1.50  # dry
movable = true

[[products.route]]
stage = "turning"
per_unit = 2  # wet
"""
TAIL = """
# Keep it quick
[solver]
time_limit = 1
"""
TEXT = HEAD + PRODUCT_WITH_INLINE_STEPS + TAIL
CUTTING_STEP = {"was": 0, "stage": "cutting", "per_unit": 1.5}
TURNING_STEP = {"was": 1, "stage": "turning", "per_unit": 2}
for_both_route_layouts = pytest.mark.parametrize(
    "text", [TEXT, HEAD + PRODUCT_WITH_STEP_HEADINGS + TAIL], ids=["inline", "headings"]
)


def parse_shop(text):
    shop, _ = parse_shop_file(text.encode(), "shop.toml")
    return shop


def comments(text):
    return [line.partition("#")[2] for line in text.splitlines() if "#" in line]


@for_both_route_layouts
def test_a_new_time_changes_that_number_alone(text):
    edit = ProductEdit(route=[CUTTING_STEP | {"setup": 0}, TURNING_STEP | {"per_unit": 2.25}])
    assert apply_product_edit(text, "pin", edit) == text.replace("per_unit = 2", "per_unit = 2.25")


@for_both_route_layouts
def test_new_keys_and_steps_leave_every_comment_in_its_place(text):
    route = [CUTTING_STEP | {"setup": 3, "machines": ["saw-1"]}, {"stage": "cutting", "per_unit": 4}, TURNING_STEP]
    route.append({"stage": "turning", "per_unit": 5})
    edited = apply_product_edit(text, "pin", ProductEdit(transfer_batch=50, route=route))
    product = parse_shop(edited).product["pin"]
    assert [step.per_unit for step in product.route] == [1.5, 4, 2, 5]
    first = product.route[0]
    assert (product.transfer_batch, first.setup, first.machines, first.movable) == (50, 3, ("saw-1",), True)
    assert comments(edited) == comments(text)
    assert edited.endswith(TAIL)


@for_both_route_layouts
def test_a_dropped_step_takes_only_its_own_comment(text):
    edited = apply_product_edit(text, "pin", ProductEdit(route=[CUTTING_STEP]))
    assert [step.stage for step in parse_shop(edited).product["pin"].route] == ["cutting"]
    assert comments(edited) == [each for each in comments(text) if each != " wet"]


@for_both_route_layouts
@pytest.mark.parametrize("name", ["bolt", 'a "b" \\ #\n[solver]', "Größe"])
def test_a_copy_takes_the_keys_that_the_board_does_not_show_and_its_removal_restores_the_file(text, name):
    edited = apply_product_edit(text, name, ProductEdit(like="pin", route=[CUTTING_STEP, TURNING_STEP]))
    shop = parse_shop(edited)
    assert shop.product[name].route == shop.product["pin"].route
    assert edited.endswith(TAIL)
    assert apply_product_edit(edited, name, None) == text


def test_a_product_that_was_added_at_the_end_of_the_file_stays_there():
    text = TEXT + "\n# New in May\n" + PRODUCT_WITH_INLINE_STEPS.replace('"pin"', '"bolt"').replace("= 2", "= 7")
    assert apply_product_edit(text, "bolt", ProductEdit(route=[CUTTING_STEP, TURNING_STEP])) == text.replace(
        "= 7", "= 2"
    )


def test_a_machine_is_added_moved_and_removed():
    added = apply_machine_edit(TEXT, "saw-3", MachineEdit(stage="cutting", speed=2))
    assert parse_shop(added).machine["saw-3"].speed == 2
    assert "speed = 2\n\n# What we make" in added
    assert parse_shop(apply_machine_edit(added, "saw-3", MachineEdit(stage="turning"))).stage_of["saw-3"] == "turning"
    assert apply_machine_edit(added, "saw-3", None) == TEXT
    assert "# What we make\n[[products]]" in apply_machine_edit(TEXT, "saw-2", None)


def test_entries_in_one_inline_array_are_edited_too():
    text = """name = "x"
stages = [{ name = "cutting", machines = ["saw"] }]
products = [{ name = "pin", route = [{ stage = "cutting", per_unit = 1 }] }]  # all
"""
    text = apply_product_edit(text, "bolt", ProductEdit(route=[{"stage": "cutting", "per_unit": 3}]))
    text = apply_product_edit(text, "bolt", ProductEdit(family="f", route=[CUTTING_STEP]))
    text = apply_machine_edit(apply_product_edit(text, "pin", None), "saw", MachineEdit(stage="cutting", speed=2))
    shop = parse_shop(text)
    assert [(each.name, each.family, each.route[0].per_unit) for each in shop.products] == [("bolt", "f", 1.5)]
    assert (shop.machine["saw"].speed, comments(text)) == (2, [" all"])


@pytest.mark.parametrize("example", ["starter", "pipes", "protectors", "toys", "nails", "bushings"])
def test_saving_what_is_shown_leaves_an_example_as_it_is(example):
    text = files("flowdispatch.config").joinpath(f"{example}.toml").read_text(encoding="utf-8")
    shop = parse_shop(text)
    product = shop.products[-1]
    name, machine = next(iter(shop.machine.items()))
    route = [
        {"was": index, **step.model_dump(include=set(StepEdit.model_fields))}
        for index, step in enumerate(product.route)
    ]
    edit = ProductEdit(family=product.family, transfer_batch=product.transfer_batch, route=route)
    shown = machine.model_dump(include={"speed", "repair_time", "capacity"})
    edited = apply_machine_edit(
        apply_product_edit(text, product.name, edit), name, MachineEdit(stage=shop.stage_of[name], **shown)
    )
    assert edited == text
    copied = apply_product_edit(text, "copy", edit.model_copy(update={"like": product.name}))
    assert parse_shop(copied).product["copy"].model_dump(exclude={"name"}) == product.model_dump(exclude={"name"})
    assert tomllib.loads(apply_product_edit(copied, "copy", None)) == tomllib.loads(text)


def test_an_edit_of_something_that_is_not_there_is_refused():
    with pytest.raises(InputError, match="did you mean 'pin'"):
        apply_product_edit(TEXT, "pinn", None)
    with pytest.raises(InputError, match="unknown stage"):
        apply_machine_edit(TEXT, "saw-1", MachineEdit(stage="painting"))
    with pytest.raises(InputError, match="present route"):
        apply_product_edit(TEXT, "pin", ProductEdit(route=[TURNING_STEP, CUTTING_STEP]))
