"""`flowdispatch timestudy`: standard times from stopwatch samples."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from . import options
from .options import note

if TYPE_CHECKING:
    from ...shop.messages.time_study import TimeStudy
    from ...shop.model import Shop

_STUDY, _SHOP, _READING = "Study", "Shop file", "Files that can be read in two ways"


def _option(flag: str, panel: str, text: str, metavar: str | None = None) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


def timestudy(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="CSV or xlsx, with the columns product, stage and time.")
    ],
    rating: Annotated[
        str | None, _option("--rating", _STUDY, "The pace that was timed: 1.14 or 114%. Default: 1.", "R")
    ] = None,
    allowance: Annotated[
        str | None, _option("--allowance", _STUDY, "For rest and small delays: 0.19 or 19%. Default: 0.", "A")
    ] = None,
    sigma: Annotated[int, _option("--sigma", _STUDY, "Deviations from the mean to each limit. Default: 2.", "2|3")] = 2,
    keep_outliers: Annotated[
        bool, _option("--keep-outliers", _STUDY, "Name the samples outside the limits, but use them.")
    ] = False,
    shop: Annotated[
        Path | None, _option("--shop", _SHOP, "Show what the study would change in this file.", "SHOP.toml")
    ] = None,
    write: Annotated[bool, _option("--write", _SHOP, "Make those changes. Comments are kept.")] = False,
    formula: Annotated[
        Literal["multiply", "divide"],
        _option("--formula", _SHOP, "Normal time * (1 + allowance), the default, or / (1 - allowance)."),
    ] = "multiply",
    print_json: options.Json = False,
    time_unit: Annotated[
        Literal["s", "min", "h"] | None, _option("--time-unit", _READING, "Of samples for which the file gives none.")
    ] = None,
    clock: Annotated[
        Literal["m:s", "h:m"] | None, _option("--clock", _READING, "What a time with colons begins with; settles 7:55.")
    ] = None,
    decimal: options.Decimal = None,
    encoding: options.Encoding = None,
    sheet: options.Sheet = None,
) -> None:
    """Test stopwatch samples and turn them into standard times."""
    from ...adapters.files.shop_file import read_shop_file
    from ...adapters.files.text import read_input_file
    from ...adapters.tables.table import TableOptions
    from ...daemon.queries.stopwatch import StudyOptions, study_stopwatch_file
    from ...shop.errors import InputError
    from ..render.time_study import print_time_study

    if write and shop is None:
        raise InputError("--write: name the shop file with --shop")
    known = read_shop_file(shop, note)[0] if shop else None
    chosen = StudyOptions(rating, allowance, sigma, formula, keep_outliers, time_unit, clock)
    reading = TableOptions(decimal=decimal, encoding=encoding, sheet=sheet)
    study = study_stopwatch_file(read_input_file(file), str(file), chosen, reading, known, note)
    if write and shop and known:
        _write(shop, known, study)
    if print_json:
        print(json.dumps(study))
    else:
        print_time_study(study)
    if shop:
        count, thin = len(study["changes"]), sum(timing["more_needed"] > 0 for timing in study["timings"])
        times = f"{count} standard time{'s' * (count > 1)}" + f", {thin} from too few samples" * (thin > 0)
        note(f"{shop}: wrote {times}" if write else f"{shop} is unchanged; --write puts in {times}")


def _write(path: Path, shop: "Shop", study: "TimeStudy") -> None:
    """As the board saves an edit, with no floor at work and no daemon to tell."""
    from ...adapters.files.saving import check_output_path
    from ...adapters.files.time_edits import apply_study
    from ...daemon.board.shop_editor import ShopFileEditor
    from ...shop.floor import Floor
    from ...shop.messages.dispatch import Ack

    check_output_path(path, [path.suffix.lower()])
    file = ShopFileEditor(path, lambda: Ack(event_id=None, status="accepted", error=None))
    file.edit(file.view(shop)["version"], lambda text: apply_study(text, study), Floor.empty(shop), 0)
