"""The risk runs of one plan after another, in the worker, with what must outlive it kept in the state folder."""

import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, TypeVar

from pydantic import BaseModel

from flowdispatch.adapters.saving import save
from flowdispatch.adapters.wire import encode
from flowdispatch.daemon.foresight.parcel import Parcel
from flowdispatch.shop.errors import InputError
from flowdispatch.shop.foresight import RiskReport
from flowdispatch.shop.messages import Alarm
from flowdispatch.shop.plan import Plan
from flowdispatch.shop.vigil import Vigil
from flowdispatch.sim.record import Record
from flowdispatch.sim.risk import ENOUGH_RUNS, FIRST_RUNS, assess
from flowdispatch.sim.runs import Runs, run_plan

Stored = TypeVar("Stored", bound=BaseModel)

RECORD, VIGIL = "risk-record.json", "risk-alarms.json"
# Seconds: the processor time that one portion of runs should take, and how often the record is stored.
PORTION, STORE_EVERY = 0.5, 60.0


class Portion(NamedTuple):
    """`cost` is in seconds of processor time."""

    report: RiskReport
    encoded: bytes
    alarms: list[Alarm]
    complete: bool
    cost: float


class Outlook:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._record = self._stored_record = _read(Record, folder / RECORD) or Record()
        # With no file, no alarm was ever raised. With a broken one, any may have been.
        self._vigil = _read(Vigil, folder / VIGIL) if (folder / VIGIL).exists() else Vigil()
        self._latest: tuple[int, Plan, Runs] | None = None
        self._stored_at = time.monotonic()

    def advance(self, parcel: Parcel, below: float) -> Portion:
        """The first runs of a plan, or further ones if it is the same as last time."""
        began = time.thread_time()
        _, plan, runs = self._latest if self._latest and self._latest[0] == parcel.plan_id else (0, parcel.plan(), None)
        while runs is None or (runs.count < ENOUGH_RUNS and time.thread_time() - began < PORTION):
            runs = run_plan(plan, FIRST_RUNS, earlier=runs)
        self._latest = parcel.plan_id, plan, runs
        self._record = self._record.after(plan, runs)
        report = assess(plan, parcel.plan_id, runs, self._record)
        vigil, report, alarms = (self._vigil or Vigil.adopting(report, below)).after(report, below)
        if vigil != self._vigil:
            self._vigil = vigil
            _write(vigil, self._folder / VIGIL)
        if time.monotonic() - self._stored_at > STORE_EVERY:
            self.store()
        return Portion(report, encode(report), alarms, runs.count >= ENOUGH_RUNS, time.thread_time() - began)

    def store(self) -> None:
        record, self._stored_at = self._record, time.monotonic()
        if record is not self._stored_record:
            self._stored_record = record
            _write(record, self._folder / RECORD)


def _read(model: type[Stored], path: Path) -> Stored | None:
    try:
        return model.model_validate_json(path.read_bytes())
    except (OSError, ValueError):
        return None


def _write(value: BaseModel, path: Path) -> None:
    """A full disk has its own alarm, and is no reason to stop telling the risk."""
    with suppress(InputError):
        save(path, value.model_dump_json().encode())
