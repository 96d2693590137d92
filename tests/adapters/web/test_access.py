"""Tests access control: roles, keys, origins and limits. Every server in these tests listens on 127.0.0.1."""

import shutil
import ssl
import subprocess
import tomllib

import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from flowdispatch.adapters.web.config import WebConfig
from flowdispatch.adapters.web.limits import MAX_UPLOAD_BYTES, MAX_WRONG_KEYS_PER_MINUTE
from flowdispatch.shop.errors import InputError
from flowdispatch.shop.settings.sections import HttpOptions
from tests.support.command import run_in_process
from tests.support.line_shop import SHOP, order
from tests.support.waiting import WAIT_LIMIT_S
from tests.support.web import QUICK_SOLVER, WebDaemon, http_request

PLANNER_KEY = "planner-secret-1"
VIEWER_KEY = "viewer-secret-2"
SAW_KEY = "saw-secret-three"
KEYS = f'planner = "{PLANNER_KEY}"\nviewer = ["{VIEWER_KEY}"]\n[terminals]\nsaw-1 = "{SAW_KEY}"\n'
SHOP_WITH_KEYS = SHOP + QUICK_SOLVER + '[http]\nkeys_file = "keys.toml"\n'
JSON_HEADERS = {"content-type": "application/json"}


@pytest.fixture(scope="module")
def open_daemon(tmp_path_factory, kernels):
    """A daemon without access keys."""
    daemon = WebDaemon(tmp_path_factory.mktemp("open")).start()
    yield daemon
    daemon.stop()


@pytest.fixture
def secured_daemon(tmp_path, start_site):
    """A daemon with keys for a planner, a viewer and the terminal of saw-1."""
    (tmp_path / "keys.toml").write_text(KEYS)
    return start_site(SHOP_WITH_KEYS)


def connect_live(open_daemon, **options):
    """Open the live channel of the lathe's terminal."""
    return connect(open_daemon.url.replace("http", "ws") + "/live?channel=terminal&key=lathe", proxy=None, **options)


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"origin": "https://other.example"}, 403),
        ({"origin": "http://127.0.0.1:1"}, 403),
        ({"origin": "null"}, 403),
        ({"sec-fetch-site": "cross-site"}, 403),
        ({"sec-fetch-site": "same-site", "sec-fetch-dest": "document"}, 403),
        ({"host": "other.example", "origin": "http://other.example", "sec-fetch-site": "same-origin"}, 403),
        ({"host": "127.0.0.1.other.example"}, 403),
        ({"content-type": "text/plain"}, 415),
    ],
)
def test_another_web_site_cannot_make_a_browser_act(open_daemon, headers, status):
    assert open_daemon.post("/api/orders", order("FOREIGN"), headers=headers).status == status
    assert "FOREIGN" not in open_daemon.service.floor.orders


def test_another_web_site_may_link_to_a_page_but_not_frame_it_read_it_or_listen(open_daemon):
    link = {"sec-fetch-site": "cross-site", "sec-fetch-dest": "document"}
    page = open_daemon.get("/terminal/lathe", headers=link)
    assert page.status == 200 and "frame-ancestors 'none'" in page.headers["content-security-policy"]
    assert open_daemon.get("/terminal/lathe", headers=link | {"sec-fetch-dest": "iframe"}).status == 403
    assert open_daemon.get("/api/plan", headers=link).status == 403
    assert open_daemon.get("/api/plan", headers={"host": "other.example"}).status == 403
    with pytest.raises(InvalidStatus, match="403"), connect_live(open_daemon, origin="https://other.example"):
        pass
    with connect_live(open_daemon, origin=open_daemon.url) as own:
        assert "now" in own.recv(WAIT_LIMIT_S)


def test_a_body_over_the_limit_is_refused(open_daemon):
    assert open_daemon.post("/api/orders", order("A" * 70_000)).status == 413
    assert (
        open_daemon.post(
            "/api/orders", None, headers=JSON_HEADERS | {"content-length": str(MAX_UPLOAD_BYTES + 1)}
        ).status
        == 413
    )
    assert open_daemon.post("/api/orders", iter([b" " * 40_000] * 2), headers=JSON_HEADERS).status == 413


def test_a_client_over_the_rate_limit_is_told_to_wait(start_site):
    open_daemon = start_site(SHOP + QUICK_SOLVER + "[http]\nrequests_per_second = 0.01\n")
    first = open_daemon.get("/api/plan")
    second = open_daemon.get("/api/plan")
    assert (first.status, second.status) == (200, 429) and 0 < int(second.headers["retry-after"]) <= 100


def test_each_role_can_do_its_own_part_and_no_more(secured_daemon):
    def statuses(key):
        posts = [("/api/orders", order("A")), *((f"/api/machine/saw-{n}", {"state": "up"}) for n in (1, 2))]
        return [
            secured_daemon.get("/api/plan", key=key).status,
            *(secured_daemon.post(*post, key=key).status for post in posts),
        ]

    assert statuses(None) == statuses("not-a-known-key") == [401, 401, 401, 401]
    assert statuses(VIEWER_KEY) == [200, 403, 403, 403]
    assert statuses(SAW_KEY) == [200, 403, 200, 403]
    assert statuses(PLANNER_KEY) == [200, 200, 200, 200]
    assert secured_daemon.post("/api/machine/saw-1", {"state": "down", "machine": "saw-2"}, key=SAW_KEY).status == 422
    assert not secured_daemon.service.floor.machines["saw-2"].down
    assert secured_daemon.get("/healthz").status == 200
    with connect_live(secured_daemon) as anonymous, pytest.raises(ConnectionClosed, match="4401"):
        anonymous.recv(WAIT_LIMIT_S)

    # A terminal may use no route that changes something, apart from those of its own machine.
    open_to_all = {"/api/session", "/api/promise", "/api/what-if"}
    for path, methods in secured_daemon.get("/openapi.json", key=VIEWER_KEY).json["paths"].items():
        if path in open_to_all:
            continue
        filled_path = path.replace("{", "").replace("}", "")
        for method in methods.keys() - {"get"}:
            assert http_request(secured_daemon.url, method.upper(), filled_path, {}, key=SAW_KEY).status == 403

    guesses = [secured_daemon.get("/api/plan", key=f"guess-{n}").status for n in range(MAX_WRONG_KEYS_PER_MINUTE + 5)]
    # One more guess is allowed every few seconds, and that moment may fall among the last five.
    assert guesses[0] == 401
    assert guesses[-5:].count(429) >= 4


def test_a_sign_in_outlives_a_restart_and_ends_with_its_key(secured_daemon, tmp_path):
    cookie = secured_daemon.get("/api/session", key=SAW_KEY).headers["set-cookie"]
    assert "HttpOnly" in cookie and SAW_KEY not in cookie
    for keys, status in (KEYS, 200), (KEYS.replace(SAW_KEY, "another-long-key"), 401):
        secured_daemon.stop()
        (tmp_path / "keys.toml").write_text(keys)
        assert secured_daemon.start().get("/api/plan", headers={"cookie": cookie.partition(";")[0]}).status == status


@pytest.mark.parametrize("address", ["0.0.0.0:8080", "[::]:8080", "192.0.2.1:8080", "plant.example:8080"])
def test_any_address_but_loopback_needs_credentials(address):
    with pytest.raises(InputError, match=r"^--http: .* needs credentials"):
        WebConfig.from_options(address, HttpOptions(), [], {})
    assert WebConfig.from_options(address, HttpOptions(), [], {"FLOWDISPATCH_PLANNER_KEY": PLANNER_KEY}).keys


@pytest.mark.parametrize("address", ["8080", "localhost", "localhost:99999", "http://localhost:80", ":80", "[::1:80"])
def test_a_bad_address_is_explained(address):
    with pytest.raises(InputError, match=r"^--http: expected HOST:PORT"):
        WebConfig.from_options(address, HttpOptions(), [], {})


def test_the_pages_can_be_switched_off():
    assert WebConfig.from_options("off", HttpOptions(), [], {}) is None
    assert WebConfig.from_options(None, HttpOptions(listen="off"), [], {}) is None


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "there is no key in it"),
        ("planner = secret-unquoted", "line 1: not valid TOML"),
        ('planner = "secret"', "planner: a key is text of 12 to 200"),
        (f'{PLANNER_KEY} = "planner"', "expected only planner, viewer, .planners. and"),
        (f'[terminals]\n{SAW_KEY} = "saw-1"', "entry 1 under .* names no machine"),
        (f'planner = "{PLANNER_KEY}"\nviewer = "{PLANNER_KEY}"', "viewer: the planner has the same key"),
    ],
)
def test_a_bad_keys_file_is_explained_without_its_secrets(tmp_path, text, cause):
    (tmp_path / "keys.toml").write_text(text)
    with pytest.raises(InputError, match=cause) as refusal:
        WebConfig.from_options(None, HttpOptions(keys_file=str(tmp_path / "keys.toml")), ["saw-1"], {})
    assert "secret" not in str(refusal.value).replace(str(tmp_path), "")


def test_generated_keys_work_over_tls_and_stay_out_of_the_log(tmp_path, start_daemon, mosquitto):
    if shutil.which("openssl") is None:
        pytest.skip("openssl is not installed")
    request = (
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=plant -keyout tls.key -out tls.pem"
    )
    command = ["openssl", *request.split(), "-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    text = SHOP_WITH_KEYS + 'cert_file = "tls.pem"\nkey_file = "tls.key"\n'
    (tmp_path / "shop.toml").write_text(text)
    assert [run_in_process(tmp_path, "keys", "shop.toml").returncode for _ in range(2)] == [0, 2]
    assert (tmp_path / "keys.toml").stat().st_mode & 0o077 == 0
    key = tomllib.loads((tmp_path / "keys.toml").read_text())["terminals"]["lathe"]

    arguments = ["--http", "127.0.0.1:0", "--log-level", "debug"]
    daemon = start_daemon(mosquitto.url, text, arguments, FLOWDISPATCH_PLANNER_KEY=PLANNER_KEY)
    url = daemon.wait_for_log("serving the board")["url"]
    tls = ssl.create_default_context(cafile=tmp_path / "tls.pem")
    answers = [http_request(url, "GET", "/api/session", key=each, tls=tls) for each in (key, PLANNER_KEY, key + "x")]
    assert [each.json.get("role") for each in answers] == ["terminal", "planner", None]
    assert url.startswith("https://") and "Secure" in answers[0].headers["set-cookie"]
    asked = run_in_process(
        tmp_path, "promise", "pin", "1", "--shop", "shop.toml", "--url", url.removeprefix("https://")
    )
    assert "can be ready by" in asked.stdout, asked.stderr
    assert "certificate is not trusted" in run_in_process(tmp_path, "risk", "--url", url, "--key", key).stderr
    daemon.wait_for_log("a wrong access key")
    assert key not in daemon.log and PLANNER_KEY not in daemon.log
