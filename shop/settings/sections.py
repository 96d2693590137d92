"""Defines the sections of a shop file that configure the daemon and the solver."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ..errors import StrictModel
from ..values import Amount, Positive
from .mappings import EventMapping, TopicSignals
from .opcua import OpcuaOptions
from .sparkplug import SparkplugOptions
from .tables import ErpOptions, TableFormats

Objective = Literal["default", "makespan", "flow-time", "tardiness"]
_Fraction = Annotated[float, Field(ge=0, le=1)]


class GaOptions(StrictModel):
    """The parameters of the genetic algorithm. It stops after `stall` generations without a better plan."""

    population: int = Field(default=40, ge=2, le=10_000)
    crossover: _Fraction = 0.8
    mutation: _Fraction = 0.3
    start: Literal["neh", "random"] = "neh"
    selection: Literal["roulette", "rank", "steady-state"] = "rank"
    survival: Literal["elitism", "best-of-both"] = "best-of-both"
    elite: int = Field(default=2, ge=0)
    mutations: tuple[Literal["swap", "flip", "slide"], ...] = Field(default=("swap", "flip", "slide"), min_length=1)
    local_search: bool = True
    generations: int | None = Field(default=None, ge=1)
    stall: int | None = Field(default=None, ge=1)

    @model_validator(mode="after")
    def _check_elite(self) -> Self:
        if self.survival == "elitism" and self.elite >= self.population:
            raise ValueError("elite must be smaller than population")
        return self


class TabuOptions(StrictModel):
    """The parameters of tabu search.

    Two swapped jobs may not be swapped again for `tenure` iterations. An iteration tries at most `neighbours` swaps.
    The search stops after `stall` iterations without a better plan.
    """

    start: Literal["neh", "cds"] = "neh"
    tenure: int = Field(default=7, ge=1, le=1000)
    neighbours: int = Field(default=200, ge=1, le=20_000)
    stall: int | None = Field(default=None, ge=1)


class BatOptions(StrictModel):
    """The parameters of the bat algorithm. It stops after `stall` iterations without a better plan."""

    bats: int = Field(default=10, ge=1, le=10_000)
    min_frequency: float = Field(default=0, ge=0, le=1000)
    max_frequency: float = Field(default=1, ge=0, le=1000)
    loudness: _Fraction = 1
    pulse_rate: _Fraction = 0.3
    alpha: _Fraction = 0.9
    gamma: float = Field(default=0.9, ge=0, le=1000)
    stall: int | None = Field(default=None, ge=1)

    @model_validator(mode="after")
    def _check_frequencies(self) -> Self:
        if self.min_frequency > self.max_frequency:
            raise ValueError("min_frequency may not be above max_frequency")
        return self


class SolverOptions(StrictModel):
    """The search method, its objective and its limits.

    `time_limit` is in seconds. It is one second if neither it nor `iterations` is given.
    """

    method: str = "auto"
    objective: Objective = "default"
    time_limit: float | None = Field(default=None, gt=0, le=86_400)
    iterations: int | None = Field(default=None, ge=1)
    seed: int = Field(default=0, ge=0)
    threads: int = Field(default=2, ge=1, le=64)
    ga: GaOptions = GaOptions()
    tabu: TabuOptions = TabuOptions()
    bat: BatOptions = BatOptions()

    @property
    def effective_time_limit_s(self) -> float | None:
        """The time limit in force: one second, unless a limit of either kind is given."""
        return self.time_limit or (None if self.iterations else 1.0)


class DispatchOptions(StrictModel):
    """What the dispatch lists hold, and how readily they change.

    A search's plan replaces the published one only if it is better by the share `least_gain`. Work that people have
    seen stays in place if it begins within `frozen`; otherwise a move must save `move_price` of tardiness. `slip` is
    how far a machine may fall behind its list before the plan is made again.
    """

    list_length: int = Field(default=50, ge=1, le=10_000)
    least_gain: _Fraction = 0.005
    reserve: float = Field(default=0.2, ge=0, le=0.9)
    frozen: Amount | None = None
    move_price: Amount | None = None
    seen_after: Amount | None = None
    flap_time: Amount | None = None
    slip: Positive | None = None
    keep_closed_hours: Positive = 24
    most_open_orders: int = Field(default=20_000, ge=1)


class JournalOptions(StrictModel):
    """How much history the journal keeps: `keep_days`, or less if it grows beyond `keep_megabytes`."""

    keep_days: Positive = 90
    keep_megabytes: float = Field(default=500, ge=50)


class MqttOptions(StrictModel):
    """The connection to the MQTT broker, and the prefix of the daemon's topics."""

    broker: str | None = None
    prefix: str | None = Field(default=None, min_length=1)
    client_id: str | None = Field(default=None, min_length=1)
    username: str | None = None
    password_file: str | None = None
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    keepalive: int = Field(default=15, ge=1, le=65_535)
    embedded_port: int | None = Field(default=None, ge=0, le=65_535)

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if self.prefix and (set(self.prefix) & set("+#") or not self.prefix.isprintable() or self.prefix[-1] == "/"):
            raise ValueError("prefix may not hold +, # or control characters, nor end with /")
        # Mosquitto drops a client whose topic has over 200 levels, and no topic may pass 65,535 bytes.
        if self.prefix and (len(self.prefix) > 1000 or self.prefix.count("/") >= 100):
            raise ValueError("prefix may have at most 1,000 characters and 100 levels")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        return self


class HttpOptions(StrictModel):
    """The HTTP server, its API keys and its limits.

    `requests_per_second` applies to each client address. The health check fails once the daemon has been stuck for
    `stall_seconds`.
    """

    listen: str | None = None
    keys_file: str | None = Field(default=None, min_length=1)
    cert_file: str | None = Field(default=None, min_length=1)
    key_file: str | None = Field(default=None, min_length=1)
    requests_per_second: Positive = 100
    stall_seconds: Positive = 10

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        return self


class ForesightOptions(StrictModel):
    """The risk forecast.

    `risk` turns it on or off. An order raises an alarm when its probability of being on time falls below `risky_below`.
    """

    risk: bool = True
    risky_below: _Fraction = 0.7


class Settings(StrictModel):
    """All sections of a shop file that do not describe the shop itself."""

    mqtt: MqttOptions = MqttOptions()
    http: HttpOptions = HttpOptions()
    solver: SolverOptions = SolverOptions()
    dispatch: DispatchOptions = DispatchOptions()
    foresight: ForesightOptions = ForesightOptions()
    journal: JournalOptions = JournalOptions()
    erp: ErpOptions = ErpOptions()
    tables: TableFormats = TableFormats()
    signals: tuple[TopicSignals, ...] = ()
    mappings: tuple[EventMapping, ...] = ()
    opcua: OpcuaOptions | None = None
    sparkplug: SparkplugOptions | None = None
