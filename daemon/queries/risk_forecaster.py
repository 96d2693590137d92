"""The risk runs of one plan after another, in the worker, with what must outlive it kept in the state folder."""

import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, TypeVar

from pydantic import BaseModel

from ...adapters.files.saving import save_file
from ...adapters.mqtt.codec import encode
from ...analysis.plan_snapshot import PlanSnapshot
from ...analysis.risk.alerts import RiskAlertState
from ...analysis.risk.calibration import ForecastCalibration
from ...analysis.risk.report import FIRST_REPLICATIONS, FULL_REPLICATIONS, build_risk_report
from ...shop.errors import InputError
from ...shop.messages.dispatch import Alarm
from ...shop.messages.risk import RiskReport
from ...shop.plan import Plan
from ...sim.monte_carlo import Replications, run_replications

Stored = TypeVar("Stored", bound=BaseModel)

RECORD, VIGIL = "risk-record.json", "risk-alarms.json"
# Seconds: the processor time that one portion of runs should take, and how often the record is stored.
PORTION, STORE_EVERY = 0.5, 60.0


class RiskBatch(NamedTuple):
    """`cost` is in seconds of processor time."""

    report: RiskReport
    encoded: bytes
    alarms: list[Alarm]
    complete: bool
    cost: float


class RiskForecaster:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._record = self._stored_record = _read(ForecastCalibration, folder / RECORD) or ForecastCalibration()
        # With no file, no alarm was ever raised. With a broken one, any may have been.
        self._vigil = _read(RiskAlertState, folder / VIGIL) if (folder / VIGIL).exists() else RiskAlertState()
        self._latest: tuple[int, Plan, Replications] | None = None
        self._stored_at = time.monotonic()

    def advance(self, parcel: PlanSnapshot, below: float) -> RiskBatch:
        """The first runs of a plan, or further ones if it is the same as last time."""
        began = time.thread_time()
        _, plan, runs = self._latest if self._latest and self._latest[0] == parcel.plan_id else (0, parcel.plan(), None)
        while runs is None or (runs.count < FULL_REPLICATIONS and time.thread_time() - began < PORTION):
            runs = run_replications(plan, FIRST_REPLICATIONS, earlier=runs)
        self._latest = parcel.plan_id, plan, runs
        self._record = self._record.updated(plan, runs)
        report = build_risk_report(plan, parcel.plan_id, runs, self._record)
        vigil, report, alarms = (self._vigil or RiskAlertState.from_report(report, below)).evaluate(report, below)
        if vigil != self._vigil:
            self._vigil = vigil
            _write(vigil, self._folder / VIGIL)
        if time.monotonic() - self._stored_at > STORE_EVERY:
            self.store()
        return RiskBatch(report, encode(report), alarms, runs.count >= FULL_REPLICATIONS, time.thread_time() - began)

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
        save_file(path, value.model_dump_json().encode())
