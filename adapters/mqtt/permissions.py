"""Checks that a broker lets the daemon's user read and write, using two topics that nothing else uses."""

from collections.abc import Iterator

from ..broker.endpoint import Endpoint
from ..broker.topics import Topics
from .blocking_client import BlockingClient, BrokerError

TIMEOUT_S = 3.0


def check_permissions(endpoint: Endpoint, topics: Topics) -> Iterator[str]:
    """Yield a sentence for each check that passes, and raise BrokerError at the first that fails.

    MQTT 3.1.1 has no way to refuse a message, so the proof of a permission is a message that comes back.
    """
    with BlockingClient(endpoint, TIMEOUT_S) as client:
        user = endpoint.username or "an anonymous client"
        yield f"{endpoint} accepts {user}"
        online = client.is_daemon_online(topics)
        advice = f"the daemon's user needs to read and write {topics.prefix}/#"
        for topic_filter, topic in ((topics.inbound, topics.in_check), (topics.check, topics.check)):
            if not client.subscribe(topic_filter):
                raise BrokerError(f"{user} may not subscribe to {topic_filter}; {advice}")
            client.send(topic, b"")
            if client.wait_for_message(topic, lambda _: True) is None:
                raise BrokerError(f"a message on {topic} did not come back to {user}; {advice}")
        yield f"it may read and write under {topics.prefix}"
        yield "a daemon is online there" if online else "no daemon is online there"
