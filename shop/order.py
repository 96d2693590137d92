"""Defines an order: its own route, what machines have reported about each step, and what was concluded from that.

All records are immutable. Instants are epoch milliseconds.
"""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal, NamedTuple

from .copying import replace
from .definitions import Product, Step
from .model import count_lots

RUSH_WEIGHT = 1024
"""The weight that is added to a rushed order. It is more than any priority."""
MAX_OVERRUN_FACTOR = 2
"""A count above this many times the ordered quantity is probably a mistake."""

OperationId = tuple[str, int]
"""Identifies an operation by its order's id and its position in the order's route, counted from 0."""

Finish = Literal["count", "all", "later_start", "later_finish", "stated", "closed"]
"""Why a step is finished, whatever its counts say.

- `count`: a finish was reported with a final count. The pieces that are missing from it are concluded to be scrap.
- `all`: a finish was reported without a count, so all pieces that reached the step are concluded to be done.
- `later_start`, `later_finish`: no finish was reported. It is concluded from the start or finish of a later step.
- `stated`: no finish was reported. An order message has stated that the order is at a later step.
- `closed`: the step was open when its order was closed as it stood.
"""


class StatedProgress(NamedTuple):
    """Where an order message has said that the order stands.

    It is at the position `step`, which has made `done` pieces. `finished` pieces have passed the last step.
    """

    step: int
    done: float
    finished: float


def describe_step(operation: OperationId) -> str:
    """Return how messages name an operation, such as "step 1 of order 'a'"."""
    order_id, step = operation
    return f"step {step + 1} of order {order_id!r}"


@dataclass(frozen=True, slots=True)
class MachineWork:
    """What one machine has reported about one step of one order.

    - `status`: `paused` work waits on this machine. `ended` work does not, but the step may still be open.
    - `good`, `scrap`: the pieces that this machine has reported. Nothing is concluded here.
    - `started`: when the machine last began or resumed the work.
    - `operator`: who was named in the last report that named anybody.
    - `worked_ms`: the open time spent since the step's count last changed, up to `working_since`. It starts below zero
      if the step has counts but this machine still needs its setup.
    - `working_since`: the instant from which further open time counts as worked, or None while the work stands still.
    - `timestamp`, `counted_at`: the ordering timestamps of the newest report, and of the newest total.
    - `dated_start`: the sender's timestamp of the newest `start`, or 0 if it had none.
    - `good_of_others`, `scrap_of_others`: the part of this machine's last totals that was taken to be other machines'.
    - `taken_over`: whether it is only concluded that the work has moved from here to another machine.
    - `assumed_quantity`: for work on a step that has nothing left to do, the pieces that it is assumed to take.
    - `repeated`: the total so far of such work, if the machine counts it from zero.
    """

    machine: str
    status: Literal["running", "paused", "ended"] = "ended"
    good: float = 0
    scrap: float = 0
    started: int | None = None
    operator: str | None = None
    worked_ms: int = 0
    working_since: int | None = None
    timestamp: int = 0
    counted_at: int = 0
    dated_start: int = 0
    good_of_others: float = 0
    scrap_of_others: float = 0
    taken_over: bool = False
    assumed_quantity: float = 0
    repeated: float = 0

    def as_ended(self) -> MachineWork:
        return replace(self, status="ended", worked_ms=0, working_since=None, assumed_quantity=0)


@dataclass(frozen=True, slots=True)
class StepProgress:
    """The progress of one step of one order.

    These fields identify the step:

    - `id`: a number that stays when steps are added, skipped or moved. At first it is the step's position.
    - `origin`: the step's position in the product's route or the order message's, or None if it was added later.
    - `added_by_report`: whether the step was added because a machine reported work that was not on the route.

    These record reports and decisions:

    - `work`: a record for each machine that has reported, in the order of their last starts.
    - `separate_totals`: whether each machine's totals are its own, and not those of the whole step.
    - `good_adjustment`, `scrap_adjustment`: what is added to the reported pieces, by a planner or by a conclusion.
    - `sent_back`: good pieces that have to pass this step again, as rework.
    - `reopened_with`: the good pieces that the step had when it was last reopened.
    - `finish`, `finished_at`: why the step is finished, and the ordering timestamp of that event. The steps that
      have a `finish` are always the first of their route. A step whose count is complete needs none.
    - `doubtful`: whether the report that finished the step looks like a mistake.
    - `ended`: when the step's finish or complete count was reported. It is None if the finish was only concluded.
    - `not_before`: the instant until which the step must wait.
    - `pinned_machine`, `position_pinned`: the machine that the planner chose, and whether the position was chosen too.

    These follow from the rest of the order. Only `transitions.conclusions` sets them:

    - `status`: the steps that are `done` are always the first of their route. A machine may still work on such a step.
    - `done`, `scrap`: the good and the spoilt pieces, including those that were concluded.
    - `machine`, `started`: where and when the work last began. An open step that no machine holds has neither.
    """

    stage: str
    id: int = 0
    origin: int | None = None
    added_by_report: bool = False

    work: tuple[MachineWork, ...] = ()
    separate_totals: bool = False
    good_adjustment: float = 0
    scrap_adjustment: float = 0
    sent_back: float = 0
    reopened_with: float = 0
    finish: Finish | None = None
    finished_at: int = 0
    doubtful: bool = False
    ended: int | None = None
    not_before: int | None = None
    pinned_machine: str | None = None
    position_pinned: bool = False

    status: Literal["waiting", "running", "paused", "done"] = "waiting"
    done: float = 0
    scrap: float = 0
    machine: str | None = None
    started: int | None = None

    @property
    def reported(self) -> float:
        """The good pieces that reports gave, with nothing concluded."""
        good: float = 0
        for work in self.work:
            good += work.good
        return round_pieces(good) if good else 0

    @property
    def counted(self) -> float:
        """The good pieces by the step's own counts: those reported, as adjusted, without those sent back."""
        if self.good_adjustment or self.sent_back:
            return max(0, round_pieces(self.reported + self.good_adjustment - self.sent_back))
        reported = self.reported if self.work else 0
        return reported if reported > 0 else 0

    @property
    def counted_scrap(self) -> float:
        """The spoilt pieces by the step's own counts."""
        scrap = self.scrap_adjustment
        for work in self.work:
            scrap += work.scrap
        return max(0, round_pieces(scrap)) if scrap else 0

    @property
    def has_begun(self) -> bool:
        """Whether the step has been started or has counted pieces."""
        return self.status != "waiting" or bool(self.done or self.scrap)

    @property
    def newest_report(self) -> int:
        """The ordering timestamp of the newest report from any machine, or 0."""
        return max((work.timestamp for work in self.work), default=0)

    @property
    def finish_is_concluded(self) -> bool:
        """Whether the step is done only because of reports about later steps."""
        return self.status == "done" and self.ended is None

    @property
    def running_work(self) -> list[MachineWork]:
        """The work of the machines that run the step now, in the order in which they began."""
        return [work for work in self.work if work.status == "running"]

    def work_on(self, machine: str) -> MachineWork:
        """Return a machine's record, which is empty if it has reported nothing."""
        for work in self.work:
            if work.machine == machine:
                return work
        return MachineWork(machine)

    def with_work(self, work: MachineWork) -> StepProgress:
        """Return the step with a machine's record replaced, or added as the last."""
        for index, known in enumerate(self.work):
            if known.machine == work.machine:
                return replace(self, work=(*self.work[:index], work, *self.work[index + 1 :]))
        return replace(self, work=(*self.work, work))

    def with_count(self, good: float) -> StepProgress:
        """Return the step adjusted so that it counts `good` pieces. The machines' reports stay as they are."""
        return replace(self, good_adjustment=round_pieces(good + self.sent_back - self.reported))

    def without_machines(self) -> StepProgress:
        """Return the step taken off its machines. It keeps its counts, but not the time worked since they changed."""
        return replace(self, work=tuple(work.as_ended() for work in self.work))

    def without_pin(self) -> StepProgress:
        return replace(self, pinned_machine=None, position_pinned=False)

    def output(self, supply: float) -> float:
        """Return the good pieces that the step has passed on or still can, if `supply` pieces reach it."""
        left = supply - self.scrap
        return self.done if self.finish == "count" or self.done >= left else left


@dataclass(frozen=True, slots=True)
class Order:
    """An order, with its own route and its progress.

    - `definition`: what is made, and how. It is the shop's product until the order's route differs from that.
    - `steps`: the progress of each step of `definition.route`.
    - `removed_steps`: steps that have left the route. They are kept for their reports, and so that they stay skipped.
    - `has_own_route`: whether the route came in the order message, so that it does not follow the shop file.
    - `message_timestamp`: the ordering timestamp of the newest order message.
    - `closed`: when the order was finished or cancelled. It is None while the order is open.
    - `updated`: when the daemon received the last report or correction.
    - `earlier_quantity`: the highest quantity that the order had before it was lowered, or 0.
    - `stated_progress`, `stated_hold`: what order messages last said. Saying the same again changes nothing.
    - `sync`: whether the last sync has listed the order or missed it. It is None if no sync has ever listed it.
    """

    id: str
    definition: Product
    quantity: float
    received: int
    steps: tuple[StepProgress, ...]
    release: int | None = None
    due: int | None = None
    priority: int = 0
    message_timestamp: int = field(default=0, compare=False)
    closed: int | None = None
    cancelled: bool = False
    held: bool = False
    rush: bool = False
    removed_steps: tuple[StepProgress, ...] = ()
    has_own_route: bool = False
    updated: int = field(default=0, compare=False)
    earlier_quantity: float = 0
    customer: str = ""
    reference: str = ""
    note: str = ""
    stated_progress: StatedProgress | None = None
    stated_hold: bool = False
    sync: Literal["listed", "missing"] | None = None

    @property
    def product(self) -> str:
        return self.definition.name

    @property
    def route(self) -> tuple[Step, ...]:
        return self.definition.route

    @property
    def transfer_batch(self) -> float | None:
        """The size of the order's transfer batches, or None if it moves as a whole."""
        size = self.definition.transfer_batch
        return size if size and count_lots(self.quantity, size) > 1 else None

    @property
    def started(self) -> bool:
        """Whether any step has been started or has counted pieces."""
        return any(progress.has_begun for progress in self.steps)

    @property
    def is_running(self) -> bool:
        """Whether a machine works on the order now, even if only on a step that is done."""
        return any(work.status == "running" for progress in self.steps for work in progress.work)

    @property
    def idle_since(self) -> int | None:
        """The instant from which a closed order has had no news, or None if it is open or still being worked on."""
        return None if self.closed is None or self.is_running else max(self.closed, self.updated)

    @property
    def was_cancelled_as_missing(self) -> bool:
        """Whether a sync has cancelled the order only because its export did not list it."""
        return self.cancelled and self.sync == "missing"

    @property
    def hold_in_effect(self) -> bool:
        """Whether a hold keeps the order out of the plan. A hold has no effect while a step is running."""
        return self.held and all(progress.status != "running" for progress in self.steps)

    @property
    def weight(self) -> int:
        """The factor by which the order's tardiness counts."""
        return 1 + self.priority + RUSH_WEIGHT * self.rush

    @property
    def max_likely_count(self) -> float:
        """The count above which a report is probably a mistake. Lowering the quantity does not lower it."""
        return MAX_OVERRUN_FACTOR * max(self.quantity, self.earlier_quantity)

    @property
    def shortfall(self) -> float:
        """The part of the ordered quantity that will be missing because of the scrap so far."""
        return round_pieces(self.quantity - self.quantity_reaching(len(self.steps)))

    def supply(self, step: int) -> float:
        """Return the good pieces that have reached a step or still can. That includes any surplus."""
        pieces = self.quantity
        for progress in self.steps[:step]:
            if progress.done or progress.scrap or progress.finish:
                pieces = progress.output(pieces)
        return pieces

    def quantity_reaching(self, step: int) -> float:
        """Return the part of the ordered quantity that has reached a step or still will."""
        return min(self.quantity, self.supply(step))

    def target(self, step: int) -> float:
        """Return the good pieces with which a step is complete.

        That is the ordered quantity, or less if too few pieces are left. If there is a surplus to draw on, it includes
        the pieces that replace the scrap of later steps.
        """
        later_scrap = sum([progress.counted_scrap for progress in self.steps[step + 1 :] if progress.scrap])
        return step_target(self.quantity, self.supply(step), self.steps[step].counted_scrap, later_scrap)

    def quantity_left(self, step: int) -> float:
        """Return the quantity that is still to be processed at a step."""
        progress = self.steps[step]
        return 0 if progress.status == "done" else max(0, round_pieces(self.target(step) - progress.done))

    def pieces_passed(self, step: int) -> float:
        """Return a step's good pieces. One that was finished without a count has passed on all that reached it."""
        progress = self.steps[step]
        if progress.status == "done" and progress.finish not in (None, "count"):
            return max(progress.done, self.quantity_reaching(step + 1))
        return progress.done

    def with_progress(self, step: int, progress: StepProgress) -> Order:
        return replace(self, steps=(*self.steps[:step], progress, *self.steps[step + 1 :]))


def steps_for_route(route: tuple[Step, ...]) -> tuple[StepProgress, ...]:
    """Return the steps of a new order."""
    return tuple(_untouched_step(step.stage, index) for index, step in enumerate(route))


@lru_cache(maxsize=4096)
def _untouched_step(stage: str, position: int) -> StepProgress:
    """Return a step of a new order. Orders share these, which keeps a large floor within the processor's cache."""
    return StepProgress(stage, id=position, origin=position)


def step_target(quantity: float, supply: float, scrap: float, later_scrap: float) -> float:
    """Return `Order.target` from its parts."""
    return min(quantity + later_scrap, MAX_OVERRUN_FACTOR * quantity, supply - scrap)


def round_pieces(pieces: float) -> float:
    """Return a number of pieces without the errors that come from adding fractions."""
    return pieces if pieces % 1 == 0 else round(pieces, 9)
