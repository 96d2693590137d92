"""Runs PyJobShop with CP-SAT in a process of its own, which is ended if it takes too much time or memory.

A permutation model has jobs² x machines variables. It is built once for all limits, and that time is not counted.
"""

import json
import subprocess
import sys
import threading
import time
from contextlib import suppress
from itertools import pairwise, permutations
from queue import Empty, SimpleQueue


class LimitExceeded(Exception):
    """The child process has taken too much time or memory."""


def solve(instance, limits, *, workers, grace_s, max_gb):
    """Return a pair for each time limit: a schedule's rows or the reason why there are none, and the seconds taken.

    `grace_s` is the time allowed for building the model, and for running past each limit.
    """
    request = {**vars(instance), "limits": limits, "workers": workers}
    answers = []
    lines = SimpleQueue()
    with subprocess.Popen([sys.executable, __file__], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as child:
        reader = threading.Thread(target=_forward_lines, args=(child.stdout, lines))
        reader.start()
        try:
            with child.stdin:
                child.stdin.write(json.dumps(request).encode())
            _read_reply(child, lines, grace_s, max_gb, f"model not built in {grace_s:g} s")
            for limit in limits:
                rows, seconds = _read_reply(child, lines, limit + grace_s, max_gb, f"{grace_s:g} s past its limit")
                answers.append((rows or "none found", seconds))
        except LimitExceeded as reason:
            answers += [(str(reason), None)] * (len(limits) - len(answers))
        finally:
            child.kill()
            reader.join()
    return answers


def _forward_lines(stream, lines):
    """Put each line of a stream in a queue, and None at its end."""
    for line in stream:
        lines.put(line)
    lines.put(None)


def _read_reply(child, lines, seconds, max_gb, timeout_reason):
    """Return the child's next reply. Raise LimitExceeded if it takes too much time or memory first."""
    import psutil

    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        with suppress(Empty):
            line = lines.get(timeout=0.1)
            if line is None:
                raise RuntimeError(f"PyJobShop ended with status {child.wait()}")
            return json.loads(line)
        if psutil.Process(child.pid).memory_info().rss > max_gb * 1e9:
            raise LimitExceeded(f"over {max_gb:g} GB")
    raise LimitExceeded(timeout_reason)


def _build_model(times, machines, due, permutation, changeovers):
    """Return the CP-SAT model, and the job, stage and machine of each of its modes."""
    from pyjobshop import Model  # pyright: ignore[reportMissingImports]
    from pyjobshop.solvers.ortools import CPModel  # pyright: ignore[reportMissingImports]

    model = Model()
    modes = []
    routes = []
    stages = [[model.add_machine() for _ in range(count)] for count in machines]
    for number, row in enumerate(times):
        # A due date before the start adds the same to every schedule's tardiness.
        job = model.add_job(due_date=max(0, due[number]) if due else None)
        tasks = [model.add_task(job) for _ in row]
        routes.append(tasks)
        for stage, task in enumerate(tasks):
            for index, machine in enumerate(stages[stage]):
                model.add_mode(task, machine, row[stage])
                modes.append((number, stage, index))
        for earlier, later in pairwise(tasks):
            model.add_end_before_start(earlier, later)
    if permutation:
        for earlier, later in pairwise(stages):
            model.add_same_sequence(earlier[0], later[0])
    for stage, matrix in enumerate(changeovers or ()):
        for last, job in permutations(range(len(times)), 2):
            model.add_setup_time(stages[stage][0], routes[last][stage], routes[job][stage], matrix[last][job])
    model.set_objective(**{"weight_total_tardiness" if due else "weight_makespan": 1})
    return CPModel(model.data()), modes


def _serve_request(request):
    """Run in the child process: build the model, solve it for each limit, and print one JSON line for each step."""
    model, modes = _build_model(*(request[key] for key in ("times", "machines", "due", "permutation", "changeovers")))
    print(json.dumps("built"), flush=True)
    for limit in request["limits"]:
        began = time.perf_counter()
        result = model.solve(time_limit=limit, num_workers=request["workers"])
        seconds = time.perf_counter() - began
        print(json.dumps([[(*modes[task.mode], task.start, task.end) for task in result.best.tasks], seconds]))
        sys.stdout.flush()


if __name__ == "__main__":
    _serve_request(json.load(sys.stdin))
