"""Checks a schedule and computes its value from the raw instance alone.

It shares no code with the solver or the simulation.
"""

from collections import defaultdict
from itertools import pairwise, product
from typing import NamedTuple


class InvalidSchedule(Exception):
    """A schedule breaks a rule of its instance."""


class Row(NamedTuple):
    """One operation in the instance's own terms. `machine` is the number within the stage."""

    job: int
    stage: int
    machine: int
    start: float
    end: float


def schedule_value(instance, rows):
    """Return the makespan or the total tardiness of a schedule, or raise InvalidSchedule.

    Each of `rows` holds the fields of a `Row`.
    """
    rows = [Row(*row) for row in rows]
    jobs = len(instance.times)
    stages = len(instance.machines)
    if sorted((row.job, row.stage) for row in rows) != list(product(range(jobs), range(stages))):
        raise InvalidSchedule("an operation is missing or comes twice")
    ends = {(row.job, row.stage): row.end for row in rows}
    machine_lists = defaultdict(list)
    for row in sorted(rows, key=lambda row: (row.start, row.end)):
        if not 0 <= row.machine < instance.machines[row.stage]:
            raise InvalidSchedule(f"stage {row.stage} has no machine {row.machine}")
        if row.end - row.start != instance.times[row.job][row.stage]:
            raise InvalidSchedule(f"job {row.job} takes the wrong time at stage {row.stage}")
        if row.start < ends.get((row.job, row.stage - 1), 0):
            raise InvalidSchedule(f"job {row.job} starts too early at stage {row.stage}")
        machine_lists[row.stage, row.machine].append(row)
    for (stage, _), work in machine_lists.items():
        _check_machine(instance, stage, work)
    if instance.permutation and len({tuple(row.job for row in work) for work in machine_lists.values()}) > 1:
        raise InvalidSchedule("the machines do not share one order of jobs")
    completions = [ends[job, stages - 1] for job in range(jobs)]
    if instance.due is None:
        return max(completions)
    return sum(max(0, end - due) for end, due in zip(completions, instance.due, strict=True))


def _check_machine(instance, stage, work):
    """Raise InvalidSchedule unless one machine's rows follow each other, with time for the changeovers."""
    if any(later.start < earlier.end for earlier, later in pairwise(work)):
        raise InvalidSchedule(f"two jobs overlap at stage {stage}")
    if instance.changeovers:
        for earlier, later in pairwise(work):
            if later.start < earlier.end + instance.changeovers[stage][earlier.job][later.job]:
                raise InvalidSchedule(f"job {later.job} has no time for its changeover at stage {stage}")
