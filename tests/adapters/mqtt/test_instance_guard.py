"""Two daemons on one prefix: the second is refused, or both raise an alarm."""

from contextlib import ExitStack

import pytest

from flowdispatch.daemon.clock import Clock
from flowdispatch.daemon.service import Service
from flowdispatch.shop.errors import InputError
from flowdispatch.shop.settings.sections import Settings
from tests.support.line_shop import order, shop
from tests.support.waiting import WAIT_LIMIT_S, eventually


@pytest.fixture
def service(mosquitto, tmp_path, kernels):
    def make(state, **mqtt):
        settings = Settings.model_validate({"mqtt": mqtt, "solver": {"iterations": 3}})
        return Service(shop(), settings, broker=mosquitto.url, state=tmp_path / state, clock=Clock())

    return make


@pytest.mark.parametrize("client_id", [None, "other"])
def test_a_newcomer_is_refused_and_the_running_daemon_keeps_its_link(client_id, service, mosquitto, connect):
    terminal = connect(mosquitto.port)
    with service("first") as first:
        terminal.latest("status", state="online")
        refused = pytest.raises(InputError, match=r"another daemon is running on flowdispatch/line .*first")
        with refused, service("second", client_id=client_id):
            pass
        assert "second" in terminal.latest("alarm", kind="rival")["message"]
        terminal.tell("order", order("A"))
        assert (first.metrics.connections, terminal.all("status")) == (1, [{"state": "online"}])


@pytest.mark.parametrize("client_id", [None, "other"])
def test_two_that_started_without_a_broker_both_raise_an_alarm(client_id, service, mosquitto):
    mosquitto.stop()
    with service("first") as first, service("second", client_id=client_id) as second:
        mosquitto.start()
        eventually(lambda: first.metrics.alarms["rival"] and second.metrics.alarms["rival"])


def test_the_alarm_gets_out_while_two_throw_each_other_off_the_broker(service, mosquitto, connect):
    terminal = connect(mosquitto.port)
    with service("first") as first:
        terminal.latest("status", state="online")
        terminal._client.publish(first.topics.status, None, qos=1, retain=True).wait_for_publish()
        with service("second"):
            assert "is using the prefix flowdispatch/line" in terminal.latest("alarm", kind="rival")["message"]


def test_the_one_that_stays_names_its_rival_and_then_restores_its_topics(service, mosquitto, connect):
    terminal = connect(mosquitto.port)
    with service("first") as first, ExitStack() as stack:
        terminal.latest("status", state="online")
        terminal.tell("order", order("A"))
        terminal._client.publish(first.topics.status, None, qos=1, retain=True).wait_for_publish()
        assert stack.enter_context(service("second", client_id="other")).wait_online(WAIT_LIMIT_S)
        eventually(lambda: any("second" in alarm["message"] for alarm in terminal.all("alarm")))
        terminal.latest("plan", open_orders=0)
        stack.close()
        eventually(lambda: {"state": "offline"} in terminal.all("status"))
        terminal.latest("status", state="online")
        eventually(lambda: terminal.queue("lathe") == ["A"], lambda: terminal.heard)


def test_a_successor_another_line_and_a_stale_status_are_no_rivals(service, mosquitto, connect):
    terminal = connect(mosquitto.port)
    with service("old") as old:
        assert old.wait_online(WAIT_LIMIT_S)
    terminal._client.publish(old.topics.status, '{"state": "online"}', qos=1, retain=True).wait_for_publish()
    with service("new") as new, service("beside", prefix="flowdispatch/line-2") as beside:
        assert new.wait_online(WAIT_LIMIT_S) and beside.wait_online(WAIT_LIMIT_S)
        for noise in (b"", b"\xff", b"[]", b'{"action": "claim"}'):
            terminal._client.publish(new.topics.daemon, noise, qos=1)
        terminal.tell("order", order("A"))
        assert (new.metrics.alarms, beside.metrics.alarms, new.metrics.connections) == ({}, {}, 1)
