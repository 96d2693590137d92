"""From one order of jobs to a schedule: the first stage takes them in that order, later stages as they arrive."""

from .arrays import FREE, INDEX_BITS, INDEX_MASK, Arrays, Floats, Ints, Schedule
from .jit import kernel
from .timing import clear, place, score


@kernel
def decode(p: Arrays, s: Schedule, sequences: Ints, scores: Floats) -> None:
    """Score each row of `sequences` [rows, some or all jobs] into `scores` [rows, 3]; `s` keeps the last schedule.

    Jobs that arrive together keep the sequence's order. A row costs O(options), as arrivals are nearly sorted.
    """
    keys, length = s.keys[0], sequences.shape[1]
    for row in range(len(sequences)):
        sequence, placed = sequences[row], 0
        clear(p, s)
        for rank in range(length):
            keys[rank] = rank
        for stage in range(len(p.visit)):
            # Keys are rewritten at or before the position being read, so one array serves both stages.
            for position in range(length):
                rank = keys[position] & INDEX_MASK
                operation = p.visit[stage, sequence[rank]]
                if operation >= 0:
                    place(p, s, operation, FREE)
                    s.order[placed] = operation
                    placed += 1
                key, slot = s.ready[sequence[rank]] << INDEX_BITS | rank, position
                while slot > 0 and keys[slot - 1] > key:
                    keys[slot] = keys[slot - 1]
                    slot -= 1
                keys[slot] = key
        scores[row, 0], scores[row, 1], scores[row, 2] = score(p, s)
