"""The fast `replace` gives what `dataclasses.replace` gives."""

import dataclasses
import pickle

import pytest

from flowdispatch.shop.copying import replace
from flowdispatch.shop.floor import Floor, MachineState
from flowdispatch.shop.order import MachineWork, StepProgress


@pytest.mark.parametrize("record", [MachineWork("saw", good=3), StepProgress("cutting", id=2), MachineState(5)])
def test_each_field_can_be_replaced_and_the_others_stay(record):
    for field in dataclasses.fields(record):
        for value in None, "new":
            copy = replace(record, **{field.name: value})
            assert repr(copy) == repr(dataclasses.replace(record, **{field.name: value}))
            assert pickle.loads(pickle.dumps(copy)) == copy


def test_a_copy_is_as_read_only_as_its_record():
    floor = replace(Floor(shop=None, orders={}, machines={}), machines={"saw": MachineState()})
    with pytest.raises(dataclasses.FrozenInstanceError):
        floor.paused = True
    with pytest.raises(TypeError, match="read-only"):
        floor.machines["lathe"] = MachineState()


def test_an_unknown_field_is_refused():
    with pytest.raises(AttributeError, match="colour"):
        replace(MachineState(), colour="red")
