"""Books the pieces of a progress report to the machine that made them.

Increments (`made`, `scrapped`) are simply added. A total (`done`, `scrap`) is normally that of the whole step, so that
work can move between machines. Machines that share a step may instead each give their own total. The reports
themselves show which is meant, and the answer's note says how a total was read.
"""

from ..copying import replace
from ..errors import InputError
from ..events import ProgressEvent
from ..model import Shop
from ..order import Order, StepProgress, round_pieces
from ..values import tidy_number
from .remarks import Remarks
from .timestamps import is_outdated, occurrence_time, ordering_timestamp

_MAX_SUM_OF_OWN_TOTALS = 1.25
"""Totals that add up to more than this many times a step's target cannot all be their machines' own."""
_NEWER_TOTAL_KNOWN = "at: a newer total is known, so the totals of this report were not booked"


def check_counts(shop: Shop, order: Order, step: int, event: ProgressEvent) -> None:
    """Raise InputError for a count above twice the ordered quantity, unless the shop follows such reports."""
    if shop.floor.unexpected == "follow":
        return
    progress = order.steps[step]
    totals = {
        "done": event.done,
        "scrap": event.scrap,
        "made": event.made and progress.counted + event.made,
        "scrapped": event.scrapped and progress.counted_scrap + event.scrapped,
    }
    for field, total in totals.items():
        if total and total > order.max_likely_count:
            count = f"{tidy_number(total)}" if field in ("done", "scrap") else f"a total of {tidy_number(total)}"
            raise InputError(f"{field}: {count} is more than twice the {tidy_number(order.quantity)} ordered")


def has_final_count(progress: StepProgress, event: ProgressEvent) -> bool:
    """Return whether a finish, whose counts are booked, says how many good pieces there are. A 0 does not."""
    return bool(event.done or (event.made is not None and progress.counted))


def book_counts(
    order: Order, step: int, event: ProgressEvent, now: int, remarks: Remarks, *, step_totals_only: bool = False
) -> Order:
    """Return the order with a report's pieces booked. Conclusions are not drawn yet."""
    before = order.steps[step]
    progress = before
    done = None if event.action == "finish" and not event.done else event.done
    is_zero_increment = event.action == "finish" and event.made == 0 and not progress.counted
    if is_zero_increment or (done is None and event.done is not None):
        field = "made" if is_zero_increment else "done"
        remarks.note(f"{field}: a final count of 0 is taken as no count; to scrap all pieces, give them as scrap")
    if event.own_totals:
        progress = _book_own_totals(progress, done, event, now, remarks)
    elif done is not None and _is_second_pass(progress, done, event):
        progress = _book_second_pass(progress, done, event, now, remarks)
    elif done is not None or event.scrap is not None:
        if done and not step_totals_only:
            progress = _decide_whose_total(progress, order.target(step), done, event, remarks)
        progress = _book_totals(progress, order.target(step), done, event, now, remarks)
    if event.made or event.scrapped:
        work = progress.work_on(event.machine)
        good = round_pieces(work.good + (event.made or 0))
        progress = progress.with_work(replace(work, good=good, scrap=round_pieces(work.scrap + (event.scrapped or 0))))
    if progress is before:
        return order

    if before.finish == "count" and event.done is None and not event.made:
        # Scrap that is found after the final count had been counted as good, unless it was already missing from it.
        adjustment = min(0, progress.good_adjustment - (progress.counted_scrap - before.scrap))
        if adjustment < progress.good_adjustment:
            remarks.note("scrap: the step had its final count, so this scrap was taken from the pieces counted as good")
        if progress.counted_scrap != before.counted_scrap:
            progress = replace(progress, good_adjustment=round_pieces(adjustment))
    work = progress.work_on(event.machine)
    if not is_outdated(event, work.timestamp):
        # The count now stands for the time worked so far.
        working_since = None if work.working_since is None else occurrence_time(event, now)
        timestamp = ordering_timestamp(event, now, work.timestamp)
        progress = progress.with_work(replace(work, worked_ms=0, working_since=working_since, timestamp=timestamp))
    return order.with_progress(step, progress)


def _decide_whose_total(
    progress: StepProgress, target: float, done: float, event: ProgressEvent, remarks: Remarks
) -> StepProgress:
    """Return the step with `separate_totals` set as the report suggests, if other machines have worked on it."""
    machine = event.machine
    others = [work for work in progress.work if work.machine != machine and (work.good or work.status == "running")]
    if not others:
        return progress
    names = " and ".join(work.machine for work in others)
    separate = _are_totals_separate(progress, target, done, event)
    if separate:
        if not progress.separate_totals:
            remarks.note(f"done: read as the total of {machine} alone, apart from the pieces of {names}")
            progress = _separate_earlier_totals(progress)
        return progress

    if progress.separate_totals:
        progress = replace(progress, separate_totals=False)
    if done > progress.counted and any(work.good for work in others):
        remarks.note(f"done: read as the total of the whole step, including the pieces of {names}")
        for work in others:
            if work.status == "running":
                progress = progress.with_work(replace(work.as_ended(), taken_over=True))
    return progress


def _are_totals_separate(progress: StepProgress, target: float, done: float, event: ProgressEvent) -> bool:
    """Return whether a total is the reporting machine's own, on a step that other machines have worked on too."""
    own = progress.work_on(event.machine)
    others = [work for work in progress.work if work.machine != event.machine]
    if done >= target:
        return False
    if progress.separate_totals:
        return True
    running = [work.machine for work in progress.running_work]
    goes_on_after_another_joined = event.machine in running[:-1]
    sum_of_totals = done + sum(work.good + work.good_of_others for work in others)
    was_wrongly_taken_over = own.taken_over and done > own.good and sum_of_totals <= _MAX_SUM_OF_OWN_TOTALS * target
    too_low_for_the_step = not own.counted_at and done < progress.counted
    is_exactly_the_rest = event.action == "finish" and round_pieces(progress.counted - own.good + done - target) == 0
    return goes_on_after_another_joined or was_wrongly_taken_over or too_low_for_the_step or is_exactly_the_rest


def _separate_earlier_totals(progress: StepProgress) -> StepProgress:
    """Read each machine's last totals again, as its own."""
    work = tuple(
        replace(
            each,
            good=each.good + each.good_of_others,
            scrap=each.scrap + each.scrap_of_others,
            good_of_others=0,
            scrap_of_others=0,
        )
        for each in progress.work
    )
    return replace(progress, work=work, separate_totals=True)


def _book_totals(
    progress: StepProgress, target: float, done: float | None, event: ProgressEvent, now: int, remarks: Remarks
) -> StepProgress:
    """Book a report's totals, unless newer ones are known. A lower total is a correction only if it is dated."""
    before = progress
    own = progress.work_on(event.machine)
    newest = max(work.counted_at for work in ((own,) if progress.separate_totals else (own, *progress.work)))
    if is_outdated(event, newest):
        remarks.note(_NEWER_TOTAL_KNOWN)
        return progress
    if done is not None:
        done = _add_earlier_pieces(progress, target, done, event, remarks)
        is_repeat = progress.ended is not None and event.at == own.counted_at and done < progress.counted
        if not is_repeat and _replaces_total(
            "done", done, own.good if progress.separate_totals else progress.counted, event, remarks
        ):
            progress = _set_good_total(progress, event.machine, done)
    if event.scrap is not None:
        known = own.scrap if progress.separate_totals else progress.counted_scrap
        if _replaces_total("scrap", event.scrap, known, event, remarks):
            progress = _set_scrap_total(progress, event.machine, event.scrap)
    if progress is before:
        return progress
    work = progress.work_on(event.machine)
    return progress.with_work(replace(work, counted_at=ordering_timestamp(event, now, work.counted_at)))


def _book_own_totals(
    progress: StepProgress, done: float | None, event: ProgressEvent, now: int, remarks: Remarks
) -> StepProgress:
    """Book totals that the sender has declared to be all that its machine has made at this step."""
    known = progress.work_on(event.machine)
    if (done is not None or event.scrap is not None) and is_outdated(event, known.counted_at):
        remarks.note(_NEWER_TOTAL_KNOWN)
        return progress
    work = known
    if done is not None and _replaces_total("done", done, known.good, event, remarks):
        work = replace(work, good=done, good_of_others=0)
    if event.scrap is not None and _replaces_total("scrap", event.scrap, known.scrap, event, remarks):
        work = replace(work, scrap=event.scrap, scrap_of_others=0)
    if work is known:
        return progress
    return progress.with_work(replace(work, counted_at=ordering_timestamp(event, now, known.counted_at)))


def _is_second_pass(progress: StepProgress, done: float, event: ProgressEvent) -> bool:
    """Return whether a total counts, from zero, pieces that pass a step again after it was reported as done."""
    own = progress.work_on(event.machine)
    is_working_again = own.assumed_quantity > 0 and not is_outdated(event, own.timestamp)
    return is_working_again and progress.ended is not None and done <= progress.counted


def _book_second_pass(
    progress: StepProgress, done: float, event: ProgressEvent, now: int, remarks: Remarks
) -> StepProgress:
    """Book such pieces as reported. They are not new pieces, so the step's count stays."""
    own = progress.work_on(event.machine)
    if not _replaces_total("done", done, own.repeated, event, remarks):
        return progress
    remarks.note("done: read as pieces that pass the step a second time, counted from zero")
    more = done - own.repeated
    counted_at = ordering_timestamp(event, now, own.counted_at)
    own = replace(own, good=round_pieces(own.good + more), repeated=done, counted_at=counted_at)
    progress = replace(progress.with_work(own), sent_back=round_pieces(progress.sent_back + more))
    if event.scrap and event.scrap > progress.counted_scrap:
        progress = _set_scrap_total(progress, event.machine, event.scrap)
    return progress


def _add_earlier_pieces(
    progress: StepProgress, target: float, done: float, event: ProgressEvent, remarks: Remarks
) -> float:
    """Return a total for the whole step, if the machine has evidently counted afresh since the step was reopened."""
    earlier = progress.reopened_with
    if not earlier or progress.status == "done" or progress.separate_totals:
        return done
    is_finish = event.action == "finish"
    is_too_low = done < earlier and (is_finish or event.at is not None)
    is_second_half = is_finish and done == earlier and round_pieces(earlier + done - target) == 0
    if not (is_too_low or is_second_half):
        return done
    remarks.note(f"done: read as the pieces since the step was reopened, in addition to {tidy_number(earlier)}")
    return earlier + done


def _replaces_total(field: str, total: float, known: float, event: ProgressEvent, remarks: Remarks) -> bool:
    """Return whether a reported total changes the known one."""
    if total < known and event.at is None:
        remarks.note(
            f"{field}: {tidy_number(total)} is less than the known {tidy_number(known)}, so it was taken for a late "
            "message; give `at` to correct a total"
        )
        return False
    if total < known:
        remarks.note(f"{field}: {tidy_number(total)} was taken as a correction of the total {tidy_number(known)}")
    return total != known


def _set_good_total(progress: StepProgress, machine: str, total: float) -> StepProgress:
    work = progress.work_on(machine)
    if progress.separate_totals:
        return progress.with_work(replace(work, good=total))
    of_others = round_pieces(progress.reported - work.good)
    good = max(0, round_pieces(total + progress.sent_back - of_others))
    return progress.with_work(replace(work, good=good, good_of_others=min(of_others, total))).with_count(total)


def _set_scrap_total(progress: StepProgress, machine: str, total: float) -> StepProgress:
    work = progress.work_on(machine)
    if progress.separate_totals:
        return progress.with_work(replace(work, scrap=total))
    of_others = round_pieces(sum(other.scrap for other in progress.work if other.machine != machine))
    scrap = max(0, round_pieces(total - of_others))
    progress = progress.with_work(replace(work, scrap=scrap, scrap_of_others=min(of_others, total)))
    return replace(progress, scrap_adjustment=round_pieces(total - of_others - scrap))
