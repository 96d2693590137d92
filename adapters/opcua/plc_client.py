"""The client for one PLC: it subscribes to its machines' nodes, and connects again for as long as it takes."""

import asyncio
import contextlib
from typing import Any

import structlog
from asyncua import Client, Node, ua
from asyncua.crypto import security_policies
from asyncua.ua.uaerrors import UaError

from ...shop.settings.opcua import NODE_ID, PlcMachine, PlcOptions
from ...shop.settings.signals import SignalOptions
from ..signals.processor import SignalProcessor
from .security import Identity, read_certificates, read_password

log = structlog.get_logger(__name__)

FIRST_RETRY, LAST_RETRY, LOOK_AGAIN = 0.2, 5.0, 10.0
PATIENCE = 4.0
"""Seconds for any answer. A silent PLC is probed as often, so it is missed after twice that at most."""
PERIOD_MS, QUEUE, SESSION_MS = 100, 10, 30_000
POLICIES: tuple[Any, ...] = (
    security_policies.SecurityPolicyAes256Sha256RsaPss,
    security_policies.SecurityPolicyAes128Sha256RsaOaep,
    security_policies.SecurityPolicyBasic256Sha256,
)


class _Tag:
    """One node of one machine. A state's quality decides whether the machine is known; with no state, a counter's."""

    def __init__(self, machine: PlcMachine, key: str, signals: SignalProcessor) -> None:
        self.address: str = getattr(machine, key)
        self._machine, self._key, self._signals = machine, key, signals
        vital = key == "state" or not machine.state
        # A source of its own, so that a good count cannot vouch for a bad state.
        quality = SignalOptions(machine=machine.machine, when_unknown=machine.when_unknown, count=self.address)
        self._quality = quality if vital else None

    def lose(self, why: str) -> None:
        if self._quality:
            self._signals.lost(self._quality, why)

    def read(self, data: ua.DataValue) -> None:
        if data.StatusCode is not None and not data.StatusCode.is_good():
            self.lose(f"its PLC says {data.StatusCode.name}")
            return
        value = data.Value.Value if data.Value else None
        value = value.Text if isinstance(value, ua.LocalizedText) else value
        if value is None:
            self.lose("its PLC gives no value")
            return
        if self._key == "state":
            self._signals.state(self._machine, value)
        else:
            self._signals.count(self._machine, value, "count" if self._key == "count" else "scrap")
        if self._quality:
            self._signals.heard(self._quality)


class _Session:
    """What asyncua calls back during one session."""

    def __init__(self) -> None:
        self.tags: dict[ua.NodeId, list[_Tag]] = {}
        self.ended = asyncio.Event()

    def datachange_notification(self, node: Node, _: object, data: Any) -> None:
        for tag in () if self.ended.is_set() else self.tags.get(node.nodeid, ()):
            tag.read(data.monitored_item.Value)

    def status_change_notification(self, _: object) -> None:
        self.ended.set()

    async def lost(self, _: Exception) -> None:
        self.ended.set()


class PlcClient:
    def __init__(self, options: PlcOptions, identity: Identity | None, signals: SignalProcessor) -> None:
        self._options, self._identity, self._signals = options, identity, signals
        self._password = options.password_file and read_password("opcua.plcs.password_file", options.password_file)
        pinned = options.server_cert_file
        self._certificate = read_certificates("opcua.plcs.server_cert_file", pinned)[0] if pinned else None
        keys = ("state", "count", "scrap")
        self._tags = [
            _Tag(machine, key, signals) for machine in options.machines for key in keys if getattr(machine, key)
        ]
        self._delay, self._told = FIRST_RETRY, ""

    async def run(self) -> None:
        while True:
            try:
                await self._session()
                cause = "the session was lost"
            except (OSError, TimeoutError) as error:
                cause = str(error) or "it does not answer"
            except Exception as error:  # noqa: BLE001 - whatever a PLC does, the next attempt may work
                cause = str(error) or repr(error)
                self._signals.complain(self._options.url, f"no session: {cause}")
            self._lose()
            if cause != self._told:
                log.error("no link to a PLC; trying again", plc=self._options.url, cause=cause)
            self._told = cause
            await asyncio.sleep(self._delay)
            self._delay = min(2 * self._delay, LAST_RETRY)

    def _lose(self) -> None:
        for tag in self._tags:
            tag.lose("no link to its PLC")

    async def _session(self) -> None:
        session, client = _Session(), await self._new_client()
        client.connection_lost_callback = session.lost
        async with client:
            subscription = await client.create_subscription(PERIOD_MS, session)
            log.info("connected to a PLC", plc=self._options.url)
            self._delay, self._told, missing = FIRST_RETRY, "", self._tags
            while not session.ended.is_set():
                missing = await self._subscribe(client, subscription, session, missing) if missing else []
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(session.ended.wait(), LOOK_AGAIN)
            # Saying goodbye to a PLC that is gone takes a while.
            self._lose()

    async def _subscribe(self, client: Client, subscription: Any, session: _Session, tags: list[_Tag]) -> list[_Tag]:
        """Returns those that the PLC does not have, as happens while its program is being loaded."""
        namespaces, faults = await client.get_namespace_array(), {}
        wanted: dict[ua.NodeId, list[_Tag]] = {}
        for tag in tags:
            try:
                wanted.setdefault(_node_id(tag.address, namespaces), []).append(tag)
            except (ValueError, UaError):
                faults[tag] = "no such namespace or id"
        for node_id, own in wanted.items():
            session.tags[node_id] = list(dict.fromkeys([*session.tags.get(node_id, ()), *own]))
        nodes = [client.get_node(node_id) for node_id in wanted]
        results = await subscription.subscribe_data_change(nodes, queuesize=QUEUE) if nodes else []
        for own, result in zip(wanted.values(), results, strict=True):
            faults |= dict.fromkeys(own, result.name) if isinstance(result, ua.StatusCode) else {}
        for tag, fault in faults.items():
            self._signals.complain(self._options.url, f"cannot subscribe to {tag.address}: {fault}")
            tag.lose("its PLC lacks the node")
        return list(faults)

    async def _new_client(self) -> Client:
        client = Client(self._options.url, timeout=PATIENCE, watchdog_intervall=PATIENCE)
        client.name = client.description = "flowdispatch"
        client.session_timeout = SESSION_MS
        client.application_uri = self._identity.uri if self._identity else "urn:flowdispatch:client"
        if self._identity and self._certificate:
            endpoints = await client.connect_and_get_server_endpoints()
            offered = {
                e.SecurityPolicyUri for e in endpoints if e.SecurityMode == ua.MessageSecurityMode.SignAndEncrypt
            }
            if (policy := next((each for each in POLICIES if each.URI in offered), None)) is None:
                raise UaError("it offers no current policy that signs and encrypts")
            if not any((each.ServerCertificate or b"").startswith(self._certificate) for each in endpoints):
                raise UaError("its certificate is not the one in server_cert_file")
            await client.set_security(policy, self._identity.certificate, self._identity.key, None, self._certificate)
        if self._options.username and self._password:
            client.set_user(self._options.username)
            client.set_password(self._password)
        return client


def _node_id(address: str, namespaces: list[str]) -> ua.NodeId:
    """A namespace's index may change between sessions, and its URI does not."""
    found = NODE_ID.fullmatch(address)
    assert found
    index = namespaces.index(found[2]) if found[2] else int(found[1] or 0)
    if found[3].startswith("s="):
        return ua.NodeId(ua.String(found[3][2:]), ua.Int16(index))
    return ua.NodeId.from_string(f"ns={index};{found[3]}")
