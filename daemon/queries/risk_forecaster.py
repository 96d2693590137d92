"""Forecasts the risk of one plan after another in the analysis worker, and saves what must outlive the process."""

import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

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

# Both are in the state folder.
CALIBRATION_FILE = "risk-record.json"
ALERT_STATE_FILE = "risk-alarms.json"
# The processor time that one batch of replications should take.
BATCH_CPU_S = 0.5
SAVE_INTERVAL_S = 60.0


class RiskBatch(NamedTuple):
    """The result of one batch. `encoded` is the report as JSON, and `complete` says that it has all replications."""

    report: RiskReport
    encoded: bytes
    alarms: list[Alarm]
    complete: bool
    cpu_s: float


class _Forecast(NamedTuple):
    """A plan, with the replications that have been run for it so far."""

    plan_id: int
    plan: Plan
    replications: Replications


class RiskForecaster:
    """Runs replications in batches, calibrates the forecasts against what happened, and decides on risk alarms."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._calibration = _load(ForecastCalibration, folder / CALIBRATION_FILE) or ForecastCalibration()
        self._saved_calibration = self._calibration
        self._saved_at = time.monotonic()
        self._forecast: _Forecast | None = None
        # With no file, no alarm was ever raised. With a broken one, any may have been, and the state is None.
        self._alerts: RiskAlertState | None = RiskAlertState()
        if (folder / ALERT_STATE_FILE).exists():
            self._alerts = _load(RiskAlertState, folder / ALERT_STATE_FILE)

    def run_batch(self, snapshot: PlanSnapshot, risky_below: float) -> RiskBatch:
        """Run the first replications of a plan, or further ones if it is the same plan as last time.

        An order is at risk if its chance of being on time is below `risky_below`.
        """
        began = time.thread_time()
        if self._forecast and self._forecast.plan_id == snapshot.plan_id:
            plan = self._forecast.plan
            replications = self._forecast.replications
        else:
            plan = snapshot.plan()
            replications = run_replications(plan, FIRST_REPLICATIONS)
        while replications.count < FULL_REPLICATIONS and time.thread_time() - began < BATCH_CPU_S:
            replications = run_replications(plan, FIRST_REPLICATIONS, earlier=replications)
        self._forecast = _Forecast(snapshot.plan_id, plan, replications)

        self._calibration = self._calibration.with_plan(plan, replications)
        report = build_risk_report(plan, snapshot.plan_id, replications, self._calibration)
        previous_alerts = self._alerts or RiskAlertState.from_report(report, risky_below)
        alerts, report, alarms = previous_alerts.evaluate(report, risky_below)
        if alerts != self._alerts:
            self._alerts = alerts
            _save(alerts, self._folder / ALERT_STATE_FILE)
        if time.monotonic() - self._saved_at > SAVE_INTERVAL_S:
            self.save_calibration()
        complete = replications.count >= FULL_REPLICATIONS
        return RiskBatch(report, encode(report), alarms, complete, cpu_s=time.thread_time() - began)

    def save_calibration(self) -> None:
        """Save the calibration if it has changed. This may be called while another thread runs a batch."""
        calibration = self._calibration
        self._saved_at = time.monotonic()
        if calibration is not self._saved_calibration:
            self._saved_calibration = calibration
            _save(calibration, self._folder / CALIBRATION_FILE)


def _load[Model: BaseModel](model: type[Model], path: Path) -> Model | None:
    """Return the content of a JSON file, or None if it is missing or broken."""
    try:
        return model.model_validate_json(path.read_bytes())
    except OSError, ValueError:
        return None


def _save(value: BaseModel, path: Path) -> None:
    """Save a value as JSON if possible. A full disk has its own alarm, and is no reason to stop forecasting."""
    with suppress(InputError):
        save_file(path, value.model_dump_json().encode())
