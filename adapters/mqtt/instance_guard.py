"""Detects a second daemon on the same topic prefix.

Daemons exchange `Presence` messages on the `daemon` topic. A daemon that starts sends `ask`, and refuses to run if it
gets an `answer`. After every connection it also sends a `claim`, which any other daemon answers.

The claim is retained. Two daemons with the same client id disconnect each other and are never online together, so
each finds the other's claim only when it reconnects.
"""

import contextlib
import secrets
import socket
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Literal

from pydantic import TypeAdapter

from ...shop.errors import InputError
from ...shop.messages.dispatch import Presence
from ..broker.endpoint import Endpoint
from ..broker.topics import Topics
from .blocking_client import BlockingClient, BrokerError
from .codec import encode

ANSWER_TIMEOUT_S = 1.5
RECHECK_INTERVAL_S = 3.0
"""How often the guard checks whether a known other daemon is still there."""
ALARM_REPEAT_INTERVAL_S = 60.0
_PRESENCE = TypeAdapter(Presence)


class InstanceGuard:
    """This daemon's side of the exchange of `Presence` messages.

    `raise_alarm` gets a message about another daemon. `on_other_gone` is called once that daemon has left, so that
    this one can replace the retained messages that it left behind.
    """

    def __init__(
        self, topics: Topics, state_folder: Path, raise_alarm: Callable[[str], None], on_other_gone: Callable[[], None]
    ) -> None:
        self._topics = topics
        self._raise_alarm = raise_alarm
        self._on_other_gone = on_other_gone
        self._own_presence = Presence(
            action="claim",
            instance=secrets.token_hex(8),
            host=socket.gethostname(),
            state=str(state_folder.absolute()).encode(errors="replace").decode(),
            since=time.time_ns() // 1_000_000,
        )
        self._publish: Callable[[str, bytes, bool], None] = lambda *_: None
        self._connection_count = 0
        self._alarm_times: dict[str, float] = {}
        self._other_seen_since_check = False
        self._rechecking = False

    def refuse_if_taken(self, endpoint: Endpoint) -> None:
        """Raise InputError if another daemon answers on the prefix. A slow or absent broker is no error."""
        answers: list[Presence] = []

        def ask() -> None:
            with contextlib.suppress(BrokerError), BlockingClient(endpoint, ANSWER_TIMEOUT_S) as client:
                if client.is_daemon_online(self._topics) and client.subscribe(self._topics.daemon):
                    client.send(self._topics.daemon, self._encode_presence("ask"))
                    if payload := client.wait_for_message(self._topics.daemon, _is_answer):
                        answers.append(_PRESENCE.validate_json(payload))

        # It needs a thread because the look-up of a host name has no time limit of its own.
        thread = threading.Thread(target=ask, name="instance-guard", daemon=True)
        thread.start()
        thread.join(ANSWER_TIMEOUT_S)
        if answers:
            raise InputError(
                f"mqtt.prefix: another daemon is running on {self._topics.prefix} ({_describe_location(answers[0])}); "
                "stop it, or give this shop another name or prefix"
            )

    def on_connected(self, publish: Callable[[str, bytes, bool], None]) -> None:
        """Claim the prefix on a new connection. `publish` takes a topic, a payload and whether to retain it."""
        self._publish = publish
        self._connection_count += 1
        self._send_presence("claim")

    def on_presence(self, payload: bytes, retained: bool) -> None:
        """Handle a message on the `daemon` topic: answer another daemon, and raise an alarm about it."""
        other = _parse_presence(payload)
        if other is None or other["instance"] == self._own_presence["instance"]:
            return
        # On the first connection, a retained claim may be that of any daemon that ran earlier.
        if retained and (self._connection_count <= 1 or self._is_own_earlier_run(other)):
            return
        if other["action"] != "answer":
            self._send_presence("answer")
        location = _describe_location(other)
        if other["action"] == "ask":
            self._alarm_about(other, f"another daemon tried to start on this prefix and was told to stop ({location})")
            return
        self._alarm_about(
            other,
            f"another daemon is using the prefix {self._topics.prefix} ({location}); "
            "stop one of them: the lists may be from either, and an event may reach only one",
        )
        self._other_seen_since_check = True
        if not self._rechecking:
            self._recheck()

    def _is_own_earlier_run(self, other: Presence) -> bool:
        """Return whether the claim is from an earlier run of this daemon.

        A broker that restarts from an old save brings such a claim back.
        """
        same_location = _describe_location(other) == _describe_location(self._own_presence)
        return same_location and other["since"] < self._own_presence["since"]

    def _recheck(self) -> None:
        """Claim the prefix again and again, until no other daemon has answered between two claims."""
        self._rechecking = self._other_seen_since_check
        self._other_seen_since_check = False
        if not self._rechecking:
            self._on_other_gone()
            return
        self._send_presence("claim")
        timer = threading.Timer(RECHECK_INTERVAL_S, self._recheck)
        timer.daemon = True
        timer.start()

    def _alarm_about(self, other: Presence, message: str) -> None:
        """Raise an alarm, unless the same one was raised recently about the same daemon."""
        now = time.monotonic()
        self._alarm_times = {key: at for key, at in self._alarm_times.items() if now - at < ALARM_REPEAT_INTERVAL_S}
        key = other["instance"] + message
        if key not in self._alarm_times:
            self._alarm_times[key] = now
            self._raise_alarm(message)

    def _send_presence(self, action: Literal["claim", "answer"]) -> None:
        retain = action == "claim"
        self._publish(self._topics.daemon, self._encode_presence(action), retain)

    def _encode_presence(self, action: Literal["ask", "claim", "answer"]) -> bytes:
        return encode({**self._own_presence, "action": action})


def _parse_presence(payload: bytes) -> Presence | None:
    try:
        return _PRESENCE.validate_json(payload)
    except ValueError:
        return None


def _is_answer(payload: bytes) -> bool:
    presence = _parse_presence(payload)
    return presence is not None and presence["action"] == "answer"


def _describe_location(daemon: Presence) -> str:
    return f"on {daemon['host'][:100]}, with its state in {daemon['state'][:300]}"
