"""Background activity for reaction.py: samples of memory, and queries through HTTP."""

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


class PeriodicTasks:
    """Repeats tasks, each on its own thread, while the context is open. The first error is raised on leaving it.

    A task is a pair of a function and the seconds to pause before each call.
    """

    def __init__(self, *tasks):
        self._stop = threading.Event()
        self._errors = []
        self._threads = [threading.Thread(target=self._repeat, args=task, daemon=True) for task in tasks]

    def __enter__(self):
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        for thread in self._threads:
            thread.join()
        if self._errors:
            raise self._errors[0]

    def _repeat(self, work, pause_s):
        try:
            while not self._stop.wait(pause_s):
                work()
        except Exception as error:  # noqa: BLE001 - it is raised on the main thread
            self._errors.append(error)


class MemorySampler(PeriodicTasks):
    """Samples the proportional set size of a daemon and its workers twice a second."""

    def __init__(self, pid):
        super().__init__((self._sample, 0.5))
        self._daemon = psutil.Process(pid)
        self._peak_mb = []

    def _sample(self):
        with suppress(psutil.NoSuchProcess):
            processes = [self._daemon, *self._daemon.children()]
            sizes_mb = [process.memory_full_info().pss / 1e6 for process in processes]
            self._peak_mb = max(self._peak_mb, sizes_mb, key=sum)

    def describe_peak(self):
        """Take one more sample, and return the highest total so far as text, with each process's part."""
        self._sample()
        total = f"{sum(self._peak_mb):.0f} MB"
        if len(self._peak_mb) <= 1:
            return total
        parts = " + ".join(f"{size:.0f}" for size in self._peak_mb)
        return f"{total} ({parts})"


class QueryLoad(PeriodicTasks):
    """Sends a heavy load of queries: promises with pauses of 0.5 s, and other queries with pauses of 2 s."""

    def __init__(self, url, product_count):
        super().__init__((self._ask_promise, 0.5), (self._ask_other_query, 2))
        self._address = urlsplit(url).netloc
        self._product_count = product_count
        self._rng = random.Random(2)
        self._times_ms = defaultdict(list)
        down = {"changes": [{"machine": {"machine": "m3-0", "state": "down"}}]}
        routes = ["why", "master", "drift", "reports", "reports?by=shift", "reports.xlsx", "reports/orders?q=1"]
        self._other_queries = cycle([("what-if", down), *((route, None) for route in routes)])

    def _time_request(self, route, question=None):
        """Send one request, and return the milliseconds until its answer is complete."""
        began = time.perf_counter()
        with closing(HTTPConnection(self._address, timeout=180)) as connection:
            body = json.dumps(question) if question else None
            headers = {"content-type": "application/json"}
            connection.request("POST" if question else "GET", f"/api/{route}", body, headers)
            answer = connection.getresponse()
            data = answer.read()
        if answer.status != 200:
            raise RuntimeError(f"{route}: {answer.status} {data.decode()}")
        return 1000 * (time.perf_counter() - began)

    def time_promise(self):
        """Ask for a promise on a random order, and return the milliseconds until the answer.

        The order has a wanted date. If that is too early, a second search works out what it would cost.
        """
        product = f"p{self._rng.randrange(self._product_count)}"
        due = time.time() + 86_400 * self._rng.uniform(2, 9)
        return self._time_request(
            "promise", {"product": product, "quantity": self._rng.randint(10, 200), "due": due * 1000}
        )

    def _ask_promise(self):
        self._times_ms["promise"].append(self.time_promise())

    def _ask_other_query(self):
        route, question = next(self._other_queries)
        self._times_ms[route].append(self._time_request(route, question))
        if route == "drift":
            self._times_ms["risk of the plan in force"].append(self._time_request("risk?wait=60"))

    def finish(self):
        """Stop asking, and return the response times in milliseconds by kind of query."""
        self.__exit__()
        return self._times_ms
