"""`flowdispatch check`: validates a shop file and, on request, tests the connection to its broker."""

import sys
from pathlib import Path
from typing import Annotated

from .options import argument, option
from .process import exit_with_error
lazy from ...adapters.broker.endpoint import Endpoint
lazy from ...adapters.broker.topics import Topics
lazy from ...adapters.mqtt.blocking_client import BrokerError
lazy from ...adapters.mqtt.permissions import check_permissions
lazy from ...adapters.opcua import credentials
lazy from ...adapters.opcua.server import PlanServer
lazy from ...adapters.shop_file.reader import read_shop_file
lazy from ...adapters.web.config import WebConfig
lazy from ...daemon.clock import Clock
lazy from ...daemon.integrations import require_asyncua
lazy from ...shop.errors import InputError
lazy from ...shop.settings.opcua import OpcuaOptions
lazy from ...solver.api import check_method
lazy from ..shop_warnings import find_shop_warnings


def check(
    shop_file: Annotated[Path, argument("SHOP.toml", "Check this shop file.")],
    connect: Annotated[
        bool, option("--connect", None, "Also connect to the broker, and test the login and the access rules.")
    ] = False,
    broker: Annotated[
        str | None, option("--broker", "URL", "Test this broker instead of the one that mqtt.broker names.")
    ] = None,
) -> None:
    """Check a shop file and the files that it names. This does not disturb a running daemon."""
    warnings: list[str] = []
    shop, settings = read_shop_file(shop_file, warnings.append)
    url = settings.mqtt.broker if broker is None else broker
    endpoint = None
    try:
        if connect and url is None:
            raise InputError("mqtt.broker: there is no broker to connect to; name one there or with --broker")
        _check_solver_method(settings.solver.method)
        if settings.opcua:
            _check_opcua(settings.opcua)
        if url is not None and not broker:
            endpoint = Endpoint.from_url(url, settings.mqtt)
        web_config = WebConfig.from_options(None, settings.http, shop.stage_of)
    except InputError as error:
        raise InputError(f"{shop_file}: {error}") from None
    if broker:
        # This is outside the `try`, because an error in --broker is not an error in the shop file.
        endpoint = Endpoint.from_url(broker, settings.mqtt)

    if not shop.products:
        warnings.append(f"{shop_file}: products: there are none yet; bring them in with flowdispatch import")
    for warning in find_shop_warnings(shop, settings, endpoint, web_config, Clock().now()):
        warnings.append(f"{shop_file}: {warning}")
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
    counts = f"stages: {len(shop.stages)}, machines: {len(shop.stage_of)}, products: {len(shop.products)}"
    print(f"ok: {shop_file} is valid ({counts})")
    if endpoint and (connect or broker):
        _check_broker(endpoint, Topics.for_shop(shop, settings))


def _check_solver_method(name: str) -> None:
    if name == "auto":
        # The default is always valid. Checking any other name loads the solver, which is slow.
        return

    try:
        check_method(name)
    except InputError as error:
        raise InputError(f"solver.method: {error}") from None


def _check_opcua(options: OpcuaOptions) -> None:
    """Read the certificates and passwords that the OPC UA server and clients need, without opening a connection."""
    require_asyncua()

    identity = None
    if options.cert_file and options.key_file:
        identity = credentials.read_identity(options.cert_file, options.key_file)
    if options.listen:
        # The constructor validates the options. It does not start the server.
        PlanServer(options.listen, options, identity)
    for plc in options.plcs:
        if plc.password_file:
            credentials.read_password("opcua.plcs.password_file", plc.password_file)
        if plc.server_cert_file:
            credentials.read_certificates("opcua.plcs.server_cert_file", plc.server_cert_file)


def _check_broker(endpoint: Endpoint, topics: Topics) -> None:
    """Test the login and the access rules, and print each result. Exit with 1 at the first failure."""
    try:
        for finding in check_permissions(endpoint, topics):
            print(f"ok: {finding}", flush=True)
    except BrokerError as error:
        exit_with_error(f"{endpoint}: {error}")
