"""Sets up and runs the daemon's OPC UA server."""

import os
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from importlib.metadata import version
from urllib.parse import quote, urlsplit

import structlog
from asyncua import Server, ua

from ...shop.errors import InputError
from ...shop.settings.opcua import OpcuaOptions
from ..ports.integration import IntegrationHost
from ..signals.processor import SignalProcessor
from ..web.config import is_loopback
from .access import PermissionRules, SessionAuthenticator
from .address_space import NAMESPACE, AddressSpace
from .credentials import Identity, read_certificates, read_users
from .methods import add_methods

log = structlog.get_logger(__name__)

ENCRYPTED_POLICIES = [
    ua.SecurityPolicyType.Aes256Sha256RsaPss_SignAndEncrypt,
    ua.SecurityPolicyType.Aes128Sha256RsaOaep_SignAndEncrypt,
    ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt,
]
MAX_REQUEST_BYTES = 4 * 1024 * 1024


class PlanServer:
    """The OPC UA server that shows the plan.

    Creating one only checks the settings and reads their files, and raises InputError if they are unsafe or unusable.
    """

    def __init__(self, url: str, options: OpcuaOptions, identity: Identity | None) -> None:
        self._url = urlsplit(url)
        self._identity = identity
        if not is_loopback(self._url.hostname or "") and not (identity and options.users_file):
            raise InputError(
                f"opcua.listen: {self._url.hostname} can be reached from other computers, so it needs a certificate "
                "and users: give opcua.cert_file, opcua.key_file and opcua.users_file"
            )
        self._users = read_users(options.users_file) if options.users_file else {}
        self._trusted_certificates: list[bytes] = []
        if options.trusted_file:
            self._trusted_certificates = read_certificates("opcua.trusted_file", options.trusted_file)

    @asynccontextmanager
    async def serve(self, host: IntegrationHost, processor: SignalProcessor) -> AsyncIterator[AddressSpace]:
        """Listen while the context is open, and yield the address space into which plans are written."""
        server = await self._create_server(host.floor.shop.name)
        space = AddressSpace(server, await server.register_namespace(NAMESPACE))
        await space.create_nodes(list(host.floor.machines))
        await add_methods(server, space, host, processor)
        try:
            await server.start()
        except OSError as error:
            cause = _describe_listen_error(error)
            raise InputError(f"opcua.listen: cannot listen on {self._url.netloc}: {cause}") from None
        assert server.bserver
        # The configured port may be 0, so the log gives the one that was taken.
        host_name = self._url.netloc.rpartition(":")[0]
        url = self._url._replace(netloc=f"{host_name}:{server.bserver.port}").geturl()
        log.info("serving OPC UA", url=url, encrypted=bool(self._identity))
        try:
            yield space
        finally:
            await server.stop()

    async def _create_server(self, shop_name: str) -> Server:
        identity = self._identity
        authenticator = SessionAuthenticator(self._users, self._trusted_certificates, require_encryption=bool(identity))
        server = Server(user_manager=authenticator)
        server.name = f"flowdispatch {shop_name}"
        server.product_uri = NAMESPACE
        server.application_type = ua.ApplicationType.Server
        server.limits.max_message_size = MAX_REQUEST_BYTES
        await server.init()
        await server.set_application_uri(identity.uri if identity else f"{NAMESPACE}:{quote(shop_name)}")
        await server.set_build_info(NAMESPACE, "", "flowdispatch", version("flowdispatch"), "", datetime.now(UTC))
        server.set_endpoint(self._url.geturl())
        policies = ENCRYPTED_POLICIES if identity else [ua.SecurityPolicyType.NoSecurity]
        server.set_security_policy(policies, PermissionRules(self._users))
        server.set_identity_tokens([ua.UserNameIdentityToken if self._users else ua.AnonymousIdentityToken])
        if identity:
            await server.load_certificate(identity.certificate, "der")
            await server.load_private_key(identity.key, format="der")
        return server


def _describe_listen_error(error: OSError) -> str:
    """Return the system's short text for the error. asyncio's own text would repeat the address."""
    if error.errno and not isinstance(error, socket.gaierror):
        return os.strerror(error.errno)
    return error.strerror or str(error)
