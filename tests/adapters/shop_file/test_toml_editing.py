"""The TOML editor writes any change of the data into a text of any layout."""

import random
import tomllib
from copy import deepcopy
from datetime import date

from flowdispatch.adapters.shop_file.toml_editing import TomlDocument

AWKWARD = '''# top
name = 'a # b'  # one
when = 2027-01-01 06:00:00 # two
floor.unexpected = "follow"
"odd key".'x.y' = """
[[products]] "" \\""" ]
"""
holidays = [ # three
  2027-01-01 # four
  , 2027-01-02,

  # five
  2027-01-03 # six
]
none = []
stages = [{name="a",machines=["x" , 'y]']}, { name = "b", machines = [
  "z"], more.deep = 1 }]

  [[ products ]] # seven
  name = "p"
  attributes.size = 3
  route = [
    { stage = "a", per_unit = 1.50 },  # eight
    { stage = "b", # nine
      per_unit = 2, },
  ]
[tables.orders.columns]
"Ship date" = "due"
[[products]]
name = \'\'\'q\'\'\'\'
[[products.route]]
stage = "a"
[products.attributes]
size = 1_000
[solver]
[[products.route]]
stage = "b"'''
VALUES = [1, 0.25, True, 'a "b" \\ #\n\x7f', date(2027, 5, 1), ["x", "y"], {"k": 1}, [{"k": 1}, {"k": [2]}]]


def containers(value):
    """Return all tables and lists within a value."""
    if not isinstance(value, dict | list):
        return []
    inner = value.values() if isinstance(value, dict) else value
    return [value, *(each for item in inner for each in containers(item))]


def change_at_random(data, rng):
    target = rng.choice(containers(data))
    value = deepcopy(rng.choice(VALUES))
    action = rng.choice(["add", "remove", "other"]) if len(target) > 1 else "add"
    if isinstance(target, dict):
        key = f"new {rng.randrange(3)}" if action == "add" else rng.choice(list(target))
        if action == "remove":
            del target[key]
        else:
            target[key] = value
    elif action == "add":
        target.insert(rng.randint(0, len(target)), {"k": value} if target and isinstance(target[0], dict) else value)
    elif action == "remove":
        del target[rng.randrange(len(target))]
    else:
        rng.shuffle(target)


def test_any_change_of_the_data_reaches_the_text():
    for seed in range(600):
        rng = random.Random(seed)
        document = TomlDocument(AWKWARD)
        for _ in range(rng.randint(1, 6)):
            change_at_random(document.data, rng)
        text = document.as_string()
        assert tomllib.loads(text) == document.data, seed
        assert "# top\n" in text


def test_a_changed_value_leaves_all_other_characters_alone():
    document = TomlDocument(AWKWARD)
    assert document.as_string() == AWKWARD
    first, second = document.entries("products")
    first["route"][1]["per_unit"] = 2.5
    second["attributes"]["size"] = 7.0
    assert document.as_string() == AWKWARD.replace("per_unit = 2,", "per_unit = 2.5,").replace("1_000", "7") + "\n"


def test_items_that_move_take_their_comments_along():
    document = TomlDocument("route = [\n  # first\n  { n = 1 },  # one\n  { n = 2 }  # two\n]\n")
    document.data["route"].reverse()
    document.data["route"].append({"n": 3})
    assert document.as_string() == "route = [\n  { n = 2 },  # two\n  # first\n  { n = 1 },  # one\n  { n = 3 }\n]\n"
