"""The interface through which the query commands get their answers, and its implementation for a running daemon.

`table_source` has the implementation that needs no daemon.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

from ..adapters.files.text import NoteCallback
from ..adapters.ports.queries import LatenessExplanations
from ..adapters.shop_file.reader import read_shop_file
from ..adapters.web.client import DaemonHttpClient
from ..shop.errors import InputError
from ..shop.messages.answers import MasterSchedule, PromiseAnswer, WhatIfAnswer
from ..shop.messages.risk import RiskReport

QueryFields = Mapping[str, object]
"""A question that is not yet validated, in the JSON format of its HTTP route."""
RISK_WAIT_S = 30
"""How long the daemon may wait for a risk report before it answers."""


class QuerySource(Protocol):
    """Answers the query commands. Each method returns what the HTTP route of the same name returns."""

    machines: Sequence[str]

    def risk(self) -> RiskReport: ...
    def promise(self, question: QueryFields) -> PromiseAnswer: ...
    def what_if(self, question: QueryFields) -> WhatIfAnswer: ...
    def why(self, order_ids: Sequence[str], limit: int) -> LatenessExplanations: ...
    def master(self, weeks: int | None) -> MasterSchedule: ...


class DaemonSource:
    """A `QuerySource` that asks a running daemon over HTTP."""

    def __init__(self, url: str | None, key: str | None, shop_file: Path | None, note: NoteCallback) -> None:
        """Contact the daemon. Raise `InputError` if there is none, or if it runs a shop other than `shop_file`."""
        shop = None
        shop_and_http = None
        if shop_file:
            shop, settings = read_shop_file(shop_file, note)
            shop_and_http = (shop, settings.http)
        self.client = DaemonHttpClient.from_options(url, key, shop_and_http, note)
        layout = self.client.fetch_json("/api/terminal/stages")
        if not isinstance(layout, dict) or not layout.keys() >= {"shop", "stages"}:
            raise self.client.not_a_daemon_error()
        # A second daemon on the same computer moves to a free port, so the default port may belong to another shop.
        if shop and layout["shop"] != shop.name:
            raise InputError(
                f"the daemon at {self.client} runs the shop {layout['shop']!r}, not {shop.name!r}; give the address "
                "that the daemon logs at its start with --url"
            )
        self.machines: Sequence[str] = [machine for _, machines in layout["stages"] for machine in machines]

    def risk(self) -> Any:
        return self.client.fetch_json("/api/risk", wait=RISK_WAIT_S)

    def promise(self, question: QueryFields) -> Any:
        return self.client.fetch_json("/api/promise", question)

    def what_if(self, question: QueryFields) -> Any:
        return self.client.fetch_json("/api/what-if", question)

    def why(self, order_ids: Sequence[str], limit: int) -> Any:
        return self.client.fetch_json("/api/why", order_id=order_ids, limit=limit)

    def master(self, weeks: int | None) -> Any:
        return self.client.fetch_json("/api/master", weeks=weeks)
