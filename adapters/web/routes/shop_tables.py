"""Serves the import and the export of the shop's routings and machines."""

from typing import Annotated, Any, Literal, Protocol

from fastapi import APIRouter, Response
from pydantic import Base64Bytes, Field

from ....shop.errors import InputError, StrictModel
from ....shop.model import Shop
from ....shop.settings.tables import DecimalMark
from ...export.sheets import encode_csv, encode_xlsx
from ...shop_file.table_import import ImportResult, ShopTableKind, TableFile, TableFiles
from ...tables.machine_table import MACHINE_FIELDS
from ...tables.routing_columns import ROUTING_FIELDS
from ...tables.routing_export import list_machines, list_routings
from ...tables.table import TableOptions, parse_column_mapping
from .. import responses, roles
from ..context import RouteContext
from ..table_upload import describe_reading, reword_for_board

_FIELDS = {"routings": ROUTING_FIELDS, "machines": MACHINE_FIELDS}
_MAX_CHANGES_SHOWN = 200
"""How many changes of each kind and effect a preview lists."""


class ShopTablesBackend(Protocol):
    """What the import and the export need from the daemon. Every method is called on a worker thread."""

    def preview_import(self, files: TableFiles) -> tuple[ImportResult, str]:
        """Return what importing the tables would do, and the version of the shop file that this is based on."""

    def import_tables(self, files: TableFiles, version: str) -> ImportResult:
        """Import the tables, unless the shop file is no longer at `version`."""

    def shop_to_export(self) -> Shop:
        """Return the shop that the editor shows."""


class UploadedTable(StrictModel):
    """A table's file in Base64, with the user's choices for reading it. Each of `column` is `TITLE=FIELD`."""

    name: str = Field(max_length=255)
    data: Base64Bytes
    column: list[str] = Field(default_factory=list)
    decimal: DecimalMark | None = None
    encoding: str | None = Field(default=None, pattern=r"^[\w -]{1,40}$")
    sheet: str | None = None

    def to_file(self) -> TableFile:
        """Return the table as the import takes it."""
        columns = parse_column_mapping(self.column)
        options = TableOptions(decimal=self.decimal, encoding=self.encoding, sheet=self.sheet, columns=columns)
        return TableFile(self.data, self.name, options)


class PreviewRequest(StrictModel):
    """A table of routings, a table of machines, or both."""

    tables: Annotated[dict[ShopTableKind, UploadedTable], Field(min_length=1)]

    def to_files(self) -> TableFiles:
        """Return the tables as the import takes them."""
        return {kind: table.to_file() for kind, table in self.tables.items()}


class ImportRequest(PreviewRequest):
    """A request to import tables into the shop file at `version`, which their preview has named."""

    version: str


def create_router(context: RouteContext, board: ShopTablesBackend) -> APIRouter:
    """Return the routes that preview an import, make it, and export the tables again."""
    router = APIRouter(include_in_schema=False)

    @router.post("/import/preview", dependencies=[roles.PLANNER])
    async def preview(request: PreviewRequest) -> Response:
        result, version = await context.compute(lambda: board.preview_import(request.to_files()))
        return responses.json({"version": version, **_describe_result(result)})

    @router.post("/import", dependencies=[roles.PLANNER])
    async def import_(request: ImportRequest) -> Response:
        try:
            result = await context.compute(lambda: board.import_tables(request.to_files(), request.version))
        except InputError as error:
            raise InputError(reword_for_board(str(error))) from None
        return responses.json({"summary": result.summarise()})

    @router.get("/tables/{kind}.{form}")
    async def export(kind: ShopTableKind, form: Literal["csv", "xlsx"]) -> Response:
        def encode() -> bytes:
            records = (list_routings if kind == "routings" else list_machines)(board.shop_to_export())
            return encode_csv(records) if form == "csv" else encode_xlsx({kind.capitalize(): records})

        return responses.attachment(await context.compute(encode), f"{kind}.{form}")

    return router


def _describe_result(result: ImportResult) -> dict[str, Any]:
    """Return a preview for `shop-import.js`."""
    reports = result.reports.values()
    changes = result.first_changes(_MAX_CHANGES_SHOWN)
    return {
        "readings": {
            kind: describe_reading([*report.notes, *report.warnings, *report.faults], report.columns, _FIELDS[kind])
            for kind, report in result.reports.items()
        },
        "faults": [reword_for_board(fault) for fault in result.faults],
        "warnings": [reword_for_board(warning) for report in reports for warning in report.warnings],
        "notes": [reword_for_board(note) for report in reports for note in report.notes],
        "summary": [] if result.faults else result.summarise(),
        "changes": [change._asdict() for change in changes],
        "unlisted_changes": len(result.changes) - len(changes),
    }
