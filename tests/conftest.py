"""Fixtures and settings for all tests: real brokers, daemons and a browser, compiled kernels, and `--no-skips`."""

import gc
import shutil
import signal
import sys

import pytest
import structlog
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

from tests.support.daemon_process import DaemonProcess
from tests.support.floor_client import FloorClient
from tests.support.mosquitto import Mosquitto
from tests.support.waiting import WAIT_LIMIT_S

settings.register_profile(
    "repeatable", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("repeatable")
# Hypothesis also draws the literals of our modules that are imported so far, and has no setting against it.
# A test's examples would then depend on the tests that its worker has run before.
assert callable(providers._get_local_constants)
providers._get_local_constants = providers.Constants
# By default, a daemon in this process would log into the standard output of whatever command a test is running.
structlog.configure(logger_factory=structlog.PrintLoggerFactory(sys.stderr))
# A shell's background job ignores Ctrl-C, and would pass that on to the processes that tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)
# As in the daemon. With the default, the collector would walk numba's and pytest's objects again and again.
gc.set_threshold(50_000)

# This list replaces Playwright's own, so it must name all that the tests need to be off.
UNWANTED_BROWSER_FEATURES = (
    # The address bar's hidden pages cost about a second of processor time for each browser context.
    "WebUIOmniboxPopup",
    "WebUIOmniboxAimPopup",
    # These would contact other hosts.
    "AimEnabled",
    "LensOverlay",
    "MediaRouter",
    "NetworkTimeServiceQuerying",
    "OptimizationHints",
    "PreconnectToSearch",
    # These change how pages load and close.
    "AvoidUnnecessaryBeforeUnloadCheckSync",
    "DestroyProfileOnBrowserClose",
    "HttpsFirstBalancedModeAutoEnable",
    "HttpsUpgrades",
    "PaintHolding",
)


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="count a skipped test as a failure")


def _fail_if_skipped(report, config):
    """Turn the report of a skipped test into a failure if `--no-skips` is given."""
    if report.skipped and not hasattr(report, "wasxfail") and config.getoption("--no-skips"):
        report.outcome = "failed"
        report.longrepr = f"--no-skips is given, but: {report.longrepr[2]}"
    return report


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport(item):
    return _fail_if_skipped((yield), item.config)


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_make_collect_report(collector):
    return _fail_if_skipped((yield), collector.config)


@pytest.fixture(scope="session")
def kernels():
    """Compile the kernels once, so that the processes which tests start find them cached."""
    from flowdispatch.analysis.quote import warm_up

    warm_up()


@pytest.fixture
def start_mosquitto(tmp_path):
    """Return a function that starts a Mosquitto on a free loopback port, with any further configuration lines."""
    if Mosquitto.program() is None:
        pytest.skip("Mosquitto is not installed (apt-get install mosquitto)")
    brokers = []

    def start(*lines):
        brokers.append(Mosquitto(tmp_path, *lines))
        return brokers[-1].start()

    yield start
    for broker in brokers:
        broker.stop()


@pytest.fixture
def mosquitto(start_mosquitto):
    """A running Mosquitto that is open to all on loopback: `.port`, `.url`, `.stop()`, `.start()`."""
    return start_mosquitto()


@pytest.fixture
def start_daemon(tmp_path, kernels):
    """Return a function that starts `flowdispatch run`. All daemons of one test share their state."""
    daemons = []

    def start(*arguments, **options):
        daemons.append(DaemonProcess(tmp_path, *arguments, **options))
        return daemons[-1]

    yield start
    for daemon in daemons:
        daemon.kill()


@pytest.fixture
def connect():
    """Return a function that connects a `FloorClient`."""
    clients = []

    def start(*arguments, **options):
        clients.append(FloorClient(*arguments, **options))
        return clients[-1]

    yield start
    for client in clients:
        client.close()


@pytest.fixture
def start_site(tmp_path, kernels):
    """Return a function that starts a daemon with pages in this process: see `WebDaemon`."""
    from tests.support.web import WebDaemon

    sites = []

    def start(*arguments, **options):
        sites.append(WebDaemon(tmp_path, *arguments, **options))
        return sites[-1].start()

    yield start
    for site in sites:
        site.stop()


@pytest.fixture(scope="session")
def browser():
    """One headless Chromium for all tests."""
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("Chromium is not installed (apt-get install chromium)")
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=WAIT_LIMIT_S * 1000)
    with sync_playwright() as playwright:
        flags = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
        flags.append("--disable-features=" + ",".join(UNWANTED_BROWSER_FEATURES))
        yield playwright.chromium.launch(executable_path=program, args=flags)


@pytest.fixture
def open_page(browser):
    """Return a function that opens a page in a new browser context, or in that of the page `beside`.

    A script error, a dialog or a breach of the content security policy fails the test.
    """
    contexts = []
    faults = []

    def record_policy_breach(line):
        if "Content Security Policy" in line.text:
            faults.append(line.text)

    def record_dialog(dialog):
        faults.append(f"a dialog said {dialog.message}")
        dialog.dismiss()

    def start(url, beside=None, width=1280, height=800, **options):
        if beside is None:
            contexts.append(browser.new_context(viewport={"width": width, "height": height}, **options))
            contexts[-1].set_default_timeout(WAIT_LIMIT_S * 1000)
        page = (beside.context if beside else contexts[-1]).new_page()
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("console", record_policy_breach)
        page.on("dialog", record_dialog)
        page.goto(url)
        return page

    yield start
    for context in contexts:
        context.close()
    assert faults == []
