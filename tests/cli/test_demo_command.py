"""Tests `flowdispatch demo`, which runs as a real process on free ports."""

import json
import os
import pty
import re
import shlex
import signal
import socket
from contextlib import suppress

import pytest
from paho.mqtt.publish import single

from flowdispatch.cli.demo.clock import MAX_CLOSED_TIME_S, DemoClock
from flowdispatch.shop.values import DAY_MS, HOUR_MS
from tests.support.builders import MONDAY, make_shop
from tests.support.command import PROGRAM, read_until, running_process
from tests.support.web import http_request

DEMO = [*PROGRAM, "demo", "--port", "0", "--http", "127.0.0.1:0"]
MONDAYS_ONLY = """
name = "own"
stages = [{ name = "cut", machines = ["saw/1", "[red]saw"] }]
products = [{ name = "A", route = [{ stage = "cut", per_unit = 50 }] }]
shifts = [{ days = ["mon"], start = "08:00", end = "08:30" }]
mqtt = { broker = "mqtts://127.0.0.1:1", username = "plant" }
"""
BENCH = """
name = "bench"
stages = [{ name = "fit", machines = ["bench"] }]
machines = [{ name = "bench", concurrent = 3 }]
products = [{ name = "A", route = [{ stage = "fit", per_unit = 50 }] }]
"""


def running_demo(*arguments, **options):
    return running_process([*DEMO, *arguments], **options)


def read_publish_command(process):
    """Return the options of the next `mosquitto_pub` command that the demo prints, by flag."""
    words = shlex.split(read_until(process, "^mosquitto_pub (.*)")[1])
    return dict(zip(words[::2], words[1::2], strict=True))


def publish(command, payload=None):
    """Do what a printed `mosquitto_pub` command does, optionally with another payload."""
    message = payload or command["-m"]
    single(command["-t"], message, qos=int(command["-q"]), hostname="127.0.0.1", port=int(command["-p"]))


def test_the_demo_shows_orders_a_breakdown_and_changing_lists():
    def shows_a_plan_for_the_first_breakdown():
        breakdown = re.search(r"  (\S+) is down: ", out)
        return breakdown and re.search(rf"plan \d+.*{breakdown[1]} is down", out)

    def shows_started_work_and_a_moved_order():
        return re.search(r"\[WO-\d+\].* WO-\d+\*", out)

    def shows_a_new_order():
        return re.search(r"order WO-\d{5}: \d+ x [A-Z][a-z ]+ for [A-Z][\w ]+, due", out)

    # How soon these appear depends on the computer's load, so the demo runs until they have.
    with running_demo("--seconds", "0", "--speed", "3000") as process:
        out = ""
        for line in process.stdout:
            out += line
            if (
                shows_a_plan_for_the_first_breakdown()
                and shows_started_work_and_a_moved_order()
                and shows_a_new_order()
            ):
                break
        process.send_signal(signal.SIGINT)
        out += process.stdout.read()
        assert (process.wait(), process.stderr.read()) == (0, ""), out
    assert shows_a_plan_for_the_first_breakdown()
    assert shows_started_work_and_a_moved_order()
    assert shows_a_new_order()
    assert re.search(r"plans +[1-9]\d* published", out)
    assert "rejected" not in out
    assert "session" not in out
    assert "\x1b" not in out


def test_the_demo_ends_by_itself_and_leaves_no_files(tmp_path):
    with running_demo("--seconds", "1", env={**os.environ, "TMPDIR": str(tmp_path)}) as process:
        out, err = process.communicate()
    assert (process.returncode, err) == (0, "")
    assert "the shop lived through" in out
    assert not list(tmp_path.iterdir())


def test_the_printed_page_addresses_work_and_the_factory_follows_their_events():
    with running_demo("nails", "--seconds", "0") as process:
        url, terminal = read_until(process, r"^Board: (\S+)/ +A terminal: \1(\S+)").groups()
        assert [http_request(url, "GET", path).status for path in ("/", terminal)] == [200, 200]
        http_request(url, "POST", "/api/orders", {"order_id": "TAPPED", "product": "N3", "quantity": 1})
        read_until(process, r"order TAPPED \(from outside\)")


def test_the_printed_commands_work_bad_messages_do_no_harm_and_ctrl_c_is_clean():
    with running_demo("nails", "--seconds", "0", "--speed", "8000") as process:
        stop = read_publish_command(process)
        rush = read_publish_command(process)
        publish(rush, "{not json")
        read_until(process, "rejected: payload: not JSON")
        publish(rush, json.dumps({"order_id": "\x1b[2J", "product": "N3", "quantity": 1}))
        read_until(process, r"order \?\[2J \(from outside\)")
        publish(stop)
        read_until(process, r"drawing-1 is down \(from outside\)")
        publish(rush)
        read_until(process, "order MINE is finished")
        publish(stop, '{"state": "up"}')
        read_until(process, r"drawing-1 is up \(from outside\)")
        process.send_signal(signal.SIGINT)
        out, err = process.communicate()
    assert (process.returncode, err) == (0, "")
    assert "the shop lived through" in out


def test_the_factory_follows_an_own_route_a_correction_and_a_pause_at_a_bench(tmp_path):
    (tmp_path / "bench.toml").write_text(BENCH)
    with running_demo(tmp_path / "bench.toml", "--seconds", "0", "--speed", "20000") as process:
        command = read_publish_command(process)
        prefix = command["-t"].partition("/in/")[0]

        def send(topic, **message):
            publish(command | {"-t": f"{prefix}/in/{topic}"}, json.dumps({"order_id": "OWN", **message}))

        send("order", quantity=100, priority=9, due="2020-01-01", route=[{"stage": "fit", "per_unit": 2}])
        send("progress/bench", action="pause", made=30)
        read_until(process, r"bench: pause for order OWN \(from outside\)")
        read_until(process, "order OWN is finished")
        send("planner", action="rework", step=1, quantity=10)
        read_until(process, "order OWN is open again")
        read_until(process, "order OWN is finished")


def test_a_terminal_gets_a_live_view_of_any_shop_file_without_a_long_wait_for_a_shift(tmp_path):
    (tmp_path / "own.toml").write_text(MONDAYS_ONLY)
    screen, terminal = pty.openpty()
    environment = {"TERM": "xterm", "COLUMNS": "80", "LINES": "24"}
    environment |= {name: value for name, value in os.environ.items() if name.startswith(("NUMBA", "XDG", "HOME"))}
    arguments = (tmp_path / "own.toml", "--seconds", "0", "--speed", "5000")
    with (
        running_demo(*arguments, stdout=terminal, env=environment) as process,
        os.fdopen(screen, "rb", buffering=0) as shown,
    ):
        os.close(terminal)
        seen = b""
        # The only step is longer than the only shift, so closed weeks must pass quickly.
        while not all(word in seen for word in (b"closed", b"makespan", b"is finished")):
            seen += shown.read(65536)
        process.send_signal(signal.SIGINT)
        with suppress(OSError):
            while more := shown.read(65536):
                seen += more
        assert (process.wait(), process.stderr.read()) == (0, "")
    for word in (b"saw/1", b"[red]saw", b"closed", b"makespan", b"the shop lived through"):
        assert word in seen
    assert seen.rindex(b"\x1b[?25h") > seen.rindex(b"\x1b[?25l"), "the cursor must be visible again"


def test_bad_arguments_are_refused_with_the_cause():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        for arguments, error in (
            (["nials"], "unknown shop 'nials'; did you mean 'nails'?"),
            (["nails", "--speed", "1e9"], "--speed: at most"),
            (["--port", str(taken.getsockname()[1])], "--port: cannot listen on port"),
        ):
            with running_demo(*arguments) as process:
                assert error in process.communicate()[1]
                assert process.returncode == 2


def test_the_clock_keeps_its_speed_in_a_shift_and_passes_a_closed_week_at_once():
    shop = make_shop({"cut": 1}, {"A": {"cut": 1}}, shifts=[{"days": ["mon"], "start": "08:00", "end": "10:00"}])
    clock = DemoClock(shop.calendar, 1, MONDAY)
    until_closing_s = clock.seconds_until(MONDAY + 2 * HOUR_MS)
    until_opening_s = clock.seconds_until(MONDAY + 7 * DAY_MS)
    until_an_hour_later_s = clock.seconds_until(MONDAY + 7 * DAY_MS + HOUR_MS)
    assert until_opening_s - until_closing_s == pytest.approx(MAX_CLOSED_TIME_S, abs=5)
    assert until_an_hour_later_s - until_opening_s == pytest.approx(3600, abs=5)
