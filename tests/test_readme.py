"""The README's first steps work as written, and the manual's links lead somewhere."""

import json
import re
import shlex
import shutil
import subprocess

import pytest

from tests.support.command import run_in_process
from tests.support.paths import ROOT

README = (ROOT / "README.md").read_text(encoding="utf-8")


def commands(start):
    return [shlex.split(line) for line in README.splitlines() if line.startswith(start)]


def test_the_first_order_goes_to_the_saw_that_still_works(tmp_path, start_daemon, connect):
    if not shutil.which("mosquitto_pub"):
        pytest.skip("mosquitto_pub is not installed")
    (tmp_path / "new").mkdir()
    assert run_in_process(tmp_path / "new", *commands("flowdispatch init shop")[0][1:]).returncode == 0
    text = re.sub(r"^\[mqtt\]\n", "", (tmp_path / "new/shop.toml").read_text(encoding="utf-8"), flags=re.MULTILINE)
    daemon = start_daemon(None, text + "\n[mqtt]\nembedded_port = 0\n")
    port = re.search(r"127\.0\.0\.1:(\d+)", json.dumps(daemon.says("embedded")))[1]
    terminal = connect(int(port), "flowdispatch/my-shop")
    terminal.latest("status", state="online")
    for command in commands("mosquitto_pub"):
        subprocess.run([*command, "-h", "127.0.0.1", "-p", port], check=True, timeout=30)
    plan = terminal.latest("dispatch/saw-1", state="down")
    terminal.latest("dispatch/saw-2", plan_id=plan["plan_id"])
    (command,) = commands("mosquitto_sub")
    shown = subprocess.run([*command, "-h", "127.0.0.1", "-p", port], check=True, timeout=30, capture_output=True)
    assert [item["order_id"] for item in json.loads(shown.stdout)["items"]] == ["A-1"]


@pytest.mark.usefixtures("kernels")
def test_planning_from_a_spreadsheet(tmp_path):
    for command in commands(("flowdispatch init --example", "flowdispatch solve", "flowdispatch compare")):
        budget = [] if command[1] == "init" else ["--iterations", "3"]
        done = run_in_process(tmp_path, *command[1:], *budget)
        assert done.returncode == 0, done.stderr
    assert (tmp_path / "plan.png").read_bytes().startswith(b"\x89PNG")


def test_every_page_is_listed_and_every_link_leads_somewhere():
    pages = sorted((ROOT / "docs").glob("*.md"))
    assert [page.name for page in pages if f"(docs/{page.name})" not in README] == []
    for page in [ROOT / "README.md", *pages]:
        for file, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text(encoding="utf-8")):
            target = page.parent / file if file else page
            assert target.exists(), f"{page.name} links to {file}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
                anchors = {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}
                assert anchor in anchors, f"{page.name} links to {file}#{anchor}"
