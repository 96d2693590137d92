"""Runs the command line for tests, either as a real process or, which is faster, inside the test's own process."""

import io
import os
import re
import signal
import subprocess
import sys
import threading
from contextlib import chdir, contextmanager, redirect_stderr, redirect_stdout

import pytest

from flowdispatch.cli.main import main

PROGRAM = [sys.executable, "-m", "flowdispatch"]
PROCESS_TIMEOUT_S = 120


def run_in_subprocess(folder, *arguments, **environment):
    """Run a command as a real process in `folder`, and check that it prints no traceback."""
    done = subprocess.run(
        [*PROGRAM, *arguments],
        cwd=folder,
        env=os.environ | environment,
        capture_output=True,
        encoding="utf-8",
        timeout=PROCESS_TIMEOUT_S,
    )
    assert "Traceback" not in done.stderr
    return done


@contextmanager
def running_process(command, **options):
    """Start a process with piped output, and kill it at the end. A timeout kills it too, which ends any read."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8", **options}
    with subprocess.Popen(command, **options) as process:
        watchdog = threading.Timer(PROCESS_TIMEOUT_S, process.kill)
        watchdog.start()
        try:
            yield process
        finally:
            watchdog.cancel()
            process.kill()


def read_until(process, pattern):
    """Read the process's output until a line matches, and return the match."""
    for line in process.stdout:
        match = re.search(pattern, line)
        if match:
            return match
    pytest.fail(f"the process ended without printing {pattern!r}: {process.stderr.read()}")


def run_in_process(folder, *arguments, **environment):
    """Run a command in this process, with `folder` as the working directory. Return a `CompletedProcess`."""
    stdout = io.StringIO()
    stderr = io.StringIO()
    sigint_handler = signal.getsignal(signal.SIGINT)
    with pytest.MonkeyPatch.context() as patch, chdir(folder), redirect_stdout(stdout), redirect_stderr(stderr):
        patch.setattr(sys, "argv", ["flowdispatch", *map(str, arguments)])
        patch.delenv("FORCE_COLOR", raising=False)
        for name, value in ({"COLUMNS": "80"} | environment).items():
            patch.setenv(name, value)
        try:
            with pytest.raises(SystemExit) as exit_info:
                main()
        finally:
            signal.signal(signal.SIGINT, sigint_handler)
    return subprocess.CompletedProcess(arguments, exit_info.value.code, stdout.getvalue(), stderr.getvalue())
