"""The examples in docs/opcua.md, with a real client at our server and a real server as the PLC."""

import asyncio
import json
import re
import shutil
import subprocess
import sys
import time
from datetime import UTC, datetime, timedelta

import pytest
from asyncua import Client, Server, ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256
from asyncua.crypto.uacrypto import CertProperties

from flowdispatch.adapters.opcua.address_space import COLUMNS, MACHINE, NO_TIME, PLAN
from flowdispatch.adapters.opcua.methods import METHODS
from flowdispatch.shop.errors import InputError
from tests.support.integrations import DOCS, create_service, doc_examples, run_service
from tests.support.line_shop import SHOP
from tests.support.ports import ReservedPort
from tests.support.waiting import WAIT_LIMIT_S

pytestmark = pytest.mark.usefixtures("kernels")

EXAMPLE, USERS = doc_examples("opcua.md")
SECURED = 'cert_file = "opcua.pem"\nkey_file = "opcua.key"\nusers_file = "users.toml"\n'


@pytest.fixture
def free_url():
    """A function that returns an OPC UA address whose port is reserved until the test ends."""
    ports = []

    def reserve():
        ports.append(ReservedPort())
        return f"opc.tcp://127.0.0.1:{ports[-1].number}"

    return reserve


async def until(condition, shown=None):
    deadline = time.monotonic() + WAIT_LIMIT_S
    while not condition():
        assert time.monotonic() < deadline, shown
        await asyncio.sleep(0.005)


class Watch(dict):
    """The newest value of each subscribed node."""

    def datachange_notification(self, node, value, _):
        self[node.nodeid.Identifier] = value

    async def of(self, client, *paths):
        subscription = await client.create_subscription(10, self)
        await subscription.subscribe_data_change([client.get_node(f"ns=2;s={path}") for path in paths])
        return self

    async def sees(self, path, value):
        await until(lambda: self.get(path) == value, (path, value, self))


async def call(client, method, *arguments):
    return await client.get_node("ns=2;s=Reports").call_method(f"2:{method}", *arguments)


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    if shutil.which("openssl") is None:
        pytest.skip("openssl is not installed")
    folders = {name: tmp_path_factory.mktemp(name) for name in ("ours", "theirs")}
    for folder in folders.values():
        subprocess.run(["sh", "-c", *doc_examples("opcua.md", "sh")], cwd=folder, check=True, capture_output=True)
    return folders


@pytest.fixture
def folder(tmp_path, certificates):
    shutil.copytree(certificates["ours"], tmp_path, dirs_exist_ok=True)
    shutil.copytree(certificates["theirs"], tmp_path / "theirs")
    (tmp_path / "users.toml").write_text(USERS)
    return tmp_path


def test_the_server_shows_the_plan_takes_reports_and_follows_a_plc(tmp_path, mosquitto, free_url):
    ours, theirs = free_url(), free_url()
    listen_url, plc_url = re.findall(r"opc\.tcp://[\w.:]+", EXAMPLE)
    text = EXAMPLE.replace(f'"{listen_url}"', f'"{ours}"').replace(f'"{plc_url}"', f'"{theirs}"')
    state, left, lathe = "Machines/saw-1/State", "Machines/saw-1/CurrentLeft", "Machines/lathe/State"

    async def reports(client, watch):
        due = datetime.now(UTC).replace(microsecond=0) + timedelta(hours=3)
        assert await call(client, "ReportOrder", "A", "pin", 40.0, due, NO_TIME, 0, "e1") == ["accepted", ""]
        assert await call(client, "ReportOrder", "A", "pin", 40.0, due, NO_TIME, 0, "e1") == ["duplicate", ""]
        status, error = await call(client, "ReportState", "lath", "down", "", NO_TIME, "")
        assert status == "rejected" and "did you mean 'lathe'" in error
        with pytest.raises(ua.uaerrors.BadArgumentsMissing):
            await call(client, "CancelOrder", "A")
        with pytest.raises(ua.uaerrors.BadInvalidArgument):
            await call(client, "CancelOrder", ["A"], "")
        assert await call(client, "ReportProgress", "saw-1", "A", "progress", 4.0, 0.0, 0, "") == ["accepted", ""]
        await call(client, "ReportState", "lathe", "down", "chuck", due, "")
        await watch.sees(lathe, "down")
        await watch.sees(left, 36)
        machine = await client.nodes.objects.get_child(["2:Machines", "2:lathe"])
        shown = {(await n.read_browse_name()).Name: await n.read_value() for n in await machine.get_children()}
        assert (shown["ExpectedUp"], shown["Orders"], shown["Quantities"], shown["NextOrder"]) == (
            due,
            ["A"],
            [40],
            "A",
        )
        assert json.loads(shown["Json"])["items"][0]["order_id"] == "A"
        await watch.sees("Plan/OpenOrders", 1)
        with pytest.raises(ua.uaerrors.BadUserAccessDenied):
            await client.get_node(f"ns=2;s={lathe}").write_value("up")

    async def readings(watch):
        plc = Server()
        await plc.init()
        plc.set_endpoint(theirs)
        plc.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        await plc.register_namespace("urn:plant:saws")
        packml = await plc.nodes.objects.add_variable("ns=2;s=Saw1.State", "2:State", 6)
        good = await plc.nodes.objects.add_variable("ns=2;s=Saw1.Good", "2:Good", 100)
        await watch.sees(state, "unknown")
        async with plc:
            await watch.sees(state, "up")
            await packml.write_value(9)
            await watch.sees(state, "down")
            await packml.write_value(ua.DataValue(StatusCode=ua.StatusCode(ua.StatusCodes.BadSensorFailure)))
            await good.write_value(106)
            await watch.sees(left, 30)
            await watch.sees(state, "unknown")
            await packml.write_value(5)
            await watch.sees(state, "up")
        await watch.sees(state, "unknown")
        await good.write_value(110)
        async with plc:
            await watch.sees(state, "up")
            await watch.sees(left, 26)

    async def scada(service):
        async with Client(ours, timeout=WAIT_LIMIT_S, watchdog_intervall=WAIT_LIMIT_S) as client:
            watch = await Watch().of(client, state, left, lathe, "Plan/OpenOrders", "Machines/saw-2/Json")
            await reports(client, watch)
            await readings(watch)
            file = tmp_path / "shop.toml"
            file.write_text(file.read_text().replace('"saw-2"', '"saw 3/4"'))
            assert (await asyncio.wrap_future(service.reload()))["error"] is None
            await call(client, "CancelOrder", "A", "")
            await watch.sees("Plan/OpenOrders", 0)
            machines = await client.get_node("ns=2;s=Machines").get_children()
            assert {each.nodeid.Identifier[9:] for each in machines} == {"saw-1", "saw 3%2F4", "lathe"}
            await watch.sees("Machines/saw-2/Json", None)
            file.write_text(file.read_text().replace('"saw 3/4"', '"saw-2"'))
            service.reload()
            await until(lambda: watch["Machines/saw-2/Json"])
            assert await client.nodes.objects.get_child(["2:Machines", "2:saw-2", "2:State"])

    with run_service(tmp_path, mosquitto.url, text + "debounce = 0\ncount_every = 0\n") as service:
        asyncio.run(scada(service))


def test_a_secured_server_lets_in_only_its_users_over_encryption(folder, mosquitto, free_url):
    url = free_url()
    (folder / "password").write_text("and this one too\n")
    (folder / "trusted.pem").write_text((folder / "opcua.pem").read_text())
    # Our own client is one of its users, and reads the lathe's state as if it were that of saw-2.
    plc = f"""
    [[opcua.plcs]]
    url = "{url}"
    server_cert_file = "opcua.pem"
    username = "scada"
    password_file = "password"
    machines = [
      {{ machine = "saw-2", state = "ns=2;s=Machines/lathe/State", up = "up", down = "down", debounce = 0 }},
      {{ machine = "saw-1", count = "ns=2;s=Nowhere" }},
    ]
    """

    async def enter(user, password, keys=folder):
        client = Client(url, timeout=WAIT_LIMIT_S, watchdog_intervall=WAIT_LIMIT_S)
        client.application_uri = "urn:flowdispatch:line"
        key = CertProperties(keys / "opcua.key", "pem")
        await client.set_security(SecurityPolicyBasic256Sha256, keys / "opcua.pem", key)
        if user:
            client.set_user(user)
            client.set_password(password)
        return client

    async def visits(service):
        endpoints = await Client(url, timeout=WAIT_LIMIT_S).connect_and_get_server_endpoints()
        assert {each.SecurityMode for each in endpoints} == {ua.MessageSecurityMode.SignAndEncrypt}
        for refused in [(None, None), ("mes", "a wrong one"), ("mes", "replace this one", folder / "theirs")]:
            with pytest.raises((ua.uaerrors.BadUserAccessDenied, ua.uaerrors.BadIdentityTokenRejected)):
                await (await enter(*refused)).connect()
        plain = Client(url, timeout=WAIT_LIMIT_S)
        plain.set_user("mes")
        plain.set_password("replace this one")
        with pytest.raises(ua.UaError):
            await plain.connect()
        async with await enter("scada", "and this one too") as client:
            assert await client.get_node("ns=2;s=Machines/lathe/State").get_parent()
            with pytest.raises(ua.uaerrors.BadUserAccessDenied):
                await call(client, "ReportState", "lathe", "down", "", NO_TIME, "")
        async with await enter("mes", "replace this one") as client:
            assert await call(client, "ReportState", "lathe", "down", "", NO_TIME, "") == ["accepted", ""]
        await until(lambda: [each.shown for each in service.floor.machines.values()] == ["unknown", "down", "down"])

    with run_service(
        folder, mosquitto.url, f'[opcua]\nlisten = "{url}"\ntrusted_file = "trusted.pem"\n{SECURED}{plc}'
    ) as it:
        asyncio.run(visits(it))


LOCAL = 'listen = "opc.tcp://127.0.0.1:0"\n'


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('listen = "opc.tcp://0.0.0.0:0"', "needs a certificate and users"),
        ('listen = "opc.tcp://0.0.0.0:0"\ncert_file = "opcua.pem"\nkey_file = "opcua.key"', "and users"),
        ('listen = "http://127.0.0.1"', "expected opc.tcp://"),
        (LOCAL + 'users_file = "users.toml"', "need cert_file"),
        (LOCAL + SECURED.replace("opcua.key", "theirs/opcua.key"), "not the RSA key of"),
        (LOCAL + SECURED.replace("opcua.pem", "users.toml"), "not a certificate"),
        (LOCAL + SECURED.replace("users.toml", "shop.toml"), "user 'name': expected a password"),
        (LOCAL + SECURED.replace("users.toml", "nothing"), "No such file"),
        ('plcs = [{ url = "opc.tcp://127.0.0.1:1", machines = [{ machine = "lathe", count = "n" }] }]', "no node id"),
    ],
)
def test_settings_that_are_unsafe_or_cannot_work_are_refused(folder, mosquitto, text, cause):
    with pytest.raises(InputError, match=cause), create_service(folder, mosquitto.url, f"[opcua]\n{text}"):
        pass


def test_without_asyncua_the_daemon_says_what_to_install(tmp_path, mosquitto):
    (tmp_path / "shop.toml").write_text(f"{SHOP}[opcua]\n{LOCAL}")
    program = "import sys; sys.modules['asyncua'] = None; from flowdispatch.cli.main import main; main()"
    command = ["run", "shop.toml", "--state", "state", "--broker", mosquitto.url, "--http", "off"]
    done = subprocess.run(
        [sys.executable, "-c", program, *command], cwd=tmp_path, capture_output=True, text=True, timeout=WAIT_LIMIT_S
    )
    assert done.returncode == 2 and "flowdispatch[opcua]" in done.stderr and "Traceback" not in done.stderr


def test_every_node_is_on_its_page():
    shown = set(re.findall(r"`(\w+)`", (DOCS / "opcua.md").read_text(encoding="utf-8")))
    assert {*PLAN, *MACHINE, *COLUMNS, *METHODS} <= shown
