"""Turns a job sequence into a schedule, for routes that follow the order of the stages.

The first stage takes the jobs in the order of the sequence. Later stages take them as they arrive.
"""

from .arrays import ANY_MACHINE, INDEX_BITS, INDEX_MASK, Floats, Ints, ProblemArrays, Schedule
from .jit import kernel
from .timing import clear, place, score


@kernel
def decode(arrays: ProblemArrays, schedule: Schedule, sequences: Ints, scores: Floats) -> None:
    """Score each row of `sequences` [rows, some or all jobs] into `scores` [rows, 3].

    `schedule` keeps the schedule of the last row. Jobs that arrive together keep the order of the sequence.
    A row costs O(options), because the arrivals are nearly sorted and insertion sort is used.
    """
    keys = schedule.keys[0]
    length = sequences.shape[1]
    for row in range(len(sequences)):
        sequence = sequences[row]
        placed_count = 0
        clear(arrays, schedule)
        for rank in range(length):
            keys[rank] = rank
        for stage in range(len(arrays.operation_at)):
            # Keys are rewritten at or before the position being read, so one array serves this stage and the next.
            for position in range(length):
                rank = keys[position] & INDEX_MASK
                operation = arrays.operation_at[stage, sequence[rank]]
                if operation >= 0:
                    place(arrays, schedule, operation, ANY_MACHINE)
                    schedule.order[placed_count] = operation
                    placed_count += 1
                key = schedule.ready[sequence[rank]] << INDEX_BITS | rank
                slot = position
                while slot > 0 and keys[slot - 1] > key:
                    keys[slot] = keys[slot - 1]
                    slot -= 1
                keys[slot] = key
        scores[row, 0], scores[row, 1], scores[row, 2] = score(arrays, schedule)
