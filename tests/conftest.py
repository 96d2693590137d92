"""What all tests share: a real broker, compiled kernels, repeatable property tests, and `--no-skips`."""

import shutil
import signal

import pytest
from hypothesis import HealthCheck, settings

from tests.support.daemon_process import DaemonProcess
from tests.support.floor_client import FloorClient
from tests.support.mosquitto import Mosquitto
from tests.support.waiting import WAIT_LIMIT_S

settings.register_profile(
    "repeatable", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("repeatable")
# A shell's background job ignores Ctrl-C, and would pass that on to the processes that tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="count a skipped test as a failure")


def _fail_if_skipped(report, config):
    if report.skipped and not hasattr(report, "wasxfail") and config.getoption("--no-skips"):
        report.outcome, report.longrepr = "failed", f"--no-skips is given, but: {report.longrepr[2]}"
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
    """Starts a Mosquitto on a free loopback port, with any further lines for its configuration."""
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
    """Starts `flowdispatch run`. All daemons of one test share their state."""
    daemons = []

    def start(*arguments, **more):
        daemons.append(DaemonProcess(tmp_path, *arguments, **more))
        return daemons[-1]

    yield start
    for daemon in daemons:
        daemon.kill()


@pytest.fixture
def connect():
    """Connects a client that hears all of the daemon's topics."""
    terminals = []

    def start(*arguments, **more):
        terminals.append(FloorClient(*arguments, **more))
        return terminals[-1]

    yield start
    for terminal in terminals:
        terminal.close()


@pytest.fixture
def start_site(tmp_path, kernels):
    """Starts a daemon with pages in this process: see `pages.Served`."""
    from tests.support.web import WebDaemon

    sites = []

    def start(*arguments, **more):
        sites.append(WebDaemon(tmp_path, *arguments, **more))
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
        quiet = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
        yield playwright.chromium.launch(executable_path=program, args=quiet)


@pytest.fixture
def open_page(browser):
    """Opens a page on a device of its own, or `beside` another. A script error or a policy breach fails the test."""
    devices, faults = [], []

    def start(url, beside=None, width=1280, height=800, **options):
        if beside is None:
            devices.append(browser.new_context(viewport={"width": width, "height": height}, **options))
            devices[-1].set_default_timeout(WAIT_LIMIT_S * 1000)
        page = (beside.context if beside else devices[-1]).new_page()
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("console", lambda line: "Content Security Policy" in line.text and faults.append(line.text))
        page.on("dialog", lambda dialog: (faults.append(f"a dialog said {dialog.message}"), dialog.dismiss()))
        page.goto(url)
        return page

    yield start
    for device in devices:
        device.close()
    assert faults == []
