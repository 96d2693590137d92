"""Takes requests for a sync over MQTT, and publishes how the daemon reads tables of orders.

It uses a connection of its own, because a request holds a whole file. Its session is clean, so a file that was sent
while the daemon was down is not synced hours later.
"""

import base64
import binascii
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Self

import structlog
from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode
from pydantic import ValidationError

from ...shop.errors import InputError, describe_validation_error
from ...shop.messages.sync import MAX_SYNC_FILE_BYTES, SyncAnswer, SyncReport, SyncRequest, build_sync_report
from ...shop.settings.tables import TableFormat
from ..ports.integration import IntegrationHost
from ..ports.sync import SyncBackend
from ..tables.table import TableOptions
from .client import create_client, second_client_id, stop_client
from .codec import encode, parse_json_object

log = structlog.get_logger(__name__)

STOP_TIMEOUT_S = 0.05
MAX_REQUEST_BYTES = 2 * MAX_SYNC_FILE_BYTES


class SyncLink:
    """The MQTT connection for syncs. It runs while the context is open."""

    def __init__(self, host: IntegrationHost, orders: SyncBackend) -> None:
        self._host = host
        self._orders = orders
        self._worker = ThreadPoolExecutor(max_workers=1, thread_name_prefix="sync")
        self._published_format: TableFormat | None = None
        self._last_answer: SyncAnswer | None = None
        client_id = second_client_id(host.settings.mqtt.client_id, "sync", "flowdispatchO", host.topics.prefix)
        self._client = create_client(host.endpoint, client_id)
        self._client.on_connect = self._on_connect
        self._client.on_message = self._on_message

    def __enter__(self) -> Self:
        # New settings are followed by a new plan.
        self._host.observe(lambda _: self._publish_format_if_changed())
        endpoint = self._host.endpoint
        self._client.connect_async(endpoint.host, endpoint.port, self._host.settings.mqtt.keepalive)
        self._client.loop_start()
        return self

    def __exit__(self, *_: object) -> None:
        stop_client(self._client, STOP_TIMEOUT_S)
        self._worker.shutdown(wait=False, cancel_futures=True)

    def _on_connect(self, client: Client, _data: Any, _flags: Any, code: ReasonCode, _props: Any) -> None:
        # A refused login is not logged here, because the daemon's main link reports it.
        if not code.is_failure:
            client.subscribe(self._host.topics.sync_request, 1)
            self._published_format = None
            self._publish_format_if_changed()

    def _publish_format_if_changed(self) -> None:
        table_format = self._host.settings.tables.orders
        if table_format is not self._published_format and self._client.is_connected():
            self._published_format = table_format
            self._client.publish(self._host.topics.sync_format, encode(table_format.model_dump()), qos=1, retain=True)

    def _on_message(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        # The broker sets the retain flag only on old messages that it hands to a new subscription.
        if message.payload and not message.retain:
            self._worker.submit(self._answer, bytes(message.payload))

    def _answer(self, payload: bytes) -> None:
        """Carry out a request and publish its answer. A repeat of the last request only gets that answer again."""
        request_id = None
        try:
            fields = parse_json_object(payload, MAX_REQUEST_BYTES)
            request_id = str(fields["request_id"])[:200] if "request_id" in fields else None
            is_repeat = request_id and self._last_answer and self._last_answer["request_id"] == request_id
            report = self._last_answer if is_repeat else self._carry_out(SyncRequest.model_validate(fields))
        except ValidationError as error:
            report = build_sync_report(error=describe_validation_error(error))
        except InputError as error:
            report = build_sync_report(error=str(error))
        except Exception as error:
            log.exception("a sync failed")
            report = build_sync_report(error=f"the sync failed: {error!r}")
        assert report is not None
        self._last_answer = {**report, "request_id": request_id}
        self._publish_format_if_changed()
        self._client.publish(self._host.topics.sync_answer, encode(self._last_answer), qos=1)

    def _carry_out(self, request: SyncRequest) -> SyncReport:
        options = TableOptions(**dict(request.format))
        if request.file is None:
            return build_sync_report() if request.dry_run else self._orders.remember_format(options)
        try:
            data = base64.b64decode(request.file, validate=True)
        except binascii.Error, ValueError:
            raise InputError("file: should be the file's content in Base64") from None
        return self._orders.sync(data, request.name, options, missing=request.missing, dry_run=request.dry_run).report
