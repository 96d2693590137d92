"""Imports a table of routings and a table of machines into the text of a shop file, all or nothing."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from ...shop.errors import InputError
from ...shop.model import Shop
from ...shop.settings.sections import Settings
from ..tables.columns import mapping_key
from ..tables.machine_table import read_machine_table
from ..tables.routings import read_routings
from ..tables.shop_tables import TableReport
from ..tables.table import TableOptions
from .import_products import write_products
from .import_stages import StageImport
from .reader import parse_shop_file
from .shop_changes import ShopChange, list_shop_changes
from .table_formats import set_table_format
from .toml_editing import TomlDocument

ShopTableKind = Literal["routings", "machines"]
_MAX_FAULTS = 1000


class TableFile(NamedTuple):
    """The content of a table's file, what messages call it, and the user's choices for reading it."""

    data: bytes
    name: str
    options: TableOptions = TableOptions()


TableFiles = Mapping[ShopTableKind, TableFile]


@dataclass
class ImportResult:
    """What an import gives. With any fault, `text` and `shop` are the old ones and there are no changes.

    `product_count` is how many products the table has.
    """

    text: str
    shop: Shop
    reports: Mapping[ShopTableKind, TableReport]
    changes: Sequence[ShopChange] = ()
    product_count: int = 0
    shop_faults: list[str] = field(default_factory=list)

    @property
    def faults(self) -> list[str]:
        """The faults of both tables, and those of the shop that they would give."""
        faults = [*(fault for report in self.reports.values() for fault in report.faults), *self.shop_faults]
        if len(faults) > _MAX_FAULTS:
            return [*faults[:_MAX_FAULTS], f"and {len(faults) - _MAX_FAULTS:,} more faults"]
        return faults

    def first_changes(self, limit: int) -> list[ShopChange]:
        """Return the changes, but at most `limit` of each kind and effect."""
        counts: Counter[tuple[str, str]] = Counter()
        first = []
        for change in self.changes:
            counts[change.kind, change.effect] += 1
            if counts[change.kind, change.effect] <= limit:
                first.append(change)
        return first

    def summarise(self) -> list[str]:
        """Return a line with the counts for each of products, stages and machines."""
        counts = Counter((change.kind, change.effect) for change in self.changes)
        totals = {
            "product": self.product_count,
            "stage": len(self.shop.stages),
            "machine": len(self.shop.stage_of),
        }
        lines = []
        for kind, total in totals.items():
            numbers = {effect: count for (each, effect), count in counts.items() if each == kind}
            unchanged = total - numbers.get("new", 0) - numbers.get("changed", 0)
            parts = [*sorted(numbers.items(), key=lambda pair: pair[0] != "new"), ("unchanged", unchanged)]
            if kind == "product":
                parts.append(("not in the table and kept", len(self.shop.products) - total))
            text = ", ".join(f"{count:,} {words}" for words, count in parts if count) or "none"
            lines.append(f"{kind.capitalize()}s: {text}")
        return lines


def import_tables(text: str, shop_name: str, files: TableFiles) -> ImportResult:
    """Return the shop file `shop_name` with the tables imported. Raises InputError only if `text` itself is faulty.

    A mapped title that a table lacks is passed over, since it may be meant for the other table.
    """
    shop, settings = parse_shop_file(text.encode(), shop_name)
    result = ImportResult(text, shop, {kind: TableReport() for kind in files})
    document = TomlDocument(text)
    document.data.setdefault("name", shop.name)
    if not shop.products:
        document.data.setdefault("floor", {}).setdefault("unexpected", "follow")
    product_names = _merge_tables(document, settings, files, result)
    if result.faults:
        return result
    for kind, report in result.reports.items():
        set_table_format(document, kind, TableOptions(columns=report.mapping))
    try:
        new_text = document.as_string()
        new_shop = shop if new_text == text else parse_shop_file(new_text.encode(), shop_name)[0]
    except InputError as error:
        result.shop_faults.append(f"the tables do not fit the rest of {error}")
        return result
    changes = [*list_shop_changes(shop, new_shop), *_list_mapping_changes(settings, result.reports)]
    return replace(result, text=new_text, shop=new_shop, changes=changes, product_count=len(product_names))


def _merge_tables(document: TomlDocument, settings: Settings, files: TableFiles, result: ImportResult) -> set[str]:
    """Read the tables and, if they have no fault, write them into the document. Return the names of their products."""
    shop = result.shop
    stages = StageImport(shop)
    machines = None
    routings = None
    for kind, (data, name, options) in files.items():
        report = result.reports[kind]
        options = options.with_remembered(getattr(settings.tables, kind))
        try:
            if kind == "machines":
                machines = read_machine_table(data, name, options, report)
            else:
                routings = read_routings(data, name, options, shop.time_unit, report)
        except InputError as error:
            report.faults.append(str(error))
    if machines:
        stages.add_machine_table(machines)
    knows_machines = machines is not None or "machines" not in files
    steps_by_product = stages.place_steps(routings) if routings and knows_machines else {}
    for report in result.reports.values():
        report.sort_faults()
    if result.faults:
        return set()
    stages.write(document)
    return write_products(document, shop, routings, steps_by_product) if routings else set()


def _list_mapping_changes(settings: Settings, reports: Mapping[ShopTableKind, TableReport]) -> list[ShopChange]:
    changes = []
    for kind, report in reports.items():
        remembered = {mapping_key(title): name for title, name in getattr(settings.tables, kind).columns.items()}
        details = [
            f"{title!r} is remembered as {name}"
            for title, name in report.mapping.items()
            if remembered.get(mapping_key(title)) != name
        ]
        if details:
            changes.append(ShopChange("setting", f"tables.{kind}", "changed", details))
    return changes
