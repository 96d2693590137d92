"""The shop file loads however it was saved, and its faults are named with file, place and cause."""

import re
from contextlib import chdir
from pathlib import Path

import pytest

from flowdispatch.adapters.shop_file.reader import parse_shop_file, read_shop_file
from flowdispatch.shop.errors import InputError

SHOP = """\
name = "Bäckerei"

[[stages]]
name = "oven"
machines = ["oven-1"]

[[products]]
name = "loaf"
route = [{ stage = "oven", per_unit = 0.5 }]
"""


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_file_saved_on_windows_gives_the_same_shop(encoding):
    shop, _ = parse_shop_file(SHOP.replace("\n", "\r\n").encode(encoding), "shop.toml")
    assert shop.name == "Bäckerei"
    assert shop == parse_shop_file(SHOP.encode(), "shop.toml")[0]


def test_one_file_holds_the_shop_and_the_settings():
    text = SHOP + "[solver]\nseed = 7\n[solver.ga]\npopulation = 9\n[dispatch]\nlist_length = 3\n"
    _, settings = parse_shop_file(text.encode(), "shop.toml")
    assert (settings.solver.seed, settings.solver.ga.population, settings.dispatch.list_length) == (7, 9, 3)


def test_file_names_are_relative_to_the_shop_files_folder(tmp_path):
    (tmp_path / "line").mkdir()
    (tmp_path / "line/shop.toml").write_bytes(f'{SHOP}[mqtt]\nca_file = "ca.pem"\ncert_file = "/etc/me.pem"'.encode())
    with chdir(tmp_path):
        _, settings = read_shop_file(Path("line/shop.toml"))
    mqtt = settings.mqtt
    assert (mqtt.ca_file, mqtt.cert_file, mqtt.key_file) == (str(tmp_path / "line/ca.pem"), "/etc/me.pem", None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('timezon = "UTC"\n' + SHOP, "unknown key 'timezon'; did you mean 'timezone'?"),
        (SHOP + "[solvr]\n", "unknown key 'solvr'; did you mean 'solver'?"),
        (SHOP + "[solver]\ntimelimit = 1\n", "solver: unknown key 'timelimit'; did you mean 'time_limit'?"),
        (SHOP.replace("per_unit", "perunit"), "products['loaf'].route['oven']: unknown key 'perunit'; did you mean"),
        ('broker = "mqtt://localhost"\n' + SHOP, "the key 'broker' belongs under [mqtt]"),
        (SHOP + "holidays = [2027-01-01]\n", "products: move the key 'holidays' up"),
        (SHOP.replace('stage = "oven"', 'stage = "ovn"'), "unknown stage 'ovn'; did you mean 'oven'?"),
        (SHOP.replace("0.5", "-1"), "products['loaf'].route['oven'].per_unit: "),
        (SHOP.replace("0.5", "0,5"), "line 9, column"),
        (SHOP.replace("0.5", "0,5"), "write decimals with a point"),
        (SHOP.replace('"loaf"', "\u201cloaf\u201d"), "use straight quotes"),
        (SHOP + '[mqtt]\nca_file = "C:\\certs\\ca.pem"\n', "write a Windows path in single quotes"),
        (SHOP.replace("name = ", "# name = ", 1), "name: required, but missing"),
        pytest.param("a = " + "[" * 5000, "nested too deeply", id="deep"),
    ],
)
def test_a_fault_is_named_with_file_place_and_cause(text, message):
    with pytest.raises(InputError, match=f"^shop.toml: .*{re.escape(message)}"):
        parse_shop_file(text.encode(), "shop.toml")


def test_a_missing_file_or_a_folder_is_bad_input(tmp_path):
    for path in (tmp_path / "none.toml", tmp_path):
        with pytest.raises(InputError, match=f"{path.name}: cannot be read"):
            read_shop_file(path)


def test_a_shop_without_stages_is_named_after_its_file_unless_it_has_a_name():
    shop, _ = parse_shop_file(b"", "plants/north.toml")
    assert (shop.name, shop.stages, shop.products) == ("north", (), ())
    shop, settings = parse_shop_file(b'name = "south"\n[solver]\nseed = 3', "north.toml")
    assert (shop.name, settings.solver.seed) == ("south", 3)
    with pytest.raises(InputError, match="name: required"):
        parse_shop_file(b'stages = [{ name = "cut", machines = ["saw"] }]', "north.toml")
