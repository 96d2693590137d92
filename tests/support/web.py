"""Runs a daemon with its web server inside the test process, and sends plain HTTP requests to it."""

import json
from contextlib import ExitStack, closing
from dataclasses import dataclass
from http.client import HTTPConnection, HTTPMessage, HTTPSConnection
from typing import Any
from urllib.parse import urlsplit

from flowdispatch.adapters.mqtt.embedded_broker import EmbeddedBroker
from flowdispatch.adapters.shop_file.reader import read_shop_file
from flowdispatch.adapters.web.config import WebConfig
from flowdispatch.daemon.clock import Clock
from flowdispatch.daemon.service import Service
from tests.support.line_shop import SHOP
from tests.support.waiting import WAIT_LIMIT_S

# Append this to a shop file to end each search after a few iterations.
QUICK_SOLVER = "\n[solver]\niterations = 3\n"


@dataclass(frozen=True)
class HttpResponse:
    """A response that has been read to its end. `json` is the parsed body, or None if the body is not JSON."""

    status: int
    headers: HTTPMessage
    body: bytes
    json: Any


def http_request(url, method, path, body=None, headers=None, key=None, tls=None):
    """Send one request and return its `HttpResponse`. A dict body is sent as JSON, and `key` as a bearer token."""
    address = urlsplit(url).netloc
    headers = dict(headers or {})
    if isinstance(body, dict):
        body = json.dumps(body)
        headers.setdefault("content-type", "application/json")
    if key:
        headers["authorization"] = f"Bearer {key}"
    if tls:
        connection = HTTPSConnection(address, timeout=WAIT_LIMIT_S, context=tls)
    else:
        connection = HTTPConnection(address, timeout=WAIT_LIMIT_S)
    with closing(connection):
        connection.request(method, path, body, headers)
        response = connection.getresponse()
        data = response.read()
    is_json = data and "json" in response.headers.get("content-type", "")
    return HttpResponse(response.status, response.headers, data, json.loads(data) if is_json else None)


class WebDaemon:
    """A whole daemon in this process, with its web server on a free loopback port.

    It starts a broker of its own unless one is given. After `stop`, `start` brings it back on the same port and state.
    """

    def __init__(self, folder, text=SHOP + QUICK_SOLVER, *, clock=None, planner=None, broker=None):
        self.shop_file = folder / "shop.toml"
        self.shop_file.write_text(text, encoding="utf-8")
        self.state = folder / "state"
        self.broker = broker
        self.url = "http://127.0.0.1:0"
        self._clock = clock or Clock()
        self._planner = planner
        self._owns_broker = broker is None
        self._stack = ExitStack()

    def start(self):
        """Start the daemon, wait until it is online, and return `self`."""
        shop, settings = read_shop_file(self.shop_file)
        if self._owns_broker:
            self.broker = self._stack.enter_context(EmbeddedBroker(0))
        service = Service(
            shop,
            settings,
            broker=self.broker.url,
            site=WebConfig.from_options(urlsplit(self.url).netloc, settings.http, shop.stage_of, {}),
            clock=self._clock,
            planner=self._planner,
            shop_file=self.shop_file,
            state=self.state,
            own_broker=self._owns_broker,
        )
        self.service = self._stack.enter_context(service)
        self.url = self.service.url
        assert self.service.wait_online(WAIT_LIMIT_S)
        return self

    def stop(self):
        """Stop the daemon, and the broker if `start` started it."""
        self._stack.close()

    def get(self, path, **options):
        """Send a GET request. The options are those of `http_request`."""
        return http_request(self.url, "GET", path, **options)

    def post(self, path, body, **options):
        """Send a POST request. The options are those of `http_request`."""
        return http_request(self.url, "POST", path, body, **options)

    def post_accepted(self, path, body, **options):
        """Post an event, and assert that the daemon accepts it."""
        response = self.post(path, body, **options)
        assert (response.status, response.json.get("status")) == (200, "accepted"), response.json
