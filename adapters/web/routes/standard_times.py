"""Serves the review of standard times against the machines' reports, and stopwatch studies of uploaded files."""

from collections.abc import Sequence
from typing import Annotated, Literal, Protocol

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, Field

from ....shop.errors import InputError, describe_unknown
from ....shop.messages.time_study import Evidence, Finding, Formula, Review, TimeStudy, ValueChange
from ....shop.settings.tables import TableFormat, TableKind
from ....shop.values import TimeUnit
from ...ports.queries import QueryBackend
from ...tables.columns import ColumnDescription
from ...tables.samples import SAMPLE_FIELDS, describe_sample_columns
from ...tables.table import TableOptions
from .. import responses, roles
from ..context import RouteContext
from ..request_body import openapi_body
from ..table_upload import UploadName, UploadOptions

_FILE_BODY = openapi_body({"type": "string", "format": "binary"}, "application/octet-stream")
# A number as the user typed it, such as "15%". The study parses it.
NumberText = Annotated[str | None, Query(max_length=40)]


class StandardTimesBackend(Protocol):
    """Saves standard times to the shop file. Every method may be slow, and is called on a worker thread."""

    def shop_file_version(self) -> str | None:
        """Return the version of the shop file, or None if there is no file to save to."""

    def save_findings(self, findings: Sequence[Finding], time_unit: TimeUnit) -> None:
        """Write the changes that these findings propose."""

    def table_format(self, kind: TableKind) -> TableFormat:
        """Return how the shop file says that a kind of table is read."""

    def save_study(self, study: TimeStudy, version: str | None, options: TableOptions) -> None:
        """Write a study's times and its mapping, unless the file is no longer at `version`. None accepts any."""


class Drift(Review):
    """The review of the standard times. `version` is the shop file's, or null if there is no file to save to."""

    version: str | None


class Choice(BaseModel):
    """A finding to accept. `changes` are those that the planner saw; without them the current ones are saved."""

    id: str
    changes: list[ValueChange] | None = Field(default=None, min_length=1)


class Choices(BaseModel):
    """The findings to accept together."""

    findings: list[Choice] = Field(min_length=1)


class Accepted(BaseModel):
    """The findings that were written to the shop file."""

    accepted: list[Finding]


class Studied(TimeStudy):
    """A stopwatch study, with notes on how its file was read and whether its times were saved."""

    notes: list[str]
    version: str | None
    written: bool


class SampleColumns(BaseModel):
    """The columns of a file of samples, and the fields to which they can be mapped."""

    columns: list[ColumnDescription]
    fields: list[str]


def create_router(context: RouteContext, queries: QueryBackend, board: StandardTimesBackend) -> APIRouter:
    """Return the routes for drift and for stopwatch studies."""
    router = APIRouter(responses=responses.ERROR_RESPONSES)

    @router.get("/api/drift", response_model=Drift)
    async def drift() -> Response:
        """The shop file's times and failure rates against what the machines reported, with proposals first."""
        review = await context.await_query(queries.review_standards())
        return responses.json({**review, "version": await context.compute(board.shop_file_version)})

    @router.post("/api/drift/accept", response_model=Accepted, dependencies=[roles.PLANNER])
    async def accept(choices: Choices) -> Response:
        """Write proposals into the shop file and put it in force: all of them, or none."""
        review = await context.await_query(queries.review_standards())
        chosen = [_resolve_choice(review, choice, n) for n, choice in enumerate(choices.findings, 1)]
        await context.compute(lambda: board.save_findings(chosen, review["time_unit"]))
        return responses.json({"accepted": chosen})

    @router.get("/api/drift/{finding_id}", response_model=Evidence, responses=responses.NOT_FOUND_RESPONSE)
    async def evidence(finding_id: str) -> Response:
        """The runs, repairs or breakdowns behind a finding."""
        return responses.json(await context.await_query(queries.evidence(finding_id)))

    @router.post("/api/timestudy", response_model=Studied, dependencies=[roles.PLANNER], openapi_extra=_FILE_BODY)
    async def timestudy(
        request: Request,
        chosen: UploadOptions,
        name: UploadName = "the file",
        rating: NumberText = None,
        allowance: NumberText = None,
        sigma: Annotated[int, Query(ge=2, le=3)] = 2,
        formula: Formula = "multiply",
        keep_outliers: bool = False,
        time_unit: TimeUnit | None = None,
        clock: Literal["m:s", "h:m"] | None = None,
        write: bool = False,
        version: str | None = None,
    ) -> Response:
        """Standard times from stopwatch samples. `write` saves them, unless the shop file is no longer `version`."""
        options = {
            "rating": rating,
            "allowance": allowance,
            "sigma": sigma,
            "formula": formula,
            "keep_outliers": keep_outliers,
            "time_unit": time_unit,
            "clock": clock,
        }
        table = chosen.with_remembered(board.table_format("samples"))
        study, notes = await context.await_query(queries.study_times(await request.body(), name, options, table))
        if write:
            await context.compute(lambda: board.save_study(study, version, TableOptions(columns=chosen.columns)))
        return responses.json(
            {**study, "notes": notes, "version": await context.compute(board.shop_file_version), "written": write}
        )

    @router.post(
        "/api/timestudy/columns", response_model=SampleColumns, dependencies=[roles.PLANNER], openapi_extra=_FILE_BODY
    )
    async def timestudy_columns(request: Request, chosen: UploadOptions, name: UploadName = "the file") -> Response:
        """The field that each column of a file of samples is read as, also if the study of that file fails."""
        data = await request.body()
        table = chosen.with_remembered(board.table_format("samples"))
        columns = await context.compute(lambda: describe_sample_columns(data, name, table))
        return responses.json({"columns": columns, "fields": SAMPLE_FIELDS})

    return router


def _resolve_choice(review: Review, choice: Choice, number: int) -> Finding:
    """Return the finding that a choice names, with the changes to save. `number` counts the choices from 1."""
    findings = {each["id"]: each for each in review["findings"]}
    if (finding := findings.get(choice.id)) is None:
        proposals = (name for name, each in findings.items() if each["changes"])
        raise InputError(f"findings[{number}].id: {describe_unknown('proposal', choice.id, proposals)}")
    if not finding["changes"]:
        raise InputError(f"findings[{number}].id: {choice.id} proposes no change now, so nothing was saved")
    return {**finding, "changes": choice.changes or finding["changes"]}
