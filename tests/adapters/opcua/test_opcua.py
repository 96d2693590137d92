"""The manual's OPC UA examples, with a real client at the daemon's server and a real server as the PLC."""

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

from flowdispatch.adapters.opcua.methods import METHODS
from flowdispatch.adapters.opcua.variables import MACHINE_VARIABLES, NULL_TIME, PLAN_VARIABLES
from flowdispatch.shop.errors import InputError
from tests.support.integrations import create_service, read_doc_examples, run_service
from tests.support.line_shop import SHOP
from tests.support.paths import DOCS
from tests.support.ports import ReservedPort
from tests.support.waiting import WAIT_LIMIT_S

pytestmark = pytest.mark.usefixtures("kernels")

EXAMPLE, USERS = read_doc_examples("reference/opcua.md")
SECURITY_FILES = 'cert_file = "opcua.pem"\nkey_file = "opcua.key"\nusers_file = "users.toml"\n'


@pytest.fixture
def free_url():
    """A function that returns an OPC UA address whose port is reserved until the test ends."""
    ports = []

    def reserve():
        ports.append(ReservedPort())
        return f"opc.tcp://127.0.0.1:{ports[-1].number}"

    return reserve


async def wait_until(condition, description=None):
    deadline = time.monotonic() + WAIT_LIMIT_S
    while not condition():
        assert time.monotonic() < deadline, description
        await asyncio.sleep(0.005)


class NodeValues(dict):
    """The newest value of each subscribed node, by path. asyncua calls `datachange_notification`."""

    def datachange_notification(self, node, value, _):
        self[node.nodeid.Identifier] = value

    async def subscribe(self, client, *paths):
        subscription = await client.create_subscription(10, self)
        await subscription.subscribe_data_change_many([client.get_node(ua.NodeId(path, 2)) for path in paths])
        return self

    async def wait_for(self, path, value):
        await wait_until(lambda: self.get(path) == value, (path, value, self))


async def call(client, method, *arguments):
    """Call one of the server's methods, and return its status and error."""
    return await client.get_node(ua.NodeId("Reports", 2)).call_method(ua.NodeId(f"Reports/{method}", 2), *arguments)


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    """Two folders, `ours` and `theirs`, each with a certificate and key made by the manual's command."""
    if shutil.which("openssl") is None:
        pytest.skip("openssl is not installed")
    folders = {name: tmp_path_factory.mktemp(name) for name in ("ours", "theirs")}
    for folder in folders.values():
        subprocess.run(
            ["sh", "-c", *read_doc_examples("reference/opcua.md", "sh")], cwd=folder, check=True, capture_output=True
        )
    return folders


@pytest.fixture
def folder(tmp_path, certificates):
    """A folder with our certificate and users file, and another party's certificate in `theirs/`."""
    shutil.copytree(certificates["ours"], tmp_path, dirs_exist_ok=True)
    shutil.copytree(certificates["theirs"], tmp_path / "theirs")
    (tmp_path / "users.toml").write_text(USERS)
    return tmp_path


def test_the_server_shows_the_plan_takes_reports_and_follows_a_plc(tmp_path, mosquitto, free_url):
    server_url = free_url()
    plc_url = free_url()
    example_server_url, example_plc_url = re.findall(r"opc\.tcp://[\w.:]+", EXAMPLE)
    text = EXAMPLE.replace(f'"{example_server_url}"', f'"{server_url}"').replace(f'"{example_plc_url}"', f'"{plc_url}"')
    saw_state = "Machines/saw-1/State"
    saw_pieces_left = "Machines/saw-1/CurrentLeft"
    lathe_state = "Machines/lathe/State"

    async def check_reports(client, values):
        due = datetime.now(UTC).replace(microsecond=0) + timedelta(hours=3)
        assert await call(client, "ReportOrder", "A", "pin", 40.0, due, NULL_TIME, 0, "e1") == ["accepted", ""]
        assert await call(client, "ReportOrder", "A", "pin", 40.0, due, NULL_TIME, 0, "e1") == ["duplicate", ""]
        status, error = await call(client, "ReportState", "lath", "down", "", NULL_TIME, "")
        assert status == "rejected" and "did you mean 'lathe'" in error
        with pytest.raises(ua.uaerrors.BadArgumentsMissing):
            await call(client, "CancelOrder", "A")
        with pytest.raises(ua.uaerrors.BadInvalidArgument):
            await call(client, "CancelOrder", ["A"], "")
        assert await call(client, "ReportProgress", "saw-1", "A", "progress", 4.0, 0.0, 0, "") == ["accepted", ""]
        await call(client, "ReportState", "lathe", "down", "chuck", due, "")
        await values.wait_for(lathe_state, "down")
        await values.wait_for(saw_pieces_left, 36)
        machine = await client.nodes.objects.get_child_from_string("2:Machines/2:lathe")
        shown = {}
        for node in await machine.get_children():
            name = await node.read_browse_name()
            shown[name.Name] = await node.read_value()
        assert shown["ExpectedUp"] == due
        assert shown["Orders"] == ["A"]
        assert shown["Quantities"] == [40]
        assert shown["NextOrder"] == "A"
        assert json.loads(shown["Json"])["items"][0]["order_id"] == "A"
        await values.wait_for("Plan/OpenOrders", 1)
        with pytest.raises(ua.uaerrors.BadNotWritable):
            await client.get_node(ua.NodeId(lathe_state, 2)).write_value("up")

    async def check_plc_readings(values):
        plc = Server()
        await plc.init()
        plc.set_endpoint(plc_url)
        plc.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        await plc.register_namespace("urn:plant:saws")
        packml = await plc.nodes.objects.add_variable_with_id(
            ua.NodeId("Saw1.State", 2), ua.QualifiedName("State", 2), ua.Variant.from_python(6)
        )
        good = await plc.nodes.objects.add_variable_with_id(
            ua.NodeId("Saw1.Good", 2), ua.QualifiedName("Good", 2), ua.Variant.from_python(100)
        )
        await values.wait_for(saw_state, "unknown")
        async with plc:
            await values.wait_for(saw_state, "up")
            await packml.write_value(9)
            await values.wait_for(saw_state, "down")
            await packml.write_data_value(ua.DataValue(StatusCode=ua.StatusCode(ua.StatusCodes.BadSensorFailure)))
            for reading in (104, 0, 90_000, 106):
                await good.write_value(reading)
            await values.wait_for(saw_pieces_left, 30)
            await values.wait_for(saw_state, "unknown")
            await packml.write_value(5)
            await values.wait_for(saw_state, "up")
        await values.wait_for(saw_state, "unknown")
        await good.write_value(110)
        async with plc:
            await values.wait_for(saw_state, "up")
            await values.wait_for(saw_pieces_left, 26)

    async def act_as_scada(service):
        async with Client(server_url, timeout=WAIT_LIMIT_S, watchdog_intervall=WAIT_LIMIT_S) as client:
            values = await NodeValues().subscribe(
                client, saw_state, saw_pieces_left, lathe_state, "Plan/OpenOrders", "Machines/saw-2/Json"
            )
            await check_reports(client, values)
            await check_plc_readings(values)
            file = tmp_path / "shop.toml"
            file.write_text(file.read_text().replace('"saw-2"', '"saw 3/4"'))
            assert (await asyncio.wrap_future(service.reload()))["error"] is None
            await call(client, "CancelOrder", "A", "")
            await values.wait_for("Plan/OpenOrders", 0)
            machines = await client.get_node(ua.NodeId("Machines", 2)).get_children()
            assert {each.nodeid.Identifier.removeprefix("Machines/") for each in machines} == {
                "saw-1",
                "saw 3%2F4",
                "lathe",
            }
            await values.wait_for("Machines/saw-2/Json", None)
            file.write_text(file.read_text().replace('"saw 3/4"', '"saw-2"'))
            service.reload()
            await wait_until(lambda: values["Machines/saw-2/Json"])
            assert await client.nodes.objects.get_child_from_string("2:Machines/2:saw-2/2:State")

    with run_service(tmp_path, mosquitto.url, text + "debounce = 0\ncount_every = 0\n") as service:
        asyncio.run(act_as_scada(service))


def test_work_is_reported_in_increments_and_shown_on_a_bench_and_on_a_shared_step(tmp_path, mosquitto, free_url):
    url = free_url()
    sections = f'[[machines]]\nname = "saw-1"\nconcurrent = 2\n[opcua]\nlisten = "{url}"\n'
    first = "Machines/saw-1/"
    second = "Machines/saw-2/"

    async def act_as_hmi(service):
        async with Client(url, timeout=WAIT_LIMIT_S, watchdog_intervall=WAIT_LIMIT_S) as client:

            async def report(machine, order_id, action, made=0.0, operator=""):
                return await call(
                    client, "ReportWork", machine, order_id, action, 0.0, 0.0, made, 0.0, 0, operator, False, ""
                )

            names = ("RunningOrders", "CurrentDone", "NextOrder")
            values = await NodeValues().subscribe(client, *[path + name for path in (first, second) for name in names])
            for name in "ABC":
                await call(client, "ReportOrder", name, "pin", 40.0, NULL_TIME, NULL_TIME, 0, "")
            for _ in range(2):
                assert await report("saw-1", "A", "progress", 3.0, "Ana") == ["accepted", "", ""]
            await report("saw-1", "B", "start")
            await values.wait_for(first + "RunningOrders", ["A", "B"])
            await wait_until(lambda: values[first + "NextOrder"] in ("C", ""), values)
            status, _, note = await report("saw-2", "A", "start")
            assert status == "accepted" and "saw-1 too" in note
            await report("saw-2", "A", "progress", 4.0)
            await values.wait_for(second + "RunningOrders", ["A"])
            await values.wait_for(second + "CurrentDone", 10)
            await report("saw-1", "B", "pause")
            await values.wait_for(first + "RunningOrders", ["A"])
            await values.wait_for(first + "CurrentDone", 10)
            assert service.floor.orders["A"].steps[0].work_on("saw-1").operator == "Ana"

            alarms = []
            service.observe_alarms(alarms.append)
            assert await call(client, "ReportProgress", "saw-1", "A", "progress", 2.0, 0.0, 0, "") == ["accepted", ""]
            await wait_until(lambda: any("ReportProgress saw-1: order 'A'" in each["message"] for each in alarms))

    with run_service(tmp_path, mosquitto.url, sections) as service:
        asyncio.run(act_as_hmi(service))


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

    async def create_client(user, password, keys=folder):
        client = Client(url, timeout=WAIT_LIMIT_S, watchdog_intervall=WAIT_LIMIT_S)
        client.application_uri = "urn:flowdispatch:line"
        key = CertProperties(keys / "opcua.key", "pem")
        await client.set_security(SecurityPolicyBasic256Sha256, keys / "opcua.pem", key)
        if user:
            client.set_user(user)
            client.set_password(password)
        return client

    async def check_logins(service):
        endpoints = await Client(url, timeout=WAIT_LIMIT_S).connect_and_get_server_endpoints()
        assert {each.SecurityMode for each in endpoints} == {ua.MessageSecurityMode.SignAndEncrypt}
        for refused in [(None, None), ("mes", "a wrong one"), ("mes", "replace this one", folder / "theirs")]:
            with pytest.raises((ua.uaerrors.BadUserAccessDenied, ua.uaerrors.BadIdentityTokenRejected)):
                await (await create_client(*refused)).connect()
        plain = Client(url, timeout=WAIT_LIMIT_S)
        plain.set_user("mes")
        plain.set_password("replace this one")
        with pytest.raises(ua.UaError):
            await plain.connect()
        async with await create_client("scada", "and this one too") as client:
            assert await client.get_node(ua.NodeId("Machines/lathe/State", 2)).get_parent()
            with pytest.raises(ua.uaerrors.BadUserAccessDenied):
                await call(client, "ReportState", "lathe", "down", "", NULL_TIME, "")
        async with await create_client("mes", "replace this one") as client:
            assert await call(client, "ReportState", "lathe", "down", "", NULL_TIME, "") == ["accepted", ""]
        await wait_until(
            lambda: [each.published_state for each in service.floor.machines.values()] == ["unknown", "down", "down"]
        )

    sections = f'[opcua]\nlisten = "{url}"\ntrusted_file = "trusted.pem"\n{SECURITY_FILES}{plc}'
    with run_service(folder, mosquitto.url, sections) as service:
        asyncio.run(check_logins(service))


LISTEN_ON_LOOPBACK = 'listen = "opc.tcp://127.0.0.1:0"\n'


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('listen = "opc.tcp://0.0.0.0:0"', "needs a certificate and users"),
        ('listen = "opc.tcp://0.0.0.0:0"\ncert_file = "opcua.pem"\nkey_file = "opcua.key"', "and users"),
        ('listen = "http://127.0.0.1"', "expected opc.tcp://"),
        (LISTEN_ON_LOOPBACK + 'users_file = "users.toml"', "need cert_file"),
        (LISTEN_ON_LOOPBACK + SECURITY_FILES.replace("opcua.key", "theirs/opcua.key"), "not the RSA key of"),
        (LISTEN_ON_LOOPBACK + SECURITY_FILES.replace("opcua.pem", "users.toml"), "not a certificate"),
        (LISTEN_ON_LOOPBACK + SECURITY_FILES.replace("users.toml", "shop.toml"), "user 'name': expected a password"),
        (LISTEN_ON_LOOPBACK + SECURITY_FILES.replace("users.toml", "nothing"), "No such file"),
        ('plcs = [{ url = "opc.tcp://127.0.0.1:1", machines = [{ machine = "lathe", count = "n" }] }]', "no node id"),
    ],
)
def test_settings_that_are_unsafe_or_cannot_work_are_refused(folder, mosquitto, text, cause):
    with pytest.raises(InputError, match=cause), create_service(folder, mosquitto.url, f"[opcua]\n{text}"):
        pass


def test_without_asyncua_the_daemon_says_what_to_install(tmp_path, mosquitto):
    (tmp_path / "shop.toml").write_text(f"{SHOP}[opcua]\n{LISTEN_ON_LOOPBACK}")
    program = "import sys; sys.modules['asyncua'] = None; from flowdispatch.cli.main import main; main()"
    command = ["run", "shop.toml", "--state", "state", "--broker", mosquitto.url, "--http", "off"]
    done = subprocess.run(
        [sys.executable, "-c", program, *command], cwd=tmp_path, capture_output=True, text=True, timeout=WAIT_LIMIT_S
    )
    assert done.returncode == 2 and "flowdispatch[opcua]" in done.stderr and "Traceback" not in done.stderr


def test_the_manual_names_every_variable_and_method():
    shown = set(re.findall(r"`(\w+)`", (DOCS / "reference/opcua.md").read_text(encoding="utf-8")))
    assert {*PLAN_VARIABLES, *MACHINE_VARIABLES, *METHODS} <= shown
