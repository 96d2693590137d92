"""Computes the exact times and the score of a schedule. Every plan that leaves the solver gets its times here."""

import numpy as np

from .arrays import ANY_MACHINE, BUCKET_BITS, Ints, ProblemArrays, Schedule, Score
from .jit import inlined, kernel

_OPTION_BITS = 14
# With numpy booleans, numba does not compile a copy of the function for each of the two values.
_DRY_RUN = np.False_
_COMMIT = np.True_


@inlined
def _fit_into_shifts(arrays: ProblemArrays, calendar: int, earliest: int, work: int, unbroken: int) -> tuple[int, int]:
    """Return the start and end of work on a calendar.

    The work pauses while the machine is closed. If it is `unbroken`, it waits for a window that is long enough.
    """
    if calendar < 0:
        return earliest, earliest + work
    windows = arrays.windows
    window = arrays.window_at[calendar, min(earliest >> BUCKET_BITS, arrays.window_at.shape[1] - 1)]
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
def _run_batches(
    arrays: ProblemArrays, schedule: Schedule, operation: int, option: int, start: int, commit: np.bool_
) -> int:
    """Return the end of an operation that works on each transfer batch once that batch has arrived.

    With `commit`, also record when each batch is available to the next operation.

    A search sees only a job's first and last batches. For the batches between them, the work is counted but the
    arrival is not. That is exact as long as the steps keep the same hours.
    """
    record = arrays.operations[operation]
    choice = arrays.options[option]
    job = arrays.jobs[record["job"]]
    calendar = arrays.machines[choice["machine"]]["calendar"]
    setup = choice["setup"]
    run_time = choice["work"] - choice["setup"]
    end = start
    work_done = 0
    for batch in range(record["batch_count"]):
        share_before = arrays.batch_shares[record["first_share"] + batch, 0]
        share_after = arrays.batch_shares[record["first_share"] + batch, 1]
        arrival = schedule.batch_ready[job["first_batch"] + batch]
        departure = job["released"]
        if share_after > 0:
            work_after = setup + int(run_time * share_after + 0.5)
            batch_work = work_after - setup - int(run_time * share_before + 0.5) if share_before > 0 else work_after
            if work_after - batch_work > work_done:
                # The work of the batches that the search leaves out.
                _, end = _fit_into_shifts(arrays, calendar, end, work_after - batch_work - work_done, 0)
            earliest = max(end, arrival) if record["overlaps"] else end
            _, end = _fit_into_shifts(arrays, calendar, earliest, batch_work, 0)
            work_done = work_after
            departure = end + record["wait_after"]
        if commit:
            schedule.batch_ready[job["first_batch"] + batch] = departure
    return end


@inlined
def _option_times(arrays: ProblemArrays, schedule: Schedule, operation: int, option: int) -> tuple[int, int, int, int]:
    """Return the start, end, changeover time and changeover start that an operation would get on an option.

    The end assumes that no transfer batch arrives late.
    """
    record = arrays.operations[operation]
    choice = arrays.options[option]
    machine = arrays.machines[choice["machine"]]
    state = schedule.machines[choice["machine"]]
    ready = schedule.ready[record["job"]]
    free_at = state["free_at"]
    changeover = 0
    changeover_start = 0
    if machine["changeover_table"] >= 0:
        changeover = arrays.changeovers[machine["changeover_table"], state["family"], record["family"]]
        if changeover:
            earliest = free_at if machine["changeover_ahead"] else max(free_at, ready)
            changeover_start, free_at = _fit_into_shifts(arrays, machine["calendar"], earliest, changeover, 0)
    start, end = _fit_into_shifts(arrays, machine["calendar"], max(ready, free_at), choice["work"], record["unbroken"])
    return start, end, changeover, changeover_start


@inlined
def _earliest_finishing_option(arrays: ProblemArrays, schedule: Schedule, operation: int) -> int:
    """Return the option that finishes an operation first. Of equal options, the first wins.

    End and option are packed into one key, because `min` on keys needs no branch that the processor could mispredict.
    """
    record = arrays.operations[operation]
    least_key = 1 << 62
    first = record["first_option"]
    ready = schedule.ready[record["job"]]
    if len(arrays.windows) or len(arrays.changeovers) or len(arrays.batch_shares):
        for option in range(first, record["stop_option"]):
            start, end, _, _ = _option_times(arrays, schedule, operation, option)
            if record["overlaps"] and end <= least_key >> _OPTION_BITS:
                end = _run_batches(arrays, schedule, operation, option, start, _DRY_RUN)
            least_key = min(least_key, end << _OPTION_BITS | option - first)
    else:
        for option in range(first, record["stop_option"]):
            free_at = schedule.machines[arrays.options[option]["machine"]]["free_at"]
            end = max(ready, free_at) + arrays.options[option]["work"]
            least_key = min(least_key, end << _OPTION_BITS | option - first)
    return int(first + (least_key & (1 << _OPTION_BITS) - 1))


@inlined
def _occupy_place(places: Ints, first: int, count: int, end: int) -> int:
    """Occupy a concurrent machine's earliest place until `end`, and return when its next place is free."""
    slot = 0
    while 2 * slot + 1 < count:
        child = 2 * slot + 1
        if child + 1 < count and places[first + child + 1] < places[first + child]:
            child += 1
        if end <= places[first + child]:
            break
        places[first + slot] = places[first + child]
        slot = child
    places[first + slot] = end
    return int(places[first])


@inlined
def place(arrays: ProblemArrays, schedule: Schedule, operation: int, option: int) -> None:
    """Append an operation to the machine of `option`, or with ANY_MACHINE to the one that finishes it first."""
    record = arrays.operations[operation]
    placed = schedule.placed[operation]
    job = record["job"]
    chosen = option
    if option == ANY_MACHINE:
        if record["stop_option"] == record["first_option"] + 1:
            chosen = record["first_option"]
        else:
            chosen = _earliest_finishing_option(arrays, schedule, operation)
    start, end, changeover, changeover_start = _option_times(arrays, schedule, operation, chosen)
    state = schedule.machines[arrays.options[chosen]["machine"]]
    sort_time = start
    next_ready = end + record["wait_after"]
    if record["batch_count"]:
        end = _run_batches(arrays, schedule, operation, chosen, start, _COMMIT)
        next_ready = schedule.batch_ready[arrays.jobs[job]["first_batch"] + record["handover_batch"]]
    schedule.ready[job] = max(next_ready, record["next_not_before"])
    free_at = end
    if len(arrays.places):
        machine = arrays.machines[arrays.options[chosen]["machine"]]
        if machine["place_count"]:
            free_at = max(start, _occupy_place(schedule.places, machine["first_place"], machine["place_count"], end))
    if len(arrays.batch_shares):
        if state["last_operation"] >= 0:
            sort_time = max(sort_time, schedule.placed[state["last_operation"]]["sort_time"])
        if operation > arrays.jobs[job]["first"]:
            sort_time = max(sort_time, schedule.placed[operation - 1]["sort_time"])
    # Read before the stores below, which the compiler must assume could change these values.
    predecessor = state["last_operation"]
    family = record["family"]
    placed["option"] = chosen
    placed["start"] = start
    placed["end"] = end
    placed["sort_time"] = sort_time
    placed["changeover"] = changeover
    placed["changeover_start"] = changeover_start
    placed["predecessor"] = predecessor
    state["free_at"] = free_at
    state["family"] = family
    state["last_operation"] = operation


@inlined
def clear(arrays: ProblemArrays, schedule: Schedule) -> None:
    """Reset a schedule to the state in which no free operation has been placed."""
    for machine in range(len(arrays.machines)):
        state = schedule.machines[machine]
        free_at = arrays.machines[machine]["free_at"]
        family = arrays.machines[machine]["family"]
        state["free_at"] = free_at
        state["family"] = family
        state["last_operation"] = -1
    for index in range(len(arrays.places)):
        schedule.places[index] = arrays.places[index]
    for job in range(len(arrays.jobs)):
        schedule.ready[job] = arrays.jobs[job]["ready"]
    for batch in range(len(arrays.batch_ready)):
        schedule.batch_ready[batch] = arrays.batch_ready[batch]


@inlined
def score(arrays: ProblemArrays, schedule: Schedule) -> Score:
    """Return the score of a schedule, with the price of the seen operations that have moved.

    A job that was not placed counts as complete when it is ready.
    """
    tardiness = 0.0
    makespan = 0
    flow_time = 0.0
    moved_count = 0
    for job in range(len(arrays.jobs)):
        record = arrays.jobs[job]
        end = schedule.ready[job]
        tardiness += float(record["weight"]) * max(0, end - record["due"])
        makespan = max(makespan, end)
        flow_time += float(record["flow_weight"]) * end
    for machine in range(len(arrays.machines)):
        tardiness += 0.001 * arrays.machines[machine]["bottleneck_penalty"] * schedule.machines[machine]["free_at"]
    for row in range(len(arrays.seen)):
        seen = arrays.seen[row]
        placed = schedule.placed[seen["operation"]]
        new_predecessor = placed["predecessor"] != seen["predecessor"]
        new_machine = arrays.options[placed["option"]]["machine"] != seen["machine"]
        moved_count += new_predecessor | new_machine
    values = (tardiness, float(makespan), flow_time)
    return (
        values[arrays.criteria[0]] + moved_count * arrays.move_prices[0],
        values[arrays.criteria[1]] + moved_count * arrays.move_prices[1],
        values[arrays.criteria[2]] + moved_count * arrays.move_prices[2],
    )


@kernel
def timetable(arrays: ProblemArrays, schedule: Schedule, order: Ints, option: Ints) -> Score:
    """Place each operation of `order` on `option[operation]`, and return the score.

    `order` must keep the order of every route. The cost is O(options).
    """
    clear(arrays, schedule)
    for position in range(len(order)):
        operation = order[position]
        schedule.order[position] = operation
        place(arrays, schedule, operation, option[operation])
    return score(arrays, schedule)
