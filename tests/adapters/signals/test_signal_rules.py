"""What raw values mean, when they become events, and what an unknown state does to the plan."""

import pytest

from flowdispatch.adapters.shop_file.reader import parse_shop_file
from flowdispatch.adapters.signals.debouncer import StateDebouncer
from flowdispatch.adapters.signals.payloads import find_value, parse_payload
from flowdispatch.daemon.dispatcher import Dispatcher
from flowdispatch.shop.errors import InputError
from flowdispatch.shop.events import MachineEvent, OrderEvent
from flowdispatch.shop.floor import Floor, MachineState
from flowdispatch.shop.settings.sections import Settings
from flowdispatch.shop.settings.signals import SignalOptions
from flowdispatch.shop.values import DAY_MS
from tests.support.line_shop import SHOP, order, shop

NOW = 1_800_000_000_000


def signal_options(**overrides):
    """Return the options of a PackML machine, with some keys replaced."""
    return SignalOptions(machine="saw-1", state=".", **{"preset": "packml"} | overrides)


def test_packml_is_down_only_when_stopped_aborted_or_held():
    states = {number: signal_options().interpret_state(number)[0] for number in range(18)}
    assert {number for number, state in states.items() if state == "down"} == {1, 2, 7, 8, 9, 10, 11}
    assert [number for number, state in states.items() if state == "unknown"] == [0]
    assert (
        signal_options().interpret_state(" SUSPENDED") == signal_options().interpret_state("5.0") == ("up", "Suspended")
    )
    assert signal_options().interpret_state(18) is None


@pytest.mark.parametrize(
    ("overrides", "value", "state"),
    [
        ({"preset": "boolean"}, True, "up"),
        ({"preset": "boolean"}, "OFF", "down"),
        ({"preset": "fault"}, "true", "down"),
        ({"preset": "fault"}, 0, "up"),
        ({"up": ["stopped"]}, 2, "up"),
        ({"down": [5]}, "Suspended", "down"),
        ({"preset": None, "up": 0, "otherwise": "down"}, 713, "down"),
    ],
)
def test_own_lists_override_the_preset(overrides, value, state):
    assert signal_options(**overrides).interpret_state(value)[0] == state


def run_debouncer(script, floor_state=MachineState(), **overrides):  # noqa: B008 - it is immutable
    """Feed a debouncer one step of the script each second, and return its events as `state@second`.

    A step is a state, `lost` or `back` for the link, or `-` for nothing.
    """
    debouncer = StateDebouncer("saw-1")
    source = signal_options(**{"debounce": 3} | overrides)
    events = []
    debouncer.start_timeout(source, 0)
    for now, step in enumerate(script.split()):
        if step == "lost":
            debouncer.mark_lost(source, "gone")
        elif step == "back":
            debouncer.mark_alive(source, now)
        elif step != "-":
            debouncer.record_state(source, step, None, now)
        if event := debouncer.take_event(floor_state, now):
            events.append(f"{event.state}@{now}")
    return " ".join(events)


@pytest.mark.parametrize(
    ("script", "overrides", "events"),
    [
        ("up down down up down down up - - -", {}, ""),
        ("up down down down down down up up", {}, "down@4 up@6"),
        ("up - - - - up", {"timeout": 2}, "unknown@2 up@5"),
        ("- - -", {"timeout": 2}, "unknown@2"),
        ("down - - - lost lost back", {}, "down@3 unknown@4 down@6"),
        ("up down lost - - - back", {}, "unknown@2 down@6"),
        ("up down lost - - - up", {}, "unknown@2 up@6"),
        ("up unknown back up", {}, "unknown@1 up@3"),
        ("down - - - -", {"floor_state": MachineState(down_since=NOW)}, ""),
        ("back", {"floor_state": MachineState(down_since=NOW, unknown=True)}, "up@0"),
    ],
)
def test_only_lasting_changes_become_events(script, overrides, events):
    assert run_debouncer(script, **overrides) == events


@pytest.mark.usefixtures("kernels")
@pytest.mark.parametrize(
    ("before", "assume", "planned_down"),
    [("up", "last", False), ("down", "last", True), ("down", "up", False), ("up", "down", True)],
)
def test_a_lost_link_is_planned_as_configured_and_is_no_breakdown(before, assume, planned_down):
    dispatcher = Dispatcher(Floor.empty(shop()), Settings())
    dispatcher.apply_event(OrderEvent(**order("A")), NOW)
    for _ in range(3):
        dispatcher.apply_event(MachineEvent(machine="lathe", state=before), NOW)
        dispatcher.apply_event(MachineEvent(machine="lathe", state="unknown", assume=assume), NOW)
    decision = dispatcher.replan(NOW + DAY_MS)
    lathe = decision.lists[-1]
    assert (lathe["state"], lathe["expected_up"] is not None) == ("unknown", planned_down)
    assert dispatcher.take_alarms() == []
    dispatcher.apply_event(MachineEvent(machine="lathe", state="up"), NOW + DAY_MS)
    assert dispatcher.replan(NOW + DAY_MS).lists[-1]["state"] == "up"


@pytest.mark.parametrize(
    ("payload", "path", "value"),
    [
        (b"Execute\n", ".", "Execute"),
        (b"1.10", ".", "1.10"),
        (b'{"tags": [{"v": true}]}', "tags.0.v", True),
        (b'{"d": {"Saw.State": {"v": 6}}}', "d.Saw.State.v", "6"),
    ],
)
def test_a_path_finds_its_value(payload, path, value):
    assert find_value(parse_payload(payload), path) == value


SIGNAL = '[[signals]]\nstate = "."\npreset = "boolean"\n'


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (SIGNAL + 'topic = "#"\nmachine = "lathe"', "would also catch the daemon's own"),
        (SIGNAL + 'topic = "+/{machine}/status"', "own flowdispatch/line/status"),
        (SIGNAL + 'topic = "a/{machine}"\nwill = "flowdispatch/+/dispatch/+"', "signals[1].will"),
        (SIGNAL + 'topic = "a/#/b"\nmachine = "lathe"', "# the last"),
        (SIGNAL + 'topic = "a/m{machine}"', "whole level"),
        (SIGNAL + 'topic = "a"', "name the machine"),
        (SIGNAL + 'topic = "a"\nmachine = "lath"', "signals[1].machine: unknown machine 'lath'; did you mean 'lathe'"),
        (SIGNAL + 'topic = "a/{machine}"\nnames = { L = "lath" }', "names: unknown machine"),
        (SIGNAL + 'topic = "a/{machine}"\nup = [1]\ndown = [true]', "more than one"),
        ('[[signals]]\ntopic = "a/{machine}"\nstate = "."', "say what its values mean"),
        ('[[mappings]]\ntopic = "a"\nevent = "order"', "say where order_id is"),
        ('[[mappings]]\ntopic = "a/{order_id}"\nevent = "order"\nfields = { quantiy = "q" }', "mean 'quantity'"),
        ('[[mappings]]\ntopic = "a"\nevent = "progress"\nfields = { counters = "c" }', "unknown field 'counters'"),
    ],
)
def test_a_mapping_that_cannot_work_is_refused(text, cause):
    with pytest.raises(InputError) as refusal:
        parse_shop_file((SHOP + text).encode(), "shop.toml")
    assert cause in str(refusal.value)
