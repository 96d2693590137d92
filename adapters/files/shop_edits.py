"""Changes to the text of a shop file that leave the rest of it as it was typed, comments included."""

import re
import secrets
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import pairwise
from typing import Any, NamedTuple

import tomlkit
from pydantic import Field
from tomlkit.items import AoT, Comment, InlineTable, Table, Whitespace

from ...shop.errors import InputError, StrictModel, describe_unknown
from ...shop.values import Name

# The shop's own model judges the values, once they stand in the file.
Number = float | None
_STEP_DEFAULTS = {"setup": 0, "wait_after": 0}


class StepEdit(StrictModel):
    """`was` counts from 0 in the route so far. That step's other keys stay. A new step has none."""

    was: int | None = Field(default=None, ge=0)
    stage: Name
    per_unit: Number = None
    setup: Number = None
    per_load: Number = None
    wait_after: Number = None
    machines: list[Name] | None = None


class ProductEdit(StrictModel):
    """The values that the board shows. One that is left out goes back to its default.

    A new product takes all other keys from the one that it is `like`.
    """

    like: Name | None = None
    family: Name | None = None
    transfer_batch: Number = None
    route: list[StepEdit] = Field(min_length=1, max_length=200)


class MachineEdit(StrictModel):
    like: Name | None = None
    stage: Name
    speed: Number = None
    repair_time: Number = None
    capacity: Number = None


class EditTarget(NamedTuple):
    """A step of a product, counted from 1, or a machine, or with neither the shop itself."""

    product: str | None = None
    step: int | None = None
    machine: str | None = None


class _Document:
    """tomlkit gathers the entries of one `[[heading]]` that stand apart, so the text is parsed in runs of one name."""

    def __init__(self, text: str) -> None:
        headings = re.finditer(r"""^[ \t]*\[(\[?)[ \t]*["']?(\w+)["']?[ \t]*(\]\])?""", text, re.MULTILINE)
        cuts = [new.start() for old, new in pairwise(headings) if new[1] and new[3] and new[2] != old[2]]
        self._parts = [tomlkit.parse(text[start:end]) for start, end in pairwise([0, *cuts, len(text)])]

    def runs(self, key: str) -> list[Any]:
        return [part[key] for part in self._parts if key in part]

    def entries(self, key: str) -> list[Any]:
        return [entry for run in self.runs(key) for entry in run]

    @property
    def head(self) -> Any:
        """The part that holds the keys above the first heading."""
        return self._parts[0]

    def as_string(self) -> str:
        return "".join(part.as_string() for part in self._parts)


def apply_product_edit(text: str, name: str, edit: ProductEdit | None) -> str:
    """The file with a product added, changed, or with no `edit` removed."""
    document = _Document(text)
    product = _named(document, "products", name)
    if edit is None:
        if product is None:
            raise InputError(
                describe_unknown("product", name, (str(each["name"]) for each in document.entries("products")))
            )
        return _without(document, "products", product)
    values = edit.model_dump(exclude={"route", "like"})
    if product is None:
        model = _copy(document, "products", edit.like)
        steps, route = dict(enumerate(model.pop("route", ()))), tomlkit.array().multiline(True)
        route.extend(
            _inline(({} if step.was is None else steps.get(step.was, {})) | step.model_dump(exclude={"was"}))
            for step in edit.route
        )
        return _with(document, "products", {"name": name, **model, **values, "route": route})
    with _tail_kept(product):
        _set(product, values, {"family": name})
        _reroute(product["route"], edit.route)
    return document.as_string()


def apply_machine_edit(text: str, name: str, edit: MachineEdit | None) -> str:
    """The file with a machine added, changed, or with no `edit` removed."""
    document = _Document(text)
    stages = {str(stage["name"]): stage["machines"] for stage in document.entries("stages")}
    if edit and edit.stage not in stages:
        raise InputError(f"stage: {describe_unknown('stage', edit.stage, stages)}")
    known = [str(machine) for machines in stages.values() for machine in machines]
    if edit is None and name not in known:
        raise InputError(describe_unknown("machine", name, known))
    for stage, machines in stages.items():
        names, belongs = list(map(str, machines)), edit is not None and edit.stage == stage
        if belongs and name not in names:
            machines.append(name)
        elif name in names and not belongs:
            del machines[names.index(name)]
    described = _named(document, "machines", name)
    if edit is None:
        return document.as_string() if described is None else _without(document, "machines", described)
    values = edit.model_dump(exclude={"stage", "like"})
    if described is not None:
        with _tail_kept(described):
            _set(described, values, {"speed": 1})
        return document.as_string()
    values = _copy(document, "machines", edit.like) | values
    own = {key: value for key, value in values.items() if value is not None and (key, value) != ("speed", 1)}
    return _with(document, "machines", {"name": name, **own}) if own else document.as_string()


def apply_value_edits(text: str, values: Mapping[EditTarget, Mapping[str, float]]) -> str:
    """The file with some numbers set. Every place must be in it, though a machine need have no entry yet."""
    document, undescribed = _Document(text), []
    products = {str(each["name"]): each for each in document.entries("products")}
    for place, own in values.items():
        if place.product is not None and place.step:
            _set_step(products[place.product]["route"], place.step - 1, own)
        elif place.machine is None:
            _set_above_headings(document.head, own)
        elif (entry := _named(document, "machines", place.machine)) is None:
            undescribed.append({"name": place.machine, **own})
        else:
            with _tail_kept(entry):
                _set(entry, own, {})
    text = document.as_string()
    for entry in undescribed:
        text = _with(_Document(text), "machines", entry)
    return text


def _set_above_headings(head: Any, values: Mapping[str, float]) -> None:
    """A new key follows the last of the shop's texts and numbers, clear of the comments on the first heading."""
    last: Any = [item for _, item in head.body if isinstance(item, str | int | float)][-1]
    for key, value in values.items():
        if key not in head:
            last.trivia.trail = f"{last.trivia.trail or chr(10)}{key} = {_item(value)}\n"
    _set(head, {key: value for key, value in values.items() if key in head}, {})


def _copy(document: _Document, key: str, name: str | None) -> dict[str, Any]:
    """An entry's keys but its name."""
    entry = _named(document, key, name) if name else None
    return {} if entry is None else {field: value for field, value in entry.unwrap().items() if field != "name"}


def _named(document: _Document, key: str, name: str) -> Any:
    return next((each for each in document.entries(key) if str(each["name"]) == name), None)


def _set(table: Any, values: Mapping[str, Any], defaults: Mapping[str, Any]) -> None:
    """Only what differs is touched, so `0.50` stays `0.50`, and a default is not spelt out."""
    for key, value in values.items():
        if value is None:
            table.pop(key, None)
        elif table.get(key, defaults.get(key)) != value:
            table[key] = _item(value)


def _item(value: Any) -> Any:
    """Tables go inline, so that they need no heading."""
    if isinstance(value, dict):
        return _inline(value)
    if type(value) is list:
        array = tomlkit.array()
        array.extend(map(_item, value))
        return array
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 1e15 else value


def _inline(values: Mapping[str, Any]) -> Any:
    """Spaced as people type it."""
    table = tomlkit.inline_table()
    _set(table, values, _STEP_DEFAULTS if "stage" in values else {})
    return tomlkit.value(f"{{ {table.as_string()[1:-1].strip()} }}")


def _reroute(route: Any, steps: Sequence[StepEdit]) -> None:
    kept = [step.was for step in steps if step.was is not None]
    if kept != sorted(set(kept)) or any(was >= len(route) for was in kept):
        raise InputError("route: `was` should count steps of the present route, in their order")
    for index in reversed(range(len(route))):
        if index not in kept:
            del route[index]
    for index, step in enumerate(steps):
        values = step.model_dump(exclude={"was"})
        if step.was is None and isinstance(route, AoT):
            route.insert(index, {key: value for key, value in values.items() if value is not None})
        elif step.was is None:
            route.insert(index, _inline(values))
        else:
            _set_step(route, index, values)


def _set_step(route: Any, index: int, values: Mapping[str, Any]) -> None:
    old = route[index]
    keys = set(old)
    with _tail_kept(old):
        _set(old, values, _STEP_DEFAULTS)
    if isinstance(old, InlineTable) and set(old) != keys and "#" not in old.as_string():
        route[index] = _inline(old.unwrap())


def _last_lines(table: Table) -> list[Any]:
    """The body in which the text of a table ends, which may be that of a table within it."""
    body = table.value.body
    last = body[-1][1] if body else None
    last = last[-1] if isinstance(last, AoT) and last else last
    return _last_lines(last) if isinstance(last, Table) and not body[-1][0].is_dotted() else body  # type: ignore[union-attr]


@contextmanager
def _tail_kept(table: Any) -> Iterator[None]:
    """The comments after a table's last key speak of what follows, so they stay behind whatever is added."""
    if not isinstance(table, Table):
        yield
        return
    body, tail = _last_lines(table), list[Any]()
    while body and isinstance(body[-1][1], Comment | Whitespace):
        tail.insert(0, body.pop())
    yield
    _last_lines(table).extend(tail)


def _marked_end(table: Table) -> str:
    mark = f"\0{secrets.token_hex(8)}"
    with _tail_kept(table):
        _last_lines(table).append((None, Whitespace(mark)))
    return mark


def _with(document: _Document, key: str, values: Mapping[str, Any]) -> str:
    entries = next(reversed(document.runs(key)), None)
    if entries is not None and not isinstance(entries, AoT):
        entries.append(_inline(values))
        return document.as_string()
    table = tomlkit.document()
    _set(table, values, {})
    mark = _marked_end(entries[-1]) if entries else "\0"
    before, _, after = document.as_string().partition(mark)
    return f"{before.rstrip()}\n\n[[{key}]]\n{table.as_string()}{after}"


def _without(document: _Document, key: str, entry: Any) -> str:
    if not isinstance(entry, Table):
        [array] = document.runs(key)
        del array[[each is entry for each in array].index(True)]
        return document.as_string()
    entry.trivia.indent = mark = _marked_end(entry)
    before, _, after = document.as_string().split(mark)
    return before + after.lstrip("\n") if after.strip() else before.rstrip("\n") + "\n"
