"""What all tests share: a real broker, compiled kernels, repeatable property tests, and `--no-skips`."""

import pytest
from hypothesis import HealthCheck, settings
from mosquitto import Mosquitto
from plant import Daemon, Terminal

settings.register_profile(
    "repeatable", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("repeatable")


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
    from flowdispatch.solver.api import warm_up

    warm_up(lambda: None)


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
        daemons.append(Daemon(tmp_path, *arguments, **more))
        return daemons[-1]

    yield start
    for daemon in daemons:
        daemon.kill()


@pytest.fixture
def connect():
    """Connects a client that hears all of the daemon's topics."""
    terminals = []

    def start(*arguments, **more):
        terminals.append(Terminal(*arguments, **more))
        return terminals[-1]

    yield start
    for terminal in terminals:
        terminal.close()
