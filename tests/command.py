"""The command line as a real process."""

import os
import subprocess
import sys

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
