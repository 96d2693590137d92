"""What the tests of the web side share: a daemon with pages, and a plain HTTP client for it."""

import json
from contextlib import ExitStack
from http.client import HTTPConnection, HTTPSConnection
from types import SimpleNamespace
from urllib.parse import urlsplit

from flowdispatch.adapters.files.shop_file import read_shop_file
from flowdispatch.adapters.mqtt.embedded_broker import EmbeddedBroker
from flowdispatch.adapters.web.config import WebConfig
from flowdispatch.daemon.clock import Clock
from flowdispatch.daemon.service import Service
from tests.support.line_shop import SHOP
from tests.support.waiting import WAIT_LIMIT_S

QUICK_SOLVER = "\n[solver]\niterations = 3\n"


def http_request(url, method, path, body=None, headers=None, key=None, tls=None):
    """The answer's `.status`, `.headers`, `.body` and `.json`. A body that is a dict goes as JSON."""
    address, headers = urlsplit(url).netloc, dict(headers or {})
    if isinstance(body, dict):
        body, headers = json.dumps(body), {"content-type": "application/json"} | headers
    if key:
        headers["authorization"] = f"Bearer {key}"
    link = (
        HTTPSConnection(address, timeout=WAIT_LIMIT_S, context=tls)
        if tls
        else HTTPConnection(address, timeout=WAIT_LIMIT_S)
    )
    try:
        link.request(method, path, body, headers)
        answer = link.getresponse()
        data = answer.read()
    finally:
        link.close()
    parsed = json.loads(data) if data and "json" in answer.headers.get("content-type", "") else None
    return SimpleNamespace(status=answer.status, headers=answer.headers, body=data, json=parsed)


class WebDaemon:
    """A whole daemon in this process, with its own broker and its pages on a free loopback port.

    After `stop`, `start` brings it back on the same port and state.
    """

    def __init__(self, folder, text=SHOP + QUICK_SOLVER, *, clock=None, planner=None, broker=None):
        self.shop_file, self.state, self.broker = folder / "shop.toml", folder / "state", broker
        self.shop_file.write_text(text, encoding="utf-8")
        self._more = {"clock": clock or Clock(), "planner": planner, "shop_file": self.shop_file, "state": self.state}
        self._stack, self._own_broker, self.url = ExitStack(), broker is None, "http://127.0.0.1:0"

    def start(self):
        shop, settings = read_shop_file(self.shop_file)
        if self._own_broker:
            self.broker = self._stack.enter_context(EmbeddedBroker(0))
        site = WebConfig.from_options(urlsplit(self.url).netloc, settings.http, shop.stage_of, {})
        self.service = self._stack.enter_context(
            Service(shop, settings, broker=self.broker.url, site=site, **self._more)
        )
        self.url = self.service.url
        assert self.service.wait_online(WAIT_LIMIT_S)
        return self

    def stop(self):
        self._stack.close()

    def get(self, path, **more):
        return http_request(self.url, "GET", path, **more)

    def post(self, path, body, **more):
        return http_request(self.url, "POST", path, body, **more)

    def post_accepted(self, path, body, **more):
        """Post an event that must be accepted."""
        answer = self.post(path, body, **more)
        assert (answer.status, answer.fetch_json.get("status")) == (200, "accepted"), answer.fetch_json
