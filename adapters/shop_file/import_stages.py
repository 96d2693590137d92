"""Works out the stages and machines that a shop has after an import, and writes them into its file."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from itertools import count, islice, pairwise
from statistics import fmean

from ...shop.errors import describe_unknown, quote_value
from ...shop.model import Shop
from ..tables.machine_table import MachineRow, MachineTable
from ..tables.routings import Routings, RoutingStep
from ..tables.shop_tables import CellReader, list_some, name_key
from .edits import MACHINE_DEFAULTS
from .toml_editing import TomlDocument, set_values

_MAX_SUGGESTIONS = 50


class KnownNames:
    """Finds the name that a text means. Case and spacing do not count, unless a name is spelt exactly so."""

    def __init__(self, names: Iterable[str]) -> None:
        self._name_by_text: dict[str, str] = {}
        self._name_by_key: dict[str, str] = {}
        for name in names:
            self._name_by_text[name] = name
            self._name_by_key.setdefault(name_key(name), name)

    def find(self, text: str) -> str | None:
        """Return the known name that `text` means, or None."""
        return self._name_by_text.get(text) or self._name_by_key.get(name_key(text))

    def add(self, text: str) -> str:
        """Return the name that `text` means. If there is none, `text` becomes one."""
        if text not in self._name_by_text:
            self._name_by_text[text] = self._name_by_key.setdefault(name_key(text), text)
        return self._name_by_text[text]


class StageImport:
    """The stages and machines of a shop while tables are imported into it. Faults go into the tables' reports.

    A stage for which no machine is named gets one with the stage's own name. This *default machine* gives way as soon
    as a table names the stage's machines. No other machine is ever removed.
    """

    def __init__(self, shop: Shop) -> None:
        self._shop = shop
        self._machines_of = {stage: list(machines) for stage, machines in shop.machines_of.items()}
        self._stage_of = dict(shop.stage_of)
        self._stages = KnownNames(shop.machines_of)
        self._machines = KnownNames(shop.stage_of)
        self._values: dict[str, dict[str, float]] = defaultdict(dict)
        self._named_machines: set[str] = set()
        self._routes: list[list[str]] = []
        self._has_machine_table = False
        self._unknown_causes: dict[tuple[str, str], str] = {}

    def add_machine_table(self, table: MachineTable) -> None:
        """Add and move the machines that a table names. Call this before `place_steps`."""
        self._has_machine_table = True
        first_rows: dict[str, MachineRow] = {}
        for row in table.rows:
            for machine, stage in self._list_machines(row):
                first = first_rows.setdefault(machine, row)
                if first is row:
                    self._put_machine(machine, stage)
                    self._keep_values(machine, row)
                elif (name_key(first.stage), first.speed) != (name_key(row.stage), row.speed):
                    cause = (
                        f"{quote_value(machine)} is in row {first.row.number} too; a machine has one stage and speed"
                    )
                    table.cells.add_fault(row.row, "machine" if "machine" in table.cells.columns else "stage", cause)
        self._drop_default_machines()
        for stage, machines in self._machines_of.items():
            if not machines:
                table.cells.report.faults.append(
                    f"{table.cells.table.name}: no machine would be left in the stage {quote_value(stage)}; "
                    "add a row for one, or rename the stage in the shop file"
                )
        if absent := [machine for machine in self._stage_of if machine not in first_rows]:
            table.cells.report.notes.append(
                f"{table.cells.table.name}: not in the table, but kept: {list_some(absent)}"
            )

    def place_steps(self, routings: Routings) -> dict[str, list[RoutingStep]]:
        """Return each product's steps with the shop's names for stages and machines. Add those that are new."""
        cells = routings.cells
        if "machines" in routings.fields:
            # What a row means may depend on machines that only later rows name.
            for routing in routings.by_product.values():
                for step in routing.steps:
                    self._place_step(step, cells)
        steps_by_product = {
            product: [self._place_step(step, cells) for step in routing.steps]
            for product, routing in routings.by_product.items()
        }
        self._routes = [[step.stage for step in steps] for steps in steps_by_product.values()]
        if self._has_machine_table:
            return steps_by_product
        self._drop_default_machines()
        notes = cells.report.notes
        prefix = f"{cells.table.name}: there is no table of machines, so"
        if taken := [machine for machine in self._stage_of if machine not in self._shop.stage_of]:
            notes.append(f"{prefix} these are taken from the routings: {list_some(taken)}")
        if empty := [stage for stage, machines in self._machines_of.items() if not machines]:
            notes.append(f"{prefix} each of these stages gets one machine: {list_some(empty)}")
        for stage in empty:
            self._put_machine(self._unused_names(stage, 1, plain_first=True)[0], stage)
        return steps_by_product

    def write(self, document: TomlDocument) -> None:
        """Make the document's stages and machines agree with the import."""
        entries = document.entries_by_name("stages")
        for stage, entry in entries.items():
            if self._machines_of[stage] != list(map(str, entry["machines"])):
                entry["machines"] = self._machines_of[stage]
        new_stages = _sort_by_flow([stage for stage in self._machines_of if stage not in entries], self._routes)
        document.entries("stages").extend({"name": stage, "machines": self._machines_of[stage]} for stage in new_stages)
        entries = document.entries_by_name("machines")
        for machine, values in self._values.items():
            entry = entries.get(machine, {"name": machine})
            set_values(entry, values, MACHINE_DEFAULTS)
            if machine not in entries and len(entry) > 1:
                document.entries("machines").append(entry)

    def _list_machines(self, row: MachineRow) -> list[tuple[str, str]]:
        """Return each machine that a row stands for, with its stage."""
        if row.machine is not None:
            return [(self._machines.add(row.machine), self._stages.add(row.stage))]
        machine = self._find_machine(row.stage)
        if machine and not self._stages.find(row.stage):
            return [(machine, self._stage_of[machine])]
        stage = self._stages.add(row.stage)
        wanted = row.number_at_once or 1
        machines = self._machines_of.get(stage, [])
        if wanted > 1 and self._is_default_machine(stage):
            machines = []
        added = self._unused_names(stage, wanted - len(machines), plain_first=wanted == 1)
        return [(self._machines.add(name), stage) for name in (*machines, *added)]

    def _keep_values(self, machine: str, row: MachineRow) -> None:
        if row.speed is not None:
            self._values[machine]["speed"] = row.speed
        if row.number_at_once and row.machine is not None:
            self._values[machine]["concurrent"] = row.number_at_once

    def _unused_names(self, stage: str, wanted: int, *, plain_first: bool) -> list[str]:
        """Return names for new machines of a stage: `Laser-1`, `Laser-2`, or with `plain_first` first `Laser`."""
        names = (f"{stage}-{number}" if number else stage for number in count(0 if plain_first else 1))
        return list(islice((name for name in names if not self._find_machine(name)), max(0, wanted)))

    def _find_machine(self, text: str) -> str | None:
        machine = self._machines.find(text)
        return machine if machine in self._stage_of else None

    def _put_machine(self, machine: str, stage: str) -> None:
        self._named_machines.add(machine)
        old_stage = self._stage_of.get(machine)
        if old_stage != stage:
            if old_stage is not None:
                self._machines_of[old_stage].remove(machine)
            self._machines_of.setdefault(stage, []).append(machine)
            self._stage_of[machine] = stage

    def _is_default_machine(self, name: str) -> bool:
        """Return whether the shop has a stage whose only machine has its name, and says nothing else about it."""
        shop = self._shop
        if shop.machines_of.get(name) != (name,) or any(machine.name == name for machine in shop.machines):
            return False
        scoped = (*shop.changeovers, *shop.overtime, *shop.closures, *shop.maintenance)
        return not (name in self._restricting_machines or any(name in (entry.machine or ()) for entry in scoped))

    def _drop_default_machines(self) -> None:
        for stage, machines in self._machines_of.items():
            is_replaced = len(machines) > 1 and stage in machines and stage not in self._named_machines
            if is_replaced and self._is_default_machine(stage):
                machines.remove(stage)
                del self._stage_of[stage]

    def _place_step(self, step: RoutingStep, cells: CellReader) -> RoutingStep:
        names = [part for name in step.machines for part in self._split_known(name)]
        text = step.stage or next(iter(names), "")
        if not text:
            return step
        stage = self._stages.find(text)
        machine = self._find_machine(text)
        if machine and not (stage and step.stage):
            # The row names a machine in place of its stage.
            stage = self._stage_of[machine]
            names = names or [machine]
        if stage is None and self._has_machine_table:
            field = "stage" if step.stage else "machines"
            cells.add_fault(step.row, field, self._describe_unknown("stage", text, self._machines_of))
            return step
        stage = stage or self._stages.add(text)
        self._machines_of.setdefault(stage, [])
        if len(names) == 1 and self._means_whole_stage(names[0], stage):
            names = []
        machines = [self._place_machine(name, stage, step, cells) for name in names]
        return step._replace(stage=stage, machines=tuple(dict.fromkeys(machines)))

    def _means_whole_stage(self, text: str, stage: str) -> bool:
        """Return whether the only machine that a row names is just its stage again, as in Business Central."""
        if name_key(text) != name_key(stage):
            return False
        machine = self._find_machine(text)
        return machine is None or (self._machines_of[stage] == [machine] and machine not in self._restricting_machines)

    @cached_property
    def _restricting_machines(self) -> set[str]:
        """The machines that steps in the shop file name."""
        return {name for product in self._shop.products for step in product.route for name in step.machines or ()}

    def _split_known(self, text: str) -> Sequence[str]:
        """Return the machines in a text such as `M1 M2` or `M1/M2` if all are known, and otherwise the whole text."""
        parts = text.replace("/", " ").split()
        return parts if parts and not self._find_machine(text) and all(map(self._find_machine, parts)) else [text]

    def _place_machine(self, text: str, stage: str, step: RoutingStep, cells: CellReader) -> str:
        machine = self._find_machine(text)
        if machine is None and self._has_machine_table:
            cells.add_fault(step.row, "machines", self._describe_unknown("machine", text, self._stage_of))
            return text
        if machine and self._stage_of[machine] != stage:
            cause = f"{quote_value(machine)} belongs to {quote_value(self._stage_of[machine])}"
            cells.add_fault(step.row, "machines", f"{cause}, and a machine can be in only one stage")
            return machine
        machine = self._machines.add(text)
        self._put_machine(machine, stage)
        return machine

    def _describe_unknown(self, noun: str, text: str, known: Iterable[str]) -> str:
        """Return the cause of a fault. Each suggestion searches all names, so only the first few get one."""
        if (noun, text) not in self._unknown_causes and len(self._unknown_causes) < _MAX_SUGGESTIONS:
            self._unknown_causes[noun, text] = describe_unknown(noun, text, known)
        cause = self._unknown_causes.get((noun, text)) or f"unknown {noun} {quote_value(text)}"
        return f"the table of machines lacks it: {cause}"


def _sort_by_flow(stages: Sequence[str], routes: Iterable[Sequence[str]]) -> list[str]:
    """Return stages in the order in which routes visit them, or where routes disagree by their mean place in them."""
    places: dict[str, list[float]] = defaultdict(list)
    sorter = TopologicalSorter(dict.fromkeys(stages, ()))
    for route in routes:
        visited = list(dict.fromkeys(route))
        for index, stage in enumerate(visited):
            places[stage].append((index + 0.5) / len(visited))
        for earlier, later in pairwise(visited):
            sorter.add(later, earlier)
    by_place = sorted((stage for stage in stages if stage in places), key=lambda stage: fmean(places[stage]))
    try:
        ordered = [stage for stage in sorter.static_order() if stage in by_place]
    except CycleError:
        ordered = by_place
    return ordered + [stage for stage in stages if stage not in places]
