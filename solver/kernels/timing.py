"""The exact times of a schedule. Every plan that leaves the solver gets its times here."""

import numpy as np

from .arrays import BUCKET_BITS, FREE, Arrays, Ints, Schedule, Score
from .jit import inlined, kernel

_OPTION_BITS = 14
_TRY, _KEEP = np.False_, np.True_


@inlined
def _within_shifts(p: Arrays, calendar: int, earliest: int, work: int, unbroken: int) -> tuple[int, int]:
    """Start and end of work that pauses while the machine is closed or, if `unbroken`, waits for a window it fits."""
    if calendar < 0:
        return earliest, earliest + work
    windows = p.windows
    window = p.window_at[calendar, min(earliest >> BUCKET_BITS, p.window_at.shape[1] - 1)]
    while windows[window]["closes"] <= earliest:
        window += 1
    start = max(earliest, windows[window]["opens"])
    end = start + work
    while end > windows[window]["closes"]:
        window += 1
        if unbroken:
            start = windows[window]["opens"]
            end = start + work
        else:
            end += windows[window]["opens"] - windows[window - 1]["closes"]
    return start, end


@inlined
def _in_batches(p: Arrays, s: Schedule, operation: int, option: int, start: int, keep: np.bool_) -> int:
    """The end of an operation that takes each transfer batch when it is there. `keep` passes the batches on.

    A search sees only a job's first and last batches. Between them the work is counted and the supply is not, which
    is exact as long as the steps keep the same hours.
    """
    record, choice = p.operations[operation], p.options[option]
    job, calendar = p.jobs[record["job"]], p.machines[choice["machine"]]["calendar"]
    setup, run, end, done = choice["setup"], choice["work"] - choice["setup"], start, 0
    for batch in range(record["batches"]):
        begins, leaves = p.shares[record["shares"] + batch, 0], p.shares[record["shares"] + batch, 1]
        usable, passed_on = s.usable[job["batches"] + batch], job["released"]
        if leaves > 0:
            upto = setup + int(run * leaves + 0.5)
            own = upto - setup - int(run * begins + 0.5) if begins > 0 else upto
            if upto - own > done:
                end = _within_shifts(p, calendar, end, upto - own - done, 0)[1]
            end = _within_shifts(p, calendar, max(end, usable) if record["overlaps"] else end, own, 0)[1]
            done, passed_on = upto, end + record["wait_after"]
        if keep:
            s.usable[job["batches"] + batch] = passed_on
    return end


@inlined
def _times(p: Arrays, s: Schedule, operation: int, option: int) -> tuple[int, int, int, int]:
    """Start, end if no batch is late, changeover, and the changeover's start."""
    record, choice = p.operations[operation], p.options[option]
    machine, state = p.machines[choice["machine"]], s.machines[choice["machine"]]
    ready, free, changeover, begin = s.ready[record["job"]], state["free"], 0, 0
    if machine["changeovers"] >= 0:
        changeover = p.changeovers[machine["changeovers"], state["family"], record["family"]]
        if changeover:
            begin, free = _within_shifts(
                p, machine["calendar"], free if machine["ahead"] else max(free, ready), changeover, 0
            )
    start, end = _within_shifts(p, machine["calendar"], max(ready, free), choice["work"], record["unbroken"])
    return start, end, changeover, begin


@inlined
def _first_to_finish(p: Arrays, s: Schedule, operation: int) -> int:
    """Keys of time and option spare the processor a branch that it cannot predict."""
    record, least = p.operations[operation], 1 << 62
    first, ready = record["first"], s.ready[record["job"]]
    if len(p.windows) or len(p.changeovers) or len(p.shares):
        for each in range(first, record["stop"]):
            start, end, _, _ = _times(p, s, operation, each)
            if record["overlaps"] and end <= least >> _OPTION_BITS:
                end = _in_batches(p, s, operation, each, start, _TRY)
            least = min(least, end << _OPTION_BITS | each - first)
    else:
        for each in range(first, record["stop"]):
            end = max(ready, s.machines[p.options[each]["machine"]]["free"]) + p.options[each]["work"]
            least = min(least, end << _OPTION_BITS | each - first)
    return int(first + (least & (1 << _OPTION_BITS) - 1))


@inlined
def place(p: Arrays, s: Schedule, operation: int, option: int) -> None:
    """Append an operation to a machine: to the option's, or if that is FREE to the first that finishes it first."""
    record, placed = p.operations[operation], s.placed[operation]
    job, best = record["job"], option
    if option == FREE:
        best = record["first"] if record["stop"] == record["first"] + 1 else _first_to_finish(p, s, operation)
    start, end, changeover, begin = _times(p, s, operation, best)
    state, turn = s.machines[p.options[best]["machine"]], start
    s.ready[job] = end + record["wait_after"]
    if record["batches"]:
        end = _in_batches(p, s, operation, best, start, _KEEP)
        s.ready[job] = s.usable[p.jobs[job]["batches"] + record["hands_on"]]
    if len(p.shares):
        if state["last"] >= 0:
            turn = max(turn, s.placed[state["last"]]["turn"])
        if operation > p.jobs[job]["first"]:
            turn = max(turn, s.placed[operation - 1]["turn"])
    placed["option"], placed["start"], placed["end"], placed["turn"] = best, start, end, turn
    placed["changeover"], placed["changeover_start"], placed["after"] = changeover, begin, state["last"]
    state["free"], state["family"], state["last"] = end, record["family"], operation


@inlined
def clear(p: Arrays, s: Schedule) -> None:
    for machine in range(len(p.machines)):
        state = s.machines[machine]
        state["free"], state["family"], state["last"] = p.machines[machine]["free"], p.machines[machine]["family"], -1
    for job in range(len(p.jobs)):
        s.ready[job] = p.jobs[job]["ready"]
    for batch in range(len(p.usable)):
        s.usable[batch] = p.usable[batch]


@inlined
def score(p: Arrays, s: Schedule) -> Score:
    """A job that was left out counts as complete when it is ready."""
    tardiness, makespan, flow, displaced = 0.0, 0, 0.0, 0
    for job in range(len(p.jobs)):
        record, end = p.jobs[job], s.ready[job]
        tardiness += float(record["weight"]) * max(0, end - record["due"])
        makespan = max(makespan, end)
        flow += float(record["flow_weight"]) * end
    for machine in range(len(p.machines)):
        tardiness += 0.001 * p.machines[machine]["drag"] * s.machines[machine]["free"]
    for each in range(len(p.seen)):
        seen, placed = p.seen[each], s.placed[p.seen[each]["operation"]]
        displaced += (placed["after"] != seen["after"]) | (p.options[placed["option"]]["machine"] != seen["machine"])
    values = (tardiness, float(makespan), flow)
    return (
        values[p.criteria[0]] + displaced * p.prices[0],
        values[p.criteria[1]] + displaced * p.prices[1],
        values[p.criteria[2]] + displaced * p.prices[2],
    )


@kernel
def timetable(p: Arrays, s: Schedule, order: Ints, option: Ints) -> Score:
    """Place the operations in `order`, which keeps every route's order, on `option[operation]`. O(options)."""
    clear(p, s)
    for position in range(len(order)):
        operation = s.order[position] = order[position]
        place(p, s, operation, option[operation])
    return score(p, s)
