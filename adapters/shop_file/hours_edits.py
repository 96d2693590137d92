"""Changes the time zone and the working hours in the text of a shop file."""

from collections.abc import Sequence
from datetime import date

from pydantic import Field

from ...shop.errors import StrictModel
from ...shop.working_hours import WEEKDAYS, Weekday
from .toml_editing import TomlDocument, TomlTable, set_values


class WeeklyHoursEdit(StrictModel):
    """One shift or break. `was` is its position in the present list, counted from 0. A new one has no `was`."""

    was: int | None = Field(default=None, ge=0)
    days: list[Weekday]
    start: str
    end: str


class HoursEdit(StrictModel):
    """The time zone and the working hours of the whole shop. The shop's own model checks them once they are written."""

    timezone: str = Field(max_length=100)
    shifts: list[WeeklyHoursEdit] = Field(max_length=200)
    breaks: list[WeeklyHoursEdit] = Field(max_length=200)
    holidays: list[date] = Field(max_length=5000)


def apply_hours_edit(text: str, edit: HoursEdit) -> str:
    """Return the shop file with the shop's time zone, shifts, breaks and holidays changed."""
    document = TomlDocument(text)
    data = document.data
    set_values(data, {"timezone": edit.timezone}, defaults={"timezone": "UTC"})
    # A date may be written in quotes, and then stays so.
    written = {str(day): day for day in data.get("holidays", ())}
    if written.keys() != set(map(str, edit.holidays)):
        data["holidays"] = [written.get(str(day), day) for day in sorted(set(edit.holidays))]
    data["shifts"] = _edit_weekly_hours(document.entries("shifts"), edit.shifts)
    data["breaks"] = _edit_weekly_hours(document.entries("breaks"), edit.breaks)
    return document.as_string()


def _edit_weekly_hours(tables: Sequence[TomlTable], edits: Sequence[WeeklyHoursEdit]) -> list[TomlTable]:
    unused = dict(enumerate(tables))
    edited = []
    for edit in edits:
        table = {} if edit.was is None else unused.pop(edit.was, {})
        if set(table.get("days", WEEKDAYS)) != set(edit.days):
            table["days"] = [day for day in WEEKDAYS if day in edit.days]
        for key, clock in (("start", edit.start), ("end", edit.end)):
            if str(table.get(key)) != clock:
                table[key] = clock
        edited.append(table)
    return edited
