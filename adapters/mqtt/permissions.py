"""Tries whether a broker lets the daemon's user do its work, on two topics that nothing else uses."""

from collections.abc import Iterator

from .blocking_client import BlockingClient, BrokerError
from .endpoint import Endpoint
from .topics import Topics

PATIENCE = 3.0


def check_permissions(endpoint: Endpoint, topics: Topics) -> Iterator[str]:
    """What works, until a BrokerFault says what does not.

    MQTT 3.1.1 has no way to refuse a message, so the proof of a permission is a message that comes back.
    """
    with BlockingClient(endpoint, PATIENCE) as visit:
        user = endpoint.username or "an anonymous client"
        yield f"{endpoint} accepts {user}"
        online = visit.is_daemon_online(topics)
        for topic_filter, topic in ((topics.inbound, topics.in_check), (topics.check, topics.check)):
            needs = f"the daemon's user needs to read and write {topics.prefix}/#"
            if not visit.subscribe(topic_filter):
                raise BrokerError(f"{user} may not subscribe to {topic_filter}; {needs}")
            visit.send(topic, b"")
            if visit.wait_for_message(topic, lambda _: True) is None:
                raise BrokerError(f"a message on {topic} did not come back to {user}; {needs}")
        yield f"it may read and write under {topics.prefix}"
        yield "a daemon is online there" if online else "no daemon is online there"
