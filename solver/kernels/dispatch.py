"""Schedules made in order of time, with heaps: by priorities, and by arrival on routes of any shape."""

from .arrays import FREE, INDEX_BITS, INDEX_MASK, NEVER, Arrays, Floats, Ints, Schedule, Score
from .jit import kernel, part
from .timing import clear, place, score


@part
def _push(heap: Ints, key: int) -> None:
    """`heap[0]` is the count, and `heap[1]` the least key."""
    heap[0] += 1
    slot = heap[0]
    while slot > 1 and heap[slot >> 1] > key:
        heap[slot] = heap[slot >> 1]
        slot >>= 1
    heap[slot] = key


@part
def _pop(heap: Ints) -> int:
    least: int = heap[1]
    key, slot = heap[heap[0]], 1
    heap[0] -= 1
    while 2 * slot <= heap[0]:
        child = 2 * slot + (2 * slot < heap[0] and heap[2 * slot + 1] < heap[2 * slot])
        if key <= heap[child]:
            break
        heap[slot], slot = heap[child], child
    heap[slot] = key
    return least


@kernel
def dispatch(p: Arrays, s: Schedule, priority: Ints) -> Score:
    """A stage with a free machine takes the waiting operation of the lowest `priority` [operations].

    O(operations * (machines + log jobs)).
    Each stage has two heaps in `s.keys`: operations on their way, by arrival, and those that wait, by priority.
    """
    stages = len(p.visit)
    clear(p, s)
    for heap in range(2 * stages):
        s.keys[heap, 0] = 0
    for job in range(len(p.jobs)):
        operation = p.jobs[job]["first"]
        if operation < p.jobs[job]["stop"]:
            _push(s.keys[p.operations[operation]["stage"]], s.ready[job] << INDEX_BITS | operation)

    for position in range(len(s.order)):
        stage, now = 0, NEVER
        for each in range(stages):
            if s.keys[each, 0] or s.keys[stages + each, 0]:
                free = NEVER
                for machine in range(p.first_machine[each], p.first_machine[each + 1]):
                    free = min(free, s.machines[machine]["free"])
                if not s.keys[stages + each, 0]:
                    free = max(free, s.keys[each, 1] >> INDEX_BITS)
                if free < now:
                    stage, now = each, free
        coming, waiting = s.keys[stage], s.keys[stages + stage]
        while coming[0] and coming[1] >> INDEX_BITS <= now:
            operation = _pop(coming) & INDEX_MASK
            _push(waiting, priority[operation] << INDEX_BITS | operation)
        operation = s.order[position] = _pop(waiting) & INDEX_MASK
        place(p, s, operation, FREE)
        job = p.operations[operation]["job"]
        if operation + 1 < p.jobs[job]["stop"]:
            _push(s.keys[p.operations[operation + 1]["stage"]], s.ready[job] << INDEX_BITS | operation + 1)
    return score(p, s)


@kernel
def decode_any_route(p: Arrays, s: Schedule, sequences: Ints, scores: Floats) -> None:
    """`decode` for routes that go back to a stage. A row costs O(options + operations * log jobs)."""
    heap, upcoming = s.keys[0], s.keys[1]
    for row in range(len(sequences)):
        sequence, placed = sequences[row], 0
        clear(p, s)
        heap[0] = 0
        for rank in range(len(sequence)):
            job = p.jobs[sequence[rank]]
            upcoming[rank] = job["first"]
            if job["first"] < job["stop"]:
                in_turn = p.operations[job["first"]]["stage"] == 0
                _push(heap, (-1 if in_turn else job["ready"]) << INDEX_BITS | rank)
        while heap[0]:
            rank = _pop(heap) & INDEX_MASK
            place(p, s, upcoming[rank], FREE)
            s.order[placed] = upcoming[rank]
            placed, upcoming[rank] = placed + 1, upcoming[rank] + 1
            if upcoming[rank] < p.jobs[sequence[rank]]["stop"]:
                _push(heap, s.ready[sequence[rank]] << INDEX_BITS | rank)
        scores[row, 0], scores[row, 1], scores[row, 2] = score(p, s)
