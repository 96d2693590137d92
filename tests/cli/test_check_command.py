"""Tests `flowdispatch check`: its errors, its warnings, and its test of the broker."""

import subprocess

import pytest

from tests.support.command import run_in_process
from tests.support.line_shop import SHOP, order

BROKER = '[mqtt]\nbroker = "mqtt://127.0.0.1:1"\n'
SHIFT = '[[shifts]]\nstart = "06:00"\nend = "07:00"\n'


@pytest.fixture
def check(tmp_path):
    """A function that saves a shop file's text and runs `flowdispatch check` on it."""

    def run(text, *arguments):
        (tmp_path / "checked.toml").write_text(text)
        return run_in_process(tmp_path, "check", "checked.toml", *arguments)

    return run


def test_a_valid_file_passes_without_warnings_even_if_its_broker_is_down(check):
    done = check(SHOP + BROKER)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout == "ok: checked.toml is valid (stages: 2, machines: 3, products: 1)\n"


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (SHOP, "mqtt.broker: none is named"),
        (SHOP + BROKER + '[[stages]]\nname = "x"\nmachines = ["y"]', "stages['x']: no product's route visits it"),
        (SHOP.replace("per_unit = 1", 'per_unit = 1, machines = ["saw-1"]') + BROKER, "no product can use 'saw-2'"),
        (SHOP.replace("per_unit = 1", "per_unit = 0") + BROKER, "route[1]: the step takes no time"),
        (SHOP.replace("timezone", "#") + BROKER + SHIFT, "timezone: none is given"),
        ("holidays = [2001-01-01]" + SHOP + BROKER + SHIFT, "holidays: all of them are in the past"),
        (SHOP + BROKER + '[[closures]]\nmachine = "lathe"\nstart = 2001-01-01\nend = 2099-01-01', "no open time"),
        (SHOP.replace("per_unit = 1", "per_unit = 61, pausable = false") + BROKER + SHIFT, "may not pause"),
        (
            SHOP + BROKER + '[[machines]]\nname = "lathe"\nconcurrent = 2\n[[changeovers]]\ntime = 5',
            "do not apply to it",
        ),
        (SHOP + BROKER.replace("//", "//me:s3cret@"), "the shop file holds a password"),
        (SHOP + BROKER + 'username = "me"\npassword_file = "public"', "every user of this computer may read"),
        (SHOP + '[mqtt]\nbroker = "mqtt://b.invalid"\nusername = "me"\npassword_file = "private"', "unencrypted"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_a_likely_mistake_gets_exactly_one_warning(text, warning, check, tmp_path):
    for name, mode in (("public", 0o644), ("private", 0o600)):
        (tmp_path / name).write_text("s3cret")
        (tmp_path / name).chmod(mode)
    done = check(text)
    (line,) = done.stderr.splitlines()
    assert done.returncode == 0
    assert line.startswith("warning: checked.toml: ")
    assert warning in line and "s3cret" not in line


@pytest.mark.parametrize(
    ("extra_text", "arguments", "cause"),
    [
        ("[solver]\nmethod = 'tabo'", [], "solver.method: "),
        ("[mqtt]\nbroker = 'localhost'", [], "expected mqtt://"),
        (BROKER + "username = 'me'\npassword_file = 'missing'", [], "mqtt.password_file: "),
        ("[http]\nlisten = '0.0.0.0:80'", [], "needs credentials"),
        ("[opcua]\nlisten = 'opc.tcp://0.0.0.0:4840'", [], "needs a certificate and users"),
        ("[dispatch]\nlist_lenght = 1", [], "did you mean 'list_length'"),
        ("", ["--connect"], "no broker to connect to"),
    ],
)
def test_an_error_that_would_stop_the_daemon_fails_the_check(extra_text, arguments, cause, check):
    done = check(SHOP + extra_text, *arguments)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.startswith("error: checked.toml: ") and cause in done.stderr


def test_a_running_daemon_does_not_notice_the_check(check, start_site, mosquitto, connect):
    site = start_site(broker=mosquitto)
    terminal = connect(mosquitto.port)
    done = check(SHOP, "--broker", mosquitto.url)
    assert (done.returncode, done.stdout.splitlines()[-1]) == (0, "ok: a daemon is online there")
    terminal.send_for_plan("order", order("A"))
    assert len(terminal.all("ack")) == 1
    assert terminal.all("alarm") == []
    assert terminal.all("status") == [{"state": "online"}]
    assert site.service.metrics.connections == 1


def test_a_failed_broker_test_gives_the_cause_but_not_the_password(check, start_mosquitto, tmp_path):
    def error_for(login):
        done = check(SHOP, "--broker", broker.url.replace("//", f"//{login}@"))
        assert done.returncode == 1 and "s3cret" not in done.stdout + done.stderr
        return done.stderr

    subprocess.run(["mosquitto_passwd", "-c", "-b", tmp_path / "users", "writer", "s3cret"], check=True)
    (tmp_path / "acl").write_text("user writer\ntopic write flowdispatch/line/#\n")
    broker = start_mosquitto(f"password_file {tmp_path}/users", f"acl_file {tmp_path}/acl")
    assert "user name and password" in error_for("writer:s3cret-1")
    assert "flowdispatch/line/in/check did not come back to writer" in error_for("writer:s3cret")
    broker.stop()
    assert "nothing listens there" in error_for("writer:s3cret")
