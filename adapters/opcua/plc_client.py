"""The OPC UA client for one PLC: it subscribes to the nodes of the PLC's machines, and reconnects when it must."""

import asyncio
import contextlib
from typing import Any, Literal

import structlog
from asyncua import Client, Node, ua
from asyncua.common.subscription import Subscription
from asyncua.crypto import security_policies
from asyncua.ua.uaerrors import UaError

from ...shop.settings.opcua import NODE_ID, PlcMachine, PlcOptions
from ...shop.settings.signals import SignalOptions
from ..signals.processor import SignalProcessor
from .credentials import Identity, read_certificates, read_password

log = structlog.get_logger(__name__)

FIRST_RETRY_DELAY_S = 0.2
MAX_RETRY_DELAY_S = 5.0
MISSING_NODE_RETRY_S = 10.0
TIMEOUT_S = 4.0
"""The time limit for any answer. A silent PLC is probed at this interval, so its loss is noticed within twice this."""
PUBLISHING_INTERVAL_MS = 100
NOTIFICATION_QUEUE_SIZE = 10
SESSION_TIMEOUT_MS = 30_000
SECURITY_POLICIES: tuple[Any, ...] = (
    security_policies.SecurityPolicyAes256Sha256RsaPss,
    security_policies.SecurityPolicyAes128Sha256RsaOaep,
    security_policies.SecurityPolicyBasic256Sha256,
)
"""The policies that the client accepts, in order of preference."""

_TagKind = Literal["state", "count", "scrap"]
_TAG_KINDS: tuple[_TagKind, ...] = ("state", "count", "scrap")


class _Tag:
    """A node on the PLC that holds one machine's state, count or scrap.

    The quality of the state decides whether the machine is known. For a machine without a state, that of the counters
    decides.
    """

    def __init__(self, machine: PlcMachine, kind: _TagKind, processor: SignalProcessor) -> None:
        self.address: str = getattr(machine, kind)
        self._machine = machine
        self._kind = kind
        self._processor = processor
        self._quality_source: SignalOptions | None = None
        if kind == "state" or not machine.state:
            # The quality is a source of its own, so that a good count cannot hide a bad state. The address in `count`
            # only makes these options differ from other sources'.
            self._quality_source = SignalOptions(
                machine=machine.machine, when_unknown=machine.when_unknown, count=self.address
            )

    def mark_lost(self, reason: str) -> None:
        if self._quality_source:
            self._processor.mark_lost(self._quality_source, reason)

    def on_data_change(self, data: ua.DataValue) -> None:
        if data.StatusCode is not None and not data.StatusCode.is_good():
            self.mark_lost(f"its PLC says {data.StatusCode.name}")
            return
        value = data.Value.Value if data.Value else None
        if isinstance(value, ua.LocalizedText):
            value = value.Text
        if value is None:
            self.mark_lost("its PLC gives no value")
            return
        if self._kind == "state":
            self._processor.record_state(self._machine, value)
        else:
            self._processor.record_count(self._machine, value, self._kind)
        if self._quality_source:
            self._processor.mark_alive(self._quality_source)


class _SessionHandler:
    """Receives asyncua's callbacks during one session. asyncua fixes the names of the two notification methods."""

    def __init__(self) -> None:
        self.ended = asyncio.Event()
        self._tags_by_node: dict[ua.NodeId, list[_Tag]] = {}

    def add_tag(self, node_id: ua.NodeId, tag: _Tag) -> None:
        tags = self._tags_by_node.setdefault(node_id, [])
        if tag not in tags:
            tags.append(tag)

    def datachange_notification(self, node: Node, _value: object, data: Any) -> None:
        if not self.ended.is_set():
            for tag in self._tags_by_node.get(node.nodeid, ()):
                tag.on_data_change(data.monitored_item.Value)

    def status_change_notification(self, _status: object) -> None:
        self.ended.set()

    async def on_connection_lost(self, _error: Exception) -> None:
        self.ended.set()


class PlcClient:
    """Passes the signals of one PLC to the signal processor.

    Creating one reads its password and certificate files, and raises InputError if they are not usable.
    """

    def __init__(self, options: PlcOptions, identity: Identity | None, processor: SignalProcessor) -> None:
        self._options = options
        self._identity = identity
        self._processor = processor
        self._password: str | None = None
        if options.password_file:
            self._password = read_password("opcua.plcs.password_file", options.password_file)
        self._server_certificate: bytes | None = None
        if options.server_cert_file:
            self._server_certificate = read_certificates("opcua.plcs.server_cert_file", options.server_cert_file)[0]
        self._tags = [
            _Tag(machine, kind, processor)
            for machine in options.machines
            for kind in _TAG_KINDS
            if getattr(machine, kind)
        ]
        self._retry_delay_s = FIRST_RETRY_DELAY_S
        self._logged_cause = ""

    async def run(self) -> None:
        """Run one session after another, with a growing delay between them, until the task is cancelled."""
        while True:
            try:
                await self._run_session()
                cause = "the session was lost"
            except (OSError, TimeoutError) as error:
                cause = str(error) or "it does not answer"
            except Exception as error:  # noqa: BLE001 - whatever a PLC does, the next attempt may work
                cause = str(error) or repr(error)
                self._processor.alarm_once(self._options.url, f"no session: {cause}")
            self._mark_all_lost()
            if cause != self._logged_cause:
                log.error("no link to a PLC; trying again", plc=self._options.url, cause=cause)
                self._logged_cause = cause
            await asyncio.sleep(self._retry_delay_s)
            self._retry_delay_s = min(2 * self._retry_delay_s, MAX_RETRY_DELAY_S)

    def _mark_all_lost(self) -> None:
        for tag in self._tags:
            tag.mark_lost("no link to its PLC")

    async def _run_session(self) -> None:
        """Connect and subscribe, and return when the session ends. Missing nodes are tried again meanwhile."""
        handler = _SessionHandler()
        client = await self._create_client()
        client.connection_lost_callback = handler.on_connection_lost
        async with client:
            subscription = await client.create_subscription(PUBLISHING_INTERVAL_MS, handler)
            log.info("connected to a PLC", plc=self._options.url)
            self._retry_delay_s = FIRST_RETRY_DELAY_S
            self._logged_cause = ""
            unsubscribed = self._tags
            while not handler.ended.is_set():
                if unsubscribed:
                    unsubscribed = await self._subscribe(client, subscription, handler, unsubscribed)
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(handler.ended.wait(), MISSING_NODE_RETRY_S)
            # This comes before the session is closed, because that is slow when the PLC is gone.
            self._mark_all_lost()

    async def _subscribe(
        self, client: Client, subscription: Subscription, handler: _SessionHandler, tags: list[_Tag]
    ) -> list[_Tag]:
        """Subscribe to the tags, and return those that the PLC lacks, as it does while its program is being loaded."""
        namespaces = await client.get_namespace_array()
        failures: dict[_Tag, str] = {}
        tags_by_node: dict[ua.NodeId, list[_Tag]] = {}
        for tag in tags:
            try:
                node_id = _parse_node_id(tag.address, namespaces)
            except ValueError, UaError:
                failures[tag] = "no such namespace or id"
            else:
                tags_by_node.setdefault(node_id, []).append(tag)
                handler.add_tag(node_id, tag)
        nodes = [client.get_node(node_id) for node_id in tags_by_node]
        subscribe = subscription.subscribe_data_change_many
        results = await subscribe(nodes, queuesize=NOTIFICATION_QUEUE_SIZE) if nodes else []
        for node_tags, result in zip(tags_by_node.values(), results, strict=True):
            if isinstance(result, ua.UaStatusCodeError):
                failures |= dict.fromkeys(node_tags, ua.StatusCode(result.code).name)
        for tag, cause in failures.items():
            self._processor.alarm_once(self._options.url, f"cannot subscribe to {tag.address}: {cause}")
            tag.mark_lost("its PLC lacks the node")
        return list(failures)

    async def _create_client(self) -> Client:
        client = Client(self._options.url, timeout=TIMEOUT_S, watchdog_intervall=TIMEOUT_S)
        client.name = "flowdispatch"
        client.description = "flowdispatch"
        client.session_timeout = SESSION_TIMEOUT_MS
        client.application_uri = self._identity.uri if self._identity else "urn:flowdispatch:client"
        if self._identity and self._server_certificate:
            await _enable_encryption(client, self._identity, self._server_certificate)
        if self._options.username and self._password:
            client.set_user(self._options.username)
            client.set_password(self._password)
        return client


async def _enable_encryption(client: Client, identity: Identity, server_certificate: bytes) -> None:
    """Choose the best policy that the PLC offers. Raises UaError if it has none, or has another certificate."""
    endpoints = await client.connect_and_get_server_endpoints()
    offered_uris = {
        endpoint.SecurityPolicyUri
        for endpoint in endpoints
        if endpoint.SecurityMode == ua.MessageSecurityMode.SignAndEncrypt
    }
    policies = [policy for policy in SECURITY_POLICIES if policy.URI in offered_uris]
    if not policies:
        raise UaError("it offers no current policy that signs and encrypts")
    if not any((endpoint.ServerCertificate or b"").startswith(server_certificate) for endpoint in endpoints):
        raise UaError("its certificate is not the one in server_cert_file")
    await client.set_security(policies[0], identity.certificate, identity.key, None, server_certificate)


def _parse_node_id(address: str, namespaces: list[str]) -> ua.NodeId:
    """Return the node id for an address from the shop file, given the PLC's current namespaces.

    An address may name its namespace by URI, because the index can change between sessions.
    """
    match = NODE_ID.fullmatch(address)
    assert match
    index_text, namespace_uri, identifier = match.group(1, 2, 3)
    index = namespaces.index(namespace_uri) if namespace_uri else int(index_text or 0)
    if identifier.startswith("s="):
        return ua.NodeId(ua.String(identifier.removeprefix("s=")), ua.Int16(index))
    return ua.NodeId.from_string(f"ns={index};{identifier}")
