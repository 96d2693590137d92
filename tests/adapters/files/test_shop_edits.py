"""Edits to the text of a shop file change what was asked for, and nothing else."""

import tomllib
from importlib.resources import files

import pytest

from flowdispatch.adapters.files.shop_edits import (
    MachineEdit,
    ProductEdit,
    StepEdit,
    apply_machine_edit,
    apply_product_edit,
)
from flowdispatch.adapters.files.shop_file import parse_shop_file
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
INLINE = """[[products]]
name = "pin"  # best seller
route = [
    # timed in March
    { stage = "cutting", per_unit = 1.50, movable = true },  # dry
    { stage = "turning", per_unit = 2 },  # wet
]
"""
HEADINGS = """[[products]]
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
TEXT = HEAD + INLINE + TAIL
CUT, TURN = {"was": 0, "stage": "cutting", "per_unit": 1.5}, {"was": 1, "stage": "turning", "per_unit": 2}
layouts = pytest.mark.parametrize("text", [TEXT, HEAD + HEADINGS + TAIL], ids=["inline", "headings"])


def shop_of(text):
    return parse_shop_file(text.encode(), "shop.toml")[0]


def comments(text):
    return [line.partition("#")[2] for line in text.splitlines() if "#" in line]


@layouts
def test_a_new_time_changes_that_number_alone(text):
    edit = ProductEdit(route=[CUT | {"setup": 0}, TURN | {"per_unit": 2.25}])
    assert apply_product_edit(text, "pin", edit) == text.replace("per_unit = 2", "per_unit = 2.25")


@layouts
def test_new_keys_and_steps_leave_every_comment_in_its_place(text):
    route = [CUT | {"setup": 3, "machines": ["saw-1"]}, {"stage": "cutting", "per_unit": 4}, TURN]
    route.append({"stage": "turning", "per_unit": 5})
    edited = apply_product_edit(text, "pin", ProductEdit(transfer_batch=50, route=route))
    product = shop_of(edited).product["pin"]
    assert [step.per_unit for step in product.route] == [1.5, 4, 2, 5]
    first = product.route[0]
    assert (product.transfer_batch, first.setup, first.machines, first.movable) == (50, 3, ("saw-1",), True)
    assert comments(edited) == comments(text)
    assert edited.endswith(TAIL)


@layouts
def test_a_dropped_step_takes_only_its_own_comment(text):
    edited = apply_product_edit(text, "pin", ProductEdit(route=[CUT]))
    assert [step.stage for step in shop_of(edited).product["pin"].route] == ["cutting"]
    assert comments(edited) == [each for each in comments(text) if each != " wet"]


@layouts
@pytest.mark.parametrize("name", ["bolt", 'a "b" \\ #\n[solver]', "Größe"])
def test_a_copy_takes_the_unseen_keys_and_its_removal_restores_the_file(text, name):
    edited = apply_product_edit(text, name, ProductEdit(like="pin", route=[CUT, TURN]))
    shop = shop_of(edited)
    assert shop.product[name].route == shop.product["pin"].route
    assert edited.endswith(TAIL)
    assert apply_product_edit(edited, name, None) == text


def test_a_product_that_was_added_at_the_end_of_the_file_stays_there():
    text = TEXT + "\n# New in May\n" + INLINE.replace('"pin"', '"bolt"').replace("= 2", "= 7")
    assert apply_product_edit(text, "bolt", ProductEdit(route=[CUT, TURN])) == text.replace("= 7", "= 2")


def test_a_machine_is_added_moved_and_removed():
    added = apply_machine_edit(TEXT, "saw-3", MachineEdit(stage="cutting", speed=2))
    assert shop_of(added).machine["saw-3"].speed == 2
    assert "speed = 2\n\n# What we make" in added
    assert shop_of(apply_machine_edit(added, "saw-3", MachineEdit(stage="turning"))).stage_of["saw-3"] == "turning"
    assert apply_machine_edit(added, "saw-3", None) == TEXT
    assert "# What we make\n[[products]]" in apply_machine_edit(TEXT, "saw-2", None)


def test_entries_in_one_inline_array_are_edited_too():
    text = """name = "x"
stages = [{ name = "cutting", machines = ["saw"] }]
products = [{ name = "pin", route = [{ stage = "cutting", per_unit = 1 }] }]  # all
"""
    text = apply_product_edit(text, "bolt", ProductEdit(route=[{"stage": "cutting", "per_unit": 3}]))
    text = apply_product_edit(text, "bolt", ProductEdit(family="f", route=[CUT]))
    text = apply_machine_edit(apply_product_edit(text, "pin", None), "saw", MachineEdit(stage="cutting", speed=2))
    shop = shop_of(text)
    assert [(each.name, each.family, each.route[0].per_unit) for each in shop.products] == [("bolt", "f", 1.5)]
    assert (shop.machine["saw"].speed, comments(text)) == (2, [" all"])


@pytest.mark.parametrize("example", ["starter", "pipes", "protectors", "toys", "nails", "bushings"])
def test_saving_what_is_shown_leaves_an_example_as_it_is(example):
    text = files("flowdispatch.config").joinpath(f"{example}.toml").read_text(encoding="utf-8")
    shop = shop_of(text)
    product, (name, machine) = shop.products[-1], next(iter(shop.machine.items()))
    route = [{"was": n, **step.model_dump(include=set(StepEdit.model_fields))} for n, step in enumerate(product.route)]
    edit = ProductEdit(family=product.family, transfer_batch=product.transfer_batch, route=route)
    shown = machine.model_dump(include={"speed", "repair_time", "capacity"})
    edited = apply_machine_edit(
        apply_product_edit(text, product.name, edit), name, MachineEdit(stage=shop.stage_of[name], **shown)
    )
    assert edited == text
    copied = apply_product_edit(text, "copy", edit.model_copy(update={"like": product.name}))
    assert shop_of(copied).product["copy"].model_dump(exclude={"name"}) == product.model_dump(exclude={"name"})
    assert tomllib.loads(apply_product_edit(copied, "copy", None)) == tomllib.loads(text)


def test_an_edit_of_something_that_is_not_there_is_refused():
    with pytest.raises(InputError, match="did you mean 'pin'"):
        apply_product_edit(TEXT, "pinn", None)
    with pytest.raises(InputError, match="unknown stage"):
        apply_machine_edit(TEXT, "saw-1", MachineEdit(stage="painting"))
    with pytest.raises(InputError, match="present route"):
        apply_product_edit(TEXT, "pin", ProductEdit(route=[TURN, CUT]))
