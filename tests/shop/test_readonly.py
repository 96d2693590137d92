"""A layered mapping reads like a dict, and no copy changes another."""

import pickle
import random

import pytest

from flowdispatch.shop.readonly import layered


@pytest.mark.parametrize("seed", range(3))
def test_every_copy_equals_the_dict_with_the_same_changes(seed):
    rng = random.Random(seed)
    versions = [(layered({0: "first"}), {0: "first"})]
    for value in range(1000):
        mapping, expected = versions[-1] if rng.random() < 0.99 else rng.choice(versions)
        key = rng.randrange(300)
        assert (key in mapping, mapping.get(key, "none")) == (key in expected, expected.get(key, "none"))
        if key in expected:
            assert mapping[key] == expected[key]
        versions.append((mapping.with_item(key, value), expected | {key: value}))

    rng.shuffle(versions)
    for mapping, expected in versions:
        assert list(mapping.items()) == list(expected.items())
        assert len(mapping) == len(expected)
        assert mapping == expected == pickle.loads(pickle.dumps(mapping)) == mapping
        assert mapping.with_item(0, "other") != mapping


def test_it_cannot_be_changed_and_does_not_follow_its_source():
    source = {"a": 1}
    mapping = layered(source)
    source["b"] = 2
    with pytest.raises(TypeError, match="read-only"):
        mapping["a"] = 3
    with pytest.raises(KeyError):
        mapping["b"]
    assert mapping == {"a": 1}
