"""One prefix, one daemon. A newcomer asks before it connects, and each daemon claims the prefix when it has.

Two with one client id throw each other off the broker and are never there together, so the claim is retained: each
finds the other's when it comes back.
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
from .blocking_client import BlockingClient, BrokerError
from .codec import encode
from .endpoint import Endpoint
from .topics import Topics

# In seconds: the wait for a running daemon's answer, how often a known rival is looked for, and how often it is named.
ANSWER, LOOK_AGAIN, REMINDER = 1.5, 3.0, 60.0
_PRESENCE = TypeAdapter(Presence)


class InstanceGuard:
    """`alarm` gets a message about another daemon. `gone` is called once that has left, and its retained lists too."""

    def __init__(self, topics: Topics, state: Path, alarm: Callable[[str], None], gone: Callable[[], None]) -> None:
        self._topics, self._alarm, self._gone = topics, alarm, gone
        self._own = Presence(
            action="claim",
            instance=secrets.token_hex(8),
            host=socket.gethostname(),
            state=str(state.absolute()).encode(errors="replace").decode(),
            since=time.time_ns() // 1_000_000,
        )
        self._publish: Callable[[str, bytes, bool], None] = lambda *_: None
        self._connections = 0
        self._named: dict[str, float] = {}
        self._heard = self._watching = False

    def refuse_if_taken(self, endpoint: Endpoint) -> None:
        """Raise InputError if a daemon answers on the prefix. A broker that is away or slow stops nothing."""
        found: list[Presence] = []

        def ask() -> None:
            with contextlib.suppress(BrokerError), BlockingClient(endpoint, ANSWER) as visit:
                if visit.is_daemon_online(self._topics) and visit.subscribe(self._topics.daemon):
                    visit.send(self._topics.daemon, self._message("ask"))
                    answer = visit.wait_for_message(self._topics.daemon, _is_answer)
                    found.extend([_PRESENCE.validate_json(answer)] if answer else [])

        # Looking up a host's name has no time limit of its own.
        thread = threading.Thread(target=ask, name="rivals", daemon=True)
        thread.start()
        thread.join(ANSWER)
        if found:
            raise InputError(
                f"mqtt.prefix: another daemon is running on {self._topics.prefix} ({_where(found[0])}); "
                "stop it, or give this shop another name or prefix"
            )

    def on_connected(self, publish: Callable[[str, bytes, bool], None]) -> None:
        """A new connection has subscribed. `publish` takes a topic, a payload and whether to retain it."""
        self._publish = publish
        self._connections += 1
        self._say("claim")

    def on_presence(self, payload: bytes, retained: bool) -> None:
        other = _read(payload)
        if other is None or other["instance"] == self._own["instance"]:
            return
        if retained and (self._connections <= 1 or self._came_before(other)):
            return
        if other["action"] != "answer":
            self._say("answer")
        if other["action"] == "ask":
            self._name(other, f"another daemon tried to start on this prefix and was told to stop ({_where(other)})")
            return
        self._name(
            other,
            f"another daemon is using the prefix {self._topics.prefix} ({_where(other)}); "
            "stop one of them: the lists may be from either, and an event may reach only one",
        )
        self._heard = True
        if not self._watching:
            self._look_again()

    def _came_before(self, other: Presence) -> bool:
        """A broker that restarts from an old save brings back the claim of this daemon's previous run."""
        return _where(other) == _where(self._own) and other["since"] < self._own["since"]

    def _look_again(self) -> None:
        self._watching, self._heard = self._heard, False
        if not self._watching:
            self._gone()
            return
        self._say("claim")
        timer = threading.Timer(LOOK_AGAIN, self._look_again)
        timer.daemon = True
        timer.start()

    def _name(self, other: Presence, message: str) -> None:
        now, key = time.monotonic(), other["instance"] + message
        self._named = {each: at for each, at in self._named.items() if now - at < REMINDER}
        if key not in self._named:
            self._named[key] = now
            self._alarm(message)

    def _say(self, action: Literal["claim", "answer"]) -> None:
        self._publish(self._topics.daemon, self._message(action), action == "claim")

    def _message(self, action: Literal["ask", "claim", "answer"]) -> bytes:
        return encode({**self._own, "action": action})


def _read(payload: bytes) -> Presence | None:
    try:
        return _PRESENCE.validate_json(payload)
    except ValueError:
        return None


def _is_answer(payload: bytes) -> bool:
    message = _read(payload)
    return message is not None and message["action"] == "answer"


def _where(daemon: Presence) -> str:
    return f"on {daemon['host'][:100]}, with its state in {daemon['state'][:300]}"
