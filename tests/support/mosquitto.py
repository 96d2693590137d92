"""A private Mosquitto on a free loopback port, for tests and benchmarks."""

import getpass
import os
import shutil
import subprocess
import time

from tests.support.ports import ReservedPort

START_TIMEOUT_S = 20


class Mosquitto:
    """A Mosquitto process that can be stopped and started again on the same `port`.

    `config_lines` are added to its configuration. It accepts anonymous clients unless they name a `password_file`.
    """

    @staticmethod
    def program():
        """Return the path of the Mosquitto program, or None if it is not installed."""
        search_path = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin"])
        return shutil.which("mosquitto", path=search_path)

    def __init__(self, folder, *config_lines):
        self._reserved_port = ReservedPort()
        self.port = self._reserved_port.number
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._config = folder / f"mosquitto-{self.port}.conf"
        self._log = folder / f"mosquitto-{self.port}.log"
        self._process = None
        # Started by root, Mosquitto would change to a user that cannot read the folder.
        user = [f"user {getpass.getuser()}"] if os.geteuid() == 0 else []
        anonymous = not any(line.startswith("password_file") for line in config_lines)
        base_lines = [*user, f"allow_anonymous {str(anonymous).lower()}", f"listener {self.port} 127.0.0.1"]
        self._config.write_text("\n".join([*base_lines, *config_lines, ""]))

    @property
    def log(self):
        """What the broker has logged since it last started."""
        return self._log.read_text()

    def start(self):
        """Start the broker, wait until it listens, and return this object."""
        with self._log.open("w") as log:
            self._process = subprocess.Popen([self.program(), "-c", self._config], stdout=log, stderr=log)
        deadline = time.monotonic() + START_TIMEOUT_S
        while " running" not in self.log:
            if self._process.poll() is not None or time.monotonic() > deadline:
                self.stop()
                raise RuntimeError(f"Mosquitto did not start: {self.log}")
            time.sleep(0.01)
        return self

    def stop(self):
        if self._process:
            self._process.terminate()
            self._process.wait()
