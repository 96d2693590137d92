"""The command line as a real process, or in this one where that proves as much."""

import io
import os
import signal
import subprocess
import sys
from contextlib import chdir, redirect_stderr, redirect_stdout

import pytest

from flowdispatch.daemon.cli import main

PROGRAM = [sys.executable, "-m", "flowdispatch"]


def flowdispatch(folder, *arguments, **environment):
    done = subprocess.run(
        [*PROGRAM, *arguments],
        cwd=folder,
        env=os.environ | environment,
        capture_output=True,
        encoding="utf-8",
        timeout=120,
    )
    assert "Traceback" not in done.stderr
    return done


def in_process(folder, *arguments, **environment):
    out, err, on_ctrl_c = io.StringIO(), io.StringIO(), signal.getsignal(signal.SIGINT)
    with pytest.MonkeyPatch.context() as patch, chdir(folder), redirect_stdout(out), redirect_stderr(err):
        patch.setattr(sys, "argv", ["flowdispatch", *map(str, arguments)])
        patch.delenv("FORCE_COLOR", raising=False)
        for name, value in ({"COLUMNS": "80"} | environment).items():
            patch.setenv(name, value)
        try:
            with pytest.raises(SystemExit) as ended:
                main()
        finally:
            signal.signal(signal.SIGINT, on_ctrl_c)
    return subprocess.CompletedProcess(arguments, ended.value.code, out.getvalue(), err.getvalue())
