"""Whom the command line asks: a running daemon, or the plan of a table of orders. Both give the routes' answers."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

from ..adapters.files.shop_file import read_shop_file
from ..adapters.files.text import NoteCallback
from ..adapters.ports.queries import Whys
from ..adapters.web.client import DaemonHttpClient
from ..shop.errors import InputError
from ..shop.messages.answers import MasterSchedule, PromiseAnswer, WhatIfAnswer
from ..shop.messages.risk import RiskReport

QueryFields = Mapping[str, object]
RISK_WAIT = 30


class QuerySource(Protocol):
    machines: Sequence[str]

    def risk(self) -> RiskReport: ...
    def promise(self, question: QueryFields) -> PromiseAnswer: ...
    def what_if(self, question: QueryFields) -> WhatIfAnswer: ...
    def why(self, order_ids: Sequence[str], limit: int) -> Whys: ...
    def master(self, weeks: int | None) -> MasterSchedule: ...


class DaemonSource:
    def __init__(self, url: str | None, key: str | None, shop_file: Path | None, note: NoteCallback) -> None:
        shop, settings = read_shop_file(shop_file, note) if shop_file else (None, None)
        self.client = DaemonHttpClient.from_options(
            url, key, (shop, settings.http) if shop and settings else None, note
        )
        found = self.client.fetch_json("/api/terminal/stages")
        if not isinstance(found, dict) or not found.keys() >= {"shop", "stages"}:
            raise self.client.not_a_daemon_error()
        # A second daemon on a computer moves to a free port, so the usual one may be another shop's.
        if shop and found["shop"] != shop.name:
            raise InputError(
                f"the daemon at {self.client} runs the shop {found['shop']!r}, not {shop.name!r}; give the address "
                "that the daemon logs at its start with --url"
            )
        self.machines: Sequence[str] = [machine for _, machines in found["stages"] for machine in machines]

    def risk(self) -> Any:
        return self.client.fetch_json("/api/risk", wait=RISK_WAIT)

    def promise(self, question: QueryFields) -> Any:
        return self.client.fetch_json("/api/promise", question)

    def what_if(self, question: QueryFields) -> Any:
        return self.client.fetch_json("/api/what-if", question)

    def why(self, order_ids: Sequence[str], limit: int) -> Any:
        return self.client.fetch_json("/api/why", order_id=order_ids, limit=limit)

    def master(self, weeks: int | None) -> Any:
        return self.client.fetch_json("/api/master", weeks=weeks)
