"""Tries whether a broker lets the daemon's user do its work, on two topics that nothing else uses."""

from collections.abc import Iterator

from flowdispatch.adapters.endpoint import Endpoint
from flowdispatch.adapters.topics import Topics
from flowdispatch.adapters.visit import BrokerFault, Visit

PATIENCE = 3.0


def findings(endpoint: Endpoint, topics: Topics) -> Iterator[str]:
    """What works, until a BrokerFault says what does not.

    MQTT 3.1.1 has no way to refuse a message, so the proof of a permission is a message that comes back.
    """
    with Visit(endpoint, PATIENCE) as visit:
        user = endpoint.username or "an anonymous client"
        yield f"{endpoint} accepts {user}"
        online = visit.daemon_online(topics)
        for topic_filter, topic in ((topics.inbound, topics.in_check), (topics.check, topics.check)):
            needs = f"the daemon's user needs to read and write {topics.prefix}/#"
            if not visit.subscribe(topic_filter):
                raise BrokerFault(f"{user} may not subscribe to {topic_filter}; {needs}")
            visit.send(topic, b"")
            if visit.hears(topic, lambda _: True) is None:
                raise BrokerFault(f"a message on {topic} did not come back to {user}; {needs}")
        yield f"it may read and write under {topics.prefix}"
        yield "a daemon is online there" if online else "no daemon is online there"
