"""`flowdispatch import` writes the shop file only when it should."""

import codecs

from flowdispatch.adapters.shop_file.reader import read_shop_file
from tests.support.command import run_in_process

ROUTINGS = "Item,Op,Work centre,Takt (s)\nA,10,Laser,30\nA,20,Paint,60\n"
MACHINES = "Tool,Work centre\nL-1,Laser\nP-1,Paint\n"
IMPORT = ("import", "routings.csv", "--machines", "machines.csv")
MAPPING = ("--column", "Takt (s)=per_unit", "--column", "Tool=machine")


def write_tables(folder, routings=ROUTINGS):
    (folder / "routings.csv").write_text(routings)
    (folder / "machines.csv").write_text(MACHINES)


def test_a_shop_file_is_previewed_created_and_updated(tmp_path):
    write_tables(tmp_path)
    shop_file = tmp_path / "shop.toml"
    assert "new product A: Laser, Paint" in run_in_process(tmp_path, *IMPORT, *MAPPING, "--dry-run").stdout
    assert not shop_file.exists()
    assert run_in_process(tmp_path, *IMPORT, *MAPPING).returncode == 0
    shop, _ = read_shop_file(shop_file)
    assert (shop.name, shop.floor.unexpected, list(shop.stage_of)) == ("shop", "follow", ["L-1", "P-1"])

    from_windows = codecs.BOM_UTF8 + shop_file.read_bytes().replace(b"\n", b"\r\n")
    shop_file.write_bytes(from_windows)
    assert "Nothing changes" in run_in_process(tmp_path, *IMPORT).stdout
    write_tables(tmp_path, ROUTINGS.replace("30", "45"))
    assert "A: step 10 (Laser): per_unit from 0.5 to 0.75" in run_in_process(tmp_path, *IMPORT).stdout
    assert shop_file.read_bytes() == from_windows.replace(b"per_unit = 0.5", b"per_unit = 0.75")


def test_a_fault_leaves_the_empty_shop_file_as_it_was(tmp_path):
    assert run_in_process(tmp_path, "init", "--empty").returncode == 0
    assert "there are none yet" in run_in_process(tmp_path, "check", "shop.toml").stderr
    empty = (tmp_path / "shop.toml").read_bytes()
    write_tables(tmp_path, ROUTINGS.replace("60", "long"))
    for extra, message in (
        ((), "(cell D3): 'long' is not a length of time"),
        (("--column", "Itme=product"), "unknown column 'Itme'; did you mean 'Item'?"),
        (("--column", "Item=prodcut"), "unknown field 'prodcut'; did you mean 'product'?"),
    ):
        done = run_in_process(tmp_path, *IMPORT, *MAPPING, *extra)
        assert (done.returncode, done.stdout) == (2, "")
        assert message in done.stderr
    assert (tmp_path / "shop.toml").read_bytes() == empty
