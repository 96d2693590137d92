"""Tests the queries (quotes, what-ifs, risk, lateness, drift) through HTTP, MQTT and the command line."""

import io
import json
import os
import re
import shlex
import signal
import socket

import openpyxl
import psutil
import pytest
import typer.main
from jsonschema import Draft202012Validator
from websockets.sync.client import connect as open_socket

from flowdispatch.adapters.export.schemas import build_schema
from flowdispatch.analysis.quote import warm_up
from flowdispatch.cli.main import app
from flowdispatch.shop.values import HOUR_MS, MINUTE_MS
from tests.support.command import run_in_process
from tests.support.floor_client import FloorClient
from tests.support.integrations import read_doc_examples
from tests.support.line_shop import SHOP, order
from tests.support.mosquitto import Mosquitto
from tests.support.paths import DOCS
from tests.support.waiting import WAIT_LIMIT_S, eventually
from tests.support.web import QUICK_SOLVER, WebDaemon

PLANNER_KEY = "planner-key-0001"
VIEWER_KEY = "viewer-key-00001"
SHOP_TEXT = SHOP + QUICK_SOLVER + '[http]\nkeys_file = "keys.toml"\n'
PIN_QUESTION = {"product": "pin", "quantity": 10}


class QueryDaemon(WebDaemon):
    """A daemon with access keys. By default it is read as a viewer and posted to as a planner."""

    def get(self, path, key=VIEWER_KEY):
        return super().get(path, key=key)

    def post(self, path, body, key=PLANNER_KEY, **options):
        return super().post(path, body, key=key, **options)

    def place_order(self, name, quantity=10, due_in=None):
        due = None if due_in is None else self.service.now() + due_in
        self.post_accepted("/api/orders", order(name, quantity, due=due))

    def answer(self, route, question=None, openapi_path=None):
        """Ask as a viewer, validate the question and the answer against the OpenAPI schema, and return the answer."""
        found = self.post(route, question, key=VIEWER_KEY) if question else self.get(route)
        assert found.status == 200, found.json
        [operation] = self.openapi["paths"][openapi_path or route.partition("?")[0]].values()
        for part, value in ((operation["responses"]["200"], found.json), (operation.get("requestBody"), question)):
            if part:
                Draft202012Validator(part["content"]["application/json"]["schema"] | self.openapi).validate(value)
        return found.json

    def risk_by_order(self):
        """Wait for the risk report on the plan in force, and return its entries by order id."""
        return {each["order_id"]: each for each in self.answer(f"/api/risk?wait={WAIT_LIMIT_S}")["orders"]}

    def run_command(self, *arguments):
        """Run a `flowdispatch` command against this daemon."""
        return run_in_process(self.shop_file.parent, *arguments, "--shop", "shop.toml", FLOWDISPATCH_URL=self.url)

    def connect_client(self):
        """Return an MQTT client that also hears risk and the answers to promise requests."""
        client = FloorClient(self.broker.port)
        client.subscribe("risk/+", "answer/promise")
        return client


@pytest.fixture(scope="module")
def daemon(tmp_path_factory, kernels):
    """The daemon that all tests of this module share. No worker process may outlive it."""
    if Mosquitto.program() is None:
        pytest.skip("Mosquitto is not installed (apt-get install mosquitto)")
    warm_up()
    folder = tmp_path_factory.mktemp("foresight")
    (folder / "keys.toml").write_text(f'planner = "{PLANNER_KEY}"\nviewer = "{VIEWER_KEY}"')
    broker = Mosquitto(folder).start()
    plant = QueryDaemon(folder, SHOP_TEXT, broker=broker).start()
    plant.openapi = plant.get("/openapi.json").json
    yield plant
    plant.stop()
    broker.stop()
    assert worker_processes() == []


@pytest.fixture
def plant(daemon):
    """The shared daemon with a fresh MQTT client. Afterwards all orders are cancelled and all machines are up."""
    daemon.client = daemon.connect_client()
    yield daemon
    daemon.client.close()
    for each in daemon.service.floor.open_orders():
        daemon.post_accepted("/api/orders", {"order_id": each.id, "action": "cancel"})
    for machine in daemon.service.floor.machines:
        daemon.post_accepted(f"/api/machine/{machine}", {"state": "up"})


def worker_processes(module=""):
    """Return this process's workers, or only those that run the given module of jobs."""
    return [each for each in psutil.Process().children() if f"daemon.queries.{module}" in " ".join(each.cmdline())]


def count_accepted_events(plant):
    return sum(number for (_, status), number in plant.service.metrics.events.items() if status == "accepted")


def test_a_promise_changes_nothing_and_is_kept_and_no_worker_starts_before_it_is_needed(plant):
    assert worker_processes() == []
    plant.place_order("long", 100, due_in=24 * HOUR_MS)
    events = count_accepted_events(plant)
    first = plant.answer("/api/promise", PIN_QUESTION)
    assert first["earliest"] < first["end_of_queue"] and count_accepted_events(plant) == events
    plant.answer("/api/master")
    assert len(worker_processes("solver_jobs")) == 1
    by_worker = plant.answer("/api/promise", PIN_QUESTION)
    assert [each["stage"] for each in by_worker["steps"]] == ["cutting", "turning"]
    plant.post_accepted("/api/orders", by_worker["order"] | {"order_id": "promised"})
    plan = plant.get("/api/plan").json
    assert (plan["open_orders"], plan["late_orders"]) == (2, 0)


def test_a_bad_question_gets_its_place_and_cause(plant):
    for route, question, cause in (
        ("promise", {"product": "pim", "quantity": 1}, "product: unknown product 'pim'; did you mean 'pin'?"),
        ("promise", {"product": "pin"}, "quantity: required"),
        ("promise", b"[", "payload: not JSON"),
        ("what-if", {"changes": [{"machine": {"machine": "saw-9", "state": "down"}}]}, "changes[1].machine.machine"),
        ("what-if/apply", {"events": [{"topic": "plan", "message": {}}]}, "events[1]: topic"),
        ("drift/accept", {"findings": [{"id": "none"}]}, "findings[1].id: unknown proposal"),
    ):
        answer = plant.post(f"/api/{route}", question)
        assert (answer.status, answer.json["error"][: len(cause)]) == (422, cause)
    statuses = [plant.get(f"/api/{route}").status for route in ("why/none", "drift/none", "master?weeks=0")]
    assert statuses == [404, 404, 422]
    for route in ("what-if/apply", "drift/accept", "timestudy"):
        assert plant.post(f"/api/{route}", {}, key=VIEWER_KEY).status == 403
    assert plant.post("/api/promise", PIN_QUESTION, key=None).status == 401


def test_a_what_if_is_applied_only_on_request_whole_and_once(plant):
    plant.place_order("waits", due_in=40 * MINUTE_MS)
    plant.place_order("goes")
    changes = [{"machine": {"machine": "lathe", "state": "down"}}, {"planner": {"action": "hold", "order_id": "goes"}}]
    stale = plant.answer("/api/what-if", {"changes": changes})
    assert (stale["before"]["late_orders"], stale["after"]["late_orders"]) == (0, 1)
    plant.post_accepted("/api/orders", {"order_id": "goes", "action": "cancel"})
    refused = plant.post("/api/what-if/apply", stale)
    assert refused.status == 422 and "events[2]" in refused.json["error"]
    assert not plant.service.floor.machines["lathe"].down

    answer = plant.answer(
        "/api/what-if", {"changes": [changes[0], {"planner": {"action": "rush", "order_id": "waits"}}]}
    )
    assert [ack["status"] for ack in plant.post("/api/what-if/apply", answer).json["acks"]] == ["accepted"] * 2
    assert plant.get("/api/plan").json["late_orders"] == 1
    plant.post_accepted("/api/orders", {"order_id": "waits", "action": "cancel"})
    assert [ack["status"] for ack in plant.post("/api/what-if/apply", answer).json["acks"]] == ["duplicate"] * 2


def test_why_names_a_breakdown_that_only_the_journal_remembers(plant):
    name = "a/b #1"
    now = plant.service.now()
    plant.place_order(name, due_in=MINUTE_MS)
    for machine in ("saw-1", "saw-2"):
        plant.post_accepted(f"/api/machine/{machine}", {"state": "down", "reason": "power cut"})
    eventually(lambda: plant.service.now() > now + 50)
    for machine in ("saw-1", "saw-2"):
        plant.post_accepted(f"/api/machine/{machine}", {"state": "up"})
    found = plant.answer("/api/why/a%2Fb%20%231", openapi_path="/api/why/{order_id}")
    [link] = (each for each in found["chain"] if each["cause"] == "breakdown")
    assert link["past"] and link["breakdowns"][0]["reason"] == "power cut"
    assert [each["order_id"] for each in plant.answer("/api/why")["orders"]] == [name]


def test_the_master_schedule_comes_as_json_and_as_files(plant):
    plant.place_order("weekly", 7)
    assert plant.answer("/api/master?weeks=2")["products"][0]["ordered"] == 7
    assert b"pin" in plant.get("/api/master.csv").body
    workbook = plant.get("/api/master.xlsx")
    assert "master-schedule.xlsx" in workbook.headers["content-disposition"]
    assert "Load" in openpyxl.load_workbook(io.BytesIO(workbook.body)).sheetnames


def test_drift_is_proposed_and_accepted_and_a_stopwatch_study_is_written(plant):
    start = plant.service.now() - 20 * HOUR_MS
    for number in range(12):
        name = f"slow-{number}"
        began = start + number * HOUR_MS
        plant.post_accepted("/api/orders", order(name, at=start))
        for action, at in (("start", began), ("finish", began + 30 * MINUTE_MS + number * 5000)):
            plant.post_accepted("/api/progress/lathe", {"order_id": name, "action": action, "at": at})
    [finding] = (each for each in plant.answer("/api/drift")["findings"] if each["stage"] == "turning")
    evidence = plant.answer(f"/api/drift/{finding['id']}", openapi_path="/api/drift/{finding_id}")
    assert len(evidence["points"]) == 12 and finding["observed"] == pytest.approx(3, abs=0.1)
    assert f"{finding['id']}  per_unit from 2 to 3" in plant.run_command("drift").stdout
    assert "slow-11" in plant.run_command("drift", finding["id"]).stdout
    assert "pin, step 2 (turning): per_unit from 2 to 3" in plant.run_command("drift", "--accept", finding["id"]).stdout
    assert plant.service.floor.shop.product["pin"].route[1].per_unit == finding["changes"][0]["new"]
    assert plant.post("/api/drift/accept", {"findings": [finding]}).status == 422

    samples = b"product,stage,time\n" + b"pin,turning,1.6\n" * 5
    route = "/api/timestudy?name=watch.csv&rating=125%25&time_unit=min"
    study = plant.post(route, samples).json
    assert (study["changes"][0]["new"], study["written"]) == (2, False)
    assert plant.post(f"{route}&write=true&version=old", samples).status == 422
    assert plant.post(f"{route}&write=true&version={study['version']}", samples).json["written"]
    assert plant.service.floor.shop.product["pin"].route[1].per_unit == 2
    assert "watch.csv" in plant.post(route, samples + b"pin,turning,soon\n").json["error"]


def test_a_promise_over_mqtt_repeats_its_id(plant):
    def ask(payload):
        before = len(client.all("answer/promise"))
        client.publish_raw("ask/promise", payload)
        [reply] = eventually(lambda: client.all("answer/promise")[before:])
        Draft202012Validator(build_schema("promise-answer")).validate(reply)
        return reply["question_id"], reply["error"] or reply["answer"]["product"]

    client = plant.client
    events = count_accepted_events(plant)
    assert ask(json.dumps(PIN_QUESTION | {"question_id": "q"})) == ("q", "pin")
    assert ask('{"question_id": 7, "product": "pin"}') == ("7", "quantity: required, but missing")
    assert ask('{"question_id": {}}')[1].startswith("question_id: should be")
    assert ask(b"\xff") == (None, "payload: not UTF-8 at byte 1")
    assert (count_accepted_events(plant), client.all("ack")) == (events, [])


def test_the_commands_print_for_a_planner_and_as_json(plant):
    plant.place_order("[red]\x1b", 50, due_in=HOUR_MS)
    assert re.search(r"\[red\]\\x1b +0% .* at risk", plant.run_command("risk").stdout)
    assert (
        "late." in plant.run_command("why").stdout and "work at turning" in plant.run_command("why", "[red]\x1b").stdout
    )
    assert json.loads(plant.run_command("promise", "pin", "5", "--json").stdout)["quantity"] == 5
    assert re.search(r"Promise +\d{4}-", plant.run_command("promise", "pin", "5", "--due", "2099-01-01").stdout)
    assert "turning" in plant.run_command("master", "--export", "weeks.csv").stdout
    assert "pin" in (plant.shop_file.parent / "weeks.csv").read_text()
    changes = "--down", "saw-2", "--rush", "pin,3", "--overtime", "2099-01-01T06:00,2099-01-01T09:00,lathe"
    assert (
        "join the plan" in plant.run_command("what-if", *changes).stdout and not plant.service.floor.calendar_exceptions
    )
    assert plant.run_command("what-if", *changes, "--apply").returncode == 0
    floor = plant.service.floor
    assert floor.machines["saw-2"].down and [each.machine for each in floor.calendar_exceptions.values()] == ["lathe"]
    assert [each.quantity for each in floor.open_orders() if each.rush] == [3]


def test_the_commands_say_what_is_wrong(plant):
    (plant.shop_file.parent / "other.toml").write_text(SHOP.replace('"line"', '"other"'))
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        for arguments, cause in (
            (["risk", "--url", f"127.0.0.1:{unused.getsockname()[1]}"], "no daemon is running at"),
            (["risk", "--url", "ftp://127.0.0.1"], "--url: expected"),
            (["risk", "--url", plant.url], "asks for an access key"),
            (["risk", "--url", plant.url, "--key", VIEWER_KEY, "--shop", "other.toml"], "runs the shop 'line'"),
            (["risk", "--orders", "orders.csv"], "--shop"),
            (["what-if"], "name a change"),
            (["what-if", "--order", "pin"], "--order: expected PRODUCT,QUANTITY"),
            (
                ["what-if", "--url", plant.url, "--key", VIEWER_KEY, "--down", "saw-9"],
                "--down 'saw-9': machine: unknown",
            ),
            (
                ["what-if", "--url", plant.url, "--key", VIEWER_KEY, "--down", "lathe", "--apply"],
                "planner's access key",
            ),
        ):
            done = run_in_process(plant.shop_file.parent, *arguments)
            assert (done.returncode, done.stdout) == (2, "") and cause in done.stderr, done.stderr


def test_risk_is_published_with_one_alarm_and_cleared_also_across_a_restart(plant):
    client = plant.client
    address = plant.url.replace("http", "ws")
    with open_socket(
        f"{address}/live?channel=risk", additional_headers={"authorization": f"Bearer {VIEWER_KEY}"}
    ) as page:
        plant.place_order("safe", due_in=100 * HOUR_MS)
        plant.place_order("doomed/1", due_in=MINUTE_MS)
        risk_by_order = plant.risk_by_order()
        newest = plant.service.queries.risk_update.number
        eventually(lambda: json.loads(page.recv(WAIT_LIMIT_S)).get("data", {}).get("report", 0) >= newest)
    assert [(each["chance"], each["risky"]) for each in risk_by_order.values()] == [(1, False), (0, True)]
    Draft202012Validator(build_schema("risk")).validate(client.wait_for_latest("risk/doomed%2F1", risky=True))
    client.wait_for_latest("risk/safe", risky=False)

    plant.stop()
    client.publish_raw("risk/gone", "{}", retain=True)
    client.publish_raw("risk/safe", b"", retain=True)
    client.publish_raw("ask/promise", json.dumps(PIN_QUESTION), retain=True).wait_for_publish()
    assert plant.start().risk_by_order()["doomed/1"]["risky"]
    client.wait_until_cleared("risk/gone")
    client.wait_for_latest("risk/safe", risky=False)
    plant.post_accepted("/api/orders", {"order_id": "safe", "action": "cancel"})
    client.wait_until_cleared("risk/safe")
    assert len([each for each in client.alarm_messages("at_risk") if "doomed/1" in each]) == 1
    assert client.all("answer/promise") == []

    plant.broker.stop()
    plant.broker.start()
    plant.client.close()
    client = plant.connect_client()
    plant.client = client
    client.wait_for_latest("risk/doomed%2F1", risky=True)
    plant.shop_file.write_text(SHOP_TEXT + "[foresight]\nrisk = false\n")
    plant.service.reload().result()
    client.wait_until_cleared("risk/doomed%2F1")
    assert plant.get("/api/risk").status == 404
    plant.shop_file.write_text(SHOP_TEXT)
    plant.service.reload().result()
    client.wait_for_latest("risk/doomed%2F1", risky=True)
    plant.post_accepted("/api/orders", {"order_id": "doomed/1", "action": "cancel"})
    client.wait_for_latest("alarm", kind="cleared", alarm_id="at_risk/doomed/1", order_id="doomed/1")


def test_a_worker_has_nothing_of_the_daemons_and_is_replaced_with_an_alarm(plant):
    plant.risk_by_order()
    [worker] = worker_processes("analysis_jobs")
    assert worker.net_connections("inet") == [] and worker.nice() > psutil.Process().nice()
    assert not [each for each in worker.open_files() if each.path.endswith("lock")]
    assert not [each for each in worker.memory_maps() if "llvmlite" in each.path]
    os.kill(worker.pid, signal.SIGKILL)
    assert "is replaced" in eventually(lambda: plant.client.alarm_messages("foresight"))[0]
    plant.place_order("after")
    assert "after" in plant.risk_by_order()


@pytest.mark.usefixtures("kernels")
def test_a_table_of_orders_is_asked_without_a_daemon(tmp_path):
    (tmp_path / "shop.toml").write_text(SHOP + QUICK_SOLVER)
    (tmp_path / "orders.csv").write_text("order_id,product,quantity,due\nA,pin,10,2027-03-01 06:20\nB,pin,5,\n")

    def ask(*arguments):
        table = "--shop", "shop.toml", "--orders", "orders.csv", "--start", "2027-03-01T06:00", "--json"
        return json.loads(run_in_process(tmp_path, *arguments, *table).stdout)

    assert [each["risky"] for each in ask("risk")["orders"]] == [True, False]
    assert ask("why")["orders"][0]["late_by"] == 10
    assert ask("promise", "pin", "1")["earliest"].startswith("2027-03-01T06")
    assert ask("what-if", "--down", "lathe,2027-03-01T07:00")["after"]["tardiness"] == 60
    assert ask("master")["products"][0]["finishing"] == 15


def test_the_manual_has_every_option_and_route_and_its_commands_parse(daemon):
    page = (DOCS / "reference/queries.md").read_text()
    commands = typer.main.get_command(app).commands
    for name in ("risk", "promise", "what-if", "why", "master", "drift"):
        flags = {flag for each in commands[name].params for flag in each.opts if flag.startswith("--")}
        assert flags <= set(re.findall(r"`(--[\w-]+)", page))
    for line in re.findall(r"(?m)^flowdispatch (.*)", "".join(read_doc_examples("reference/queries.md", "sh"))):
        name, *arguments = shlex.split(line)
        commands[name].make_context(name, arguments)
    routes = {re.match(r"/api/[\w/-]*", path)[0] for path in daemon.openapi["paths"] if path.startswith("/api/")}
    pages = page + "".join((DOCS / f"reference/{name}.md").read_text() for name in ("http", "production-reports"))
    assert [route for route in routes if route not in pages] == []
