"""Client ids, and the endpoint that results from a URL, the shop file and the environment."""

import pytest

from flowdispatch.adapters.broker.endpoint import Endpoint
from flowdispatch.adapters.mqtt.client import random_client_id, stable_client_id
from flowdispatch.shop.errors import InputError
from flowdispatch.shop.settings.sections import MqttOptions


def test_client_ids_fit_every_broker_and_the_daemons_id_never_changes():
    # The broker keeps the daemon's session, with the events that wait in it, under this id.
    assert stable_client_id("flowdispatch", "flowdispatch/line") == "flowdispatchbfb69eece26"
    random_ids = {random_client_id("fdvisit") for _ in range(10)}
    assert [len(each) for each in random_ids] == [23] * 10


def test_credentials_come_from_the_url_then_the_shop_file_then_the_environment(tmp_path):
    (tmp_path / "password").write_bytes(b"filed\r\n")
    from_file = MqttOptions(username="file", password_file=str(tmp_path / "password"))
    environment = {"FLOWDISPATCH_MQTT_USERNAME": "env", "FLOWDISPATCH_MQTT_PASSWORD": "given"}
    for url, options, (username, password) in [
        ("mqtt://url:a%40b@host", from_file, ("url", "a@b")),
        ("mqtt://host", from_file, ("file", "filed")),
        ("mqtt://host", MqttOptions(), ("env", "given")),
    ]:
        endpoint = Endpoint.from_url(url, options, environment)
        assert (endpoint.username, endpoint.password, str(endpoint)) == (username, password, "mqtt://host:1883")
        assert password not in repr(endpoint)


@pytest.mark.parametrize(
    ("url", "options", "cause"),
    [
        ("host:1883", {}, "expected mqtt://HOST:PORT"),
        ("http://me:secret@host:80", {}, "expected mqtt://HOST:PORT"),
        ("mqtt://me:secret/x@host", {}, "percent-encoded"),
        ("mqtt://host:99999", {}, "expected mqtt://HOST:PORT"),
        ("mqtt://:secret@host", {}, "mqtt.username: required"),
        ("mqtt://host", {"ca_file": "ca.pem"}, "must begin with mqtts://"),
        ("mqtt://me@host", {"password_file": "absent"}, "mqtt.password_file: absent: No such file"),
        ("mqtts://host", {"ca_file": __file__}, "mqtt.ca_file: .*no PEM certificate"),
        ("mqtts://host", {"cert_file": "absent"}, "mqtt.cert_file: absent: No such file"),
    ],
)
def test_bad_broker_settings_are_named_without_the_password(url, options, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        Endpoint.from_url(url, MqttOptions(**options), {})
    assert "secret" not in str(refusal.value)
