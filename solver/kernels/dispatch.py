"""Builds schedules in order of time with heaps: by priority, or by arrival on routes of any shape.

A heap is a binary min-heap in an array. `heap[0]` is the number of keys, and `heap[1]` is the least key.
"""

from .arrays import ANY_MACHINE, INDEX_BITS, INDEX_MASK, NEVER, Floats, Ints, ProblemArrays, Schedule, Score
from .jit import kernel, subroutine
from .timing import clear, place, score


@subroutine
def _push(heap: Ints, key: int) -> None:
    heap[0] += 1
    slot = heap[0]
    while slot > 1 and heap[slot >> 1] > key:
        heap[slot] = heap[slot >> 1]
        slot >>= 1
    heap[slot] = key


@subroutine
def _pop(heap: Ints) -> int:
    least: int = heap[1]
    key = heap[heap[0]]
    slot = 1
    heap[0] -= 1
    while 2 * slot <= heap[0]:
        right_is_less = 2 * slot < heap[0] and heap[2 * slot + 1] < heap[2 * slot]
        child = 2 * slot + right_is_less
        if key <= heap[child]:
            break
        heap[slot] = heap[child]
        slot = child
    heap[slot] = key
    return least


@kernel
def dispatch(arrays: ProblemArrays, schedule: Schedule, priority: Ints) -> Score:
    """Build a schedule by a dispatching rule, and return its score.

    A stage with a free machine takes the waiting operation that has the lowest `priority` [operations].
    Each stage has two heaps in `schedule.keys`: the operations on their way, by arrival, and those that wait, by
    priority. The cost is O(operations * (machines + log jobs)).
    """
    stages = len(arrays.operation_at)
    heaps = schedule.keys
    clear(arrays, schedule)
    for heap in range(2 * stages):
        heaps[heap, 0] = 0
    for job in range(len(arrays.jobs)):
        operation = arrays.jobs[job]["first"]
        if operation < arrays.jobs[job]["stop"]:
            _push(heaps[arrays.operations[operation]["stage"]], schedule.ready[job] << INDEX_BITS | operation)

    for position in range(len(schedule.order)):
        # Find the stage that can start an operation first.
        next_stage = 0
        now = NEVER
        for stage in range(stages):
            if heaps[stage, 0] or heaps[stages + stage, 0]:
                earliest = NEVER
                for machine in range(arrays.first_machine[stage], arrays.first_machine[stage + 1]):
                    earliest = min(earliest, schedule.machines[machine]["free_at"])
                if not heaps[stages + stage, 0]:
                    earliest = max(earliest, heaps[stage, 1] >> INDEX_BITS)
                if earliest < now:
                    next_stage = stage
                    now = earliest
        arriving = heaps[next_stage]
        waiting = heaps[stages + next_stage]
        while arriving[0] and arriving[1] >> INDEX_BITS <= now:
            operation = _pop(arriving) & INDEX_MASK
            _push(waiting, priority[operation] << INDEX_BITS | operation)
        operation = _pop(waiting) & INDEX_MASK
        schedule.order[position] = operation
        place(arrays, schedule, operation, ANY_MACHINE)
        job = arrays.operations[operation]["job"]
        if operation + 1 < arrays.jobs[job]["stop"]:
            _push(heaps[arrays.operations[operation + 1]["stage"]], schedule.ready[job] << INDEX_BITS | operation + 1)
    return score(arrays, schedule)


@kernel
def decode_any_route(arrays: ProblemArrays, schedule: Schedule, sequences: Ints, scores: Floats) -> None:
    """Do what `decode` does, also for routes that go back to an earlier stage.

    A row costs O(options + operations * log jobs).
    """
    heap = schedule.keys[0]
    next_operation = schedule.keys[1]
    for row in range(len(sequences)):
        sequence = sequences[row]
        placed_count = 0
        clear(arrays, schedule)
        heap[0] = 0
        for rank in range(len(sequence)):
            job = arrays.jobs[sequence[rank]]
            next_operation[rank] = job["first"]
            if job["first"] < job["stop"]:
                # Equal arrivals make the first stage take its jobs in the order of the sequence.
                arrival = -1 if arrays.operations[job["first"]]["stage"] == 0 else job["ready"]
                _push(heap, arrival << INDEX_BITS | rank)
        while heap[0]:
            rank = _pop(heap) & INDEX_MASK
            place(arrays, schedule, next_operation[rank], ANY_MACHINE)
            schedule.order[placed_count] = next_operation[rank]
            placed_count += 1
            next_operation[rank] += 1
            if next_operation[rank] < arrays.jobs[sequence[rank]]["stop"]:
                _push(heap, schedule.ready[sequence[rank]] << INDEX_BITS | rank)
        scores[row, 0], scores[row, 1], scores[row, 2] = score(arrays, schedule)
