"""The exact times of a schedule. Every plan that leaves the solver gets its times here."""

from flowdispatch.solver.jit import inlined, kernel
from flowdispatch.solver.kernels.arrays import BUCKET_BITS, FREE, NEVER, Arrays, Ints, Schedule, Score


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
def _in_batches(p: Arrays, s: Schedule, operation: int, option: int, start: int, keep: bool) -> int:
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
def place(p: Arrays, s: Schedule, operation: int, option: int) -> None:
    """Append an operation to a machine: to the option's, or if that is FREE to the first that finishes it first."""
    record, placed = p.operations[operation], s.placed[operation]
    first, stop = (record["first"], record["stop"]) if option == FREE else (option, option + 1)
    job, ready = record["job"], s.ready[record["job"]]
    best, best_start, best_end, best_changeover, best_begin = first, 0, NEVER, 0, 0
    for each in range(first, stop):
        machine, state = p.machines[p.options[each]["machine"]], s.machines[p.options[each]["machine"]]
        free, changeover, begin = state["free"], 0, 0
        if machine["changeovers"] >= 0:
            changeover = p.changeovers[machine["changeovers"], state["family"], record["family"]]
            if changeover:
                since = free if machine["ahead"] else max(free, ready)
                begin, free = _within_shifts(p, machine["calendar"], since, changeover, 0)
        work = p.options[each]["work"]
        start, end = _within_shifts(p, machine["calendar"], max(ready, free), work, record["unbroken"])
        if record["overlaps"] and end < best_end and stop > first + 1:
            end = _in_batches(p, s, operation, each, start, False)
        if end < best_end:
            best, best_start, best_end, best_changeover, best_begin = each, start, end, changeover, begin

    state, turn = s.machines[p.options[best]["machine"]], best_start
    s.ready[job] = best_end + record["wait_after"]
    if record["batches"]:
        best_end = _in_batches(p, s, operation, best, best_start, True)
        s.ready[job] = s.usable[p.jobs[job]["batches"] + record["hands_on"]]
    if len(p.shares):
        if state["last"] >= 0:
            turn = max(turn, s.placed[state["last"]]["turn"])
        if operation > p.jobs[job]["first"]:
            turn = max(turn, s.placed[operation - 1]["turn"])
    placed["option"], placed["start"], placed["end"], placed["turn"] = best, best_start, best_end, turn
    placed["changeover"], placed["changeover_start"], placed["after"] = best_changeover, best_begin, state["last"]
    state["free"], state["family"], state["last"] = best_end, record["family"], operation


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
