"""TODO: say what this module is for."""

import json
import os
import subprocess
import sys
import threading
import tomllib

from tests.support.line_shop import SHOP
from tests.support.waiting import WAIT_LIMIT_S, eventually


class DaemonProcess:
    """`flowdispatch run` in a process of its own, with its shop file and state in `folder`.

    It never listens on a default port. Its pages are on a free one unless `arguments` say otherwise, and with no
    `broker` the shop file must put the embedded broker on a free one.
    """

    def __init__(self, folder, broker, text=SHOP, arguments=(), **environment):
        assert broker or tomllib.loads(text)["mqtt"]["embedded_port"] == 0
        if "--http" not in arguments:
            arguments = [*arguments, "--http", "127.0.0.1:0"]
        (folder / "shop.toml").write_text(text, encoding="utf-8")
        command = [sys.executable, "-m", "flowdispatch", "run", folder / "shop.toml", "--state", folder / "state"]
        command += [*(["--broker", broker] if broker else []), *arguments]
        self.process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=os.environ | environment)
        self.lines = []
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self):
        with self.process.stderr as stream:
            for line in stream:
                self.lines.append(line)

    @property
    def log(self):
        return "".join(self.lines)

    def says(self, text):
        """The first log record that holds `text`."""
        return json.loads(eventually(lambda: [line for line in self.lines if text in line], lambda: self.log)[0])

    def wait(self):
        code = self.process.wait(WAIT_LIMIT_S)
        self._reader.join()
        return code

    def kill(self):
        self.process.kill()
        self.wait()
