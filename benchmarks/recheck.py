"""A schedule's value from the raw instance alone. It shares no code with the solver or the simulation."""

from collections import defaultdict
from itertools import pairwise, product


class BadPlan(Exception):
    pass


def value_of(instance, rows):
    """The makespan or total tardiness of `rows` of job, stage, machine, start and end. Raises BadPlan."""
    jobs, stages = len(instance.times), len(instance.machines)
    if sorted((job, stage) for job, stage, *_ in rows) != list(product(range(jobs), range(stages))):
        raise BadPlan("an operation is missing or comes twice")
    ends = {(job, stage): end for job, stage, _, _, end in rows}
    lists = defaultdict(list)
    for job, stage, machine, start, end in sorted(rows, key=lambda row: row[3:]):
        if not 0 <= machine < instance.machines[stage]:
            raise BadPlan(f"stage {stage} has no machine {machine}")
        if end - start != instance.times[job][stage]:
            raise BadPlan(f"job {job} takes the wrong time at stage {stage}")
        if start < ends.get((job, stage - 1), 0):
            raise BadPlan(f"job {job} starts too early at stage {stage}")
        lists[stage, machine].append((job, start, end))
    for (stage, _), work in lists.items():
        if any(later[1] < earlier[2] for earlier, later in pairwise(work)):
            raise BadPlan(f"two jobs overlap at stage {stage}")
        for (last, _, end), (job, start, _) in pairwise(work) if instance.changeovers else ():
            if start < end + instance.changeovers[stage][last][job]:
                raise BadPlan(f"job {job} has no time for its changeover at stage {stage}")
    if instance.permutation and len({tuple(job for job, *_ in work) for work in lists.values()}) > 1:
        raise BadPlan("the machines do not share one order of jobs")
    complete = [ends[job, stages - 1] for job in range(jobs)]
    if instance.due is None:
        return max(complete)
    return sum(max(0, end - due) for end, due in zip(complete, instance.due, strict=True))
