"""Runs the daemon as a child process and collects its log, for tests and benchmarks."""

import json
import os
import subprocess
import sys
import threading
import tomllib

from tests.support.line_shop import SHOP
from tests.support.waiting import WAIT_LIMIT_S, eventually


class DaemonProcess:
    """`flowdispatch run` in a process of its own, with the shop file `text` and the state in `folder`.

    It never listens on a default port. Its pages are on a free one unless `arguments` say otherwise, and with no
    `broker` the shop file must put the embedded broker on a free one. `lines` holds its log so far.
    `python` is the interpreter of the installation to run.
    """

    def __init__(self, folder, broker, text=SHOP, arguments=(), python=sys.executable, **environment):
        assert broker or tomllib.loads(text)["mqtt"]["embedded_port"] == 0
        shop_file = folder / "shop.toml"
        shop_file.write_text(text, encoding="utf-8")
        command = [python, "-m", "flowdispatch", "run", shop_file, "--state", folder / "state"]
        if broker:
            command += ["--broker", broker]
        command += arguments
        if "--http" not in arguments:
            command += ["--http", "127.0.0.1:0"]
        self.process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=os.environ | environment)
        self.lines = []
        self._reader = threading.Thread(target=self._read_log, daemon=True)
        self._reader.start()

    def _read_log(self):
        with self.process.stderr as stream:
            for line in stream:
                self.lines.append(line)

    @property
    def log(self):
        """The log so far, as one text."""
        return "".join(self.lines)

    def wait_for_log(self, text):
        """Wait for a log line that contains `text`, and return the first such record."""
        matching_lines = eventually(lambda: [line for line in self.lines if text in line], lambda: self.log)
        return json.loads(matching_lines[0])

    def wait(self):
        """Wait until the process has ended and its log is complete, and return its exit code."""
        code = self.process.wait(WAIT_LIMIT_S)
        self._reader.join()
        return code

    def kill(self):
        """Send SIGKILL, and wait for the end."""
        self.process.kill()
        self.wait()
