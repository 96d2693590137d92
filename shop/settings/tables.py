"""Defines the shop file's sections for the tables that it exchanges with an ERP: how to read them, and where."""

from posixpath import normpath
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ..errors import StrictModel

DecimalMark = Literal["point", "comma"]
DateOrder = Literal["dmy", "mdy"]
PriorityOrder = Literal["highest-first", "lowest-first"]
TableKind = Literal["orders", "routings", "machines", "samples"]


class TableFormat(StrictModel):
    """How the plant's tables of one kind are read. `columns` gives a field, or "ignore", for a column's title."""

    columns: dict[Annotated[str, Field(max_length=200)], Annotated[str, Field(max_length=40)]] = Field(
        default_factory=dict
    )
    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    encoding: str | None = None
    sheet: str | None = None
    priorities: PriorityOrder | None = None


class TableFormats(StrictModel):
    """The remembered format of each kind of table."""

    orders: TableFormat = TableFormat()
    routings: TableFormat = TableFormat()
    machines: TableFormat = TableFormat()
    samples: TableFormat = TableFormat()


class ErpOptions(StrictModel):
    """The folders through which the daemon and an ERP exchange files.

    An export that is dropped into `import_folder` is synced. The plan's dates and the reported quantities are written
    to `export_folder` every `export_minutes`.
    """

    import_folder: str | None = Field(default=None, min_length=1)
    export_folder: str | None = Field(default=None, min_length=1)
    export_minutes: float = Field(default=15, ge=0.01, le=10_080)
    export_format: Literal["csv", "xlsx"] = "csv"

    @model_validator(mode="after")
    def _check_folders_differ(self) -> Self:
        if self.import_folder and self.export_folder and normpath(self.import_folder) == normpath(self.export_folder):
            raise ValueError("import_folder and export_folder must differ, or the daemon would sync its own tables")
        return self
