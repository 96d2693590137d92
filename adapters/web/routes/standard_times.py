"""Standard times: where the machines' reports show them to have drifted, and stopwatch studies of uploaded files."""

from collections.abc import Sequence
from typing import Annotated, Literal, Protocol

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, Field

from ....shop.errors import InputError, describe_unknown
from ....shop.messages.time_study import Change, Evidence, Finding, Formula, Review, TimeStudy
from ....shop.values import TimeUnit
from ...ports.queries import QueryBackend
from ...tables.table import DecimalMark, TableOptions
from .. import responses, roles
from ..context import RouteContext

_FILE = {"required": True, "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}}
Typed = Annotated[str | None, Query(max_length=40)]


class StandardTimesBackend(Protocol):
    """What saves to the shop file. A `version` of None is the file as it is now. All of it may take a while."""

    def shop_file_version(self) -> str | None: ...
    def save_findings(self, findings: Sequence[Finding], time_unit: TimeUnit) -> None: ...
    def save_study(self, study: TimeStudy, version: str | None) -> None: ...


class Drift(Review):
    """`version` is the shop file's, and null if there is none to save to."""

    version: str | None


class Choice(BaseModel):
    """`changes` are those that the planner saw. Left out, they are today's."""

    id: str
    changes: list[Change] | None = Field(default=None, min_length=1)


class Choices(BaseModel):
    findings: list[Choice] = Field(min_length=1)


class Accepted(BaseModel):
    accepted: list[Finding]


class Studied(TimeStudy):
    notes: list[str]
    version: str | None
    written: bool


def create_router(web: RouteContext, foresight: QueryBackend, desk: StandardTimesBackend) -> APIRouter:
    routes = APIRouter(responses=responses.REFUSALS)

    @routes.get("/api/drift", response_model=Drift)
    async def drift() -> Response:
        """The shop file's times and failure rates against what the machines reported, with proposals first."""
        review = await web.answer(foresight.review_standards())
        return responses.json({**review, "version": await web.compute(desk.shop_file_version)})

    @routes.post("/api/drift/accept", response_model=Accepted, dependencies=[roles.PLANNER])
    async def accept(choices: Choices) -> Response:
        """Write proposals into the shop file and put it in force: all of them, or none."""
        review = await web.answer(foresight.review_standards())
        chosen = [_chosen(review, choice, n) for n, choice in enumerate(choices.findings, 1)]
        await web.compute(lambda: desk.save_findings(chosen, review["time_unit"]))
        return responses.json({"accepted": chosen})

    @routes.get("/api/drift/{finding_id}", response_model=Evidence, responses=responses.NOT_FOUND)
    async def evidence(finding_id: str) -> Response:
        """The runs, repairs or breakdowns behind a finding."""
        return responses.json(await web.answer(foresight.evidence(finding_id)))

    @routes.post(
        "/api/timestudy", response_model=Studied, dependencies=[roles.PLANNER], openapi_extra={"requestBody": _FILE}
    )
    async def timestudy(
        request: Request,
        name: Annotated[str, Query(max_length=255)] = "the file",
        rating: Typed = None,
        allowance: Typed = None,
        sigma: Annotated[int, Query(ge=2, le=3)] = 2,
        formula: Formula = "multiply",
        keep_outliers: bool = False,
        time_unit: TimeUnit | None = None,
        clock: Literal["m:s", "h:m"] | None = None,
        decimal: DecimalMark | None = None,
        encoding: Annotated[str | None, Query(pattern=r"^[\w -]{1,40}$")] = None,
        sheet: str | None = None,
        write: bool = False,
        version: str | None = None,
    ) -> Response:
        """Standard times from stopwatch samples. `write` saves them, unless the shop file is no longer `version`."""
        options = {"rating": rating, "allowance": allowance, "sigma": sigma, "formula": formula}
        options |= {"keep_outliers": keep_outliers, "time_unit": time_unit, "clock": clock}
        table = TableOptions(decimal, None, encoding, sheet)
        study, notes = await web.answer(foresight.study_times(await request.body(), name, options, table))
        if write:
            await web.compute(lambda: desk.save_study(study, version))
        return responses.json(
            {**study, "notes": notes, "version": await web.compute(desk.shop_file_version), "written": write}
        )

    return routes


def _chosen(review: Review, choice: Choice, number: int) -> Finding:
    findings = {each["id"]: each for each in review["findings"]}
    if (finding := findings.get(choice.id)) is None:
        proposals = (name for name, each in findings.items() if each["changes"])
        raise InputError(f"findings[{number}].id: {describe_unknown('proposal', choice.id, proposals)}")
    if not finding["changes"]:
        raise InputError(f"findings[{number}].id: {choice.id} proposes no change now, so nothing was saved")
    return {**finding, "changes": choice.changes or finding["changes"]}
