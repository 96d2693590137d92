"""What goes on beside the samples of reaction.py: readings of memory, and questions through HTTP."""

import json
import random
import threading
import time
from collections import defaultdict
from contextlib import closing, suppress
from http.client import HTTPConnection
from itertools import cycle
from urllib.parse import urlsplit

import psutil


class Beside:
    """Calls each of `rounds` again and again on a thread of its own, with its pause between, while it is open."""

    def __init__(self, *rounds):
        self._ended, self._faults = threading.Event(), []
        self._threads = [threading.Thread(target=self._repeat, args=each, daemon=True) for each in rounds]

    def __enter__(self):
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_):
        self._ended.set()
        for thread in self._threads:
            thread.join()
        if self._faults:
            raise self._faults[0]

    def _repeat(self, work, pause):
        try:
            while not self._ended.wait(pause):
                work()
        except Exception as error:  # noqa: BLE001 - it is raised on the main thread
            self._faults.append(error)


class Memory(Beside):
    def __init__(self, pid):
        super().__init__((self._read, 0.5))
        self._daemon, self._peak = psutil.Process(pid), []

    def _read(self):
        with suppress(psutil.NoSuchProcess):
            sizes = [each.memory_full_info().pss / 1e6 for each in [self._daemon, *self._daemon.children()]]
            self._peak = max(self._peak, sizes, key=sum)

    def __str__(self):
        self._read()
        parts = f" ({' + '.join(f'{size:.0f}' for size in self._peak)})" if len(self._peak) > 1 else ""
        return f"{sum(self._peak):.0f} MB{parts}"


class Questions(Beside):
    """Far more than any office would ask: a promise half a second after the last, another question after two."""

    def __init__(self, url, products):
        super().__init__((self._next_promise, 0.5), (self._next_other, 2))
        self._address, self._products, self._draw = urlsplit(url).netloc, products, random.Random(2)
        self._times = defaultdict(list)
        down = {"changes": [{"machine": {"machine": "m3-0", "state": "down"}}]}
        self._others = cycle([("what-if", down), ("why", None), ("master", None), ("drift", None)])

    def _ask(self, route, question=None):
        """Milliseconds until the answer is here."""
        began = time.perf_counter()
        with closing(HTTPConnection(self._address, timeout=180)) as link:
            body, headers = question and json.dumps(question), {"content-type": "application/json"}
            link.request("POST" if question else "GET", f"/api/{route}", body, headers)
            answer = link.getresponse()
            data = answer.read()
        if answer.status != 200:
            raise RuntimeError(f"{route}: {answer.status} {data.decode()}")
        return 1000 * (time.perf_counter() - began)

    def promise(self):
        """With a date that the customer asks for. If that is too early, a second search works out its cost."""
        product, due = f"p{self._draw.randrange(self._products)}", time.time() + 86_400 * self._draw.uniform(2, 9)
        return self._ask("promise", {"product": product, "quantity": self._draw.randint(10, 200), "due": due * 1000})

    def _next_promise(self):
        self._times["promise"].append(self.promise())

    def _next_other(self):
        route, question = next(self._others)
        self._times[route].append(self._ask(route, question))
        if route == "drift":
            self._times["risk of the plan in force"].append(self._ask("risk?wait=60"))

    def results(self):
        self.__exit__()
        return self._times
