"""The exact times of a schedule. Every plan that leaves the solver gets its times here."""

from flowdispatch.solver.jit import inlined, kernel
from flowdispatch.solver.kernels.arrays import BUCKET_BITS, FREE, NEVER, Arrays, Ints, Schedule, Score


@inlined
def _within_shifts(p: Arrays, calendar: int, earliest: int, work: int) -> tuple[int, int]:
    """Start and end of work that begins at the first open instant and pauses while the machine is closed."""
    if calendar < 0:
        return earliest, earliest + work
    window = p.window_at[calendar, min(earliest >> BUCKET_BITS, p.window_at.shape[1] - 1)]
    while p.windows[window]["closes"] <= earliest:
        window += 1
    start = max(earliest, p.windows[window]["opens"])
    end = start + work
    while end > p.windows[window]["closes"]:
        end += p.windows[window + 1]["opens"] - p.windows[window]["closes"]
        window += 1
    return start, end


@inlined
def place(p: Arrays, s: Schedule, operation: int, option: int) -> None:
    """Append an operation to a machine: to the option's, or if that is FREE to the first that finishes it first."""
    record = p.operations[operation]
    first, stop = (record["first"], record["stop"]) if option == FREE else (option, option + 1)
    ready = s.ready[record["job"]]
    best, best_start, best_end = first, 0, NEVER
    for each in range(first, stop):
        machine = p.options[each]["machine"]
        earliest = max(ready, s.free[machine])
        start, end = _within_shifts(p, p.machines[machine]["calendar"], earliest, p.options[each]["work"])
        if end < best_end:
            best, best_start, best_end = each, start, end
    s.option[operation], s.start[operation], s.end[operation] = best, best_start, best_end
    s.free[p.options[best]["machine"]] = s.ready[record["job"]] = best_end


@inlined
def clear(p: Arrays, s: Schedule) -> None:
    for machine in range(len(p.machines)):
        s.free[machine] = p.machines[machine]["free"]
    for job in range(len(p.jobs)):
        s.ready[job] = p.jobs[job]["ready"]


@inlined
def score(p: Arrays, s: Schedule) -> Score:
    """A job that was left out counts as complete when it is ready."""
    tardiness, makespan, flow = 0.0, 0, 0.0
    for job in range(len(p.jobs)):
        record, end = p.jobs[job], s.ready[job]
        tardiness += float(record["weight"]) * max(0, end - record["due"])
        makespan = max(makespan, end)
        flow += float(record["flow_weight"]) * end
    values = (tardiness, float(makespan), flow)
    return values[p.criteria[0]], values[p.criteria[1]], values[p.criteria[2]]


@kernel
def timetable(p: Arrays, s: Schedule, order: Ints, option: Ints) -> Score:
    """Place the operations in `order`, which keeps every route's order, on `option[operation]`. O(options)."""
    clear(p, s)
    for position in range(len(order)):
        operation = s.order[position] = order[position]
        place(p, s, operation, option[operation])
    return score(p, s)
