"""The journal's stored forms: they are fixed, they hold every field, and anything else is refused."""

import dataclasses
import json
import sqlite3
import zlib
from collections.abc import Mapping
from contextlib import closing
from copy import deepcopy
from typing import get_args

import pytest
from hypothesis import given
from pydantic import BaseModel

from flowdispatch.adapters.journal import conversion, forms
from flowdispatch.adapters.journal.backups import verify_journal
from flowdispatch.adapters.journal.conversion import FormError
from flowdispatch.adapters.journal.reader import JournalDamagedError
from flowdispatch.adapters.journal.records import EventRecord
from flowdispatch.adapters.journal.writer import Journal
from flowdispatch.daemon.persistence.replay import JournalReplay
from flowdispatch.shop.events import Event, ShopEvent
from flowdispatch.shop.order import StepProgress
from tests.support.json_values import contains
from tests.support.paths import ROOT
from tests.support.stored_samples import EVENTS, FLOOR, NOW, PLACEMENTS, PLAN
from tests.support.strategies import property_settings, workloads

STORED = json.loads((ROOT / "tests/journals/format-2-all-fields.json").read_text(encoding="utf-8"))
KEYED_BY_NAME = {"orders", "machines", "dated", "traces", "accepts", "attributes"}
"""The keys whose value, if it is a JSON object, has the user's names as its keys."""


def field_defaults(value):
    """Return the default of each field of a dataclass or a model, or None for any other value."""
    if isinstance(value, BaseModel):
        fields = type(value).model_fields.items()
        return {
            name: field.get_default(call_default_factory=True, validated_data=vars(value)) for name, field in fields
        }
    if dataclasses.is_dataclass(value):
        return {
            field.name: field.default if field.default_factory is dataclasses.MISSING else field.default_factory()
            for field in dataclasses.fields(value)
        }
    return None


def full_value(value):
    """Return a value as nested lists, with the order of mappings and the fields that `==` leaves out."""
    if fields := field_defaults(value):
        return [type(value), [(name, full_value(getattr(value, name))) for name in fields]]
    if isinstance(value, Mapping):
        return [(key, full_value(inner)) for key, inner in value.items()]
    return tuple(map(full_value, value)) if isinstance(value, tuple) else value


def fields_never_set(*samples):
    """Return `Class.field` for each field, at any depth, that has its default wherever it occurs in the samples."""
    seen = set()
    changed = set()
    pending = list(samples)
    while pending:
        value = pending.pop()
        if isinstance(value, Mapping | tuple):
            pending.extend(value.values() if isinstance(value, Mapping) else value)
        for name, default in (field_defaults(value) or {}).items():
            field = f"{type(value).__name__}.{name}"
            seen.add(field)
            if getattr(value, name) != default:
                changed.add(field)
            pending.append(getattr(value, name))
    return seen - changed


def form_paths(value, path=()):
    """Yield the path to each JSON object whose keys are fixed by a stored form."""
    if isinstance(value, Mapping):
        if not path or path[-1] not in KEYED_BY_NAME:
            yield path
        for key, inner in value.items():
            yield from form_paths(inner, (*path, key))
    elif isinstance(value, list):
        for index, inner in enumerate(value):
            yield from form_paths(inner, (*path, index))


def part_at(value, path):
    """Return the part of a JSON value that a path leads to."""
    for key in path:
        value = value[key]
    return value


def place_of(path):
    """Return a path as an error message shows it."""
    return "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in path)


@pytest.fixture
def folder(tmp_path):
    """A state folder with a journal that holds the samples."""
    with Journal(tmp_path) as journal:
        journal.append([EventRecord.from_event(event, NOW) for event in EVENTS])
        journal.store_plan(PLAN, PLACEMENTS)
        journal.store_snapshot(FLOOR, "e9", NOW)
    return tmp_path


def test_the_samples_set_every_field_of_every_stored_class():
    """If this fails, give the new field a stored form, and then a value in the samples."""
    assert fields_never_set(FLOOR, *EVENTS) == set()
    assert {type(event) for event in EVENTS} == set(get_args(Event))
    assert {event.kind for event in EVENTS} == forms.EVENT_FORMS.keys()


def test_a_field_without_a_stored_form_is_found_with_or_without_a_sample_value():
    @dataclasses.dataclass(frozen=True)
    class Extended(StepProgress):
        operator: str | None = None

    def floor_with(step):
        return FLOOR.with_progress(("A", 1), step)

    assert "Extended.operator" in fields_never_set(floor_with(Extended(stage="baking")))
    floor = floor_with(Extended(stage="baking", operator="B-1042"))
    assert full_value(conversion.decode_snapshot(conversion.encode_snapshot(1, None, floor))[2]) != full_value(floor)


def test_the_samples_are_stored_under_the_keys_of_the_fixture():
    assert contains(json.loads(conversion.encode_snapshot(1, "e9", FLOOR)), STORED["snapshot"])
    events = [[event.kind, json.loads(conversion.encode_event(event))] for event in EVENTS]
    assert contains(events[: len(STORED["events"])], STORED["events"])


def test_the_fixture_is_stored_again_as_it_was_read():
    snapshot = conversion.decode_snapshot(json.dumps(STORED["snapshot"]).encode())
    assert json.loads(conversion.encode_snapshot(*snapshot)) == STORED["snapshot"]
    for kind, body in STORED["events"]:
        assert json.loads(conversion.encode_event(conversion.decode_event(kind, json.dumps(body)))) == body


def test_an_order_has_its_own_definition_only_where_that_differs_from_the_shops_product():
    equal_copy = dataclasses.replace(FLOOR.orders["B"], definition=FLOOR.shop.product["bolt"].model_copy())
    data = conversion.encode_snapshot(1, None, FLOOR.with_order(equal_copy))
    stored_orders = json.loads(data)[2]["orders"]
    assert [order_id for order_id, order in stored_orders.items() if "definition" in order] == ["A"]
    assert stored_orders["B"]["steps"] == [{}]
    _, _, floor = conversion.decode_snapshot(data)
    assert floor.orders["B"].definition is floor.orders["C"].definition is floor.shop.product["bolt"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"product": "nail"}, "it has neither a definition nor a product of the shop"),
        ({"steps": [{}, {}]}, "it has 2 steps, but its route has 1"),
        ({"removed_steps": [{}]}, "a removed step has no stage"),
    ],
)
def test_an_order_that_does_not_fit_its_shop_is_refused(change, cause):
    stored = deepcopy(STORED["snapshot"])
    stored[2]["orders"]["B"] |= change
    with pytest.raises(FormError, match=f"^order 'B': {cause}$"):
        conversion.decode_snapshot(json.dumps(stored).encode())


def test_a_journal_gives_back_every_field(folder):
    with Journal(folder) as journal:
        assert verify_journal(journal) == []
        assert full_value(journal.snapshot(1)) == full_value((len(EVENTS), "e9", FLOOR))
        assert [full_value(entry.to_event()) for _, entry in journal.entries()] == list(map(full_value, EVENTS))
        assert journal.plan(PLAN.plan_id) == PLAN
        assert journal.latest_plan() == (PLAN.plan_id, PLACEMENTS)


def test_an_unknown_key_is_refused_by_its_place_at_every_level_of_a_snapshot():
    paths = list(form_paths(STORED["snapshot"]))
    assert len(paths) > 40
    for path in paths:
        stored = deepcopy(STORED["snapshot"])
        part_at(stored, path)["colour"] = "red"
        with pytest.raises(FormError) as refusal:
            conversion.decode_snapshot(json.dumps(stored).encode())
        assert str(refusal.value) == f"snapshot{place_of(path)}.colour: unknown key"


@pytest.mark.parametrize(("kind", "body"), STORED["events"], ids=[kind for kind, _ in STORED["events"]])
def test_an_unknown_key_is_refused_by_its_place_at_every_level_of_an_event(kind, body):
    for path in form_paths(body):
        stored = deepcopy(body)
        part_at(stored, path)["colour"] = "red"
        with pytest.raises(FormError) as refusal:
            conversion.decode_event(kind, json.dumps(stored))
        assert str(refusal.value) == f"event{place_of(path)}.colour: unknown key"


@pytest.mark.parametrize(
    "path",
    [
        (2, "orders"),
        (2, "shop", "products", 0, "family"),
        (2, "orders", "A", "quantity"),
        (2, "orders", "A", "steps", 0, "work", 0, "machine"),
        (2, "machines", "saw", "changing", "operation"),
        (2, "dated", "M", "end"),
        (2, "traces", "saw", 1, "order_id"),
    ],
    ids=place_of,
)
def test_a_missing_key_without_a_default_is_refused_by_its_place(path):
    stored = deepcopy(STORED["snapshot"])
    del part_at(stored, path[:-1])[path[-1]]
    with pytest.raises(FormError) as refusal:
        conversion.decode_snapshot(json.dumps(stored).encode())
    assert str(refusal.value) == f"snapshot{place_of(path)}: required, but missing"


def test_a_plan_placements_or_an_event_of_another_shape_are_refused():
    with pytest.raises(FormError, match=r"^plan: .* at most 5 items"):
        conversion.decode_plan(json.dumps(["why", None, 50, 0, {}, 0]).encode())
    with pytest.raises(FormError, match=r"^placements\[0\]\[2\]: required, but missing"):
        conversion.decode_placements(b'[["A", 0]]')
    with pytest.raises(FormError, match="unknown kind of event 'resource'"):
        conversion.decode_event("resource", "{}")


def test_a_start_that_needs_a_refused_snapshot_names_the_key_and_leaves_the_journal_as_it_is(folder):
    stored = deepcopy(STORED["snapshot"])
    step = stored[2]["orders"]["A"]["steps"][0]
    step["good"] = step.pop("done")
    with closing(sqlite3.connect(folder / "journal.sqlite")) as db, db:
        db.execute("UPDATE snapshots SET body = ?", [zlib.compress(json.dumps(stored).encode())])
        db.execute("DELETE FROM events")
    before = (folder / "journal.sqlite").read_bytes()
    for read in JournalReplay.at, verify_journal:
        with (
            pytest.raises(JournalDamagedError, match=r"orders\.A\.steps\[0\]\.good: unknown key"),
            Journal(folder) as journal,
        ):
            read(journal)
    assert (folder / "journal.sqlite").read_bytes() == before


@property_settings(40)
@given(workloads(max_events=20))
def test_any_floor_and_any_shop_come_back_whole(workload):
    floor = workload.floor
    assert full_value(conversion.decode_snapshot(conversion.encode_snapshot(1, "e", floor))) == full_value(
        (1, "e", floor)
    )
    event = ShopEvent(shop=floor.shop)
    assert full_value(conversion.decode_event("shop", conversion.encode_event(event))) == full_value(event)
