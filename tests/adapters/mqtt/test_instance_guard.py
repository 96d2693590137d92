"""Two daemons on one prefix: the second is refused, or both raise an alarm."""

from contextlib import ExitStack

import pytest
from paho.mqtt.publish import single

from flowdispatch.daemon.clock import Clock
from flowdispatch.daemon.service import Service
from flowdispatch.shop.errors import InputError
from flowdispatch.shop.settings.sections import Settings
from tests.support.line_shop import order, shop
from tests.support.waiting import WAIT_LIMIT_S, eventually


@pytest.fixture
def create_daemon(mosquitto, tmp_path, kernels):
    """A function that creates a daemon with the given state folder and `[mqtt]` settings."""

    def create(state_folder, **mqtt):
        settings = Settings.model_validate({"mqtt": mqtt, "solver": {"iterations": 3}})
        return Service(shop(), settings, broker=mosquitto.url, state=tmp_path / state_folder, clock=Clock())

    return create


def set_retained_status(broker, daemon, payload):
    """Overwrite a daemon's retained status. With None, a second daemon believes that the prefix is free."""
    single(daemon.topics.status, payload, qos=1, retain=True, hostname="127.0.0.1", port=broker.port)


@pytest.mark.parametrize("client_id", [None, "other"])
def test_a_second_daemon_is_refused_and_the_running_daemon_keeps_its_link(client_id, create_daemon, mosquitto, connect):
    terminal = connect(mosquitto.port)
    with create_daemon("first") as first:
        terminal.wait_for_latest("status", state="online")
        refused = pytest.raises(InputError, match=r"another daemon is running on flowdispatch/line .*first")
        with refused, create_daemon("second", client_id=client_id):
            pass
        assert "second" in terminal.wait_for_latest("alarm", kind="rival")["message"]
        terminal.send_for_plan("order", order("A"))
        assert (first.metrics.connections, terminal.all("status")) == (1, [{"state": "online"}])


@pytest.mark.parametrize("client_id", [None, "other"])
def test_two_daemons_that_started_without_a_broker_both_raise_an_alarm(client_id, create_daemon, mosquitto):
    mosquitto.stop()
    with create_daemon("first") as first, create_daemon("second", client_id=client_id) as second:
        mosquitto.start()
        eventually(lambda: first.metrics.alarms["rival"] and second.metrics.alarms["rival"])


def test_the_alarm_is_published_while_two_daemons_disconnect_each_other(create_daemon, mosquitto, connect):
    terminal = connect(mosquitto.port)
    with create_daemon("first") as first:
        terminal.wait_for_latest("status", state="online")
        set_retained_status(mosquitto, first, None)
        with create_daemon("second"):
            assert "is using the prefix flowdispatch/line" in terminal.wait_for_latest("alarm", kind="rival")["message"]


def test_the_daemon_that_stays_names_the_other_and_then_restores_its_topics(create_daemon, mosquitto, connect):
    terminal = connect(mosquitto.port)
    with create_daemon("first") as first, ExitStack() as stack:
        terminal.wait_for_latest("status", state="online")
        terminal.send_for_plan("order", order("A"))
        set_retained_status(mosquitto, first, None)
        assert stack.enter_context(create_daemon("second", client_id="other")).wait_online(WAIT_LIMIT_S)
        eventually(lambda: any("second" in alarm["message"] for alarm in terminal.all("alarm")))
        terminal.wait_for_latest("plan", open_orders=0)
        stack.close()
        eventually(lambda: {"state": "offline"} in terminal.all("status"))
        terminal.wait_for_latest("status", state="online")
        eventually(lambda: terminal.queue("lathe") == ["A"], lambda: terminal.heard)


def test_a_successor_another_line_and_a_stale_status_raise_no_alarm(create_daemon, mosquitto, connect):
    terminal = connect(mosquitto.port)
    with create_daemon("old") as old:
        assert old.wait_online(WAIT_LIMIT_S)
    set_retained_status(mosquitto, old, '{"state": "online"}')
    with create_daemon("new") as new, create_daemon("beside", prefix="flowdispatch/line-2") as beside:
        assert new.wait_online(WAIT_LIMIT_S) and beside.wait_online(WAIT_LIMIT_S)
        for noise in (b"", b"\xff", b"[]", b'{"action": "claim"}'):
            single(new.topics.daemon, noise, qos=1, hostname="127.0.0.1", port=mosquitto.port)
        terminal.send_for_plan("order", order("A"))
        assert (new.metrics.alarms, beside.metrics.alarms, new.metrics.connections) == ({}, {}, 1)
