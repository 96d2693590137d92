"""The README's first steps work as written."""

import json
import re
import shlex
import shutil
import subprocess

import pytest

from tests.support.command import run_in_process
from tests.support.paths import ROOT
from tests.support.waiting import WAIT_LIMIT_S

README = (ROOT / "README.md").read_text(encoding="utf-8")


def commands(start):
    return [shlex.split(line) for line in README.splitlines() if line.startswith(start)]


def test_the_first_order_works_when_its_lines_are_pasted_together(tmp_path, start_daemon, connect):
    if not shutil.which("mosquitto_pub"):
        pytest.skip("mosquitto_pub is not installed")
    (tmp_path / "new").mkdir()
    assert run_in_process(tmp_path / "new", *commands("flowdispatch init shop")[0][1:]).returncode == 0
    text = re.sub(r"^\[mqtt\]\n", "", (tmp_path / "new/shop.toml").read_text(encoding="utf-8"), flags=re.MULTILINE)
    daemon = start_daemon(None, text + "\n[mqtt]\nembedded_port = 0\n")
    port = re.search(r"127\.0\.0\.1:(\d+)", json.dumps(daemon.wait_for_log("embedded")))[1]
    [block] = re.findall(r"(?ms)^```sh\n(until mosquitto_sub.*?)^```", README)
    script = re.sub(r"mosquitto_[ps]ub", rf"\g<0> -h 127.0.0.1 -p {port}", block)
    shown = subprocess.run(["sh", "-ec", script], check=True, timeout=WAIT_LIMIT_S, capture_output=True)
    assert [item["order_id"] for item in json.loads(shown.stdout)["items"]] == ["A-1"]
    terminal = connect(int(port), "flowdispatch/my-shop")
    assert terminal.wait_for_latest("dispatch/saw-1", state="down")["items"] == []


@pytest.mark.usefixtures("kernels")
def test_planning_from_a_spreadsheet(tmp_path):
    for command in commands(("flowdispatch init --example", "flowdispatch solve", "flowdispatch compare")):
        budget = [] if command[1] == "init" else ["--iterations", "3"]
        done = run_in_process(tmp_path, *command[1:], *budget)
        assert done.returncode == 0, done.stderr
    assert (tmp_path / "plan.png").read_bytes().startswith(b"\x89PNG")
