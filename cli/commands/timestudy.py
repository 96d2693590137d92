"""`flowdispatch timestudy`: calculates standard times from stopwatch samples."""

import json
from pathlib import Path
from typing import Annotated, Literal

from . import options
from .options import FORMAT_PANEL, argument, option
from .process import print_note
lazy from ...adapters.files.saving import check_output_path
lazy from ...adapters.files.text import read_input_file
lazy from ...adapters.shop_file.reader import read_shop_file
lazy from ...adapters.shop_file.time_edits import apply_study
lazy from ...adapters.tables.table import TableOptions, parse_column_mapping
lazy from ...daemon.board.shop_editor import ShopFileEditor
lazy from ...daemon.queries.stopwatch import StudyOptions, study_stopwatch_file
lazy from ...shop.errors import InputError
lazy from ...shop.floor import Floor
lazy from ...shop.messages.dispatch import Ack
lazy from ...shop.messages.time_study import TimeStudy
lazy from ...shop.model import Shop
lazy from ..render.time_study import describe_changes, print_time_study
lazy from ..table_formats import save_table_format

_STUDY_PANEL = "Study"
_SHOP_PANEL = "Shop file"


def timestudy(
    file: Annotated[
        Path, argument("FILE", "Read the samples from this CSV or xlsx file. Its columns are product, stage and time.")
    ],
    rating: Annotated[
        str | None,
        option("--rating", "R", "Rate the pace that was timed, such as 1.14 or 114%. The default is 1.", _STUDY_PANEL),
    ] = None,
    allowance: Annotated[
        str | None,
        option(
            "--allowance",
            "A",
            "Add this allowance for rest and small delays, such as 0.19 or 19%. The default is 0.",
            _STUDY_PANEL,
        ),
    ] = None,
    sigma: Annotated[
        int,
        option(
            "--sigma",
            "2|3",
            "Put the control limits this many standard deviations from the mean. The default is 2.",
            _STUDY_PANEL,
        ),
    ] = 2,
    keep_outliers: Annotated[
        bool, option("--keep-outliers", None, "Report samples outside the limits, but still use them.", _STUDY_PANEL)
    ] = False,
    shop_file: Annotated[
        Path | None, option("--shop", "SHOP.toml", "Show what the study would change in this shop file.", _SHOP_PANEL)
    ] = None,
    write: Annotated[
        bool, option("--write", None, "Write those changes into the shop file. Its comments are kept.", _SHOP_PANEL)
    ] = False,
    formula: Annotated[
        Literal["multiply", "divide"],
        option(
            "--formula",
            None,
            "Choose the formula for the standard time. The default, multiply, is normal time * (1 + allowance). "
            "With divide, it is normal time / (1 - allowance).",
            _SHOP_PANEL,
        ),
    ] = "multiply",
    print_json: options.Json = False,
    time_unit: Annotated[
        Literal["s", "min", "h"] | None,
        option("--time-unit", None, "Set the unit of samples for which the file gives none.", FORMAT_PANEL),
    ] = None,
    clock: Annotated[
        Literal["m:s", "h:m"] | None,
        option("--clock", None, "Say whether a time such as 7:55 begins with minutes or with hours.", FORMAT_PANEL),
    ] = None,
    decimal: options.DecimalMark = None,
    encoding: options.Encoding = None,
    sheet: options.Sheet = None,
    columns: options.Columns = None,
) -> None:
    """Run statistical tests on stopwatch samples, and calculate standard times from them."""
    if write and shop_file is None:
        raise InputError("--write: name the shop file with --shop")
    shop = None
    chosen = TableOptions(decimal=decimal, encoding=encoding, sheet=sheet, columns=parse_column_mapping(columns))
    table_options = chosen
    if shop_file:
        shop, settings = read_shop_file(shop_file, print_note)
        table_options = chosen.with_remembered(settings.tables.samples)
    study_options = StudyOptions(rating, allowance, sigma, formula, keep_outliers, time_unit, clock)
    study = study_stopwatch_file(read_input_file(file), str(file), study_options, table_options, shop, print_note)
    if write and shop_file and shop:
        _write_standard_times(shop_file, shop, study)
    if print_json:
        print(json.dumps(study))
    else:
        print_time_study(study)
    if write:
        print_note(f"{shop_file}: wrote {describe_changes(study)}")
    elif shop_file:
        subject = f"the times in {shop_file} are" if chosen.columns else f"{shop_file} is"
        print_note(f"{subject} unchanged; --write puts in {describe_changes(study)}")
    save_table_format(shop_file, "samples", chosen, print_note)


def _write_standard_times(path: Path, shop: Shop, study: TimeStudy) -> None:
    """Save the study's changes with the board's editor, as if the floor were empty and the daemon accepted them."""
    check_output_path(path, [path.suffix.lower()])
    editor = ShopFileEditor(path, lambda: Ack(event_id=None, status="accepted", error=None))
    version = editor.view(shop)["version"]
    editor.edit(version, lambda text: apply_study(text, study), Floor.empty(shop), 0)
