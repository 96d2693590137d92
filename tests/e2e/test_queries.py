"""Foresight through HTTP, MQTT and the command line. The tests share one daemon, and each leaves its floor clear."""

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
from flowdispatch.shop.values import HOUR, MINUTE
from tests.support.command import run_in_process
from tests.support.floor_client import FloorClient
from tests.support.integrations import DOCS, doc_examples
from tests.support.line_shop import PREFIX, SHOP, order
from tests.support.mosquitto import Mosquitto
from tests.support.waiting import WAIT_LIMIT_S, eventually
from tests.support.web import QUICK_SOLVER, WebDaemon

PLANNER, VIEWER = "planner-key-0001", "viewer-key-00001"
TEXT = SHOP + QUICK_SOLVER + '[http]\nkeys_file = "keys.toml"\n'
PIN = {"product": "pin", "quantity": 10}


class Plant(WebDaemon):
    def get(self, path, key=VIEWER):
        return super().get(path, key=key)

    def post(self, path, body, key=PLANNER, **more):
        return super().post(path, body, key=key, **more)

    def place(self, name, quantity=10, due_in=None):
        self.post_accepted("/api/orders", order(name, quantity, due=due_in and self.service.now() + due_in))

    def answer(self, route, question=None, shown_as=None):
        """A viewer's answer, which must fit the schema that the daemon publishes for it."""
        found = self.post(route, question, key=VIEWER) if question else self.get(route)
        assert found.status == 200, found.fetch_json
        [operation] = self.api["paths"][shown_as or route.partition("?")[0]].values()
        for part, value in (
            (operation["responses"]["200"], found.fetch_json),
            (operation.get("requestBody"), question),
        ):
            if part:
                Draft202012Validator(part["content"]["application/json"]["schema"] | self.api).validate(value)
        return found.fetch_json

    def risk(self):
        return {each["order_id"]: each for each in self.answer(f"/api/risk?wait={WAIT_LIMIT_S}")["orders"]}

    def run(self, *arguments):
        return run_in_process(self.shop_file.parent, *arguments, "--shop", "shop.toml", FLOWDISPATCH_URL=self.url)

    def listen(self):
        terminal = FloorClient(self.broker.port)
        terminal._client.subscribe([(f"{PREFIX}/risk/+", 1), (f"{PREFIX}/answer/promise", 1)])
        return terminal


@pytest.fixture(scope="module")
def daemon(tmp_path_factory, kernels):
    if Mosquitto.program() is None:
        pytest.skip("Mosquitto is not installed (apt-get install mosquitto)")
    warm_up()
    folder = tmp_path_factory.mktemp("foresight")
    (folder / "keys.toml").write_text(f'planner = "{PLANNER}"\nviewer = "{VIEWER}"')
    broker = Mosquitto(folder).start()
    plant = Plant(folder, TEXT, broker=broker).start()
    plant.api = plant.get("/openapi.json").fetch_json
    yield plant
    plant.stop()
    broker.stop()
    assert workers() == []


@pytest.fixture
def plant(daemon):
    daemon.terminal = daemon.listen()
    yield daemon
    daemon.terminal.close()
    for each in daemon.service.floor.open_orders():
        daemon.tell("/api/orders", {"order_id": each.id, "action": "cancel"})
    for machine in daemon.service.floor.machines:
        daemon.tell(f"/api/machine/{machine}", {"state": "up"})


def workers(module=""):
    return [each for each in psutil.Process().children() if f"foresight.{module}" in " ".join(each.cmdline())]


def alarms(terminal, kind):
    return [each["message"] for each in terminal.all("alarm") if each["kind"] == kind]


def stored(plant):
    return sum(number for (_, status), number in plant.service.metrics.events.items() if status == "accepted")


def test_a_promise_changes_nothing_and_is_kept_and_no_worker_starts_before_it_is_needed(plant):
    assert workers() == []
    plant.place("long", 100, due_in=24 * HOUR)
    events = stored(plant)
    first = plant.answer("/api/promise", PIN)
    assert first["earliest"] < first["end_of_queue"] and stored(plant) == events
    plant.answer("/api/master")
    assert len(workers("asking")) == 1
    by_worker = plant.answer("/api/promise", PIN)
    assert [each["stage"] for each in by_worker["steps"]] == ["cutting", "turning"]
    plant.tell("/api/orders", by_worker["order"] | {"order_id": "promised"})
    plan = plant.get("/api/plan").fetch_json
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
        assert (answer.status, answer.fetch_json["error"][: len(cause)]) == (422, cause)
    statuses = [plant.get(f"/api/{route}").status for route in ("why/none", "drift/none", "master?weeks=0")]
    assert statuses == [404, 404, 422]
    for route in ("what-if/apply", "drift/accept", "timestudy"):
        assert plant.post(f"/api/{route}", {}, key=VIEWER).status == 403
    assert plant.post("/api/promise", PIN, key=None).status == 401


def test_a_what_if_is_applied_only_on_request_whole_and_once(plant):
    plant.place("waits", due_in=40 * MINUTE)
    plant.place("goes")
    changes = [{"machine": {"machine": "lathe", "state": "down"}}, {"planner": {"action": "hold", "order_id": "goes"}}]
    stale = plant.answer("/api/what-if", {"changes": changes})
    assert (stale["before"]["late_orders"], stale["after"]["late_orders"]) == (0, 1)
    plant.tell("/api/orders", {"order_id": "goes", "action": "cancel"})
    refused = plant.post("/api/what-if/apply", stale)
    assert refused.status == 422 and "events[2]" in refused.fetch_json["error"]
    assert not plant.service.floor.machines["lathe"].down

    answer = plant.answer(
        "/api/what-if", {"changes": [changes[0], {"planner": {"action": "rush", "order_id": "waits"}}]}
    )
    assert [ack["status"] for ack in plant.post("/api/what-if/apply", answer).fetch_json["acks"]] == ["accepted"] * 2
    assert plant.get("/api/plan").fetch_json["late_orders"] == 1
    plant.tell("/api/orders", {"order_id": "waits", "action": "cancel"})
    assert [ack["status"] for ack in plant.post("/api/what-if/apply", answer).fetch_json["acks"]] == ["duplicate"] * 2


def test_why_names_a_breakdown_that_only_the_journal_remembers(plant):
    name, now = "a/b #1", plant.service.now()
    plant.place(name, due_in=MINUTE)
    for machine in ("saw-1", "saw-2"):
        plant.tell(f"/api/machine/{machine}", {"state": "down", "reason": "power cut"})
    eventually(lambda: plant.service.now() > now + 50)
    for machine in ("saw-1", "saw-2"):
        plant.tell(f"/api/machine/{machine}", {"state": "up"})
    found = plant.answer("/api/why/a%2Fb%20%231", shown_as="/api/why/{order_id}")
    [link] = (each for each in found["chain"] if each["cause"] == "breakdown")
    assert link["past"] and link["breakdowns"][0]["reason"] == "power cut"
    assert [each["order_id"] for each in plant.answer("/api/why")["orders"]] == [name]


def test_the_master_schedule_comes_as_json_and_as_files(plant):
    plant.place("weekly", 7)
    assert plant.answer("/api/master?weeks=2")["products"][0]["ordered"] == 7
    assert b"pin" in plant.get("/api/master.csv").body
    workbook = plant.get("/api/master.xlsx")
    assert "master-schedule.xlsx" in workbook.headers["content-disposition"]
    assert "Load" in openpyxl.load_workbook(io.BytesIO(workbook.body)).sheetnames


def test_drift_is_proposed_and_accepted_and_a_stopwatch_study_is_written(plant):
    start = plant.service.now() - 20 * HOUR
    for number in range(12):
        name, began = f"slow-{number}", start + number * HOUR
        plant.tell("/api/orders", order(name, at=start))
        for action, at in (("start", began), ("finish", began + 30 * MINUTE + number * 5000)):
            plant.tell("/api/progress/lathe", {"order_id": name, "action": action, "at": at})
    [finding] = (each for each in plant.answer("/api/drift")["findings"] if each["stage"] == "turning")
    evidence = plant.answer(f"/api/drift/{finding['id']}", shown_as="/api/drift/{finding_id}")
    assert len(evidence["points"]) == 12 and finding["observed"] == pytest.approx(3, abs=0.1)
    assert f"{finding['id']}  per_unit from 2 to 3" in plant.run("drift").stdout
    assert "slow-11" in plant.run("drift", finding["id"]).stdout
    assert "pin, step 2 (turning): per_unit from 2 to 3" in plant.run("drift", "--accept", finding["id"]).stdout
    assert plant.service.floor.shop.product["pin"].route[1].per_unit == finding["changes"][0]["new"]
    assert plant.post("/api/drift/accept", {"findings": [finding]}).status == 422

    samples = b"product,stage,time\n" + b"pin,turning,1.6\n" * 5
    route = "/api/timestudy?name=watch.csv&rating=125%25&time_unit=min"
    study = plant.post(route, samples).fetch_json
    assert (study["changes"][0]["new"], study["written"]) == (2, False)
    assert plant.post(f"{route}&write=true&version=old", samples).status == 422
    assert plant.post(f"{route}&write=true&version={study['version']}", samples).fetch_json["written"]
    assert plant.service.floor.shop.product["pin"].route[1].per_unit == 2
    assert "watch.csv" in plant.post(route, samples + b"pin,turning,soon\n").fetch_json["error"]


def test_a_promise_over_mqtt_repeats_its_id(plant):
    def ask(payload):
        before = len(terminal.all("answer/promise"))
        terminal._client.publish(f"{PREFIX}/ask/promise", payload, qos=1)
        [reply] = eventually(lambda: terminal.all("answer/promise")[before:])
        Draft202012Validator(build_schema("promise-answer")).validate(reply)
        return reply["question_id"], reply["error"] or reply["answer"]["product"]

    terminal, events = plant.terminal, stored(plant)
    assert ask(json.dumps(PIN | {"question_id": "q"})) == ("q", "pin")
    assert ask('{"question_id": 7, "product": "pin"}') == ("7", "quantity: required, but missing")
    assert ask('{"question_id": {}}')[1].startswith("question_id: should be")
    assert ask(b"\xff") == (None, "payload: not UTF-8 at byte 1")
    assert (stored(plant), terminal.all("ack")) == (events, [])


def test_the_commands_print_for_a_planner_and_as_json(plant):
    plant.place("[red]\x1b", 50, due_in=HOUR)
    assert re.search(r"\[red\]\\x1b +0% .* at risk", plant.run("risk").stdout)
    assert "late." in plant.run("why").stdout and "work at turning" in plant.run("why", "[red]\x1b").stdout
    assert json.loads(plant.run("promise", "pin", "5", "--json").stdout)["quantity"] == 5
    assert re.search(r"Promise +\d{4}-", plant.run("promise", "pin", "5", "--due", "2099-01-01").stdout)
    assert "turning" in plant.run("master", "--export", "weeks.csv").stdout
    assert "pin" in (plant.shop_file.parent / "weeks.csv").read_text()
    changes = "--down", "saw-2", "--rush", "pin,3", "--overtime", "2099-01-01T06:00,2099-01-01T09:00,lathe"
    assert "join the plan" in plant.run("what-if", *changes).stdout and not plant.service.floor.calendar_exceptions
    assert plant.run("what-if", *changes, "--apply").returncode == 0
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
            (["risk", "--url", plant.url, "--key", VIEWER, "--shop", "other.toml"], "runs the shop 'line'"),
            (["risk", "--orders", "orders.csv"], "--shop"),
            (["what-if"], "name a change"),
            (["what-if", "--order", "pin"], "--order: expected PRODUCT,QUANTITY"),
            (["what-if", "--url", plant.url, "--key", VIEWER, "--down", "saw-9"], "--down 'saw-9': machine: unknown"),
            (["what-if", "--url", plant.url, "--key", VIEWER, "--down", "lathe", "--apply"], "planner's access key"),
        ):
            done = run_in_process(plant.shop_file.parent, *arguments)
            assert (done.returncode, done.stdout) == (2, "") and cause in done.stderr, done.stderr


def test_risk_is_told_with_one_alarm_and_cleared_also_across_a_restart(plant):
    terminal, address = plant.terminal, plant.url.replace("http", "ws")
    with open_socket(f"{address}/live?channel=risk", additional_headers={"authorization": f"Bearer {VIEWER}"}) as page:
        plant.place("safe", due_in=100 * HOUR)
        plant.place("doomed/1", due_in=MINUTE)
        risk = plant.risk()
        newest = plant.service.foresight.bulletin.number
        eventually(lambda: json.loads(page.recv(WAIT_LIMIT_S)).get("data", {}).get("report", 0) >= newest)
    assert [(each["chance"], each["risky"]) for each in risk.values()] == [(1, False), (0, True)]
    Draft202012Validator(build_schema("risk")).validate(terminal.latest("risk/doomed%2F1", risky=True))
    terminal.latest("risk/safe", risky=False)

    plant.stop()
    terminal._client.publish(f"{PREFIX}/risk/gone", "{}", qos=1, retain=True)
    terminal._client.publish(f"{PREFIX}/risk/safe", b"", qos=1, retain=True)
    terminal._client.publish(f"{PREFIX}/ask/promise", json.dumps(PIN), qos=1, retain=True).wait_for_publish()
    assert plant.start().risk()["doomed/1"]["risky"]
    terminal.cleared("risk/gone")
    terminal.latest("risk/safe", risky=False)
    plant.tell("/api/orders", {"order_id": "safe", "action": "cancel"})
    terminal.cleared("risk/safe")
    assert len([each for each in alarms(terminal, "at_risk") if "doomed/1" in each]) == 1
    assert terminal.all("answer/promise") == []

    plant.broker.stop()
    plant.broker.start()
    plant.terminal.close()
    plant.terminal = terminal = plant.listen()
    terminal.latest("risk/doomed%2F1", risky=True)
    plant.shop_file.write_text(TEXT + "[foresight]\nrisk = false\n")
    plant.service.reload().result()
    terminal.cleared("risk/doomed%2F1")
    assert plant.get("/api/risk").status == 404
    plant.shop_file.write_text(TEXT)
    plant.service.reload().result()
    terminal.latest("risk/doomed%2F1", risky=True)


def test_a_worker_has_nothing_of_the_daemons_and_is_replaced_with_an_alarm(plant):
    plant.risk()
    [worker] = workers("studying")
    assert worker.net_connections("inet") == [] and worker.nice() > psutil.Process().nice()
    assert not [each for each in worker.open_files() if each.path.endswith("lock")]
    assert not [each for each in worker.memory_maps() if "llvmlite" in each.path]
    os.kill(worker.pid, signal.SIGKILL)
    assert "is replaced" in eventually(lambda: alarms(plant.terminal, "foresight"))[0]
    plant.place("after")
    assert "after" in plant.risk()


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
    page, commands = (DOCS / "foresight.md").read_text(), typer.main.get_command(app).commands
    for name in ("risk", "promise", "what-if", "why", "master", "drift"):
        flags = {flag for each in commands[name].params for flag in each.opts if flag.startswith("--")}
        assert flags <= set(re.findall(r"`(--[\w-]+)", page))
    for line in re.findall(r"(?m)^flowdispatch (.*)", "".join(doc_examples("foresight.md", "sh"))):
        name, *arguments = shlex.split(line)
        commands[name].make_context(name, arguments)
    routes = {re.match(r"/api/[\w/-]*", path)[0] for path in daemon.api["paths"] if path.startswith("/api/")}
    assert [route for route in routes if route not in page + (DOCS / "http.md").read_text()] == []
