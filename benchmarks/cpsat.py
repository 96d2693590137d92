"""PyJobShop with CP-SAT, in a process of its own, which is ended if it takes too much time or memory.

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


class NoPlan(Exception):
    pass


def solve(instance, limits, *, workers, patience, gigabytes):
    """For each limit: the rows of a schedule, or a text that says why there is none; and the seconds it took.

    `patience` is the seconds allowed for building the model, and for running past each limit.
    """
    question = {**vars(instance), "limits": limits, "workers": workers}
    answers, lines = [], SimpleQueue()
    with subprocess.Popen([sys.executable, __file__], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as child:
        reader = threading.Thread(target=_forward, args=(child.stdout, lines))
        reader.start()
        try:
            with child.stdin:
                child.stdin.write(json.dumps(question).encode())
            _next(child, lines, patience, gigabytes, f"model not built in {patience:g} s")
            for limit in limits:
                rows, seconds = _next(child, lines, limit + patience, gigabytes, f"{patience:g} s past its limit")
                answers.append((rows or "none found", seconds))
        except NoPlan as reason:
            answers += [(str(reason), None)] * (len(limits) - len(answers))
        finally:
            child.kill()
            reader.join()
    return answers


def _forward(stream, lines):
    for line in stream:
        lines.put(line)
    lines.put(None)


def _next(child, lines, seconds, gigabytes, too_slow):
    import psutil

    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        with suppress(Empty):
            if (line := lines.get(timeout=0.1)) is None:
                raise RuntimeError(f"PyJobShop ended with status {child.wait()}")
            return json.loads(line)
        if psutil.Process(child.pid).memory_info().rss > gigabytes * 1e9:
            raise NoPlan(f"over {gigabytes:g} GB")
    raise NoPlan(too_slow)


def _model(times, machines, due, permutation, changeovers):
    """The model, and the job, stage and machine of each of its modes."""
    from pyjobshop import Model
    from pyjobshop.solvers.ortools import CPModel

    model, modes, routes = Model(), [], []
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
    for earlier, later in pairwise(stages) if permutation else ():
        model.add_same_sequence(earlier[0], later[0])
    for stage, matrix in enumerate(changeovers or ()):
        for last, job in permutations(range(len(times)), 2):
            model.add_setup_time(stages[stage][0], routes[last][stage], routes[job][stage], matrix[last][job])
    model.set_objective(**{"weight_total_tardiness" if due else "weight_makespan": 1})
    return CPModel(model.data()), modes


def _answer(question):
    model, modes = _model(*(question[key] for key in ("times", "machines", "due", "permutation", "changeovers")))
    print(json.dumps("built"), flush=True)
    for limit in question["limits"]:
        began = time.perf_counter()
        result = model.solve(time_limit=limit, num_workers=question["workers"])
        seconds = time.perf_counter() - began
        print(json.dumps([[(*modes[task.mode], task.start, task.end) for task in result.best.tasks], seconds]))
        sys.stdout.flush()


if __name__ == "__main__":
    _answer(json.load(sys.stdin))
