"""Builds the names of the MQTT topics. `channels.py` says what travels on each."""

from dataclasses import dataclass
from urllib.parse import unquote

from ...shop.model import Shop
from ...shop.settings.sections import Settings
from ...shop.values import escape_name


@dataclass(frozen=True)
class Topics:
    """The topics under one prefix.

    Methods take plain names and percent-encode them. A property named `any_...` is a filter with a wildcard.
    """

    prefix: str

    @classmethod
    def for_shop(cls, shop: Shop, settings: Settings) -> Topics:
        """Return the topics under the configured prefix, or else under the shop's default prefix."""
        return cls(settings.mqtt.prefix or cls.default_prefix(shop.name))

    @staticmethod
    def default_prefix(shop_name: str) -> str:
        return f"flowdispatch/{escape_name(shop_name)}"

    @property
    def inbound(self) -> str:
        """The filter that matches every event sent to the daemon."""
        return f"{self.prefix}/in/#"

    @property
    def in_order(self) -> str:
        return f"{self.prefix}/in/order"

    def in_machine(self, machine: str) -> str:
        return f"{self.prefix}/in/machine/{escape_name(machine)}"

    def in_progress(self, machine: str) -> str:
        return f"{self.prefix}/in/progress/{escape_name(machine)}"

    def in_undo(self, machine: str) -> str:
        return f"{self.prefix}/in/undo/{escape_name(machine)}"

    @property
    def in_calendar(self) -> str:
        return f"{self.prefix}/in/calendar"

    @property
    def in_planner(self) -> str:
        return f"{self.prefix}/in/planner"

    @property
    def ack(self) -> str:
        return f"{self.prefix}/ack"

    def dispatch(self, machine: str) -> str:
        return f"{self.prefix}/dispatch/{escape_name(machine)}"

    @property
    def any_dispatch(self) -> str:
        return f"{self.prefix}/dispatch/+"

    def order(self, order_id: str) -> str:
        return f"{self.prefix}/order/{escape_name(order_id)}"

    @property
    def any_order(self) -> str:
        return f"{self.prefix}/order/+"

    def risk(self, order_id: str) -> str:
        return f"{self.prefix}/risk/{escape_name(order_id)}"

    @property
    def any_risk(self) -> str:
        return f"{self.prefix}/risk/+"

    @property
    def ask_promise(self) -> str:
        return f"{self.prefix}/ask/promise"

    @property
    def answer_promise(self) -> str:
        return f"{self.prefix}/answer/promise"

    @property
    def sync_request(self) -> str:
        return f"{self.prefix}/sync/request"

    @property
    def sync_answer(self) -> str:
        return f"{self.prefix}/sync/answer"

    @property
    def sync_format(self) -> str:
        return f"{self.prefix}/sync/format"

    @property
    def plan(self) -> str:
        return f"{self.prefix}/plan"

    @property
    def alarm(self) -> str:
        return f"{self.prefix}/alarm"

    @property
    def status(self) -> str:
        return f"{self.prefix}/status"

    @property
    def catalogue(self) -> str:
        return f"{self.prefix}/catalogue"

    @property
    def daemon(self) -> str:
        """The topic on which daemons with the same prefix detect each other."""
        return f"{self.prefix}/daemon"

    @property
    def check(self) -> str:
        """The topic on which `flowdispatch check` tests the access rules for the daemon's output."""
        return f"{self.prefix}/check"

    @property
    def in_check(self) -> str:
        """The topic on which `flowdispatch check` tests the rules for input. The daemon ignores empty messages here."""
        return f"{self.prefix}/in/check"

    def levels(self, topic: str) -> list[str]:
        """Return the levels of a topic below the prefix, percent-decoded."""
        return [unquote(level) for level in topic.removeprefix(f"{self.prefix}/").split("/")]
